"""The Hubbard model, in the site or the momentum basis."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy
from fciqmc_cli.input.fields import Lowercase, Number
from fciqmc_cli.input.quantities import MOST_ORBITALS
from fciqmc_cli.kernel import native
from fciqmc_cli.models import geometry
from fciqmc_cli.models.fermi_sea import plane_wave_system
from fciqmc_cli.models.geometry import LARGEST_COUPLING, Cell, LatticeSettings
from fciqmc_cli.models.lattice import Lattice
from fciqmc_cli.system.integrals import Integrals, PairLayout
from fciqmc_cli.system.occupation import electron_counts, given_reference
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy, Orbitals, System

Energy = Annotated[Number, Field(ge=-LARGEST_COUPLING, le=LARGEST_COUPLING)]


class HubbardSettings(LatticeSettings):
    u: Energy
    """On-site repulsion."""
    t: Energy = 1
    """Nearest-neighbour hopping, -t in H. Energies are in the units of `u` and `t`."""
    t2: Energy = 0
    """Next-nearest hopping, with the sign convention of `t`."""
    on_site: Annotated[tuple[Energy, ...], Field(min_length=1, max_length=MOST_ORBITALS)] | None = (
        None
    )
    """The energy of each site."""
    basis: Annotated[Literal["auto", "momentum", "site"], Lowercase] = "auto"
    """The orbitals. `auto` is `momentum` for a periodic cell with only `u` and `t`, and otherwise
    `site`; but with `stop.accuracy` it is the one that suits the state."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.refuse_unfit_bonds("t", self.t, len(self.on_site or ()))
        if self.bonds and self.t2:
            raise ValueError("t2 goes with lattice. Add those bonds to the list instead")
        if self.basis == "momentum" and not self.has_momenta:
            raise ValueError(
                "basis: momentum needs a lattice with no open boundary and no on_site. Remove it"
            )
        return self

    @property
    def has_momenta(self) -> bool:
        return bool(self.lattice and all(self.boundaries) and not self.on_site)

    @property
    def is_plain(self) -> bool:
        """A periodic cell with nearest neighbours alone."""
        return self.has_momenta and not self.t2 and "antiperiodic" not in self.boundaries

    @property
    def named_basis(self) -> str:
        return self.basis if self.basis != "auto" else "momentum" if self.is_plain else "site"

    @property
    def orbital_kind(self) -> str:
        numbering = "" if self.is_plain else ", in reading order"
        return f"the {self.named_basis} basis of {self.shape_in_words}{numbering}"

    @property
    def energy_unit(self) -> str:
        return "t" if self.t == 1 else "units of u and t"

    def build(self, sector: SectorSettings, known_orbitals: Orbitals | None = None) -> System:
        return hubbard_system(self, sector)


