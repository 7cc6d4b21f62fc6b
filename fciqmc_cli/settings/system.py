"""The schema of the `system` section."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, model_validator

from fciqmc_cli.input.fields import (
    FilePath,
    Lowercase,
    Section,
    Switch,
    SwitchOrAuto,
)
from fciqmc_cli.models.electron_gas import ElectronGasSettings
from fciqmc_cli.models.heisenberg import HeisenbergSettings
from fciqmc_cli.models.hubbard import HubbardSettings
from fciqmc_cli.molecules.settings import MoleculeSettings
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.source_settings import SourceSettings


def _permutations(value: object) -> object:
    return int(str(value)) if str(value) in ("4", "8") else str(value).lower()


class Sources(Section):
    """Where the Hamiltonian comes from. A new model needs one line here."""

    fcidump: FilePath | None = None
    """An integral file, plain or gzipped. Give exactly one of this, `molecule` and a model."""
    molecule: MoleculeSettings | None = None
    """Needs PySCF."""
    hubbard: HubbardSettings | None = None
    heisenberg: HeisenbergSettings | None = None
    electron_gas: ElectronGasSettings | None = None
    """Needs `electrons`."""

    @property
    def source(self) -> SourceSettings | None:
        """The section that was given; None for an FCIDUMP."""
        return next((value for _, value in self if isinstance(value, SourceSettings)), None)


SOURCES = tuple(Sources.model_fields)


def stored_source(system: Mapping[str, Any]) -> SourceSettings | None:
    """`Sources.source` for the `system` section as a file stores it. It is not validated again."""
    for name, field in Sources.model_fields.items():
        if isinstance(keys := system.get(name), Mapping):
            return get_args(field.annotation)[0].model_construct(**keys)
    return None


class SystemSettings(SectorSettings, Sources):
    orbitals: Annotated[Literal["auto", "given", "natural", "local", "optimised"], Lowercase] = (
        "auto"
    )
    """Those of the run: natural ones of a selected CI, local ones of the mean field, or ones that
    lower a selected CI's energy. `auto` is `given`, but with `stop.accuracy` the most compact."""
    spin_adapted: SwitchOrAuto = "auto"
    """Work in [configuration state functions](spin-adapted.md) of `multiplicity`, or else of the
    spin ms2 / 2. `auto` does so for a cluster whose coupled spins they hold far more compactly."""
    permutation_symmetry: Annotated[Literal["auto", 4, 8], BeforeValidator(_permutations)] = "auto"
    """Of an FCIDUMP: 8 for real orbitals, 4 for real integrals over complex orbitals."""
    non_hermitian: Switch = False
    """Insists that an FCIDUMP without `ST=1` is a whole non-Hermitian Hamiltonian."""
    bra: Annotated[Literal["auto", "ik", "jl"], Lowercase] = "auto"
    """Which indices of a non-Hermitian record `i j k l` are the bra: `jl` as in NECI, `ik` as in
    ElemCo.jl. `auto` takes the direction with the more compact right vector."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in SOURCES if getattr(self, name)]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(SOURCES)}; found {found}")
        refuses_orbital_keys = self.source and not self.source.takes_orbital_keys
        if refuses_orbital_keys and (self.frozen_core or self.irrep is not None):
            raise ValueError(
                f"frozen_core and irrep do not apply to {given[0]}. Remove them"
                + "; reference chooses the total momentum" * (not self.heisenberg)
            )
        if refuses_orbital_keys and (self.active_space or self.gas):
            raise ValueError(f"active_space and gas do not apply to {given[0]}. Remove them")
        if self.active_space and self.active_space.atomic_orbitals and not self.molecule:
            raise ValueError(
                "active_space.atomic_orbitals needs system.molecule. For an FCIDUMP, give "
                "electrons and orbitals"
            )
        if self.optimises_orbitals and not self.molecule:
            raise ValueError(
                "active_space.optimise needs system.molecule. For other integrals, use "
                "FCIQMCSolver in PySCF"
            )
        has_only_parity = self.given_parity and not self.multiplicity
        if self.optimises_orbitals and (self.gas or self.reference or has_only_parity):
            key = "gas" if self.gas else "reference" if self.reference else "time_reversal"
            raise ValueError(
                f"active_space.optimise does not go with {key}. Remove that, and choose the state "
                "by multiplicity and irrep"
            )
        if self.terms and (self.gas or self.orbitals in ("local", "optimised")):
            raise ValueError(
                f"{'gas' if self.gas else 'orbitals: ' + self.orbitals} may break the symmetry of "
                f"{self.irreps[0]}. Remove it, or give an irrep of the subgroup"
            )
        if self.irreps[1:] and self.reference:
            raise ValueError("reference is in one irrep, but irrep lists several. Remove it")
        if (self.non_hermitian or self.bra != "auto") and not self.fcidump:
            raise ValueError("non_hermitian and bra apply only to an fcidump. Remove them")
        if self.spin_adapted is True and self.given_parity:
            raise ValueError("spin_adapted fixes the spin already, so remove time_reversal")
        if self.multiplicity and self.given_parity:
            parity = {1: "even", 3: "odd"}.get(self.multiplicity)
            if self.time_reversal != parity:
                raise ValueError(
                    f"multiplicity {self.multiplicity} does not go with time_reversal: "
                    f"{self.time_reversal}. Remove time_reversal; it is chosen where it helps"
                )
        return self
