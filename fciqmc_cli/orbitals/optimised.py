"""Orbitals that lower the energy of a selected CI, and so make its state more compact."""

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.orbitals.dense import DenseIntegrals
from fciqmc_cli.system.system import System

_ITERATIONS = 15  # the vector is stale after a few, so more would be wasted
_LEAST_CURVATURE, _FLAT = 0.01, 1e-6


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
    count, is_free = integrals.orbitals, np.tril(may_mix, -1)
    if not is_free.any():
        return np.eye(count)
    two = two + two.swapaxes(0, 1)
    two = (two + two.swapaxes(2, 3)) / 4
    scales = _curvatures(integrals, one, two)[is_free] ** -0.5

    def turned_by(rotation: np.ndarray, steps: np.ndarray) -> np.ndarray:
        halves = np.zeros((count, count))
        halves[is_free] = scales * steps / 2
        halves -= halves.T
        return rotation @ np.linalg.solve(np.eye(count) - halves, np.eye(count) + halves)  # Cayley

    def energy_and_gradient(rotation: np.ndarray) -> tuple[float, np.ndarray]:
        turned = integrals.turned(rotation)
        fock = _generalised_fock(turned, one, two)
        return (np.vdot(turned.one, one) + fock.trace()) / 2, 2 * scales * (fock - fock.T)[is_free]

    rotation, length = np.eye(count), 1.0
    energy, gradient = energy_and_gradient(rotation)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_ITERATIONS):
        if np.abs(gradient).max() < _FLAT:
            break
        steps = length * _quasi_newton_step(gradient, history)
        new_energy, new_gradient = energy_and_gradient(tried := turned_by(rotation, steps))
        if steps @ (new_gradient - gradient) > 0:
            history.append((steps, new_gradient - gradient))
        length = 1.0 if new_energy < energy else length / 2
        if new_energy < energy:
            rotation, energy, gradient = tried, new_energy, new_gradient
    return rotation


def _quasi_newton_step(
    gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """L-BFGS (Nocedal, Math. Comp. 35, 773), from earlier steps and their changes of the gradient.

    SciPy's takes longer to import than all the rounds of a small system take to run.
    """
    if not history:
        return -gradient
    *earlier, (step, change) = history
    share = (step @ gradient) / (step @ change)
    inner = _quasi_newton_step(gradient - share * change, earlier)
    return np.asarray(inner - (share + (change @ inner) / (step @ change)) * step)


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
