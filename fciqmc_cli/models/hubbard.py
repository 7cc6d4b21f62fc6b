"""The Hubbard model, in the site or the momentum basis."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy
from fciqmc_cli.input.fields import (
    Integer,
    Lowercase,
    Number,
)
from fciqmc_cli.kernel import native
from fciqmc_cli.models.fermi_sea import plane_wave_system
from fciqmc_cli.models.lattice import Lattice
from fciqmc_cli.system.occupation import electron_counts, given_reference
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.source_settings import SourceSettings
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy, Orbitals, System


class HubbardSettings(SourceSettings):
    lattice: tuple[tuple[Annotated[Integer, Field(ge=-1000, le=1000)], ...], ...]
    """The vectors of the periodic cell: `[[6]]`, `[[3, 3], [3, -3]]`, or three of three."""
    u: Annotated[Number, Field(ge=-1e6, le=1e6)]
    """On-site repulsion."""
    t: Annotated[Number, Field(ge=-1e6, le=1e6)] = 1
    """Nearest-neighbour hopping. Energies are in the units of `u` and `t`."""
    basis: Annotated[Literal["momentum", "site"], Lowercase] = "momentum"
    """The orbitals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        dimensions = len(self.lattice)
        if not 1 <= dimensions <= 3 or any(len(row) != dimensions for row in self.lattice):
            raise ValueError(
                "lattice needs as many vectors as dimensions, one to three, as in [[6]] or "
                "[[3, 3], [3, -3]]"
            )
        return self

    @property
    def orbital_kind(self) -> str:
        return f"the {self.basis} basis of the lattice {[list(row) for row in self.lattice]}"

    @property
    def energy_unit(self) -> str:
        return "t" if self.t == 1 else "units of u and t"

    def build(self, sector: SectorSettings, known_orbitals: Orbitals | None = None) -> System:
        return hubbard_system(self, sector)


@dataclass(frozen=True)
class Hubbard:
    lattice: Lattice
    u: float
    t: float
    momentum: bool

    @property
    def orbitals(self) -> int:
        return self.lattice.size

    def hopping(self) -> np.ndarray:
        return (
            self.t * np.diag(self.lattice.band) if self.momentum else -self.t * self.lattice.bonds()
        )

    def diagonal_energy(self) -> DiagonalEnergy:
        sites = self.orbitals
        overlap = np.full((sites, sites), 1 / sites) if self.momentum else np.eye(sites)
        interaction = np.kron([[0, self.u], [self.u, 0]], overlap)
        return DiagonalEnergy(0.0, np.tile(self.hopping().diagonal(), 2), interaction)

    def symmetry(self) -> Symmetry:
        momenta = self.lattice.momenta * self.momentum
        units = np.gcd(np.gcd.reduce(momenta), self.orbitals)
        return Symmetry(np.array([momenta // units] * 2), tuple((self.orbitals // units).tolist()))

    def charge_in_words(self, charge: list[int]) -> list[str]:
        turns = ", ".join(map(str, map(Fraction, charge, self.symmetry().moduli)))
        return [f"momentum 2 pi ({turns})"] if self.momentum else []

    def tables(self, system: System, preconditioned: bool) -> "HubbardTables":
        return hubbard_tables(system, self)

    def defining_arrays(self) -> list[np.ndarray]:
        return [self.lattice.vectors, np.array([self.u, self.t, self.momentum], float)]


def hubbard_system(given: HubbardSettings, settings: SectorSettings) -> System:
    model = Hubbard(Lattice(np.array(given.lattice)), given.u, given.t, given.basis == "momentum")
    sites = model.orbitals
    electrons = electron_counts(settings, sites, None if settings.reference else sites)
    note = f"Hubbard model: {sites} sites, U = {given.u:g}, t = {given.t:g}, {given.basis} basis"
    if model.momentum:
        return plane_wave_system(model, settings, electrons, note)
    reference = given_reference(settings, sites)
    if reference is None:  # as antiferromagnetic as the lattice allows
        rank = np.argsort(np.argsort(model.lattice.distances % 2, kind="stable"))
        reference = np.array([rank < electrons[0], rank >= sites - electrons[1]])
    return System(model, reference, notes=(note,))


@dataclass(frozen=True)
class HubbardTables:
    """What csrc/hamiltonians/hubbard.hpp reads."""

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
