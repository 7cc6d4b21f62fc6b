"""The walkers in a checkpoint, of which each rank writes and reads about its own share.

The root lays the file out, and the ranks write into its two plain datasets. That needs no parallel
HDF5. The root stands in for any rank that cannot see the file.
"""

import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.steps.walkers import CHUNK, Walkers
from fciqmc_cli.storage.files import draft_of, explaining_failure

_DATASETS = ("determinants", "amplitudes")
_UNKNOWN = -1


class Piece(NamedTuple):
    first: int
    rows: int
    rank: int = _UNKNOWN  # that wrote it
    checksum: int = _UNKNOWN


class Placed(NamedTuple):
    offset: int
    data: np.ndarray


def _checksum(walkers: SparseVector) -> int:
    return zlib.crc32(walkers.values.data, zlib.crc32(walkers.determinants.data))


def own_pieces(walkers: Walkers) -> list[Piece]:
    """Collective."""
    chunks = [(len(chunk.values), _checksum(chunk)) for chunk in walkers.chunks()]
    pieces, first = [], walkers.communicator.sum_below(sum(rows for rows, _ in chunks))
    for rows, checksum in chunks:
        pieces.append(Piece(first, rows, walkers.communicator.rank, checksum))
        first += rows
    return pieces


def reserve(group: h5py.Group, name: str, shape: tuple[int, ...], kind: type) -> int:
    """Makes room for a dataset, and returns its offset in the file."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return int(group.create_dataset(name, shape, kind, dcpl=options).id.get_offset())


def reserve_walkers(group: h5py.Group, walkers: Walkers, rows: int) -> tuple[int, int]:
    return (
        reserve(group, _DATASETS[0], (rows, walkers.core.shape[1]), np.uint64),
        reserve(group, _DATASETS[1], (rows, walkers.engine.state_columns), np.float64),
    )


def placed_walkers(
    walkers: Walkers, pieces: list[Piece], offsets: tuple[int, int]
) -> Iterator[Placed]:
    for piece, chunk in zip(pieces, walkers.chunks(), strict=True):
        for offset, data in zip(offsets, chunk, strict=True):
            yield Placed(offset + piece.first * data[0].nbytes, data)


def sees_draft(path: Path, token: Placed) -> bool:
    """Whether this rank sees the root's new file: a disk may be local, or its cache stale."""
    try:
        with draft_of(path).open("r+b", buffering=0) as file:
            found = os.pread(file.fileno(), token.data.nbytes, token.offset)
            if hasattr(os, "posix_fadvise"):  # NFS writes a cached page whole, others' bytes too
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    except OSError:
        return False
    return found == token.data.tobytes()


def write_placed(path: Path, parts: Iterable[Placed]) -> None:
    with explaining_failure(path), draft_of(path).open("r+b", buffering=0) as file:
        for offset, data in parts:
            file.seek(offset)
            rest = data.data.cast("B")
            while rest:
                rest = rest[file.write(rest) :]
        os.fsync(file.fileno())


def stored_pieces(group: h5py.Group, rows: int) -> list[Piece]:
    """Older checkpoints list no pieces, and rely on HDF5's own checksums."""
    if "pieces" in group:
        return [Piece(*row) for row in group["pieces"][()].tolist()]
    return [Piece(first, min(CHUNK, rows - first)) for first in range(0, rows, CHUNK)]


def read_piece(group: h5py.Group, piece: Piece) -> SparseVector:
    rows = slice(piece.first, piece.first + piece.rows)
    walkers = SparseVector(*(group[name][rows] for name in _DATASETS))
    if piece.checksum not in (_UNKNOWN, _checksum(walkers)):
        raise ValueError("the walkers fail their checksum")
    return walkers


def share_of(pieces: list[Piece], rank: int, ranks: int) -> list[Piece]:
    """What the rank wrote, if there are as many again, so that no walker need travel."""
    if max(piece.rank for piece in pieces) == ranks - 1:
        return [piece for piece in pieces if piece.rank == rank]
    return pieces[rank::ranks]
