"""Checkpoints: one file, whatever the number of ranks."""

import collections
import contextlib
import itertools
import json
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.density_layout import DensitySums
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.precedent import Precedent
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.steps.simulation import Simulation
from fciqmc_cli.steps.state import State
from fciqmc_cli.steps.trial_function import Arrays
from fciqmc_cli.storage import schema
from fciqmc_cli.storage.files import (
    discard_draft,
    drafting,
    load_orbitals,
    put_in_place,
    reading,
    state_group,
    state_groups,
    store_orbitals,
)
from fciqmc_cli.storage.names import checkpoint_path as checkpoint_path
from fciqmc_cli.storage.walker_files import (
    Piece,
    Placed,
    own_pieces,
    placed_walkers,
    read_piece,
    reserve_walkers,
    sees_draft,
    share_of,
    stored_pieces,
    write_placed,
)
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.system import Orbitals

_CHUNK_ROWS = 1 << 14
_TRIAL_PREFIX = "trial_"  # of the datasets that hold the trial function's arrays


@dataclass(frozen=True)
class Checkpoint:
    """Of one state: all but the walkers and the density matrices, which are read when needed."""

    path: Path
    identity: dict[str, Any]
    settings: dict[str, Any]
    state: State
    streams: np.ndarray  # [rank, replica, word]
    block_owners: np.ndarray
    core: np.ndarray
    trial_kind: str
    trial: Arrays  # empty if none had been chosen
    pieces: list[Piece]
    written_at: tuple[str, int]  # the run and the step
    orbitals: Orbitals | None
    state_name: StateName | None  # format 1 has none
    state_warnings: tuple[str, ...]
    rotation: np.ndarray | None
    picked: frozenset[str] = frozenset()  # the keys of `settings` whose values were not given
    index: int = 0
    higher: tuple["Checkpoint", ...] = ()  # the other states; set on the lowest alone
    transitions: np.ndarray | None = None
    snapshot: np.ndarray | None = None  # of the core's amplitudes, some steps ago
    frozen: list[int] | None = None  # alpha orbitals, from 0; earlier releases store only a count
    solved_core: tuple[SparseVector, np.ndarray] | None = None  # its state and mean inflow

    @property
    def states(self) -> tuple["Checkpoint", ...]:
        return (self, *self.higher)

    @property
    def core_snapshot(self) -> SparseVector:
        values = np.zeros(0) if self.snapshot is None else self.snapshot
        return SparseVector(self.core[: len(values)], values)

    @property
    def time_reversal(self) -> int:
        return {"false": 0, "even": 1, "odd": -1}[self.identity["time_reversal"]]

    @property
    def precedent(self) -> Precedent:
        named = (self.state_name, self.state_warnings, self.rotation, self.trial_kind)
        unasked = {"time_reversal": False} if "system.time_reversal" in self.picked else {}
        system, is_plain = self.settings["system"] | unasked, "jastrow" in self.trial
        is_plain &= "flies" not in self.trial
        return Precedent(system, self.identity, self.orbitals, *named, is_plain)

    def walkers(self, communicator: Communicator) -> Iterator[SparseVector]:
        """A share of them for each rank; or all for the root, if some rank cannot see the file."""
        is_hidden = communicator.first(None if self._is_visible() else True)
        rank, ranks = communicator.rank, communicator.size
        own = self.pieces * (rank == 0) if is_hidden else share_of(self.pieces, rank, ranks)
        return map(self._read, own)

    def _is_visible(self) -> bool:
        with contextlib.suppress(InputError), reading(self.path, "checkpoint") as file:
            stored = json.loads(state_group(file, self.index)["header"][()].tobytes())["state"]
            return (stored["run_id"], stored["step"]) == self.written_at
        return False

    def _read(self, piece: Piece) -> SparseVector:
        with reading(self.path, "checkpoint") as file:
            return read_piece(state_group(file, self.index), piece)

    def read_density(self) -> DensitySums:
        with reading(self.path, "checkpoint") as file:
            sums = state_group(file, self.index)["rdm_sums"]
            return schema.density_from({name: each[()] for name, each in sums.items()})


def read_checkpoint(path: Path) -> Checkpoint:
    with reading(path, "checkpoint") as file:
        first, *higher = (_read_state(path, *each) for each in enumerate(state_groups(file)))
        return replace(
            first,
            orbitals=load_orbitals(file),
            rotation=file["rotation"][()] if "rotation" in file else None,
            higher=tuple(higher),
            transitions=file["transition_sums"][()] if "transition_sums" in file else None,
        )


def _read_state(path: Path, index: int, group: h5py.Group) -> Checkpoint:
    header = json.loads(group["header"][()].tobytes())
    return Checkpoint(
        path=path,
        identity=header["system"],
        settings=header["input"],
        state=schema.state_from(header["state"]),
        streams=group["streams"][()],
        block_owners=group["block_owners"][()],
        core=group["core"][()],
        trial_kind=header.get("trial_kind") or "determinants",  # the only kind of older files
        trial=_read_trial(group),
        pieces=stored_pieces(group, header["determinants"]),
        written_at=(header["state"]["run_id"], header["state"]["step"]),
        orbitals=None,
        state_name=header.get("state_name") and StateName.from_json(header["state_name"]),
        state_warnings=tuple(header.get("state_warnings", ())),
        rotation=None,
        picked=frozenset(pick["key"] for pick in header.get("method", ())),
        index=index,
        snapshot=group["core_snapshot"][()] if "core_snapshot" in group else None,
        frozen=header.get("frozen"),
        solved_core=_read_solved_core(group),
    )


