"""The schema of the `system` section."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from fciqmc_cli.input import quantities
from fciqmc_cli.input.elements import element_in, standard_label
from fciqmc_cli.input.fields import (
    Count,
    FilePath,
    Integer,
    Lowercase,
    Natural,
    Number,
    Positive,
    Section,
    Switch,
    resolve_path,
)
from fciqmc_cli.input.text import names_a_geometry_file

MOST_ORBITALS = 256
SOURCES = ("fcidump", "molecule", "hubbard", "electron_gas")
POINT_GROUPS = ("D2h", "C2v", "C2h", "D2", "Cs", "C2", "Ci", "C1")

_PRIMES = str.maketrans(
    "\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}\N{DOUBLE PRIME}\N{RIGHT DOUBLE QUOTATION MARK}",
    "''\"\"",
)

NamesOrFiles = str | Path | dict[str, str | Path]


def _permutations(value: object) -> object:
    return int(str(value)) if str(value) in ("4", "8") else str(value).lower()


def _parity(value: object) -> str | bool:
    if str(value).lower() in ("even", "odd"):
        return str(value).lower()
    if quantities.switch(value) is False:
        return False
    raise ValueError(f"expected even (as singlets are), odd (triplets) or false, not {value!r}")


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
        raise ValueError(f"expected true, false or one of {', '.join(POINT_GROUPS)}, not {value!r}")
    return result


def _irrep(value: object) -> int | str:
    name = str(value).strip().translate(_PRIMES)
    if re.fullmatch(r"[AB][123]?[gu]?|A(?:'|''|\")", name, re.IGNORECASE):
        return name
    with contextlib.suppress(ValueError):
        if (number := quantities.whole_number(value)) >= 0:
            return number
    raise ValueError(
        f"expected a number from 0 up, or the name of an irrep of D2h or a subgroup, such as B1u, "
        f"not {value!r}"
    )


def _unit(value: object) -> object:
    spellings = {"au": "bohr", "a.u.": "bohr", "b": "bohr", "a": "angstrom", "ang": "angstrom"}
    text = str(value).lower().replace("å", "a").replace("ö", "o")
    return spellings.get(text, text)


class Reference(Section):
    alpha: tuple[Count, ...]
    """Occupied orbitals of spin alpha, numbered from 1, frozen ones included."""
    beta: tuple[Count, ...]
    """The same for spin beta."""


def _count_or_list(value: object) -> int | tuple[int, ...]:
    numbers = tuple(
        map(quantities.whole_number, value if isinstance(value, list | tuple) else [value])
    )
    if not numbers or not 1 <= min(numbers) <= max(numbers) <= MOST_ORBITALS:
        raise ValueError(f"expected a count, or a list of orbitals numbered from 1, not {value!r}")
    return numbers if isinstance(value, list | tuple) else numbers[0]


class ActiveSpaceSettings(Section):
    electrons: Count
    """The others stay in the lowest orbitals that are not active."""
    orbitals: Annotated[int | tuple[int, ...], BeforeValidator(_count_or_list)]
    """A count around the Fermi level, or a list."""


class SpaceSettings(Section):
    orbitals: Annotated[tuple[Count, ...], Field(min_length=1)]
    """Numbered as in the input. Every active orbital must be in a space, and may be in several."""
    electrons: tuple[Natural, ...]
    """`[fewest, most]` in those orbitals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            len(self.electrons) != 2
            or not self.electrons[0] <= self.electrons[1] <= 2 * MOST_ORBITALS
        ):
            raise ValueError("electrons must be [fewest, most], as in [4, 6]")
        return self


class MoleculeSettings(Section):
    atoms: Annotated[str | Path, PlainValidator(_atoms)]
    """`"N 0 0 0; N 0 0 1.1"`, a Z-matrix, or an .xyz or .csv file. `ghost-N` is a ghost."""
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
    multiplicity: Annotated[Count, Field(le=MOST_ORBITALS + 1)] | None = None
    """2S + 1. Only states of this total spin are sought. It sets `ms2`, if that is not given."""
    irrep: Annotated[int | str, PlainValidator(_irrep)] | None = None
    """The state's symmetry, in the file's own labels. For a molecule, Molpro's number or a name
    such as `B1u`."""
    frozen_core: Natural = 0
    """How many of the reference's lowest spatial orbitals stay doubly occupied."""
    active_space: ActiveSpaceSettings | None = None
    """Correlates only so many electrons in so many orbitals."""
    gas: Annotated[tuple[SpaceSettings, ...], Field(min_length=1)] | None = None
    """A generalised active space: a list of spaces, each with these keys."""
    reference: Reference | None = None
    """The reference determinant. Default: the chosen state's leading one, which a run may move."""
    time_reversal: Annotated[Literal["even", "odd", False], PlainValidator(_parity)] = False
    """Work in pairs of determinants related by time reversal (HPHF): `even`, `odd` or `false`."""
    orbitals: Annotated[Literal["given", "natural"], Lowercase] | None = None
    """`natural` runs in those of a selected CI. Default: `given`, but with `stop.accuracy` natural
    ones that leave the reference as it is."""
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
        if (self.hubbard or self.electron_gas) and (self.frozen_core or self.irrep is not None):
            raise ValueError(
                f"frozen_core and irrep do not apply to {given[0]}. Remove them; reference "
                "chooses the total momentum"
            )
        if (self.hubbard or self.electron_gas) and (self.active_space or self.gas):
            raise ValueError(f"active_space and gas do not apply to {given[0]}. Remove them")
        if (self.non_hermitian or self.bra != "auto") and not self.fcidump:
            raise ValueError("non_hermitian and bra apply only to an fcidump. Remove them")
        if self.multiplicity and self.time_reversal:
            parity = {1: "even", 3: "odd"}.get(self.multiplicity)
            if self.time_reversal != parity:
                raise ValueError(
                    f"multiplicity {self.multiplicity} does not go with time_reversal: "
                    f"{self.time_reversal}. Remove time_reversal; it is chosen where it helps"
                )
        return self
