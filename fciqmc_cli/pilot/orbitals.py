"""Turns a system to the natural orbitals of its state."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.hamiltonian.natural_orbitals import natural_rotation, one_body_density
from fciqmc_cli.hamiltonian.prediction import Predictor
from fciqmc_cli.pilot.spectrum import rough_roots
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System


def obstacle_to_rotation(system: System) -> str | None:
    if not isinstance(system.model, Integrals):
        return "a model keeps its own orbitals"
    if not system.is_hermitian:
        return "the Hamiltonian is not Hermitian"
    if not system.spins_alike or system.model.layout.fourfold:
        return "it needs real orbitals that are the same for both spins"
    return None


def rotated(system: System, rotation: np.ndarray) -> System:
    assert isinstance(system.model, Integrals)
    note = "Natural orbitals of a selected CI. Density matrices are turned back to the input's"
    return replace(
        system,
        model=system.model.rotated(rotation),
        rotation=rotation,
        input_digest=system.identity["integrals"],
        notes=(*system.notes, note),
    )


def in_natural_orbitals(
    system: System, tables: Tables, keep_reference: bool, count: int = 1
) -> System:
    """`keep_reference` mixes only orbitals that it fills alike, which leaves it as it was.

    The density is the mean over the lowest `count` states.
    """
    if why := obstacle_to_rotation(system):
        raise InputError(f"system.orbitals: natural does not apply here, since {why}. Remove it.")
    hamiltonian = Hamiltonian(system, tables)
    if count == 1:
        states = [Predictor(hamiltonian, in_stages=True).rough_state()]
    else:
        roots = rough_roots(hamiltonian, count)
        states = [Predictor(hamiltonian, False, [root]).state(0) for root in roots]
    density = np.mean([one_body_density(system, *state) for state in states], axis=0)
    kinds = system.symmetry.codes(system.symmetry.charges[0])
    if keep_reference:
        kinds = 4 * kinds + [1, 2] @ system.reference
    if system.gas:
        kinds = kinds * system.orbitals + system.gas.kinds
    return rotated(system, natural_rotation(density, kinds))
