"""Finds x, y and z among more than three columns of numbers that have no headings.

Freeze codes, atom numbers, charges, masses and forces may stand before them or after. A column is
set aside only on evidence; without any, the table is refused.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fciqmc_cli.input import quantities

_CLOSEST = 0.3  # nuclei are further apart than this, in angstrom or in bohr
_ROUNDED_SUM = 0.011  # by which partial charges may miss a whole number


def is_bare(word: str) -> bool:
    """Whether a number is written with no decimal point."""
    return bool(re.fullmatch(r"[+-]?[0-9]+", word))


@dataclass(frozen=True)
class _Column:
    words: tuple[str, ...]
    nuclei: np.ndarray  # each row's atomic number

    @cached_property
    def values(self) -> np.ndarray:
        return np.array([quantities.number(word) for word in self.words])

    @property
    def is_bare(self) -> bool:
        return all(map(is_bare, self.words))

    @property
    def is_whole(self) -> bool:
        return not (self.values % 1).any()

    @property
    def is_zero(self) -> bool:
        return not self.values.any()

    @property
    def decimals(self) -> set[int]:
        return {len(re.split("[eEdD]", word.partition(".")[2])[0]) for word in self.words}

    @property
    def counts_atoms(self) -> bool:
        return self.values[0] in (0, 1) and bool((np.diff(self.values) == 1).all())

    @property
    def is_nuclear_charge(self) -> bool:
        return bool((self.values == self.nuclei).all())

    @property
    def may_be_masses(self) -> bool:
        least = np.where(self.nuclei > 2, 1.8, 1) * self.nuclei
        is_in_range = (least <= self.values) & (self.values <= 2.6 * self.nuclei + 0.5)
        return bool(is_in_range.all()) and self._is_alike_for_each_element(self.values.round(2))

    @property
    def may_be_charges(self) -> bool:
        total = self.values.sum()
        return abs(total - round(total)) < _ROUNDED_SUM and np.abs(self.values).max() < 5

    @property
    def looks_like_charges(self) -> bool:
        """The positions of a centred molecule also add up to zero, but seldom have these signs."""
        signs = np.sign(self.values)
        has_both_signs = set(signs) == {-1, 1}
        return self.may_be_charges and has_both_signs and self._is_alike_for_each_element(signs)

    def _is_alike_for_each_element(self, values: np.ndarray) -> bool:
        return len(set(zip(self.nuclei, values, strict=True))) == len(set(self.nuclei))


def column_of_x(rows: list[list[str]], nuclei: list[int], comment: str) -> tuple[int, bool]:
    """The index of x among a row's numbers, and whether it is certain. ValueError if none fits."""
    columns = [_Column(words, np.array(nuclei)) for words in zip(*rows, strict=False)]
    if len(columns) == 3:
        _refuse_a_code_in_some_rows(rows, nuclei)
        return 0, True
    first, fourth = columns[0], columns[3]
    if first.is_nuclear_charge and fourth.is_bare and (len(rows) < 3 or len(set(nuclei)) < 2):
        raise ValueError("the column after each element looks like its nuclear charge, not x")
    last_start = next(
        (n for n, column in enumerate(columns[:-3]) if not _may_precede_x(column)), len(columns) - 3
    )
    shapes = {start: _distances(columns[start : start + 3]) for start in range(last_start + 1)}
    starts = [start for start, shape in shapes.items() if (shape > _CLOSEST).all()] or [0]
    if all(np.allclose(shapes[start], shapes[starts[0]], 0, 1e-9) for start in starts):
        if last_start:
            return starts[0], len(starts) == len(shapes)
        is_property = fourth.is_bare or fourth.may_be_masses or fourth.may_be_charges
        return 0, len(columns) > 5 or (is_property and not first.may_be_charges)
    if 0 in starts and (is_sure := _x_is_first(columns, comment)) is not None:
        return 0, is_sure
    for start in reversed(starts):
        if start and _x_follows_codes(columns[:start], columns[start:]):
            return start, not any(column.is_zero for column in columns[:start])
    raise ValueError("there are more than three columns of numbers, and either may be x, y, z")


def _refuse_a_code_in_some_rows(rows: list[list[str]], nuclei: list[int]) -> None:
    for row, nucleus in zip(rows, nuclei, strict=True):
        if len(row) > 3 and (is_bare(row[0]) or quantities.number(row[0]) == nucleus):
            raise ValueError("only some rows have a further column, which may be their first")


def _may_precede_x(column: _Column) -> bool:
    return column.is_whole or column.may_be_masses or column.looks_like_charges


def _distances(columns: list[_Column]) -> np.ndarray:
    points = np.column_stack([column.values for column in columns]).clip(-1e100, 1e100)
    one, other = np.triu_indices(len(points), 1)
    return np.linalg.norm(points[one] - points[other], axis=1)


def _x_is_first(columns: list[_Column], comment: str) -> bool | None:
    """Whether x is the first column: True if surely, False if only probably, else None."""
    first, fourth = columns[0], columns[3]
    if first.is_nuclear_charge or first.may_be_masses:
        return None
    is_announced = re.search(r"\bcharges\b|mulliken", comment, re.IGNORECASE)
    if is_announced and fourth.may_be_charges and (first.is_zero or not first.is_bare):
        return first.is_zero and fourth.looks_like_charges
    is_label = fourth.is_bare and (fourth.counts_atoms or fourth.is_nuclear_charge)
    if first.is_bare:
        return False if first.is_zero and (is_label or fourth.may_be_masses) else None
    if not first.is_whole:  # it looks like charges
        return False if is_label or fourth.may_be_masses or len(columns) >= 6 else None
    is_property = fourth.is_bare or fourth.may_be_masses or fourth.looks_like_charges
    if is_property or len(columns) >= 6:
        return first.is_zero
    return False if first.is_zero and first.decimals & columns[1].decimals else None


def _x_follows_codes(codes: list[_Column], rest: list[_Column]) -> bool:
    position, after = rest[:3], rest[3:]
    varies = len(set(codes[0].values)) > 1
    if len(codes) == 1 and (codes[0].is_nuclear_charge or codes[0].may_be_masses):
        if len(set(codes[0].nuclei)) > 1:
            return not after or not position[0].is_bare
    elif not all(column.is_bare for column in codes):
        return False
    # Whoever writes 0.000 for one coordinate does not write 0 for another.
    decimals = set().union(*(column.decimals for column in position))
    if 0 in decimals or not all(column.is_bare for column in after):
        return False
    if not varies and (after or len(decimals) > 1 or len(codes) > 1):
        return False
    if varies and any(column.is_whole for column in position[:2]):
        return True
    return not (position[2].may_be_charges or position[2].may_be_masses)
