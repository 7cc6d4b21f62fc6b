"""The keys of the `system` section that choose the electrons, their symmetry and their orbitals."""

import contextlib
import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from fciqmc_cli.input import quantities
from fciqmc_cli.input.fields import (
    Count,
    Integer,
    Natural,
    Section,
    Switch,
)
from fciqmc_cli.input.quantities import MOST_ORBITALS
from fciqmc_cli.system.terms import Term, term_named

_PRIMES = str.maketrans(
    "\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}\N{DOUBLE PRIME}\N{RIGHT DOUBLE QUOTATION MARK}",
    "''\"\"",
)


def _parity(value: object) -> str | bool:
    if str(value).lower() in ("auto", "even", "odd"):
        return str(value).lower()
    if quantities.switch(value) is False:
        return False
    raise ValueError(
        f"expected even (as singlets are), odd (triplets), false or auto, not {value!r}"
    )


def _irrep(value: object) -> int | str:
    name = str(value).strip().translate(_PRIMES)
    if re.fullmatch(r"[AB][123]?[gu]?|A(?:'|''|\")", name, re.IGNORECASE) or term_named(name):
        return name
    with contextlib.suppress(ValueError):
        if (number := quantities.whole_number(value)) >= 0:
            return number
    if term_named(name + "+"):
        raise ValueError(f"{name} needs its sign. Write {name}+ or {name}-")
    if term_named(bare := name.lstrip("0123456789^")):
        raise ValueError(f"write {bare}, and give the spin as system.multiplicity")
    if "," in name:
        raise ValueError(f"put several irreps in square brackets, as in [{name}]")
    raise ValueError(
        "expected a number from 0 up, or the name of an irrep of D2h or a subgroup, such as B1u, "
        f"or of a linear molecule, such as Sigma_g+, Sigma-, Pi_u or E2gx, not {value!r}"
    )


def _irreps(value: object) -> int | str | tuple[int | str, ...]:
    if not isinstance(value, list | tuple) or not value:
        return _irrep(value)
    irreps = tuple(map(_irrep, value))
    if len({term_named(each) is None for each in irreps}) > 1:
        raise ValueError(
            "names of a linear molecule do not mix with those of its subgroup. Write all in one "
            "way, as in [Sigma+, Pi] or [A1, B1]"
        )
    return irreps if irreps[1:] else irreps[0]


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


def _atomic_orbitals(value: object) -> tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else str(value).split(",")
    labels = tuple(" ".join(str(label).split()) for label in listed)
    if not labels or not all(re.fullmatch(r"\w+ \d[spdfSPDF][\w^+-]*", x) for x in labels):
        raise ValueError(f"expected atoms with their shells, as in [Fe 3d, O 2p], not {value!r}")
    return labels


class ActiveSpaceSettings(Section):
    electrons: Count | None = None
    """The others stay in the lowest orbitals that are not active."""
    orbitals: Annotated[int | tuple[int, ...], BeforeValidator(_count_or_list)] | None = None
    """A count around the Fermi level, or a list."""
    atomic_orbitals: Annotated[tuple[str, ...], BeforeValidator(_atomic_orbitals)] | None = None
    """In place of those two, for a molecule: shells such as `[Fe 3d, O 2p]`, from which AVAS
    selects the space."""
    optimise: Switch = False
    """Optimises a molecule's orbitals first (CASSCF), for the mean of all the states that are
    asked for."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {bool(self.electrons), bool(self.orbitals)} != {not self.atomic_orbitals}:
            raise ValueError("give both electrons and orbitals, or else atomic_orbitals alone")
        return self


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


class SectorSettings(Section):
    electrons: Count | None = None
    """Frozen ones included. Default: the file's or the molecule's, or half filling."""
    ms2: Integer | None = None
    """Alpha less beta electrons. Default: the file's, or the lowest possible."""
    multiplicity: Annotated[Count, Field(le=MOST_ORBITALS + 1)] | None = None
    """2S + 1. Only states of this total spin are sought. It sets `ms2`, if that is not given."""
    irrep: Annotated[int | str | tuple[int | str, ...], BeforeValidator(_irreps)] | None = None
    """The state's symmetry, in the file's own labels. For a molecule, Molpro's number or a name
    such as `B1u`; for a linear one also `Sigma_g+`, `Pi_u`, `Delta_g` or PySCF's `E2gx`. With a
    list, each has `states` states."""
    frozen_core: Natural = 0
    """How many of the reference's lowest spatial orbitals stay doubly occupied."""
    active_space: ActiveSpaceSettings | None = None
    """Correlates only so many electrons in so many orbitals."""
    gas: Annotated[tuple[SpaceSettings, ...], Field(min_length=1)] | None = None
    """A generalised active space: a list of spaces, each with these keys."""
    reference: Reference | None = None
    """The reference determinant. Default: the chosen state's leading one, which a run may move."""
    time_reversal: Annotated[Literal["auto", "even", "odd", False], PlainValidator(_parity)] = (
        "auto"
    )
    """Work in pairs of determinants related by time reversal (HPHF). `auto` does so where it keeps
    a singlet from a lower triplet, and with `stop.accuracy` wherever the spin is sure."""

    @property
    def optimises_orbitals(self) -> bool:
        return bool(self.active_space and self.active_space.optimise)

    @property
    def irreps(self) -> tuple[int | str, ...]:
        if self.irrep is None:
            return ()
        return self.irrep if isinstance(self.irrep, tuple) else (self.irrep,)

    @property
    def terms(self) -> list[Term]:
        """Those that `irrep` names of a linear molecule."""
        return list(filter(None, map(term_named, self.irreps)))

    @property
    def given_parity(self) -> str | None:
        return None if self.time_reversal == "auto" else self.time_reversal or None
