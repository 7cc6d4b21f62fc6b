"""Improves orbitals for one determinant's state. A change is kept if it lowers the energy of a
selected CI of the same size."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.selected_ci import SelectedCI
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, build_tables
from fciqmc_cli.hamiltonian.molecule import MoleculeTables
from fciqmc_cli.hamiltonian.pair_energy import by_bit
from fciqmc_cli.orbitals.dense import DenseIntegrals
from fciqmc_cli.orbitals.natural import natural_rotation, one_body_density
from fciqmc_cli.orbitals.optimised import best_rotation, density_matrices
from fciqmc_cli.orbitals.rotation import kinds_that_may_mix, rotated
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

SIZE, COMPARED_AT = 1000, 2000  # of the selected CI: to improve orbitals, and to compare states
_HOLDING_FIELD = 0.005  # for each electron that enters or leaves an open shell, in hartree
_MOST_ROUNDS = 10
_WORTH_A_ROUND = 0.06  # the last one's gain, over the second-order energy that is left
# A round ignores how the state will follow, so the next goes on the same way. Those after the first
# turn so many times as far, which nearly halves their number.
_OVER_RELAXATION = 1.75


def state_of_reference(
    system: System, size: int = SIZE, is_held: bool = False, is_rough: bool = False
) -> Wavefunction:
    """Grown from the determinant as it is, with no projection onto a spin.

    If it `is_held`, a weak field keeps the spin of each open shell from turning over, as it would
    on the way to the lowest total spin. The field's own energy is taken out again.
    """
    opened = np.tile(system.reference[0] != system.reference[1], 2) & is_held
    tables = build_tables(system)
    assert isinstance(tables, MoleculeTables)
    costs = tables.energy.fock + _HOLDING_FIELD * by_bit(opened, system.orbitals)
    hamiltonian = Hamiltonian(system, replace(tables, energy=replace(tables.energy, fock=costs)))
    solver = SelectedCI(hamiltonian, system.reference_energy, is_rough=is_rough)
    state = solver.grow(solver.start(hamiltonian.reference[None], np.ones(1), False), size)
    changed = bits.unpack(state.determinants ^ hamiltonian.reference, system.orbitals)
    field = (
        _HOLDING_FIELD * state.vector**2 @ changed.reshape(len(changed), -1)[:, opened].sum(axis=1)
    )
    return replace(state, variational=state.variational - field)


def turned_over(state: Wavefunction) -> float:
    """The weight of its first determinant's other spin arrangements, over that of the first."""
    names = bits.keys(spin.configurations(state.determinants))
    return float(np.sum(state.vector[1:][names[1:] == names[0]] ** 2) / state.vector[0] ** 2)


def gain_of_turning(weight: float) -> float:
    """At second order, twice the field's energy. Two spins that swap change four occupations."""
    return 2 * 4 * _HOLDING_FIELD * weight


def natural_where_better(system: System, kinds: np.ndarray) -> System:
    """Only orbitals of one kind mix."""
    state = state_of_reference(system, is_held=True, is_rough=True)
    density = one_body_density(system, *state.with_first_order)
    turned = rotated(system, natural_rotation(density, kinds))
    again = state_of_reference(turned, is_held=True, is_rough=True)
    return turned if _gain(system, state, turned, again) > 0 else system


def optimised(system: System, is_held: bool, keep_reference: bool = False) -> System:
    """Each round selects determinants, and turns the orbitals to lower their energy."""
    kinds = kinds_that_may_mix(system, keep_reference)
    may_mix, state = (
        kinds[:, None] == kinds,
        state_of_reference(system, SIZE, is_held, is_rough=True),
    )
    for number in range(_MOST_ROUNDS):
        assert isinstance(system.model, Integrals)
        integrals, densities = DenseIntegrals.of(system.model), density_matrices(system, state)
        rotation = best_rotation(integrals, *densities, may_mix)
        turned = rotated(system, (_farther(rotation) if number else rotation) * may_mix)
        again = state_of_reference(turned, SIZE, is_held, is_rough=True)
        gain = _gain(system, state, turned, again)
        if gain > 0:
            system, state = turned, again
        if gain <= -_WORTH_A_ROUND * state.pt2:
            break
    return system


def _farther(rotation: np.ndarray) -> np.ndarray:
    unit = np.eye(len(rotation))
    left, _, right = np.linalg.svd(unit + _OVER_RELAXATION * (rotation - unit))
    return np.asarray(left @ right)


def _gain(old: System, old_state: Wavefunction, new: System, new_state: Wavefunction) -> float:
    before = old.reference_energy + old_state.variational
    return before - new.reference_energy - new_state.variational
