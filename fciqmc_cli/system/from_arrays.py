"""Restricted integrals from NumPy arrays."""

from collections.abc import Sequence

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.integrals import Integrals, PairLayout, drop_negligible
from fciqmc_cli.system.records import NOISE

_ON_REQUEST = "For transcorrelated integrals, pass hermitian=False."


def integrals_from_arrays(
    one_body: np.ndarray,
    two_body: np.ndarray,
    constant: float,
    irreps: np.ndarray,
    is_hermitian: bool = True,
) -> Integrals:
    """`two_body` is a matrix over the pairs i >= j; or over all, if it is not Hermitian."""
    layout = PairLayout(np.array([irreps] * 2), restricted=True, fourfold=not is_hermitian)
    _, i, j = layout.members
    packed = i * (i + 1) // 2 + j if is_hermitian else i * len(irreps) + j
    values = layout.gathered(lambda x, y: two_body[packed[x], packed[y]])
    return integrals_in_layout(layout, one_body, values, constant, is_hermitian)


def integrals_in_layout(
    layout: PairLayout,
    one_body: np.ndarray,
    values: np.ndarray,
    constant: float,
    is_hermitian: bool = True,
) -> Integrals:
    """`values` are the two-electron integrals as the layout stores them."""
    irreps = layout.irreps[0]
    one_body = ((one_body + one_body.T) / 2 if is_hermitian else one_body) * (
        irreps[:, None] == irreps
    )
    for array in (one_body, values):
        drop_negligible(array)
    return Integrals(layout, float(constant), np.array([one_body] * 2), values, None, is_hermitian)


def checked_integrals(
    one_body: np.ndarray,
    two_body: np.ndarray,
    constant: float,
    irreps: Sequence[int] | None,
    is_hermitian: bool = True,
) -> Integrals:
    """For a user's arrays, in any packing."""
    h, g = np.asarray(one_body), np.asarray(two_body)
    if any(np.iscomplexobj(x) or not np.isfinite(x).all() for x in (h, g)):
        raise InputError("The integrals must be real and finite.")
    if h.ndim != 2 or h.shape != h.T.shape or (is_hermitian and np.abs(h - h.T).max() > NOISE):
        raise InputError(f"one_body must be a symmetric matrix. {_ON_REQUEST}")
    matrix = _over_pairs(g, len(h)) if is_hermitian else _over_ordered_pairs(g, len(h))
    i, j = np.tril_indices(len(h)) if is_hermitian else np.indices(h.shape).reshape(2, -1)
    labels = np.zeros(len(h), int) if irreps is None else np.array(irreps, int)
    if labels.shape != (len(h),) or not 0 <= labels.min() <= labels.max() < 8:
        raise InputError(f"irreps must be {len(h)} labels from 0 to 7.")
    for values, irrep in ((h, labels), (matrix, labels[i] ^ labels[j])):
        if np.abs(values[irrep[:, None] != irrep]).max(initial=0) > NOISE:
            raise InputError("The integrals do not have the symmetry of irreps. Leave them out.")
    return integrals_from_arrays(
        h.astype(float), matrix.astype(float), constant, labels, is_hermitian
    )


def _over_ordered_pairs(two_body: np.ndarray, orbitals: int) -> np.ndarray:
    matrix = two_body.reshape(orbitals**2, -1) if two_body.size == orbitals**4 else None
    if matrix is None or np.abs(matrix - matrix.T).max() > NOISE:
        raise InputError("A non-Hermitian two_body must be the whole (pq|rs), equal to (rs|pq).")
    return matrix


def _over_pairs(two_body: np.ndarray, orbitals: int) -> np.ndarray:
    i, j = np.tril_indices(orbitals)
    pairs, asymmetry = len(i), 0.0
    if two_body.size == orbitals**4:
        whole = two_body.reshape((orbitals,) * 4)
        asymmetry = np.abs(whole - whole.transpose(1, 0, 2, 3)).max()
        asymmetry = max(asymmetry, np.abs(whole - whole.transpose(0, 1, 3, 2)).max())
        matrix = whole[i, j][:, i, j]
    elif two_body.size == pairs**2:
        matrix = two_body.reshape(pairs, pairs)
    elif two_body.size == pairs * (pairs + 1) // 2:
        matrix = np.zeros((pairs, pairs))
        matrix[np.tril_indices(pairs)] = matrix.T[np.tril_indices(pairs)] = two_body.ravel()
    else:
        raise InputError(
            f"two_body has {two_body.size} values, which fits no packing of {orbitals} orbitals."
        )
    if max(asymmetry, np.abs(matrix - matrix.T).max()) > NOISE:
        raise InputError(
            f"two_body must be (pq|rs), in chemists' order, with eightfold symmetry. {_ON_REQUEST}"
        )
    return matrix


def with_four_indices(two_body: np.ndarray, orbitals: int) -> np.ndarray:
    """From any packing."""
    (i, j), pairs = np.tril_indices(orbitals), np.zeros((orbitals, orbitals), int)
    pairs[i, j] = pairs[j, i] = np.arange(len(i))
    return _over_pairs(np.asarray(two_body), orbitals)[pairs][:, :, pairs]
