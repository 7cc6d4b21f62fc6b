"""The tables of csrc/hamiltonians/hubbard.hpp."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy
from fciqmc_cli.kernel import native
from fciqmc_cli.models.hubbard import Hubbard
from fciqmc_cli.system.system import System


@dataclass(frozen=True)
class HubbardTables:
    energy: PairEnergy
    hopping: np.ndarray
    neighbours: np.ndarray
    sums: np.ndarray
    differences: np.ndarray
    interaction: float
    momentum: bool

    def compile(self) -> native.Hamiltonian:
        return native.Hamiltonian.hubbard(self)


def hubbard_tables(system: System, model: Hubbard) -> HubbardTables:
    bonded = (model.lattice.bonds() > 0) & ~np.eye(model.orbitals, dtype=bool)
    sums = model.lattice.momentum_sums()
    return HubbardTables(
        energy=pair_energy(system),
        hopping=model.hopping(),
        neighbours=np.nonzero(bonded)[1].reshape(model.orbitals, -1).astype(np.uint8),
        sums=sums.astype(np.uint8),
        differences=np.ascontiguousarray(np.argsort(sums, axis=1).T, np.uint8),
        interaction=model.u / model.orbitals if model.momentum else model.u,
        momentum=model.momentum,
    )
