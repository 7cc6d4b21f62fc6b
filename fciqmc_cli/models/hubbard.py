"""The Hubbard model, in the site or the momentum basis."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.models.fermi_sea import plane_wave_system
from fciqmc_cli.models.lattice import Lattice
from fciqmc_cli.settings.system import HubbardSettings, SystemSettings
from fciqmc_cli.system.occupation import electron_counts, given_reference
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy, System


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

    def defining_arrays(self) -> list[np.ndarray]:
        return [self.lattice.vectors, np.array([self.u, self.t, self.momentum], float)]


def hubbard_system(given: HubbardSettings, settings: SystemSettings) -> System:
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
