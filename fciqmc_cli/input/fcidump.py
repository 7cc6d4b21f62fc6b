"""The text of an FCIDUMP: its header and its records. system/from_fcidump.py interprets them."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.errors import InputError
from fciqmc_cli.input.namelist import Namelist, fortran_numbers, read_namelist
from fciqmc_cli.input.quantities import MOST_ORBITALS
from fciqmc_cli.input.text import open_text

MOST_BYTES = 32 * 10**9
_CHUNK_CHARACTERS = 1 << 22
# Memory: for each character of a chunk that is parsed, and for each record that is stored.
_PARSING_BYTES, _RECORD_BYTES = 10, 80
_LONGEST_LINE = 10_000
_LARGEST_VALUE = 1e12
_RECORD = np.dtype([("value", float), ("indices", np.int64, 4)])
_LIKE_SPACES = ",\x1a"
_SEPARATORS = str.maketrans(dict.fromkeys(_LIKE_SPACES, " ") | {"D": "e", "d": "e"})
_BLANK = re.compile(rf"[\s{_LIKE_SPACES}]*")


@dataclass(frozen=True)
class Fcidump:
    header: Namelist
    values: np.ndarray  # (records,)
    indices: np.ndarray  # (records, 4), from 1 as in the file

    @property
    def path(self) -> Path:
        return self.header.path


def counts_spin_orbitals(header: Namelist) -> bool:
    return header.flag("UHF") and not header.flag("IUHF")


def _beta_may_follow_alpha(header: Namelist) -> bool:
    """Qiskit numbers beta orbitals from NORB + 1, and its header does not say so."""
    return not header.flag("UHF") and not header.flag("IUHF")


def spatial_orbitals(header: Namelist) -> int:
    listed = header.required("NORB")
    orbitals, odd = divmod(listed, 2 if counts_spin_orbitals(header) else 1)
    if odd:
        raise InputError(
            f"{header.path}: with UHF=.TRUE., NORB counts spin orbitals and cannot be {listed}. "
            "If the file is in blocks by spin, write IUHF=1 instead."
        )
    if not 1 <= orbitals <= MOST_ORBITALS:
        raise InputError(
            f"{header.path}: NORB={listed}, but the limit is 1 to {MOST_ORBITALS} spatial "
            "orbitals. Write the file for a smaller active space."
        )
    return orbitals


def read_fcidump(path: Path) -> Fcidump:
    with open_text(path) as file:
        _refuse_large(path, path.stat().st_size)
        header = read_namelist(file, path, "FCI")
        if header.flag("TREL"):
            raise InputError(
                f"{path}: relativistic integrals (TREL) are not supported. Use spin-free ones."
            )
        spatial_orbitals(header)
        tables = [
            (table[:, 0].copy(), table[:, 1:].astype(np.int16)) for table in _tables(file, header)
        ]
    if not tables:
        raise InputError(f"{path} has no integrals after its header, so it was cut short.")
    values, indices = zip(*tables, strict=True)
    return Fcidump(header, np.concatenate(values), np.concatenate(indices))


def _refuse_large(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path} is over the limit of {MOST_BYTES // 10**9} GB of text. List each integral "
            "once, and leave out the zeros."
        )


def _tables(file: TextIO, header: Namelist) -> Iterator[np.ndarray]:
    line, size, records = header.last_line, 0, 0
    text = header.rest_of_line + file.read(_CHUNK_CHARACTERS) + file.readline(_LONGEST_LINE)
    while text:
        _refuse_large(header.path, size := size + len(text))
        following = file.read(_CHUNK_CHARACTERS) + file.readline(_LONGEST_LINE)
        if "#" in text or "!" in text or "```" in text:
            text = re.sub(r"(?m)(?:^|(?<=\s))(?:[#!]|```).*", "", text)
        if not _BLANK.fullmatch(text):
            budget.check()
            budget.require(_PARSING_BYTES * len(text), f"reading {header.path}")
            table = _parse(text, header)
            if table is None:
                raise _first_fault(text, header, line, ends_file=not following.strip())
            records += len(table)
            budget.require(_RECORD_BYTES * records, f"reading {header.path}")
            yield table
        line += text.count("\n")
        text = following


def _parse(text: str, header: Namelist) -> np.ndarray | None:
    """The records as five columns, or None if any line is not a valid record."""
    text = text.translate(_SEPARATORS)
    for read in (_with_whole_indices, _any_numbers, lambda x: _any_numbers(fortran_numbers(x))):
        try:  # each is slower than the last, and less often needed
            table = read(text)
        except ValueError:
            continue
        return table if table.shape[1] == 5 and _valid(table, header) else None
    return None


def _with_whole_indices(text: str) -> np.ndarray:
    with warnings.catch_warnings(action="error"):  # older NumPy would cut off a fraction, and warn
        records = np.loadtxt(text.split("\n"), _RECORD, ndmin=1, comments=None)
    return np.column_stack([records["value"], records["indices"]])


def _any_numbers(text: str) -> np.ndarray:
    return np.loadtxt(text.split("\n"), ndmin=2, comments=None)


def _valid(table: np.ndarray, header: Namelist) -> bool:
    indices, orbitals = table[:, 1:], header.required("NORB")
    if _beta_may_follow_alpha(header) and (beyond := indices > orbitals).any():
        both_beta = np.repeat(beyond[:, ::2] & beyond[:, 1::2], 2, axis=1)
        indices = indices - orbitals * both_beta
    first, second, third, fourth = (indices > 0).T
    return bool(
        (np.abs(table[:, 0]) < _LARGEST_VALUE).all()
        and ((indices >= 0) & (indices <= orbitals) & (indices == np.floor(indices))).all()
        and ((first >= second) & (second >= third) & (third == fourth)).all()
    )


def _first_fault(text: str, header: Namelist, first_line: int, ends_file: bool) -> InputError:
    orbitals = header.required("NORB")
    lines = text.rstrip().split("\n")
    good, bad = 0, len(lines)
    while bad - good > 1:
        middle = (good + bad) // 2
        part = "\n".join(lines[good:middle])
        if not _BLANK.fullmatch(part) and _parse(part, header) is None:
            bad = middle
        else:
            good = middle
    found = " ".join(lines[good].split())
    where = f"{header.path}, line {first_line + good}"
    if found.startswith("("):
        return InputError(f"{where}: complex integrals are not supported. Use real orbitals.")
    if ends_file and bad == len(lines) and len(found.split()) < 5:
        return InputError(
            f"{where}: the file stops inside a record ({found[:80]!r}), so it was cut short. "
            "Write or copy it again."
        )
    return InputError(
        f"{where}: expected a finite value and four indices from 0 to NORB={orbitals}, as "
        f"`i j k l`, `i j 0 0`, `i 0 0 0` or `0 0 0 0`, but found {found[:80]!r}."
    )