def _read_solved_core(group: h5py.Group) -> tuple[SparseVector, np.ndarray] | None:
    if "core_state" not in group:
        return None
    return SparseVector(group["core"][()], group["core_state"][()]), group["core_inflow"][()]


def _read_trial(group: h5py.Group) -> Arrays:
    names = [name for name in group if name.startswith(_TRIAL_PREFIX)]
    arrays = {name.removeprefix(_TRIAL_PREFIX): np.asarray(group[name][()]) for name in names}
    return arrays if any(values.size for values in arrays.values()) else {}


def write_checkpoint(path: Path, ensemble: Ensemble) -> None:
    """Collective."""
    communicator = ensemble.first.walkers.communicator
    writers = [_StateWriter(simulation) for simulation in ensemble.simulations]
    try:
        token, offsets = communicator.on_root(lambda: _lay_out(path, ensemble, writers))
        own = itertools.chain(*map(_StateWriter.placed_walkers, writers, offsets))
        is_visible = communicator.is_root or sees_draft(path, token)
        communicator.on_each(lambda: write_placed(path, own) if is_visible else None)
        if communicator.first(None if is_visible else True):
            _write_through_root(path, own, communicator)
        communicator.on_root(lambda: put_in_place(path))
    finally:
        if communicator.is_root:
            discard_draft(path)


def _write_through_root(
    path: Path, unwritten: Iterator[Placed], communicator: Communicator
) -> None:
    arriving = communicator.stream_to_root(unwritten)

    def take_all() -> None:
        try:
            if communicator.is_root:
                write_placed(path, arriving)
        finally:
            collections.deque(arriving, 0)  # the other ranks wait until theirs are taken

    communicator.on_each(take_all)


def _lay_out(
    path: Path, ensemble: Ensemble, writers: list["_StateWriter"]
) -> tuple[Placed, list[tuple[int, int]]]:
    """Writes all but the walkers. Returns a token that identifies the file, and their offsets."""
    system = ensemble.first.walkers.hamiltonian.system
    with drafting(path, "checkpoint") as file:
        if system.rotation is not None:
            _store(file, "rotation", system.rotation)
        if ensemble.transitions is not None:
            _store(file, "transition_sums", ensemble.transitions)
        store_orbitals(file, system.molecular_orbitals)
        token = np.frombuffer(secrets.token_bytes(16), np.uint8)
        offset = file.create_dataset("token", data=token).id.get_offset()
        return Placed(offset, token), [x.write(state_group(file, n)) for n, x in enumerate(writers)]


class _StateWriter:
    def __init__(self, simulation: Simulation) -> None:
        """Collective."""
        self._simulation, walkers = simulation, simulation.walkers
        self._streams = np.array(walkers.communicator.gather_on_root(walkers.engine.streams))
        self._own_pieces = own_pieces(walkers)
        self._pieces = list(itertools.chain(*walkers.communicator.gather_on_root(self._own_pieces)))
        solved = simulation.schedule.solved_core
        self._solved = (
            {"state": solved.state.values, "inflow": solved.mean_inflow()} if solved else {}
        )
        self._density = simulation.schedule.density if simulation.state.density_from else None
        if self._density:
            self._density.collect()

    def placed_walkers(self, offsets: tuple[int, int]) -> Iterator[Placed]:
        return placed_walkers(self._simulation.walkers, self._own_pieces, offsets)

    def write(self, group: h5py.Group) -> tuple[int, int]:
        simulation, walkers = self._simulation, self._simulation.walkers
        system, rows = walkers.hamiltonian.system, sum(piece.rows for piece in self._pieces)
        header = {
            "system": system.identity,
            "frozen": [int(p) for p in system.frozen[0]],
            "state_name": system.state and system.state.as_json(),
            "state_warnings": system.state_warnings,
            "input": simulation.method.as_mapping(),
            "method": simulation.method.picks_as_json(),
            "state": schema.stored_state(simulation.state),
            "determinants": rows,
            "trial_kind": simulation.method.trial and simulation.method.trial.named_kind,
        }
        _store(group, "header", np.frombuffer(json.dumps(header).encode(), np.uint8))
        _store(group, "streams", self._streams)
        _store(group, "block_owners", walkers.block_owners)
        _store(group, "core", walkers.core)
        _store(group, "core_snapshot", walkers.core_snapshot.values)
        for name, values in self._solved.items():
            _store(group, f"core_{name}", values)
        for name, values in simulation.trial.stored().items():
            _store(group, _TRIAL_PREFIX + name, values)
        _store(group, "pieces", np.array(self._pieces, np.int64))
        for name, sums in (
            schema.stored_density(self._density.sums).items() if self._density else ()
        ):
            _store(group, f"rdm_sums/{name}", sums)
        return reserve_walkers(group, walkers, rows)


def _store(group: h5py.Group, name: str, values: np.ndarray) -> None:
    is_array = bool(values.ndim and values.size)  # HDF5 has no checksum for others
    chunks = (min(len(values), _CHUNK_ROWS), *values.shape[1:]) if is_array else None
    group.create_dataset(name, data=values, chunks=chunks, fletcher32=is_array)
