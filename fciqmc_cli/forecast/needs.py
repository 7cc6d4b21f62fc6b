"""The ranges of a forecast."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple


class Range(NamedTuple):
    low: float
    high: float  # infinite if the trial gives no bound

    @classmethod
    def about(cls, value: float, factor: float) -> "Range":
        return cls(value / factor, value * factor)

    def as_json(self) -> list[float | None]:
        """With two digits."""
        return [float(f"{x:.2g}") if math.isfinite(x) else None for x in self]


@dataclass(frozen=True)
class Needs:
    walkers: Range
    memory: Range  # bytes, on one rank
    seconds: Range  # of one core
    notes: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        ranges = {"walkers": self.walkers, "bytes": self.memory, "seconds": self.seconds}
        return {key: each.as_json() for key, each in ranges.items()} | {"notes": list(self.notes)}
