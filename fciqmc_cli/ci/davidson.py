"""Davidson's method (J. Comput. Phys. 17, 87), for the lowest state that a guess leads to.

It keeps every symmetry that the guess and the diagonal share.
"""

from collections.abc import Callable

import numpy as np

_KEPT_AT_RESTART = 1 / 6  # of the vectors
_SMALLEST_GAP = 0.1


def eigenstates(matrix: np.ndarray, is_symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    """Lowest first, with right vectors of unit length. A complex pair gives two real vectors."""
    if is_symmetric:
        return np.linalg.eigh(matrix)
    energies, vectors = np.linalg.eig(matrix)
    vectors = np.where(energies.imag < 0, vectors.imag, vectors.real)
    order = np.argsort(energies.real, kind="stable")
    return energies.real[order], (vectors / np.linalg.norm(vectors, axis=0))[:, order]


def davidson(
    times: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    iterations: int,
    is_symmetric: bool = True,
    most_vectors: int = 24,
    purify: Callable[[np.ndarray], np.ndarray] | None = None,
    total: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> tuple[float, np.ndarray]:
    """The best that `iterations` products give, if the residual is not under `tolerance` sooner.

    More vectors part a cluster of close states sooner. `purify` projects each onto a symmetry.
    If each rank has a stretch of the vectors, `total` adds up their inner products.
    """

    def norm(vector: np.ndarray) -> float:
        return float(np.sqrt(total(np.array([vector @ vector]))[0]))

    basis, images = np.empty((2, most_vectors, len(guess)))
    projected = np.zeros((most_vectors, most_vectors))
    direction, count = guess, 0
    for _ in range(iterations):
        basis[count] = direction / norm(direction)
        images[count] = times(basis[count])
        projected[: count + 1, count] = projected[count, : count + 1] = total(
            basis[: count + 1] @ images[count]
        )
        if not is_symmetric:
            projected[count, :count] = total(images[:count] @ basis[count])
        count += 1
        energies, mixtures = eigenstates(projected[:count, :count], is_symmetric)
        vector = mixtures[:, 0] @ basis[:count]
        residual = mixtures[:, 0] @ images[:count] - energies[0] * vector
        if norm(residual) < tolerance:
            break
        if count == most_vectors:
            count = round(_KEPT_AT_RESTART * most_vectors)
            kept = mixtures[:, :count]
            kept = kept if is_symmetric else np.linalg.qr(kept)[0]
            for rows in (basis, images):
                rows[:count] = kept.T @ rows
            projected[:count, :count] = kept.T @ projected @ kept
        direction = residual / np.maximum(diagonal - energies[0], _SMALLEST_GAP)
        for _ in range(2):
            direction = purify(direction) if purify else direction
            direction -= total(basis[:count] @ direction) @ basis[:count]
        if not norm(direction) > 1e-14:  # the whole space is spanned
            break
    return float(energies[0]), vector * np.copysign(1, total(np.array([vector @ guess])))
