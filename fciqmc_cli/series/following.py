"""Keeps a scan of a geometry on one state, and sees where a curve is not of one piece."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.orbitals.matching import over_lowdin_functions
from fciqmc_cli.series.frame import Frame
from fciqmc_cli.series.point import Point
from fciqmc_cli.series.stored import StoredSystem
from fciqmc_cli.solvers.check import check
from fciqmc_cli.storage.checkpoint import checkpoint_path, read_checkpoint
from fciqmc_cli.system.state_name import StateName

# An orbital with less of its weight in the neighbour's space has been exchanged for another.
_LEAST_WEIGHT = 0.5


@dataclass(frozen=True)
class Followed:
    """The state that the first point has by itself."""

    spin: dict[str, int]  # the keys that hold it, unless the input has them
    irrep: int | str | None
    frame: Frame  # in which that has its meaning
    term: str | None = None  # of a linear molecule, which tells apart states of one irrep
    name: str = ""  # if it had to be sought
    warnings: Sequence[str] = ()  # of a lower state, which those keys would silence

    @classmethod
    def found_at(cls, point: Point) -> Self:
        system, frame = point.settings.system, Frame.of(point)
        irrep = system.irreps[0] if len(system.irreps) == 1 else None
        is_named = system.multiplicity and system.terms
        if is_named or system.reference or point.settings.state_count > 1:
            return cls({}, irrep, frame)
        state, spin = StateName.from_json(check(point.settings)["state"]), {}
        if state.multiplicity and not (system.multiplicity or system.given_parity):
            spin = {"system.multiplicity": state.multiplicity, "system.ms2": state.ms2}
        irrep = irrep or (state.irrep if state.symmetry else None)
        lower = state.lower and (
            f"At {point.label}, a state ({state.lower.name}) lies under the one that is followed. "
            f"To follow that, set {state.lower.how}."
        )
        term = None if system.terms else state.term
        return cls(spin, irrep, frame, term, state.name, [lower] if lower else [])

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return replace(cls(**stored), frame=Frame(**stored["frame"]))

    def keys_for(self, point: Point) -> list[dict[str, Any]]:
        """In the order in which to try them, since not every run can keep to a term."""
        frame = Frame.of(point)
        if self.irrep is None or frame.group != self.frame.group:
            return [self.spin]
        irreps = [*filter(None, [self.term]), self.frame.renamed(self.irrep, frame)]
        return [{**self.spin, "system.irrep": irrep} for irrep in irreps]


def neighbour_to_start_from(point: Point, irrep: object, points: Sequence[Point]) -> Path | None:
    """The nearest finished point's checkpoint, whose walkers a run drops if they do not fit."""
    if point.settings.propagation.start != "auto":
        return None
    finished = [each for each in points if each.is_bounded]
    nearest = min(finished, key=lambda x: abs(float(x.value) - float(point.value)), default=None)
    if not nearest or not Frame.of(nearest).is_like(Frame.of(point)):
        return None
    checkpoint = checkpoint_path(nearest.file)
    try:
        saved = read_checkpoint(checkpoint)
    except InputError:  # deleted, perhaps, to save room
        return None
    if saved.settings["system"].get("irrep") != irrep:
        return None
    # Walkers bring their natural orbitals along, which two points further on are no longer compact.
    is_stale = saved.rotation is not None and saved.settings["propagation"]["start"].endswith(".h5")
    return None if is_stale else checkpoint


def breaks_between(before: Point, after: Point) -> list[str]:
    """Why the curve may jump between two finished neighbours."""
    breaks, frames = [], (Frame.of(before), Frame.of(after))
    first, second = before.state, after.state
    assert first and second
    if frames[0].group != frames[1].group:
        breaks.append(
            f"the point group changes from {frames[0].group} to {frames[1].group}, so the state "
            "may too. Set system.molecule.symmetry to a group that all points have."
        )
    elif not _is_same_state(first, second, *frames):
        breaks.append(
            f"the state changes from {first.name} to {second.name}. Set system.multiplicity and "
            "system.irrep to keep one."
        )
    if not _have_like_spaces(before, after):
        breaks.append(
            "other orbitals become active, so the curve may jump. Use closer points or a larger "
            "active space, or select it with system.active_space.atomic_orbitals."
        )
    return breaks


def _is_same_state(first: StateName, second: StateName, before: Frame, after: Frame) -> bool:
    if first.multiplicity != second.multiplicity:
        return False
    if first.term and second.term:  # which may be run as either component
        return first.term == second.term
    return before.renamed(first.irrep or 0, after) == (second.irrep or 0)


def _have_like_spaces(before: Point, after: Point) -> bool:
    first, second = (StoredSystem.of(point.file) for point in (before, after))
    if not (first.orbitals and second.orbitals and (first.deleted or first.frozen)):
        return True
    if (first.frozen, first.identity["orbitals"]) != (second.frozen, second.identity["orbitals"]):
        return False
    one, other = (
        over_lowdin_functions(orbitals)[:, _active(point, stored)]
        for point, stored, orbitals in (
            (before, first, first.orbitals),
            (after, second, second.orbitals),
        )
    )
    return bool(np.linalg.svd(one.T @ other, compute_uv=False).min() ** 2 > _LEAST_WEIGHT)


def _active(point: Point, stored: StoredSystem) -> list[int]:
    space = point.settings.system.active_space
    if space and isinstance(space.orbitals, tuple):
        return [number - 1 for number in space.orbitals]
    count = stored.frozen + stored.identity["orbitals"] + len(stored.deleted)
    return [p for p in range(count) if p not in stored.deleted][stored.frozen :]
