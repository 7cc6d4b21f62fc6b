"""Weights the excitation generator's choice of electrons by a selected CI.

A spawn matters most if it lands on an occupied determinant. That is likelier for electrons whose
orbitals the state often leaves empty, so those are drawn more often. Any weights are unbiased, so
long as every pair of electrons can still be drawn.

In nearly full orbitals, read holes for electrons.
"""

from dataclasses import replace

import numpy as np

from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.heat_bath import list_moves

_PARENTS = 400
_MEAN_COPIES = 8
_OF_SINGLES = 0.3  # in place of a second orbital's vacancy


def moves_for(hamiltonian: Hamiltonian, selection: Wavefunction) -> np.ndarray | None:
    """A list of moves, each repeated in proportion to the root of its variance, or None."""
    system, heat_bath = hamiltonian.system, getattr(hamiltonian.tables, "heat_bath", None)
    if heat_bath is None or len(selection.outside) < _PARENTS or not system.is_hermitian:
        return None
    # Most walkers lie outside the selected space.
    filled = heat_bath.movers(bits.unpack(selection.outside, system.orbitals))
    filled = filled.reshape(len(selection.outside), -1)
    shares = np.abs(selection.outside_amplitudes) / np.abs(selection.outside_amplitudes).sum()
    vacancies = shares @ ~filled
    parents = filled[np.searchsorted(shares.cumsum(), (np.arange(_PARENTS) + 0.5) / _PARENTS)]
    orbitals = np.nonzero(parents)[1].reshape(_PARENTS, -1)
    p, q = (orbitals[:, side] for side in np.triu_indices(orbitals.shape[1]))
    positions = bits.bit_positions(system.orbitals)
    totals = heat_bath.targets["total"][positions[p], positions[q]]
    chances = vacancies[p] * np.where(p == q, _OF_SINGLES, vacancies[q])
    weights = np.sqrt((totals**2 * chances).mean(axis=0))
    copies = _MEAN_COPIES * weights / (weights.mean() or 1)
    return list_moves(heat_bath.movers(system.reference), heat_bath.targets, copies)


def with_moves(hamiltonian: Hamiltonian, moves: np.ndarray) -> Hamiltonian:
    heat_bath = replace(hamiltonian.tables.heat_bath, moves=moves)  # type: ignore[attr-defined]
    tables = replace(hamiltonian.tables, heat_bath=heat_bath)  # type: ignore[type-var]
    return Hamiltonian(hamiltonian.system, tables)
