"""What a section under `system` must offer to define a Hamiltonian."""

from abc import abstractmethod
from typing import ClassVar

from fciqmc_cli.input.fields import Section
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.system import Orbitals, System


class SourceSettings(Section):
    """The keys of a molecule or a model. `settings.system.Sources` gives each kind its name."""

    # Whether frozen_core, irrep, active_space and gas apply. They need `Integrals`.
    takes_orbital_keys: ClassVar[bool] = False

    @abstractmethod
    def build(self, sector: SectorSettings, known_orbitals: Orbitals | None = None) -> System:
        """`known_orbitals` are an earlier run's, which a molecule takes over if they fit."""

    @property
    @abstractmethod
    def orbital_kind(self) -> str:
        """In words. A run can start from another's walkers only if these agree."""

    @property
    def energy_unit(self) -> str:
        return "Eh"
