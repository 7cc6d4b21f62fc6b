"""Turns a system's integrals to other orbitals."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System


def obstacle_to_rotation(system: System) -> str | None:
    if not isinstance(system.model, Integrals):
        return "a model keeps its own orbitals"
    if not system.is_hermitian:
        return "the Hamiltonian is not Hermitian"
    if system.momentum_penalty:
        return "a penalty keeps the state to its angular momentum"
    if not system.spins_alike or system.model.layout.fourfold:
        return "it needs real orbitals that are the same for both spins"
    return None


def rotated(system: System, rotation: np.ndarray, keeps_labels: bool = True) -> System:
    """From its present orbitals. Those of different irreps may mix only without their labels."""
    model = system.given_model or system.model
    assert isinstance(model, Integrals) and (system.rotation is None or system.given_model)
    if system.has_irreps and not keeps_labels:
        model = model.without_symmetry()
    rotation = rotation if system.rotation is None else system.rotation @ rotation
    return replace(
        system,
        model=model.rotated(rotation),
        given_model=system.given_model and model,
        rotation=rotation,
        input_digest=system.identity["integrals"],
    )


def for_several_rotations(system: System) -> System:
    """Each then starts from the given integrals, as a restart does, and so has the same digits."""
    return replace(system, given_model=system.given_model or system.model)


def kinds_that_may_mix(system: System, keep_reference: bool) -> np.ndarray:
    """A number for each orbital: of its irrep, and perhaps of how the reference fills it."""
    irreps = system.symmetry.codes(system.symmetry.charges[0])
    return 4 * irreps + [1, 2] @ system.reference if keep_reference else irreps


def mixes_irreps(system: System, rotation: np.ndarray) -> bool:
    irreps = system.symmetry.codes(system.symmetry.charges[0])
    return bool(rotation[irreps[:, None] != irreps].any())


def with_note(system: System, orbitals: str) -> System:
    """In place of any earlier note on its orbitals."""
    ending = ". Density matrices are turned back to the input's"
    others = (note for note in system.notes if not note.endswith(ending))
    return replace(system, notes=(*others, orbitals + ending))
