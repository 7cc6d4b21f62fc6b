"""NECI's POPSFILE, as text of version 4 or as HDF5.

Bit 2p of a determinant is orbital p with spin beta, and bit 2p + 1 the same with spin alpha.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.namelist import fortran_numbers, read_namelist
from fciqmc_cli.input.text import open_text

_ROWS = 1 << 16
_LONGEST_LINE = 10_000


@dataclass(frozen=True)
class Population:
    """Some of a file's determinants, with the phase of alpha operators before beta."""

    occupied: np.ndarray  # [determinant, spin, orbital]
    amplitudes: np.ndarray  # [determinant, replica]
    time_reversal: bool | None  # None: the file does not say


def read_popsfile(path: Path, orbitals: int) -> Iterator[Population]:
    words = 2 * orbitals // 64 + 1
    pieces = _hdf5_rows(path) if h5py.is_hdf5(path) else _text_rows(path, words)
    for strings, amplitudes, time_reversal in pieces:
        bits = np.unpackbits(np.ascontiguousarray(strings).view(np.uint8), 1, bitorder="little")
        if strings.shape[1] != words or bits[:, 2 * orbitals :].any():
            raise InputError(
                f"{path} has determinants that do not fit {orbitals} orbitals. Use the FCIDUMP and "
                "the frozen core that it was made with."
            )
        if not (np.abs(amplitudes) < 1e15).all():
            raise InputError(f"{path} has amplitudes that are not finite numbers.")
        beta, alpha = bits[:, : 2 * orbitals : 2], bits[:, 1 : 2 * orbitals : 2]
        crossings = (alpha * beta.cumsum(axis=1, dtype=np.int32)).sum(axis=1)
        signs = np.where(crossings % 2, -1.0, 1.0)[:, None]
        yield Population(np.stack([alpha, beta], 1).astype(bool), signs * amplitudes, time_reversal)


def _hdf5_rows(path: Path) -> Iterator[tuple[np.ndarray, np.ndarray, bool | None]]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            strings, amplitudes = file["wavefunction/ilut"], file["wavefunction/sgns"]
            if not (strings.ndim == amplitudes.ndim == 2 and len(strings) == len(amplitudes)):
                raise ValueError("ilut and sgns do not match")
            if not 0 < amplitudes.shape[1] <= 64 >= strings.shape[1]:
                raise ValueError("ilut or sgns is too wide")
            for start in range(0, len(strings), _ROWS):
                piece = slice(start, start + _ROWS)
                yield strings[piece].astype(np.int64), amplitudes[piece].astype(float), None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a POPSFILE or a checkpoint ({error})."
        ) from None


def _text_rows(path: Path, words: int) -> Iterator[tuple[np.ndarray, np.ndarray, bool | None]]:
    with open_text(path) as file:
        header = read_namelist(file, path, "POPSHEAD")
        replicas, announced = header.required("POPLENSIGN"), header.required("POPTOTWALK")
        lines = enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), header.last_line + 1)
        rows = (_row(path, number, line, words, replicas) for number, line in lines if line.strip())
        found = 0
        while piece := list(itertools.islice(rows, _ROWS)):
            strings, amplitudes = zip(*piece, strict=True)
            found += len(piece)
            yield np.array(strings), np.array(amplitudes), header.flag("POPHPHF")
    if found != announced:
        raise InputError(
            f"{path} announces {announced} determinants and holds {found}, so it was cut short."
        )


def _row(
    path: Path, number: int, line: str, words: int, replicas: int
) -> tuple[np.ndarray, list[float]]:
    fields = line.split()
    try:
        if 0 < replicas < len(fields) - words:  # a flag follows the amplitudes
            amplitudes = [float(fortran_numbers(x)) for x in fields[words : words + replicas]]
            return np.array([int(x) for x in fields[:words]], np.int64), amplitudes
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{path}, line {number}: expected {words} words, {replicas} amplitudes and a flag, but "
        f"found {' '.join(fields)[:80]!r}."
    )
