"""Turns a system to the natural orbitals of its state."""

import numpy as np

from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.orbitals.natural import natural_rotation, one_body_density
from fciqmc_cli.orbitals.rotation import obstacle_to_rotation, rotated
from fciqmc_cli.pilot.candidate import Candidate
from fciqmc_cli.pilot.spectrum import rough_roots
from fciqmc_cli.system.system import System

# A state whose leading determinant has less than this weight is first grown to this size.
_SINGLE_REFERENCE, _FOR_MANY_REFERENCES = 0.85, 2000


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
    kinds = system.symmetry.codes(system.symmetry.charges[0])
    if keep_reference:
        kinds = 4 * kinds + [1, 2] @ system.reference
    if system.gas:
        kinds = kinds * system.orbitals + system.gas.kinds
    return rotated(system, natural_rotation(density, kinds))


def _density_of(chosen: Candidate) -> np.ndarray:
    """The spin-summed density. It is the same for the run's ms2 as for the candidate's."""
    if np.abs(chosen.selection.vector).max() ** 2 < _SINGLE_REFERENCE:
        chosen = chosen.grown(_FOR_MANY_REFERENCES)
    return one_body_density(chosen.solver.hamiltonian.system, *chosen.selection.with_first_order)
