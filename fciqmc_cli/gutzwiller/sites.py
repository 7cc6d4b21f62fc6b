"""A system seen as sites and the bonds between them, and what follows from those alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fciqmc_cli.models.geometry import distances
from fciqmc_cli.models.heisenberg import Heisenberg
from fciqmc_cli.models.hubbard import Hubbard
from fciqmc_cli.orbitals.dense import MOST_ORBITALS, DenseIntegrals
from fciqmc_cli.orbitals.restricted import restricted_orbitals
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

_NEAR = 0.3  # of a molecule's largest hopping: a larger one counts as a bond


def obstacle_to_sites(system: System) -> str | None:
    """Why the system has no Gutzwiller function, if it has none."""
    model = system.model
    if system.is_spin_adapted:
        return "it is made of determinants; set system.spin_adapted: false"
    if system.time_reversal:
        return "it is not made of time-reversal pairs; remove system.time_reversal"
    if system.spin_penalty:
        return "it cannot keep other spins out; give system.ms2 in place of system.multiplicity"
    if isinstance(model, Heisenberg):
        return None
    if isinstance(model, Hubbard):
        return "it needs the site basis" if model.momentum else None
    if not isinstance(model, Integrals):
        return "it needs sites or local orbitals"
    is_real = model.layout.restricted and not model.layout.fourfold
    if not is_real or system.symmetry.charges.any() or system.gas or model.orbitals > MOST_ORBITALS:
        return (
            f"it needs at most {MOST_ORBITALS} real, restricted, local orbitals, with no symmetry "
            "labels and no gas; try system.orbitals: local"
        )
    return None


@dataclass(frozen=True)
class Sites:
    one_body: np.ndarray  # [site, site]: the hopping, a mean field, or J / 2 between spins
    electrons: tuple[int, int]
    has_only_spins: bool = False
    u: float = 0.0  # what a second electron on a site costs
    coulomb: np.ndarray | None = None  # of a molecule, whose H has more than its bonds
    hopping: np.ndarray | None = None  # of a molecule, among evenly filled orbitals

    @classmethod
    def of(cls, system: System) -> "Sites":
        model, electrons = system.model, system.electrons
        if isinstance(model, Heisenberg):
            return cls(model.couplings / 2, electrons, has_only_spins=True)
        if isinstance(model, Hubbard):
            return cls(model.hopping(), electrons, u=model.u)
        assert isinstance(model, Integrals)
        dense = DenseIntegrals.of(model)
        filled = (np.arange(model.orbitals) < np.array(electrons)[:, None]).sum(axis=0)
        orbitals = restricted_orbitals(dense, filled)
        field = dense.fock(np.array([(orbitals * filled / 2) @ orbitals.T] * 2))[0]
        coulomb = np.einsum("ppqq->pq", dense.two)
        nearest = (coulomb - np.diag(coulomb.diagonal())).max(axis=1)
        even = np.eye(model.orbitals) * filled.mean() / 2
        u = float(np.mean(coulomb.diagonal() - nearest))
        return cls(field, electrons, False, u, coulomb, dense.fock(np.array([even] * 2))[0])

    @property
    def count(self) -> int:
        return len(self.one_body)

    @cached_property
    def bonds(self) -> np.ndarray:
        hopping = self.one_body if self.hopping is None else self.hopping
        bonds = hopping - np.diag(hopping.diagonal())
        if self.coulomb is None:
            return bonds
        return bonds * (np.abs(bonds) > _NEAR * np.abs(bonds).max())

    @cached_property
    def is_connected(self) -> bool:
        return bool(distances(self.bonds)[0].max() < self.count)

    @cached_property
    def chain(self) -> list[int] | None:
        """The sites in order, if they form one chain or ring."""
        degrees = (self.bonds != 0).sum(axis=1)
        if degrees.max() > 2 or not self.is_connected:
            return None
        path = [int(degrees.argmin())]
        while len(path) < self.count:
            path.append(next(int(x) for x in np.flatnonzero(self.bonds[path[-1]]) if x not in path))
        return path

    @property
    def is_open_chain(self) -> bool:
        return self.chain is not None and int(np.count_nonzero(self.bonds)) < 2 * self.count

    @cached_property
    def sides(self) -> np.ndarray:
        """+1 or -1 for each site: the two sublattices, if there are two."""
        return 1 - 2 * (distances(self.bonds)[0] % 2)

    @cached_property
    def separations(self) -> np.ndarray:
        """[site, site]: a distance that needs no coordinates, and is equal for equivalent pairs.

        On a lattice it is the resistance between two sites, were the bonds conductors.
        """
        if self.coulomb is not None:
            return (1 - np.eye(self.count)) / np.maximum(self.coulomb, 1e-3)
        sizes = np.abs(self.bonds) / (np.abs(self.bonds).max() or 1)
        inverse = np.linalg.inv(np.diag(sizes.sum(axis=1) + 1e-6) - sizes + 1 / self.count)
        return np.add.outer(inverse.diagonal(), inverse.diagonal()) - 2 * inverse