@dataclass(frozen=True)
class Hubbard:
    lattice: Lattice | None  # None for a list of bonds
    u: float
    t: float
    momentum: bool
    one_body: np.ndarray | None = None  # unless it is the plain lattice's
    total_twist: tuple[float, ...] = ()  # the momentum, in turns, that the labels leave out

    @property
    def orbitals(self) -> int:
        return self.lattice.size if self.lattice else len(self.hopping())

    def hopping(self) -> np.ndarray:
        if self.one_body is not None:
            return self.one_body
        assert self.lattice
        return (
            self.t * np.diag(self.lattice.band) if self.momentum else -self.t * self.lattice.bonds()
        )

    def diagonal_energy(self) -> DiagonalEnergy:
        sites = self.orbitals
        overlap = np.full((sites, sites), 1 / sites) if self.momentum else np.eye(sites)
        interaction = np.kron([[0, self.u], [self.u, 0]], overlap)
        return DiagonalEnergy(0.0, np.tile(self.hopping().diagonal(), 2), interaction)

    def symmetry(self) -> Symmetry:
        sites = self.orbitals
        momenta = (
            self.lattice.momenta * self.momentum if self.lattice else np.zeros((sites, 1), int)
        )
        units = np.gcd(np.gcd.reduce(momenta), sites)
        return Symmetry(np.array([momenta // units] * 2), tuple((sites // units).tolist()))

    def charge_in_words(self, charge: list[int]) -> list[str]:
        if not self.momentum:
            return []
        total = np.divide(charge, self.symmetry().moduli) + (self.total_twist or 0)
        turns = (Fraction(x).limit_denominator(2 * self.orbitals) % 1 for x in total)
        return [f"momentum 2 pi ({', '.join(map(str, turns))})"]

    def tables(self, system: System, preconditioned: bool) -> "HubbardTables":
        return hubbard_tables(system, self)

    def integrals(self) -> Integrals:
        sites, symmetry = self.orbitals, self.symmetry()
        layout = PairLayout(np.zeros((2, sites), int), True, self.momentum)
        _, a, i = layout.members
        transfers = symmetry.charges[0, a] - symmetry.charges[0, i]

        def between(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            if not self.momentum:
                return self.u * (left == right) * (a == i)[left]
            gains = symmetry.reduce(transfers[left] + transfers[right])
            return np.where(gains.any(axis=1), 0, self.u / sites)

        return Integrals(layout, 0.0, np.array([self.hopping()] * 2), layout.gathered(between))

    def defining_arrays(self) -> list[np.ndarray]:
        vectors = [self.lattice.vectors] if self.lattice else []
        own = [] if self.one_body is None else [self.one_body]
        return [*vectors, np.array([self.u, self.t, self.momentum], float), *own]


def hubbard_system(given: HubbardSettings, settings: SectorSettings) -> System:
    model = _model(given)
    sites = model.orbitals
    electrons = electron_counts(settings, sites, None if settings.reference else sites)
    hopping = f"{len(given.bonds)} bonds" if given.bonds else f"t = {given.t:g}"
    hopping += f", t2 = {given.t2:g}" * bool(given.t2)
    note = f"Hubbard model: {sites} sites, U = {given.u:g}, {hopping}, {given.named_basis} basis"
    if model.momentum:
        model = replace(model, total_twist=tuple(sum(electrons) * _twist(given)))
        return plane_wave_system(model, settings, electrons, note)
    reference = given_reference(settings, sites)
    if reference is None:
        nearest = _model(given.replaced({"t2": 0, "t": 1})).hopping()
        reference = geometry.staggered(nearest, electrons)
    return System(model, reference, notes=(note,))


def _twist(given: HubbardSettings) -> np.ndarray:
    """What antiperiodic ends add to every electron's momentum, in turns."""
    halves = [(end == "antiperiodic") / 2 for end in given.boundaries]
    return np.linalg.solve(np.array(given.lattice), halves)


def _model(given: HubbardSettings) -> Hubbard:
    lattice = Lattice(np.array(given.lattice)) if given.lattice else None
    plain = Hubbard(lattice, given.u, given.t, given.named_basis == "momentum")
    if given.is_plain:
        return plain
    if not lattice:
        hopping = -given.listed_couplings(given.t, len(given.on_site or ()))
    else:
        cell, dimensions = Cell(lattice.vectors, given.boundaries), len(lattice.vectors)
        kinds = (
            (given.t, geometry.nearest_steps(dimensions)),
            (given.t2, geometry.next_nearest_steps(dimensions)),
        )
        if plain.momentum:
            waves = 2 * np.pi * (lattice.momenta / lattice.size + _twist(given))
            band = np.sum([-t * np.cos(waves @ steps.T).sum(axis=1) for t, steps in kinds], axis=0)
            lattice = lattice.with_band(band.round(12))
            return replace(plain, lattice=lattice, one_body=np.diag(lattice.band))
        hopping = np.sum([-t * cell.bonds(steps) for t, steps in kinds], axis=0)
    if given.on_site and len(given.on_site) != len(hopping):
        raise InputError(
            f"system.hubbard.on_site has {len(given.on_site)} energies, but the lattice has "
            f"{len(hopping)} sites. Give one for each."
        )
    return replace(plain, one_body=hopping + np.diag(given.on_site or np.zeros(len(hopping))))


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
    own = np.arange(model.orbitals)[:, None]
    bonded = (model.hopping() != 0) & (own != own.T)
    # A site with fewer bonds than others lists itself too, and a hop onto itself fails.
    neighbours = np.argsort(~bonded, axis=1, kind="stable")[:, : bonded.sum(axis=1).max()]
    neighbours = np.where(bonded[own, neighbours], neighbours, own)
    sums = model.lattice.momentum_sums() if model.lattice and model.momentum else own[:0]
    return HubbardTables(
        energy=pair_energy(system),
        hopping=np.ascontiguousarray(model.hopping()),
        neighbours=np.ascontiguousarray(neighbours, np.uint8),
        sums=sums.astype(np.uint8),
        differences=np.ascontiguousarray(np.argsort(sums, axis=1).T, np.uint8),
        interaction=model.u / model.orbitals if model.momentum else model.u,
        momentum=model.momentum,
    )
