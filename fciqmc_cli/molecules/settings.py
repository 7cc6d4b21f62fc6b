"""The keys of `system.molecule`."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from fciqmc_cli.input import quantities
from fciqmc_cli.input.elements import element_in, standard_label
from fciqmc_cli.input.fields import (
    Integer,
    Switch,
    resolve_path,
)
from fciqmc_cli.input.text import names_a_geometry_file
from fciqmc_cli.input.variables import checked_variables
from fciqmc_cli.system.from_integrals import molecular_system
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.source_settings import SourceSettings
from fciqmc_cli.system.system import Orbitals, System

POINT_GROUPS = ("D2h", "C2v", "C2h", "D2", "Cs", "C2", "Ci", "C1")

NamesOrFiles = str | Path | dict[str, str | Path]


def _in_a_row(atom: object) -> str:
    return " ".join(map(_in_a_row, atom)) if isinstance(atom, list | tuple) else str(atom)


def _atoms(value: object, info: ValidationInfo) -> str | Path:
    if isinstance(value, list):
        value = "; ".join(map(_in_a_row, value))
    if isinstance(value, Path) or names_a_geometry_file(str(value)):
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


def _name_or_file(value: object, info: ValidationInfo) -> str | Path:
    if isinstance(value, Path) or (isinstance(value, str) and re.search(r"[./]", value)):
        return resolve_path(value, info)
    if not isinstance(value, str):
        raise ValueError(f"expected a name, the path of a file, or one per element, not {value!r}")
    basis_names(value)
    path = resolve_path(value, info)
    with contextlib.suppress(OSError):
        if path.is_file():
            return path
    return value


def _per_element(value: object, parse: Callable[[object], str | Path]) -> NamesOrFiles:
    if not isinstance(value, dict):
        return parse(value)
    seen: dict[str, str] = {}
    for key in value:
        if not isinstance(key, str):
            raise ValueError("expected each element's symbol as its key; put No in quotes")
        label = "default" if key.lower() == "default" else standard_label(key)
        if not label:
            raise ValueError(f"expected an element or default as the key, not {key!r}")
        if seen.setdefault(label, key) != key:
            raise ValueError(f"{seen[label]} and {key} are the same; keep one")
    return {key: parse(entry) for key, entry in value.items()}


def _basis(value: object, info: ValidationInfo) -> NamesOrFiles:
    return _per_element(value, lambda entry: _name_or_file(entry, info))


def _ecp(value: object, info: ValidationInfo) -> NamesOrFiles:
    def parse(entry: object) -> str | Path:
        word, on = str(entry).lower(), quantities.switch(entry)
        if on is not None:
            return "auto" if on else "none"
        return word if word in ("auto", "none") else _name_or_file(entry, info)

    result = _per_element(value, parse)
    if not isinstance(result, dict):
        return result
    entries = {standard_label(key) or "default": entry for key, entry in result.items()}
    for key in (key for key in entries if key != element_in(key)):
        raise ValueError(f"a potential goes with an element, so write {element_in(key)} for {key}")
    return entries


def _symmetry(value: object) -> bool | str:
    groups = {group.lower(): group for group in POINT_GROUPS}
    if (result := groups.get(str(value).lower(), quantities.switch(value))) is None:
        is_linear = str(value).lower() in ("dooh", "coov", "dinfh", "cinfv")
        raise ValueError(
            f"expected true, false or one of {', '.join(POINT_GROUPS)}, not {value!r}"
            + ". Leave it out, and give system.irrep a name such as Sigma_g+ or Pi" * is_linear
        )
    return result


def _unit(value: object) -> object:
    spellings = {"au": "bohr", "a.u.": "bohr", "b": "bohr", "a": "angstrom", "ang": "angstrom"}
    text = str(value).lower().replace("å", "a").replace("ö", "o")
    return spellings.get(text, text)


def _relativity(value: object) -> object:
    return "none" if quantities.switch(value) is False else str(value).lower()


class MoleculeSettings(SourceSettings):
    atoms: Annotated[str | Path, PlainValidator(_atoms)]
    """`"N 0 0 0; N 0 0 1.1"`, a Z-matrix, or an .xyz or .csv file. `ghost-N` is a ghost."""
    variables: Annotated[dict[str, float], PlainValidator(checked_variables)] | None = None
    """Such as `{r: 1.1}`. Any coordinate, or entry of a Z-matrix, may then be `r` or `-r`."""
    unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(_unit)] = "angstrom"
    """Of the positions."""
    basis: Annotated[NamesOrFiles, PlainValidator(_basis)]
    """A name that PySCF or the Basis Set Exchange knows, the path of a file in NWChem's or
    Gaussian's format, or one for each element."""
    ecp: Annotated[NamesOrFiles, PlainValidator(_ecp)] = "auto"
    """The core potential: `auto` (that of the basis), `none`, a name such as `ccecp` or
    `gth-pade`, the path of a file, or one for each element."""
    cartesian: Switch = False
    """Cartesian functions (6d, 10f) in place of spherical ones."""
    symmetry: Annotated[bool | str, PlainValidator(_symmetry)] = True
    """`true` (the largest subgroup of D2h that holds), `false`, or a subgroup such as `c2v`."""
    charge: Integer = 0
    """Of the molecule."""
    relativity: Annotated[Literal["none", "x2c"], BeforeValidator(_relativity)] = "none"
    """`x2c` is the spin-free, one-electron exact two-component Hamiltonian."""

    takes_orbital_keys: ClassVar[bool] = True

    @property
    def orbital_kind(self) -> str:
        return "molecular orbitals"

    def build(self, sector: SectorSettings, known_orbitals: Orbitals | None = None) -> System:
        from fciqmc_cli.molecules.from_geometry import source_from_geometry  # slow to import

        return molecular_system(source_from_geometry(self, sector, known_orbitals), sector)
