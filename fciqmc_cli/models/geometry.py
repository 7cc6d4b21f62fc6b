"""The sites and bonds of a lattice model: from a cell with its boundaries, or from a list."""

import itertools
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fciqmc_cli.input import quantities
from fciqmc_cli.input.fields import Integer
from fciqmc_cli.input.quantities import MOST_ORBITALS
from fciqmc_cli.models.lattice import Lattice
from fciqmc_cli.system.source_settings import SourceSettings

LARGEST_COUPLING = 1e6
Boundary = bool | Literal["antiperiodic"]
Bond = tuple[int, int] | tuple[int, int, float]


def _boundary(value: object) -> Boundary:
    words: dict[str, Boundary] = {"antiperiodic": "antiperiodic", "periodic": True, "open": False}
    if (found := words.get(str(value).lower(), quantities.switch(value))) is None:
        raise ValueError(f"expected true, false or antiperiodic, not {value!r}")
    return found


def _boundaries(value: object) -> Boundary | tuple[Boundary, ...]:
    return tuple(map(_boundary, value)) if isinstance(value, list | tuple) else _boundary(value)


def _bond(entry: object) -> Bond:
    if not isinstance(entry, list | tuple) or len(entry) not in (2, 3):
        raise ValueError("expected two sites and a strength, as in [1, 2, 0.5]")
    first, second = map(quantities.whole_number, entry[:2])
    if not 1 <= min(first, second) <= max(first, second) <= MOST_ORBITALS:
        raise ValueError(f"sites are numbered from 1 to at most {MOST_ORBITALS}")
    if first == second:
        raise ValueError("a bond joins two different sites; a Hubbard site's energy is on_site")
    if len(entry) == 2:
        return first, second
    if abs(strength := quantities.number(entry[2])) > LARGEST_COUPLING:
        raise ValueError(f"a strength must be at most {LARGEST_COUPLING:g} in size")
    return first, second, strength


def _bonds(value: object) -> tuple[Bond, ...]:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError("expected a list such as [[1, 2, 1.0], [2, 3, 0.5]]")
    bonds: list[Bond] = []
    places: dict[frozenset[float], int] = {}
    for place, entry in enumerate(value, 1):
        shown = f"[{', '.join(map(str, entry))}]" if isinstance(entry, list | tuple) else entry
        try:
            bonds.append(_bond(entry))
            if (earlier := places.setdefault(frozenset(bonds[-1][:2]), place)) != place:
                raise ValueError(f"entry {earlier} joins the same sites; list each bond once")
        except ValueError as error:
            raise ValueError(f"entry {place}, {shown}: {error}") from None
    return tuple(bonds)


