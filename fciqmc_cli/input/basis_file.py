"""Basis functions and core potentials from a file in NWChem's or Gaussian's format."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.input.elements import ATOMIC_NUMBERS
from fciqmc_cli.input.text import open_text

_MOST_CHARACTERS = 20_000_000
_MOMENTA = {letter: (momentum,) for momentum, letter in enumerate("SPDFGHIK")}
_SHELLS = _MOMENTA | {"SP": (0, 1), "L": (0, 1)}
_LOCAL = -1  # the channel of a potential that acts on every angular momentum
_POWERS_OF_R = 7


@dataclass
class BasisFile:
    """Functions and potentials by element, in the nested lists that PySCF takes."""

    shells: dict[str, list[Any]] = field(default_factory=dict)
    potentials: dict[str, list[Any]] = field(default_factory=dict)
    says_cartesian: bool = False


class _Lines:
    """The words of each line that has any, and the number of the one last taken."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(text.upper().split("\n"), 1)
        split = [(number, re.split("[#!]", line)[0].split()) for number, line in numbered]
        self._left = [line for line in reversed(split) if line[1]]
        self.number = 0

    def peek(self) -> list[str]:
        return self._left[-1][1] if self._left else []

    def take(self) -> list[str]:
        if not self._left:
            raise ValueError("the file stops here, so it was cut short")
        self.number, words = self._left.pop()
        return words

    def rows(self, count: int | None = None) -> list[list[float]]:
        """The next `count` lines of numbers, or all that follow."""
        rows: list[list[float]] = []
        while len(rows) != count and self.peek() and not self.peek()[0][0].isalpha():
            rows.append([quantities.number(word) for word in self.take()])
            if len(rows[-1]) != len(rows[0]):
                raise ValueError(f"expected {len(rows[0])} numbers, as in the line above")
        if count not in (None, len(rows)) or not (rows or count == 0):
            raise ValueError(f"expected {count or 'some'} lines of numbers in this block")
        return rows


def read_basis_file(path: Path) -> BasisFile:
    with open_text(path) as file:
        text = file.read(_MOST_CHARACTERS + 1)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"{path} is over the limit of 20 MB for a basis. Is it the right file?")
    lines, result = _Lines(text), BasisFile()
    if not lines.peek():
        raise InputError(f"{path} is empty. Write or copy it again.")
    is_gaussian = re.search(r"^[ \t]*(\*{4}|-?[A-Za-z]{1,2}[ \t]+0)[ \t]*$", text, re.MULTILINE)
    try:
        (_read_gaussian if is_gaussian else _read_nwchem)(lines, result)
    except ValueError as error:
        raise InputError(
            f"{path}, line {lines.number}: {error}. A basis file has NWChem's or Gaussian's "
            "format, as the Basis Set Exchange writes them."
        ) from None
    return result


def _read_nwchem(lines: _Lines, result: BasisFile) -> None:
    in_potentials, names = False, set()
    while lines.peek():
        first, *rest = lines.take()
        if first in ("BASIS", "ECP", "END"):
            in_potentials = first == "ECP"
            if first == "BASIS":
                names.add("".join(re.findall('"(.*)"', " ".join(rest))) or "AO BASIS")
                result.says_cartesian |= "CARTESIAN" in rest
            if len(names) > 1:
                raise ValueError("a second basis starts here; keep only the orbital one")
        elif len(rest) == 2 and rest[0] == "NELEC":
            in_potentials = True
            _start_potential(result, _element(first), rest[1])
        elif in_potentials and len(rest) == 1 and rest[0] in ("UL", *_MOMENTA):
            if _element(first) not in result.potentials:
                raise ValueError(f"expected `{_element(first)} nelec` and a number first")
            channel = _LOCAL if rest[0] == "UL" else _MOMENTA[rest[0]][0]
            result.potentials[_element(first)][1].append(_channel(channel, lines.rows()))
        elif len(rest) == 1 and rest[0] in _SHELLS:
            result.shells.setdefault(_element(first), []).extend(_shells(rest[0], lines.rows()))
        else:
            raise ValueError("expected an element and a kind of shell, as in `H S`")


def _read_gaussian(lines: _Lines, result: BasisFile) -> None:
    elements: list[str] = []
    while lines.peek():
        words = lines.take()
        if words in (["****"], ["SPHERICAL"], ["CARTESIAN"]):
            elements = []
            result.says_cartesian |= words == ["CARTESIAN"]
        elif not elements and len(words) > 1 and words[-1] == "0":
            elements = [_element(word.lstrip("-")) for word in words[:-1]]
        elif elements and len(words) in (3, 4) and words[0] in _SHELLS:
            scale = quantities.number(words[2]) ** 2
            rows = lines.rows(quantities.whole_number(words[1]))
            shells = _shells(words[0], [[row[0] * scale, *row[1:]] for row in rows])
            for element in elements:
                result.shells.setdefault(element, []).extend(shells)
        elif elements and len(words) == 3 and words[1].isdecimal() and int(words[1]) < 8:
            channels = []
            for channel in range(_LOCAL, int(words[1])):
                if not "".join(title := lines.take()).isdecimal():
                    title = lines.take()
                channels.append(_channel(channel, lines.rows(quantities.whole_number(title[0]))))
            for element in elements:
                _start_potential(result, element, words[2])
                result.potentials[element][1].extend(channels)
            elements = []
        else:
            raise ValueError("expected an element as in `H 0`, or a shell as in `S 3 1.00`")


def _element(word: str) -> str:
    if word.capitalize() not in ATOMIC_NUMBERS:
        raise ValueError(f"{word[:20]} is not an element")
    return word.capitalize()


def _shells(kind: str, rows: list[list[float]]) -> list[Any]:
    momenta = _SHELLS[kind]
    columns = list(zip(*rows, strict=True))
    if len(columns) < 2 or min(columns[0]) <= 0 or not all(any(each) for each in columns):
        raise ValueError("a shell needs positive exponents, and coefficients that are not all 0")
    if len(momenta) == 1:
        return [[momenta[0], *rows]]
    if len(columns) != 3:
        raise ValueError("an SP shell needs an exponent and two coefficients in each line")
    return [[n, *([row[0], row[n + 1]] for row in rows)] for n in momenta]


def _start_potential(result: BasisFile, element: str, core: str) -> None:
    if element in result.potentials:
        raise ValueError(f"{element} has a second core potential here; keep one")
    if not 0 <= quantities.whole_number(core) < ATOMIC_NUMBERS[element]:
        raise ValueError(f"{element} cannot have {core} core electrons")
    result.potentials[element] = [quantities.whole_number(core), []]


def _channel(channel: int, rows: list[list[float]]) -> list[Any]:
    if any(len(row) != 3 or row[0] not in range(_POWERS_OF_R) or row[1] < 0 for row in rows):
        raise ValueError("a potential needs a power of r, an exponent and a coefficient per line")
    return [channel, [[row[1:] for row in rows if row[0] == n] for n in range(_POWERS_OF_R)]]
