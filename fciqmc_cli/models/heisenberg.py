"""The spin-1/2 Heisenberg model, as determinants with one electron on every site."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy
from fciqmc_cli.input.fields import Number
from fciqmc_cli.kernel import native
from fciqmc_cli.models import geometry
from fciqmc_cli.models.geometry import LARGEST_COUPLING, Cell, LatticeSettings
from fciqmc_cli.system.integrals import Integrals, PairLayout
from fciqmc_cli.system.occupation import electron_counts, given_reference
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy, Orbitals, System

_MODES = 6  # of the couplings, whose signs start a search for the reference


class HeisenbergSettings(LatticeSettings):
    j: Annotated[Number, Field(ge=-LARGEST_COUPLING, le=LARGEST_COUPLING)] = 1
    """H is the sum of j S_a . S_b over the bonds. Energies are in its units."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.refuse_unfit_bonds("j", self.j)
        if "antiperiodic" in self.boundaries:
            raise ValueError("periodic: antiperiodic is for electrons that hop. Use true or false")
        return self

    @property
    def orbital_kind(self) -> str:
        return f"the spins of {self.shape_in_words}"

    @property
    def energy_unit(self) -> str:
        return "J" if self.j == 1 else "units of j"

    def build(self, sector: SectorSettings, known_orbitals: Orbitals | None = None) -> System:
        model = Heisenberg(self._couplings())
        sites, bonds = model.orbitals, np.count_nonzero(model.couplings) // 2
        if not bonds:
            raise InputError(
                "system.heisenberg couples no spins, so every energy is 0. Give two or more "
                "sites, and a j other than 0."
            )
        reference = given_reference(sector, sites)
        is_misplaced = reference is not None and (reference[0] == reference[1]).any()
        if sector.electrons not in (None, sites) or is_misplaced:
            raise InputError(
                f"system.heisenberg has one spin on each of its {sites} sites. Remove "
                "system.electrons, and let a system.reference list every site once."
            )
        ups, _ = electron_counts(sector, sites, sites)
        if reference is None:
            is_up = model.low_arrangement(ups)
            reference = np.array([is_up, ~is_up])
        return System(model, reference, notes=(f"Heisenberg model: {sites} spins, {bonds} bonds",))

    def _couplings(self) -> np.ndarray:
        if not self.lattice:
            return self.listed_couplings(self.j)
        cell = Cell(np.array(self.lattice), self.boundaries)
        bonds = cell.bonds(geometry.nearest_steps(len(self.lattice)))
        return self.j * (bonds - np.diag(bonds.diagonal()))


@dataclass(frozen=True)
class Heisenberg:
    couplings: np.ndarray  # [site, site]

    has_only_spins: ClassVar[bool] = True

    @property
    def orbitals(self) -> int:
        return len(self.couplings)

    def sublattices(self) -> np.ndarray | None:
        """A sign for each site that satisfies every bond; None if they are frustrated or apart."""
        wishes, sides = -np.sign(self.couplings), np.eye(self.orbitals)[0]
        for _ in range(self.orbitals):
            sides = np.where(sides, sides, np.sign(wishes @ sides))
        return sides if sides.all() and (wishes * np.outer(sides, sides) >= 0).all() else None

    def low_arrangement(self, ups: int) -> np.ndarray:
        """Which spins point up in a determinant of low energy: the best of several descents."""
        # Of equal energies, the one that can swap along the strongest bonds gains most by doing so.
        sides, strong = self.sublattices(), self.couplings * np.abs(self.couplings)
        modes = np.vstack([np.linalg.eigh(x)[1].T[:_MODES] for x in (self.couplings, strong)])
        orders = [(-1.0) ** geometry.distances(self.couplings)[0], *modes.round(6)]
        if sides is not None:
            orders = [sides, -sides, orders[0]]
        ranks = (np.argsort(np.argsort(-order, kind="stable")) for order in orders)
        ends = [self._descend(np.where(rank < ups, 1.0, -1.0)) for rank in ranks]
        return (
            min(ends, key=lambda x: (round(x @ self.couplings @ x, 9), round(x @ strong @ x, 9)))
            > 0
        )

    def _descend(self, signs: np.ndarray) -> np.ndarray:
        while True:
            turning = -signs * (self.couplings @ signs)
            changes = (turning[:, None] + turning - 2 * self.couplings) * (signs[:, None] > signs)
            best = changes.round(9).argmin()
            if changes.flat[best] > -1e-9 * np.abs(self.couplings).max():
                return signs
            signs[list(divmod(best, self.orbitals))] *= -1

    def diagonal_energy(self) -> DiagonalEnergy:
        interaction = np.kron([[1, -1], [-1, 1]], self.couplings / 4)
        return DiagonalEnergy(0.0, np.zeros(2 * self.orbitals), interaction)

    def symmetry(self) -> Symmetry:
        return Symmetry(np.zeros((2, self.orbitals, 1), int), (1,))

    def charge_in_words(self, charge: list[int]) -> list[str]:
        return []

    def integrals(self) -> Integrals:
        """Exchange integrals of -J / 2, which give J (S . S + 1/4)."""
        layout = PairLayout(np.zeros((2, self.orbitals), int), True, False)
        strengths = self.couplings[layout.members[1:]]
        two_body = layout.gathered(lambda left, right: -strengths[left] / 2 * (left == right))
        one_body = np.zeros((2, *self.couplings.shape))
        return Integrals(layout, -self.couplings.sum() / 8, one_body, two_body)

    def defining_arrays(self) -> list[np.ndarray]:
        return [self.couplings]

    def tables(self, system: System, preconditioned: bool) -> "HeisenbergTables":
        ends = np.ascontiguousarray(np.argwhere(np.triu(self.couplings)), np.uint8)
        return HeisenbergTables(pair_energy(system), np.ascontiguousarray(self.couplings), ends)


@dataclass(frozen=True)
class HeisenbergTables:
    """What csrc/hamiltonians/heisenberg.hpp reads."""

    energy: PairEnergy
    couplings: np.ndarray
    ends: np.ndarray

    def compile(self) -> native.Hamiltonian:
        return native.Hamiltonian.heisenberg(self)
