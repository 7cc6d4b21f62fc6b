"""Fortran namelists, which head FCIDUMP files and POPSFILEs."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from fciqmc_cli.errors import InputError

_MOST_CHARACTERS = 200_000
_MOST_REPEATS = 10_000


def fortran_numbers(text: str) -> str:
    """Rewrites exponents such as 1.0D-3 and 0.1-119 as Python reads them."""
    return re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]\d))", "e", text)


@dataclass(frozen=True)
class Namelist:
    path: Path
    values: dict[str, list[str]]
    last_line: int
    rest_of_line: str
    text: str  # up to its end, without comments

    def numbers(self, key: str) -> list[float]:
        try:
            result = [float(fortran_numbers(text)) for text in self.values.get(key, [])]
        except ValueError:
            result = [math.nan]
        if not all(abs(value) < 1e18 for value in result):
            raise self._unreadable(key, "numbers")
        return result

    def integers(self, key: str) -> list[int]:
        values = self.numbers(key)
        if any(value != int(value) for value in values):
            raise self._unreadable(key, "whole numbers")
        return [int(value) for value in values]

    def integer(self, key: str) -> int | None:
        values = self.integers(key)
        if len(values) > 1:
            raise self._unreadable(key, "one number")
        return values[0] if values else None

    def required(self, key: str) -> int:
        value = self.integer(key)
        if value is None:
            raise InputError(f"{self.path}: the header has no {key}. Add it.")
        return value

    def flag(self, key: str) -> bool:
        letter = (self.values.get(key) or ["F"])[0].strip(".'\"")[:1].upper()
        if letter not in ("T", "F", "1", "0"):
            raise self._unreadable(key, ".TRUE. or .FALSE.")
        return letter in "T1"

    def _unreadable(self, key: str, expected: str) -> InputError:
        found = ",".join(self.values[key])[:60]
        return InputError(f"{self.path}: {key} in the header must be {expected}, not {found!r}.")


def read_namelist(file: TextIO, path: Path, name: str) -> Namelist:
    """Reads up to the line that closes the namelist. Keys are put in upper case."""
    line, skipped = _opening_line(file, path, name)
    lines: list[str] = []
    length = 0
    end = None
    while line and length < _MOST_CHARACTERS:
        length += len(line)
        line = re.sub(r"""'[^']*'|"[^"]*"|!.*|^#.*""", _blank_unless_simple, line)
        end = re.search(r"[&$]END\b|/|[&$]\s*$", line, re.IGNORECASE)
        lines.append(line[: end.start()] if end else line)
        line = "" if end else file.readline(_MOST_CHARACTERS)
    text = " ".join(lines)
    if not end:
        raise InputError(f"{path}: the header has no &END or /, so the file was cut short.")

    # KSYM may stand alone, as a switch.
    listing = re.sub(
        r"\bKSYM\b(?!\s*[=(])", "KSYM=T", text.lstrip()[len(name) + 1 :], flags=re.IGNORECASE
    )
    _, *parts = re.split(r"\b([A-Za-z]\w*)\s*(?:\(1\)\s*)?=", listing)
    values: dict[str, list[str]] = {}
    for key, listed in zip(parts[::2], parts[1::2], strict=True):
        items = _expand_repeats(listed.replace(",", " ").split())
        if values.setdefault(key.upper(), items) != items:
            raise InputError(f"{path}: the header gives {key} twice. Keep one.")
    return Namelist(
        path, values, skipped + len(lines), end.string[end.end() :].lstrip(", \t"), text
    )


def _opening_line(file: TextIO, path: Path, name: str) -> tuple[str, int]:
    """The namelist's first line, and how many precede it. As in Fortran, those may be any text."""
    skipped = length = 0
    is_blank = True
    while length < _MOST_CHARACTERS and (line := file.readline(_MOST_CHARACTERS)):
        if re.match(rf"\s*[&$]{name}\b", line, re.IGNORECASE):
            return line, skipped
        skipped, length, is_blank = skipped + 1, length + len(line), is_blank and not line.strip()
        if re.fullmatch(r"-?\d*\.\S+(\s+\d+){4}", line.strip()):  # an integral would be lost
            break
    if is_blank:
        raise InputError(f"{path} is empty. Write or copy it again.")
    raise InputError(f"{path} does not start with &{name}. Is it the right file?")


def _blank_unless_simple(match: re.Match[str]) -> str:
    """Blanks comments and quoted text, which may hold a slash or an equals sign."""
    return match[0] if re.fullmatch(r"['\"][\w.]*['\"]", match[0]) else " "


def _expand_repeats(items: list[str]) -> list[str]:
    expanded: list[str] = []
    for item in items:
        repeat = re.fullmatch(r"([0-9]{1,4})\*(.+)", item)
        fits = repeat and len(expanded) < _MOST_REPEATS
        expanded += [repeat[2]] * int(repeat[1]) if repeat and fits else [item]
    return expanded
