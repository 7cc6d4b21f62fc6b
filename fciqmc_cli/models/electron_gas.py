"""The three-dimensional uniform electron gas in a cubic cell, without the Madelung term."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.models.fermi_sea import plane_wave_system
from fciqmc_cli.settings.system import MOST_ORBITALS, ElectronGasSettings, SystemSettings
from fciqmc_cli.system.occupation import electron_counts
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy, System

_REACH = 5  # holds every shell up to the limit on orbitals


@dataclass(frozen=True)
class ElectronGas:
    wave_vectors: np.ndarray  # in units of 2 pi / length
    length: float

    @property
    def orbitals(self) -> int:
        return len(self.wave_vectors)

    def coulomb(self) -> np.ndarray:
        """4 pi / (volume q^2) between two plane waves. The background cancels q = 0."""
        squares = ((self.wave_vectors[:, None] - self.wave_vectors) ** 2).sum(axis=2)
        return (squares > 0) / (np.pi * self.length * np.maximum(squares, 1))

    def diagonal_energy(self) -> DiagonalEnergy:
        kinetic = (2 * np.pi / self.length) ** 2 * (self.wave_vectors**2).sum(axis=1) / 2
        return DiagonalEnergy(0.0, np.tile(kinetic, 2), np.kron(-np.eye(2), self.coulomb()))

    def symmetry(self) -> Symmetry:
        return Symmetry(np.array([self.wave_vectors] * 2), (0, 0, 0))

    def defining_arrays(self) -> list[np.ndarray]:
        return [self.wave_vectors, np.array(round(self.length, 10))]


def electron_gas_system(given: ElectronGasSettings, settings: SystemSettings) -> System:
    waves = np.indices((2 * _REACH + 1,) * 3).reshape(3, -1).T - _REACH
    squares = (waves**2).sum(axis=1)
    shells = [2 * n for n in np.unique(squares, return_counts=True)[1].cumsum().tolist()]
    shells = [count for count in shells if count <= 2 * MOST_ORBITALS]
    if given.spin_orbitals not in shells:
        raise InputError(
            f"system.electron_gas.spin_orbitals must fill whole shells, up to the limit of "
            f"{MOST_ORBITALS} spatial orbitals: one of {shells}, not {given.spin_orbitals}."
        )
    waves = waves[np.argsort(squares, kind="stable")[: given.spin_orbitals // 2]]
    electrons = electron_counts(settings, len(waves), None)
    gas = ElectronGas(waves, given.rs * (4 * np.pi * sum(electrons) / 3) ** (1 / 3))
    note = f"Electron gas: rs = {given.rs:g}, cell of side {gas.length:.6f} bohr, no Madelung term"
    return plane_wave_system(gas, settings, electrons, note)
