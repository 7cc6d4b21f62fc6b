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
