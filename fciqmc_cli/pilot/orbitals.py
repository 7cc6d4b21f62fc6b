"""Turns a system to natural, local or optimised orbitals."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.orbitals.local import localised
from fciqmc_cli.orbitals.natural import natural_rotation, one_body_density
from fciqmc_cli.orbitals.rotation import (
    kinds_that_may_mix,
    obstacle_to_rotation,
    rotated,
    with_note,
)
from fciqmc_cli.pilot.candidate import Candidate
from fciqmc_cli.pilot.compact_orbitals import optimised, state_of_reference
from fciqmc_cli.pilot.local_start import LocalStart, obstacle_to_local_orbitals
from fciqmc_cli.pilot.spectrum import rough_roots
from fciqmc_cli.pilot.starts import with_ms2
from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import with_time_reversal

# A state whose leading determinant has less than this weight is first grown to this size.
_SINGLE_REFERENCE, _FOR_MANY_REFERENCES = 0.85, 2000
# Optimised orbitals halve the noise of a state that a small selected CI leaves far from its end: in
# hartree, and in multiples of the goal. A sector of fewer determinants is never so far.
_FAR_FROM_COMPACT, _FAR_FROM_GOAL, _WORTH_A_LOOK = 0.07, 20, 1e10
OPTIMISED = "Optimised orbitals"


def in_natural_orbitals(
    system: System, tables: Tables, chosen: Candidate, keep_reference: bool, count: int = 1
) -> System:
    """`keep_reference` mixes only orbitals that it fills alike, which leaves it as it was.

    The density is the mean over the lowest `count` states.
    """
    if why := obstacle_to_rotation(system):
        raise InputError(f"system.orbitals: natural does not apply here, since {why}. Remove it.")
    if count == 1:
        density = _density_of(chosen)
    else:
        hamiltonian = Hamiltonian(system, tables)
        predictors = (Predictor(hamiltonian, False, [x]) for x in rough_roots(hamiltonian, count))
        density = np.mean([one_body_density(system, *x.state(0)) for x in predictors], axis=0)
    kinds = kinds_that_may_mix(system, keep_reference)
    if system.gas:
        kinds = kinds * system.orbitals + system.gas.kinds
    natural = rotated(system, natural_rotation(density, kinds))
    return with_note(natural, "Natural orbitals of a selected CI")


def refuse_unfit_orbitals(system: System, settings: SystemSettings) -> None:
    why = obstacle_to_local_orbitals(system)
    if settings.orbitals == "local" and settings.reference:
        why = "system.reference is in the given orbitals"
    is_futile = settings.orbitals == "natural" and system.has_only_spins
    if why and (is_futile or settings.orbitals in ("local", "optimised")):
        raise InputError(
            f"system.orbitals: {settings.orbitals} does not apply here, since {why}. Remove it."
        )


def in_mean_field_orbitals(start: LocalStart, localise: bool) -> System:
    """A first guess, for a system that is no cluster. `localise` its closed and empty orbitals."""
    guess, shells = start.guess, start.shells
    if guess.has_irreps and guess.irrep_is_fixed:
        raise InputError(
            "system.orbitals: local gives orbitals without symmetry, so this irrep cannot be kept. "
            "Remove it, or give the system without symmetry."
        )
    if localise:
        integrals, orbitals = start.integrals, shells.orbitals.copy()
        for kind in (0, len(shells.sizes) + 1):
            own = shells.kinds == kind
            orbitals[:, own] = localised(integrals, orbitals[:, own])
        start = replace(start, shells=replace(shells, orbitals=orbitals))
    system = replace(start.aligned, irrep=None if guess.has_irreps else guess.irrep)
    system = replace(system, reference=with_ms2(system.reference, guess.ms2, system))
    if guess.time_reversal:
        system = with_time_reversal(system, "even" if guess.time_reversal > 0 else "odd", False)
    return with_note(system, "Local orbitals" if localise else "Orbitals of the mean field")


def with_its_own_core(start: LocalStart, settings: SystemSettings) -> LocalStart:
    """A molecule's frozen orbitals, from Hartree-Fock with the centres' spins aligned.

    Those of a closed-shell solution may belong to ions, which costs about a millihartree.
    """
    guess, orbitals = start.guess, start.guess.molecular_orbitals
    if orbitals is None or not guess.frozen[0] or settings.active_space:
        return start
    from fciqmc_cli.molecules.hartree_fock import reconverged

    turn, active = start.shells.orbitals, guess.active_orbitals(0)
    density = (turn * start.aligned.reference.sum(axis=0)) @ turn.T
    natural = natural_rotation(density, orbitals.irreps[active])
    occupations, coefficients = np.full(len(orbitals.irreps), 2.0), orbitals.coefficients.copy()
    occupations[active] = np.rint(np.diagonal(natural.T @ density @ natural))
    coefficients[:, active] = coefficients[:, active] @ natural
    is_whole = occupations[active].sum() == sum(guess.electrons)  # not if it breaks the symmetry
    occupied = np.array([occupations > 0, occupations > 1])
    if not (
        is_whole and (better := reconverged(replace(orbitals, coefficients=coefficients), occupied))
    ):
        return start
    system = build_system(settings, better)
    note = "Hartree-Fock was converged again, with the spins of the open shells aligned"
    other = LocalStart.of(replace(system, notes=(*system.notes, note)))
    is_lower = other.aligned.reference_energy < start.aligned.reference_energy
    return other if is_lower and other.is_cluster else start


def in_optimised_orbitals(system: System, keep_reference: bool = False) -> System:
    turned = optimised(replace(system, spin_penalty=0.0), False, keep_reference)
    return with_note(replace(turned, spin_penalty=system.spin_penalty), OPTIMISED)


def gains_by_optimising(system: System, accuracy: float | None) -> bool:
    """Whether a ladder will be long enough to repay the seconds that it takes."""
    if obstacle_to_local_orbitals(system) or system.size <= _WORTH_A_LOOK or not accuracy:
        return False
    left = -state_of_reference(replace(system, spin_penalty=0.0)).pt2
    return left > max(_FAR_FROM_COMPACT, _FAR_FROM_GOAL * accuracy)


def _density_of(chosen: Candidate) -> np.ndarray:
    """The spin-summed density. It is the same for the run's ms2 as for the candidate's."""
    if np.abs(chosen.selection.vector).max() ** 2 < _SINGLE_REFERENCE:
        chosen = chosen.grown(_FOR_MANY_REFERENCES)
    return one_body_density(chosen.solver.hamiltonian.system, *chosen.selection.with_first_order)
