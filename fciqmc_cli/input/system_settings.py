"""The schema of the `system` section."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from fciqmc_cli.input import quantities
from fciqmc_cli.input.fields import (
    Count,
    FilePath,
    Integer,
    Lowercase,
    Natural,
    Number,
    Positive,
    Section,
    resolve_path,
)

MOST_ORBITALS = 256
_SOURCES = ("fcidump", "molecule", "hubbard", "electron_gas")


def _permutations(value: object) -> object:
    return int(str(value)) if str(value) in ("4", "8") else str(value).lower()


def _parity(value: object) -> str | bool:
    if str(value).lower() in ("even", "odd"):
        return str(value).lower()
    if quantities.switch(value) is False:
        return False
    raise ValueError(f"expected even (as singlets are), odd (triplets) or false, not {value!r}")


def _atoms(value: object, info: ValidationInfo) -> str | Path:
    if isinstance(value, list):
        value = "; ".join(" ".join(map(str, x)) if isinstance(x, list) else str(x) for x in value)
    if str(value).strip().lower().endswith(".xyz"):
        return resolve_path(value, info)
    if not isinstance(value, str) or not value.strip("; \n"):
        raise ValueError('expected text such as "N 0 0 0; N 0 0 1.1", or an .xyz file')
    return value


def basis_names(value: object) -> object:
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        raise ValueError("expected each element's symbol as its key; put No in quotes")
    for name in value.values() if isinstance(value, dict) else [value]:
        if not isinstance(name, str) or not re.fullmatch(r"[\w+*(), @-]{1,60}", name):
            raise ValueError(f"expected a name such as cc-pvdz, or one per element, not {name!r}")
    return value


def _unit(value: object) -> object:
    spellings = {"au": "bohr", "a.u.": "bohr", "b": "bohr", "a": "angstrom", "ang": "angstrom"}
    text = str(value).lower().replace("å", "a").replace("ö", "o")
    return spellings.get(text, text)


class Reference(Section):
    alpha: tuple[Count, ...]
    """Occupied orbitals of spin alpha, numbered from 1, frozen ones included."""
    beta: tuple[Count, ...]
    """The same for spin beta."""


class MoleculeSettings(Section):
    atoms: Annotated[str | Path, PlainValidator(_atoms)]
    """`"N 0 0 0; N 0 0 1.1"`, or the path of an .xyz file."""
    unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(_unit)] = "angstrom"
    """Of the positions."""
    basis: Annotated[str | dict[str, str], PlainValidator(basis_names)]
    """A name that PySCF or the Basis Set Exchange knows, or one for each element."""
    charge: Integer = 0
    """Of the molecule."""


class HubbardSettings(Section):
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


class ElectronGasSettings(Section):
    rs: Annotated[Positive, Field(ge=1e-6, le=1e6)]
    """The Wigner-Seitz radius, in bohr."""
    spin_orbitals: Count
    """Plane waves in whole shells: 14, 38, 54, 66, 114, 162, ..."""


class SystemSettings(Section):
    fcidump: FilePath | None = None
    """An integral file, plain or gzipped. Give exactly one of this and the next three."""
    molecule: MoleculeSettings | None = None
    """Needs PySCF."""
    hubbard: HubbardSettings | None = None
    electron_gas: ElectronGasSettings | None = None
    """Needs `electrons`."""
    electrons: Count | None = None
    """Frozen ones included. Default: the file's or the molecule's, or half filling."""
    ms2: Integer | None = None
    """Alpha less beta electrons. Default: the file's, or the lowest possible."""
    irrep: Natural | None = None
    """The state's symmetry, in the file's own labels; for a molecule, in Molpro's."""
    frozen_core: Natural = 0
    """How many of the reference's lowest spatial orbitals stay doubly occupied."""
    reference: Reference | None = None
    """The reference determinant. Default: the lowest that a search finds."""
    time_reversal: Annotated[Literal["even", "odd", False], PlainValidator(_parity)] = False
    """Work in time-reversal-symmetrised functions (HPHF): `even`, `odd` or `false`."""
    permutation_symmetry: Annotated[Literal["auto", 4, 8], BeforeValidator(_permutations)] = "auto"
    """Of an FCIDUMP: 8 for real orbitals, 4 for real integrals over complex orbitals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in _SOURCES if getattr(self, name)]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(_SOURCES)}; found {found}")
        if (self.hubbard or self.electron_gas) and (self.frozen_core or self.irrep is not None):
            raise ValueError(
                f"frozen_core and irrep do not apply to {given[0]}. Remove them; reference "
                "chooses the total momentum"
            )
        return self
