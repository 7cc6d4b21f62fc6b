"""The schema of the `system` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from fciqmc_cli.input.fields import Count, FilePath, Integer, Natural, Section

MOST_ORBITALS = 256


def _permutations(value: object) -> object:
    return int(str(value)) if str(value) in ("4", "8") else str(value).lower()


class Reference(Section):
    alpha: tuple[Count, ...]
    """Occupied orbitals of spin alpha, numbered from 1, frozen ones included."""
    beta: tuple[Count, ...]
    """The same for spin beta."""


class SystemSettings(Section):
    fcidump: FilePath
    """An integral file, plain or gzipped."""
    electrons: Count | None = None
    """Frozen ones included. Default: the file's."""
    ms2: Integer | None = None
    """Alpha less beta electrons. Default: the file's, or the lowest possible."""
    irrep: Natural | None = None
    """The state's symmetry, in the file's own labels."""
    frozen_core: Natural = 0
    """How many of the reference's lowest spatial orbitals stay doubly occupied."""
    reference: Reference | None = None
    """The reference determinant. Default: the lowest that a search finds."""
    permutation_symmetry: Annotated[Literal["auto", 4, 8], BeforeValidator(_permutations)] = "auto"
    """8 for integrals over real orbitals, 4 for real integrals over complex orbitals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self
