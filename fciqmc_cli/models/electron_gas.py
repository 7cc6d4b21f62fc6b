"""The three-dimensional uniform electron gas in a cubic cell, without the Madelung term."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.heat_bath import HeatBath, HeatBathBuilder
from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy, rough_pair_energy
from fciqmc_cli.input.fields import (
    Count,
    Positive,
)
from fciqmc_cli.input.quantities import MOST_ORBITALS
from fciqmc_cli.kernel import native
from fciqmc_cli.models.fermi_sea import plane_wave_system
from fciqmc_cli.system.occupation import electron_counts
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.source_settings import SourceSettings
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy, Orbitals, System

_REACH = 5  # holds every shell up to the limit on orbitals


class ElectronGasSettings(SourceSettings):
    rs: Annotated[Positive, Field(ge=1e-6, le=1e6)]
    """The Wigner-Seitz radius, in bohr."""
    spin_orbitals: Count
    """Plane waves in whole shells: 14, 38, 54, 66, 114, 162, ..."""

    @property
    def orbital_kind(self) -> str:
        return "plane waves"

    def build(self, sector: SectorSettings, known_orbitals: Orbitals | None = None) -> System:
        return electron_gas_system(self, sector)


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

    def charge_in_words(self, charge: list[int]) -> list[str]:
        return [f"momentum 2 pi / L ({', '.join(map(str, charge))})"]

    def tables(self, system: System, preconditioned: bool) -> "ElectronGasTables":
        return electron_gas_tables(system, self, preconditioned)

    def defining_arrays(self) -> list[np.ndarray]:
        return [self.wave_vectors, np.array(round(self.length, 10))]


def electron_gas_system(given: ElectronGasSettings, settings: SectorSettings) -> System:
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


@dataclass(frozen=True)
class ElectronGasTables:
    """What csrc/hamiltonians/electron_gas.hpp reads."""

    energy: PairEnergy
    rough: PairEnergy
    coulomb: np.ndarray
    heat_bath: HeatBath

    def compile(self) -> native.Hamiltonian:
        return native.Hamiltonian.electron_gas(self)


def electron_gas_tables(
    system: System, gas: ElectronGas, preconditioned: bool
) -> ElectronGasTables:
    orbitals, coulomb, waves = gas.orbitals, gas.coulomb(), gas.wave_vectors
    reach = 3 * np.abs(waves).max()
    orbital_at = np.full((2 * reach + 1,) * 3, -1)  # negative components wrap around
    orbital_at[tuple(waves.T)] = np.arange(orbitals)

    builder = HeatBathBuilder(system, orbitals**3 + 4 * orbitals**2, preconditioned)
    a = np.arange(orbitals)
    no_singles = builder.store(np.zeros((orbitals, orbitals)), a, a, a, a)
    for spin in (0, 1):
        builder.assign(no_singles, (spin, spin), a, a)
    for first in range(orbitals):
        p, q = np.full(orbitals - first, first), a[first:]
        b = orbital_at[tuple((waves[first] + waves[q] - waves[:, None]).T)]
        direct = coulomb[first] * (b >= 0)
        antisymmetric = (direct - coulomb[first, b]) * ((a < b) & (a != first) & (a != q[:, None]))
        opposite, same = (builder.store(x, a, b, p, q) for x in (direct, antisymmetric))
        builder.assign_to_both_spins(opposite, same, p, q)
    return ElectronGasTables(
        pair_energy(system), rough_pair_energy(system), coulomb, builder.finish()
    )
