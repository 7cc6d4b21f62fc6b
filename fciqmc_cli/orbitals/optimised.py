"""Orbitals that lower the energy of a selected CI, and so make its state more compact."""

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.orbitals.dense import DenseIntegrals
from fciqmc_cli.system.system import System

_ITERATIONS = 15  # the vector is stale after a few, so more would be wasted
_LEAST_CURVATURE = 0.01


def density_matrices(system: System, state: Wavefunction) -> tuple[np.ndarray, np.ndarray]:
    """Summed over the spins, as <E_pq> and <E_pq E_rs> - delta_qr <E_ps>."""
    from scipy.sparse import csr_array

    count = system.orbitals
    kets, sources, weights = spin.without_time_reversal(state.determinants, system.time_reversal)
    amplitudes, lone = weights * state.vector[sources], bits.lone_electrons(count)
    reached, pairs, values = [kets], [], []
    for side, filled in enumerate(bits.unpack(kets, count).swapaxes(0, 1)):
        row, p, q = np.nonzero((~filled[:, :, None] | np.eye(count, dtype=bool)) & filled[:, None])
        below = filled.cumsum(axis=1)
        is_odd = (below[row, p] + below[row, q] + (p < q)) % 2
        reached.append(kets[row] ^ lone[side, p] ^ lone[side, q])
        pairs.append(p * count + q)
        values.append(np.where(is_odd, -1, 1) * amplitudes[row])
    names, places = np.unique(bits.keys(np.concatenate(reached)), return_inverse=True)
    entries = np.concatenate(values), (places[len(kets) :], np.concatenate(pairs))
    images = csr_array(entries, shape=(len(names), count**2))  # a column is E_pq times the state
    one = (amplitudes @ images[places[: len(kets)]]).reshape(count, count)
    two = (images.T @ images).toarray().reshape((count,) * 4).swapaxes(0, 1)
    two[:, np.arange(count), np.arange(count)] -= one[:, None]
    return one, two


def best_rotation(
    integrals: DenseIntegrals, one: np.ndarray, two: np.ndarray, may_mix: np.ndarray
) -> np.ndarray:
    """Towards the lowest energy for these density matrices. `may_mix` marks pairs of orbitals."""
    from scipy.linalg import expm, expm_frechet
    from scipy.optimize import minimize

    count, is_free = integrals.orbitals, np.tril(may_mix, -1)
    if not is_free.any():
        return np.eye(count)
    two = two + two.swapaxes(0, 1)
    two = (two + two.swapaxes(2, 3)) / 4
    scales = _curvatures(integrals, one, two)[is_free] ** -0.5

    def generator(steps: np.ndarray) -> np.ndarray:
        angles = np.zeros((count, count))
        angles[is_free] = scales * steps
        return angles - angles.T

    def energy_and_gradient(steps: np.ndarray) -> tuple[float, np.ndarray]:
        rotation = expm(angles := generator(steps))
        turned = integrals.turned(rotation)
        fock = _generalised_fock(turned, one, two)
        slopes = expm_frechet(angles.T, 2 * rotation @ fock, compute_expm=False)
        return (np.vdot(turned.one, one) + fock.trace()) / 2, scales * (slopes - slopes.T)[is_free]

    options = {"maxiter": _ITERATIONS, "ftol": 0, "gtol": 1e-6}
    start = np.zeros(len(scales))
    return expm(
        generator(minimize(energy_and_gradient, start, (), "L-BFGS-B", True, options=options).x)
    )


def _generalised_fock(integrals: DenseIntegrals, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    count = integrals.orbitals
    return integrals.one @ one + integrals.two.reshape(count, -1) @ two.reshape(count, -1).T


def _curvatures(integrals: DenseIntegrals, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """Roughly, of the energy in each angle, as in a mean field. They only scale the steps."""
    levels = integrals.fock(np.array([one / 2] * 2))[0].diagonal()
    half = (
        np.outer(one.diagonal(), levels)
        - _generalised_fock(integrals, one, two).diagonal()[:, None]
    )
    return np.maximum(2 * np.abs(half + half.T), _LEAST_CURVATURE)