class LatticeSettings(SourceSettings):
    """The keys that the lattice models share."""

    lattice: tuple[tuple[Annotated[Integer, Field(ge=-1000, le=1000)], ...], ...] | None = None
    """The vectors of the cell: `[[6]]`, `[[3, 3], [3, -3]]`, or three of three."""
    periodic: Annotated[Boundary | tuple[Boundary, ...], BeforeValidator(_boundaries)] = True
    """The boundary: `false` is open. One for all vectors, or a list with one for each."""
    bonds: Annotated[tuple[Bond, ...], BeforeValidator(_bonds)] | None = None
    """In place of `lattice`: `[[1, 2, 1.0], [2, 3, 0.5]]`, each two sites and their `t` or `j`."""

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if (self.lattice is None) == (self.bonds is None):
            raise ValueError("give either lattice, as in [[6]], or bonds, as in [[1, 2], [2, 3]]")
        if self.lattice is None:
            if self.periodic is not True:
                raise ValueError("periodic goes with lattice, and not with bonds. Remove it")
            return self
        dimensions = len(self.lattice)
        if not 1 <= dimensions <= 3 or any(len(row) != dimensions for row in self.lattice):
            raise ValueError(
                "lattice needs as many vectors as dimensions, one to three, as in [[6]] or "
                "[[3, 3], [3, -3]]"
            )
        if len(self.boundaries) != dimensions:
            raise ValueError(f"periodic needs one value, or {dimensions}: one for each vector")
        return self

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        given = self.periodic
        return (
            tuple(given) if isinstance(given, tuple | list) else (given,) * len(self.lattice or ())
        )

    @property
    def shape_in_words(self) -> str:
        if self.lattice is None:
            return f"{len(self.bonds or ())} bonds"
        return f"the lattice {[list(row) for row in self.lattice]}"

    def refuse_unfit_bonds(self, key: str, usual: float, sites: int = 0) -> None:
        """`key` gives the `usual` strength. Without so many `sites`, each needs a bond."""
        if not self.bonds:
            return
        if usual != 1 and all(len(bond) == 3 for bond in self.bonds):
            raise ValueError(f"every bond has its own strength, so {key} has no effect. Remove it")
        used = {site for bond in self.bonds for site in bond[:2]}
        for place, bond in enumerate(self.bonds, 1):
            if 0 < sites < max(bond[:2]):
                raise ValueError(
                    f"bonds: entry {place}, {list(bond)}, has a site beyond the {sites} of on_site"
                )
            if not sites and (missing := set(range(1, int(max(bond[:2])))) - used):
                raise ValueError(
                    f"bonds: entry {place}, {list(bond)}, is numbered past site {min(missing)}, "
                    "which has no bond. Number the sites from 1 without gaps"
                )

    def listed_couplings(self, usual: float, sites: int = 0) -> np.ndarray:
        """[site, site], from `bonds`."""
        assert self.bonds
        couplings = np.zeros((sites or int(max(max(bond[:2]) for bond in self.bonds)),) * 2)
        for first, second, *strength in self.bonds:
            couplings[first - 1, second - 1] = strength[0] if strength else usual
        return couplings + couplings.T


@dataclass(frozen=True)
class Cell:
    """The sites of a cell in reading order: along the first axis, then the second."""

    vectors: np.ndarray
    boundaries: tuple[Boundary, ...]

    def positions(self) -> np.ndarray:
        inside, _ = self._wrapped(Lattice(self.vectors).positions)
        return inside[np.lexsort(inside.T)]

    def bonds(self, steps: np.ndarray) -> np.ndarray:
        """[site, site]: how many of these steps lead there, negative across an antiperiodic end."""
        positions = self.positions()
        is_open = np.array([end is False for end in self.boundaries])
        is_twisted = np.array([end == "antiperiodic" for end in self.boundaries])
        bonds = np.zeros((len(positions),) * 2)
        for step in steps:
            reached, crossings = self._wrapped(positions + step)
            signs = ~crossings[:, is_open].any(axis=1) * (1 - 2 * (crossings @ is_twisted % 2))
            bonds += signs[:, None] * (reached[:, None] == positions).all(axis=2)
        return bonds

    def _wrapped(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their images within the cell, and how many of each vector they lay beyond it."""
        crossings = np.floor((points @ np.linalg.inv(self.vectors)).round(6)).astype(int)
        return points - crossings @ self.vectors, crossings


def nearest_steps(dimensions: int) -> np.ndarray:
    return np.vstack([np.eye(dimensions, dtype=int), -np.eye(dimensions, dtype=int)])


def next_nearest_steps(dimensions: int) -> np.ndarray:
    """Two sites along a chain; otherwise the diagonals of the squares."""
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=dimensions)))
    return 2 * nearest_steps(1) if dimensions == 1 else steps[np.abs(steps).sum(axis=1) == 2]


def distances(couplings: np.ndarray) -> np.ndarray:
    """[site, site]: the fewest bonds between them; the number of sites if no path joins them."""
    is_bonded, reached = 1.0 * (couplings != 0), np.eye(len(couplings), dtype=bool)
    found = np.where(reached, 0, len(couplings))
    for length in range(1, len(couplings)):
        if not (is_new := (reached @ is_bonded > 0) & ~reached).any():
            break
        found[is_new], reached = length, reached | is_new
    return found


def staggered(couplings: np.ndarray, counts: tuple[int, int]) -> np.ndarray:
    """[spin, site], as antiferromagnetic as the bonds allow."""
    rank = np.argsort(np.argsort(distances(couplings)[0] % 2, kind="stable"))
    return np.array([rank < counts[0], rank >= len(rank) - counts[1]])
