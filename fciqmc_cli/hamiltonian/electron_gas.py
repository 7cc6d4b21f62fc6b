"""The tables of csrc/hamiltonians/electron_gas.hpp."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.hamiltonian.heat_bath import HeatBath, HeatBathBuilder
from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy, rough_pair_energy
from fciqmc_cli.kernel import native
from fciqmc_cli.models.electron_gas import ElectronGas
from fciqmc_cli.system.system import System


@dataclass(frozen=True)
class ElectronGasTables:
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
