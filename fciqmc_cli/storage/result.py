"""The result file: one row for every step."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fciqmc_cli.settings.system import stored_source
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.storage.files import FORMAT_VERSION, reading, replacing, state_group, state_groups
from fciqmc_cli.system.state_name import StateName

_CHUNK_ROWS = 2048
# Each write copies the file, so writes grow rarer as it grows.
_SHORTEST_PAUSE_SECONDS = 2.0
_PAUSE_PER_WRITING_TIME = 100
_MOST_PENDING_ROWS = 500_000

# Attributes that only earlier releases write. The limit of their rungs needs them.
_RETIRED = ("enlargement", "core_has_stalled")


@dataclass(frozen=True)
class Result:
    path: Path
    settings: dict[str, Any]
    reference_energy: float
    stationary_from: int | None  # None: the population was still growing
    warnings: list[str]
    columns: Columns
    run_id: str
    density_from: int | None
    natural_occupations: list[float]
    state: StateName | None = None
    # Of a ladder: each rung's population, first stationary step (0: none yet) and last step.
    rungs: tuple[tuple[float, int, int], ...] = ()
    format_version: int = FORMAT_VERSION
    leading: list[dict[str, Any]] = field(default_factory=list)
    index: int = 0  # among the states of its run, in the initial selected CI's order
    # A floor on the correlation energy, which for an excited state may be near zero by chance.
    least_correlation: float = 0.0
    left_scale: float | None = None  # as in system.Asymmetry; None if it is Hermitian
    higher: tuple["Result", ...] = ()
    in_natural_orbitals: bool = False
    enlargement: float = 1.0  # the last rung's core size over the usual one for its population
    core_has_stalled: bool = False
    paired_open_shells: int = 0  # of the reference, beyond those that ms2 needs
    limited_by: str | None = None  # the key that ended its last job, or capped its ladder
    density_history: np.ndarray | None = None  # as in steps/density_history.py
    trace_defect: float = 0.0  # the largest error in a trace of the stored density matrices
    # Of a cluster: the reference's weight in the state that couples the spins, and its energy.
    leading_part: tuple[float, float] | None = None
    method: list[dict[str, Any]] = field(default_factory=list)  # the picks, with their reasons
    coupled_cluster: dict[str, float] = field(default_factory=dict)  # the energy of each level
    is_spin_adapted: bool = False
    guide: dict[str, Any] = field(default_factory=dict)  # empty without importance sampling
    has_solved_core: bool = False
    exact: dict[str, Any] = field(default_factory=dict)  # as in job/exact_state.py

    def __repr__(self) -> str:
        return f"<Result {self.path}: {self.steps} steps of {len(self.columns)} columns>"

    @property
    def energy_unit(self) -> str:
        source = stored_source(self.settings.get("system", {}))
        return source.energy_unit if source else "Eh"

    @property
    def is_lifted(self) -> bool:
        """Whether its last step had the two Hamiltonians of gutzwiller/lifts.py."""
        return "lift" in self.columns and bool(np.isfinite(self.columns["lift"][-1:]).all())

    @property
    def steps(self) -> int:
        return len(self.columns.get("step", ()))


def read_result(path: Path) -> Result:
    with reading(path, "result") as file:
        first, *higher = (_read_state(path, file, *x) for x in enumerate(state_groups(file)))
        return replace(first, higher=tuple(higher))


def _read_state(path: Path, file: h5py.File, index: int, group: h5py.Group) -> Result:
    rdm, attributes = group.get("rdm"), group.attrs
    history = group.get("rdm_history")
    sampled = rdm or history
    system = json.loads(attributes["system"])
    alpha, beta = (set(system["reference"][spin]) for spin in ("alpha", "beta"))
    return Result(
        path=path,
        settings=json.loads(file.attrs["input"]),
        reference_energy=float(attributes["reference_energy"]),
        stationary_from=int(attributes["stationary_from"]) or None,
        warnings=json.loads(attributes["warnings"]),
        columns={name: dataset[()] for name, dataset in group["steps"].items()},
        run_id=file.attrs["run_id"],
        density_from=int(sampled.attrs["start"]) if sampled else None,
        density_history=history[()] if history else None,
        trace_defect=float(rdm.attrs.get("trace_defect", 0)) if rdm else 0.0,
        natural_occupations=sorted(np.linalg.eigvals(rdm["one"]).real.tolist())[::-1]
        if rdm
        else [],
        state=_state_name(group),
        rungs=tuple(map(tuple, json.loads(attributes.get("rungs", "[]")))),
        format_version=int(file.attrs["format_version"]),
        leading=json.loads(attributes.get("leading", "[]")),
        index=index,
        in_natural_orbitals=bool(system.get("natural_orbitals")),
        paired_open_shells=len(alpha ^ beta) - abs(system["ms2"]),
        least_correlation=float(attributes.get("least_correlation", 0)),
        enlargement=float(attributes.get("enlargement", 1)),
        core_has_stalled=bool(attributes.get("core_has_stalled")),
        leading_part=tuple(attributes.get("leading_part", ())) or None,
        method=json.loads(file.attrs.get("method", "[]")),
        coupled_cluster=json.loads(attributes.get("coupled_cluster", "{}")),
        is_spin_adapted=bool(system.get("spin_adapted")),
        guide=json.loads(attributes.get("guide", "{}")),
        has_solved_core=bool(attributes.get("solved_core", False)),
        exact=json.loads(attributes.get("exact", "{}")),
        limited_by=file.attrs.get("limited_by") or None,
        left_scale=float(attributes["left_scale"]) if "left_scale" in attributes else None,
    )


def _state_name(file: h5py.Group) -> StateName:
    if "state" in file.attrs:
        return StateName.from_json(json.loads(file.attrs["state"]))
    system = json.loads(file.attrs["system"])  # format 1 has the sector alone
    irrep = system["irrep"]
    return StateName(irrep, system["ms2"], symmetry="" if irrep is None else f"irrep {irrep}")


class ResultWriter:
    def __init__(self, path: Path, kept_steps: int, states: int = 1) -> None:
        """Of a file that exists, the first `kept_steps` rows stay."""
        self.path, self._states = path, states
        self.size = 0  # in bytes
        self._written = kept_steps
        self._pending: list[list[Columns]] = []
        self._pending_rows = 0
        self._due = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due or self._pending_rows >= _MOST_PENDING_ROWS

    def append(self, columns: list[Columns]) -> None:
        """Each state's."""
        self._pending.append(columns)
        self._pending_rows += len(columns[0]["step"])

    def write(self, add_the_rest: Callable[[h5py.File], None]) -> None:
        started = time.monotonic()
        total = self._written + self._pending_rows
        extends = self._written > 0 and self.size > 0
        with replacing(self.path, "result", keep_contents=extends) as file:
            if self._written and not extends:  # the last job's density matrices stay behind
                with reading(self.path, "result") as earlier:
                    for index, group in enumerate(state_groups(earlier)):
                        group.copy("steps", own := state_group(file, index))
                        own.attrs.update({x: group.attrs[x] for x in _RETIRED if x in group.attrs})
            add_the_rest(file)
            for index in range(self._states):
                steps = state_group(file, index).require_group("steps")
                self._extend(steps, [part[index] for part in self._pending], total)
        self._written, self._pending, self._pending_rows = total, [], 0
        self.size = self.path.stat().st_size
        ended = time.monotonic()
        self._due = ended + max(
            _SHORTEST_PAUSE_SECONDS, _PAUSE_PER_WRITING_TIME * (ended - started)
        )

    def _extend(self, steps: h5py.Group, parts: list[Columns], total: int) -> None:
        for dataset in steps.values():
            dataset.resize(self._written, axis=0)  # drops what a killed job wrote beyond
            dataset.resize(total, axis=0)
        for name in parts[0] if parts else ():
            _store(steps, name, np.concatenate([part[name] for part in parts]), total)


def _store(steps: h5py.Group, name: str, values: np.ndarray, total: int) -> None:
    """Steps and replicas for which a column was not sampled hold NaN, or 0 if it counts."""
    width = values.shape[1:]
    if name not in steps:
        steps.create_dataset(
            name,
            (total, *width),
            values.dtype,
            maxshape=(None,) * values.ndim,
            chunks=(_CHUNK_ROWS, *width),
            fillvalue=np.nan if values.dtype == float else 0,
            fletcher32=True,
        )
    dataset = steps[name]
    if width > dataset.shape[1:]:
        dataset.resize(width[0], axis=1)
    dataset[(slice(total - len(values), total), *map(slice, width))] = values
