"""Runs the points of a scan, one after another on all ranks."""

import functools
import gc
import re
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self, TextIO

from fciqmc_cli import api, clock, signals
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import FciqmcError, InputError, RunError, StoppedEarly
from fciqmc_cli.parallel import world
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.series.following import Followed, neighbour_to_start_from
from fciqmc_cli.series.journal import Journal, changed_keys, fingerprint
from fciqmc_cli.series.point import Point
from fciqmc_cli.series.variation import Variation, read_variation
from fciqmc_cli.settings.names import with_ending, with_result_named_after
from fciqmc_cli.storage.names import checkpoint_path

_REPEAT = "Repeat the command to continue."


@dataclass
class Scan:
    variation: Variation
    points: list[Point]
    journal: Journal
    overwrite: bool
    nevpt2: bool
    followed: Followed | None = None

    @classmethod
    def planned(
        cls,
        path: Path,
        overrides: Sequence[str],
        vary: str,
        output: Path | None,
        overwrite: bool,
        nevpt2: bool = False,
    ) -> Self:
        """On the root. Checks every point's input, and reads the points that are finished."""
        variation, points = read_variation(vary, path, overrides), []
        for value in variation.values:
            settings, label = variation.settings_at(value, path, overrides), variation.label(value)
            system = settings.system
            if nevpt2 and not (system.molecule and (system.active_space or system.frozen_core)):
                raise InputError(
                    "--nevpt2 needs a system.molecule with a system.active_space. Add that to the "
                    "input, or drop --nevpt2."
                )
            base = output or settings.output.origin or settings.output.file
            assert base
            if not base.name:
                raise InputError(f"-o {base}: give the name of a file, such as curve.h5.")
            settings = with_result_named_after(settings, base, f".{label}.h5")
            if settings.seed is not None and variation.key != "seed":
                # The fits take the points' noise to be independent.
                own = zlib.crc32(f"{settings.seed} {label}".encode())
                settings = settings.replaced({"seed": own})
            points.append(Point(value, label, settings))
        assert base
        scan = cls(variation, points, Journal(with_ending(base, ".scan.json")), overwrite, nevpt2)
        entries = scan.journal.entries()
        if not overwrite:
            for point in points:
                scan._recall(point, entries.get(point.file.name))
            scan._recall_state(entries)
        return scan

    def _recall(self, point: Point, entry: dict[str, Any] | None) -> None:
        """A result that the journal lacks is checked as any restart is."""
        if not entry or not (point.file.exists() or checkpoint_path(point.file).exists()):
            return
        now = fingerprint(point.settings)
        if changed := changed_keys(entry["input"], now):
            raise InputError(
                f"{point.file} was run with another {' and '.join(changed)}. Restore the input, "
                "name these results otherwise with -o FILE, or replace them with --overwrite."
            )
        if entry["input"] == now and entry.get("finished") and (entry["nevpt2"] or not self.nevpt2):
            try:
                analysis = api.open_result(point.file)
            except InputError:
                return  # its run will say what is wrong, and the other points go on
            if (
                entry["finished"] == analysis.result.run_id
                and entry["steps"] == analysis.result.steps
            ):
                point.finish(analysis, entry["nevpt2"] if self.nevpt2 else [])

    def _recall_state(self, entries: dict[str, dict[str, Any]]) -> None:
        """Points that are added follow the state of the earlier ones, listed again or not."""
        now, own = fingerprint(self.points[0].settings), {self.variation.key, "seed"}
        for name, entry in entries.items():
            is_alike = own >= set(changed_keys(entry["input"], now))
            if entry.get("followed") and is_alike and self.journal.path.with_name(name).exists():
                self.followed = Followed.from_json(entry["followed"])

    def run(self, log: TextIO, started: float) -> FciqmcError | None:
        """Returns why not every point is finished, for the caller to raise after its report."""
        communicator = world()
        entries = communicator.on_root(self.journal.entries)
        waiting = [point for point in self.points if not point.energies]
        # A point that ends all ranks must not keep the others from ever being run.
        waiting.sort(key=lambda point: bool(entries.get(point.file.name, {}).get("failed")))
        for point in waiting:
            if stop := communicator.first(self._interruption(point, waiting, started)):
                return stop
            self._say(
                log, f"Point {self.points.index(point) + 1} of {len(self.points)}: {point.label}"
            )
            try:
                self._run_point(point, log, started)
            except StoppedEarly as error:
                cause = str(error).partition(". ")[0]
                return StoppedEarly(f"{cause}, at {point.label}. {_REPEAT}")
            except Exception as error:
                if communicator.is_root:
                    self._note_failure(point)
                if not communicator.all_failed():
                    raise
                point.failure = _in_words(error)
                self._say(log, f"{point.label} failed: {point.failure}")
            gc.collect()  # the next point plans with the memory that is free
        return self._failure()

    def _interruption(
        self, point: Point, waiting: list[Point], started: float
    ) -> FciqmcError | None:
        if name := signals.pending():
            return StoppedEarly(f"Stopped by {name}, before {point.label}. {_REPEAT}")
        wall_time = point.settings.stop.wall_time
        if point is waiting[0] or not wall_time or clock.now() < started + wall_time:
            return None
        if any(each.energies for each in waiting):
            return StoppedEarly(f"Stopped for stop.wall_time, before {point.label}. {_REPEAT}")
        return waiting[0].failure  # or a batch script would requeue it for ever

    def _run_point(self, point: Point, log: TextIO, started: float) -> None:
        communicator = world()
        if self.variation.is_variable:
            self.followed = self.followed or communicator.on_root(lambda: self._choose(point, log))
        choices = communicator.on_root(lambda: self._keys_for(point))
        entry = communicator.on_root(lambda: self._begin(point))
        restart, overwrite = not self.overwrite, self.overwrite
        for keys in choices:
            try:
                settings = point.settings.replaced(keys)
                analysis = api.run(
                    settings, restart=restart, overwrite=overwrite, log=log, started=started
                )
                break
            except InputError as error:
                is_of_added_key = re.search(r"propagation\.start|system\.irrep", str(error))
                if keys is choices[-1] or not is_of_added_key:
                    raise
                self._say(log, f"Trying again with less taken from the other points: {error}")
        added = led(lambda: _nevpt2_of(analysis, log)) if self.nevpt2 else []
        entry |= {
            "finished": analysis.result.run_id,
            "steps": analysis.result.steps,
            "nevpt2": added,
        }
        communicator.on_root(lambda: self.journal.note(point.file, entry))
        point.finish(analysis, added)

    def _choose(self, point: Point, log: TextIO) -> Followed:
        followed = Followed.found_at(point)
        if followed.name:
            self._say(log, f"Every point seeks the state of this one: {followed.name}.")
        return followed

    def _keys_for(self, point: Point) -> list[dict[str, Any]]:
        """Those that the scan adds to the input; and others, in case a run refuses them."""
        if not self.followed:
            return [{}]
        choices = self.followed.keys_for(point)
        irrep = point.settings.replaced(choices[0]).as_mapping()["system"].get("irrep")
        start = neighbour_to_start_from(point, irrep, self.points)
        return [choices[0] | {"propagation.start": start}] * bool(start) + choices

    def _begin(self, point: Point) -> dict[str, Any]:
        entry = {
            "input": fingerprint(point.settings),
            "followed": self.followed and asdict(self.followed),
        }
        self.journal.note(point.file, entry)
        return entry

    def _note_failure(self, point: Point) -> None:
        entry = self.journal.entry(point.file) or {"input": fingerprint(point.settings)}
        self.journal.note(point.file, entry | {"failed": True})

    def _failure(self) -> FciqmcError | None:
        failed = [point for point in self.points if point.failure]
        if len(failed) == len(self.points):
            return failed[0].failure
        labels = ", ".join(point.label for point in failed)
        why = "".join(f" At {point.label}: {point.failure}" for point in failed[:1])
        return RunError(f"{labels} failed. The other points are finished.{why}") if failed else None

    @staticmethod
    def _say(log: TextIO, text: str) -> None:
        if world().is_root:
            print(text, file=log, flush=True)


def _nevpt2_of(analysis: Analysis, log: TextIO) -> list[dict[str, Any]]:
    from fciqmc_cli.corrections.nevpt2 import correct  # slow to import
    from fciqmc_cli.nevpt2.correction import Goal

    say = functools.partial(print, file=log, flush=True)
    return [correct(analysis.result.path, n + 1, Goal(), say) for n in range(len(analysis.states))]


def _in_words(error: Exception) -> FciqmcError:
    """A new error, since the old one's traceback holds the walkers."""
    if isinstance(error, FciqmcError):
        return (InputError if isinstance(error, InputError) else RunError)(str(error))
    return RunError(f"Unexpected {type(error).__name__}: {error}.")
