"""The full-CI limit of one or more populations, with a 95% interval. docs/accuracy.md explains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fciqmc_cli.analysis.rungs import Rung

_SIGMAS = 2.0
_DRIFT_LEFT = 4  # times what was seen
# With more of the squared norm on non-initiators, the energy is no longer near a line in it.
_MOST_NON_INITIATORS = 0.45
# One rung: its initiator error is under so many times (that share x the correlation energy), or
# under so many times |PT2|: the more, the less weight the reference has.
_PER_SHARE, _PER_PT2, _PER_PT2_AND_WEIGHT = 0.8, (0.3, 10), 0.15
# With many electrons, the error can stay while that share falls, as only its noise does. So the
# bound is also so many times (the share without its noise x the correlation energy), and a
# line's error is at least so many.
_PER_UNROUNDED, _LEAST_PER_UNROUNDED = 8, 0.8
# A line through the last two rungs is wrong by this part of its own correction, or by as much as
# the line before it, or one in the unrounded share, would have corrected otherwise. A part of one
# rung's bound is added: a small one only if the core has grown by the ladder's own rule, since
# others bend the line more.
_OF_CORRECTION, _OF_BOUND, _OF_BOUND_BY_RULE = 0.8, 0.15, 0.02
# Where a rung was mostly noise, the energy may pass the limit and turn back, as for Cr2.
# The line is flat at the turn, and shows none of the error.
_OF_BOUND_AFTER_NOISE = 0.05
# Unless the last change in the energy is under this part of the one before, the rungs are not seen
# to converge. The line is then wrong by so many times that change, less its noise.
_CONVERGING, _OF_CHANGE = 0.7, 2.0
_LEAST_SPAN = 1.3  # of the share, between two rungs that make a line
_MOST_UNPARTED = 0.7  # of the goal


@dataclass(frozen=True)
class FullCI:
    value: float
    rungs: tuple[Rung, ...]
    statistical: float = 0.0  # both parts are half-widths
    systematic: float = 0.0
    obstacle: str | None = None  # why there is no bound
    accuracy: float | None = None  # that was asked for
    bias: float = 0.0  # of population control, which `systematic` includes
    unparted: float = 0.0  # what a close state may add. `systematic` includes that too.

    @property
    def uncertainty(self) -> float | None:
        if self.obstacle:
            return None
        # Between the sum, which holds for a sure bias, and that of squares, for a random one.
        return (self.statistical**1.5 + self.systematic**1.5) ** (1 / 1.5)

    @property
    def reached(self) -> bool | None:
        if self.accuracy is None:
            return None
        return self.uncertainty is not None and self.uncertainty <= self.accuracy

    @property
    def attainable(self) -> "FullCI":
        """Without a close state's part, if that alone keeps the goal out of any ladder's reach."""
        if self.unparted < _MOST_UNPARTED * (self.accuracy or math.inf):
            return self
        return replace(self, systematic=self.systematic - self.unparted, unparted=0.0)

    @property
    def walkers_needed(self) -> float | None:
        """Roughly: the uncertainty falls as about the first power of the population."""
        if self.uncertainty is None or self.accuracy is None:
            return None
        return self.rungs[-1].walkers * max(self.uncertainty / self.accuracy, 1)

    def as_json(self) -> dict[str, Any]:
        return {
            "value": self.value if math.isfinite(self.value) else None,
            "uncertainty": self.uncertainty,
            "reached": self.reached,
            "rungs": [rung.as_json() for rung in self.rungs],
        }


def limit_of(
    rungs: Sequence[Rung], accuracy: float | None = None, bias: float = 0, by_rule: bool = False
) -> FullCI:
    """Rungs in order of rising population. `bias` is that of population control in the last."""
    last = rungs[-1]
    bias = max(abs(bias), last.feedback)
    alone = FullCI(last.value, tuple(rungs), obstacle=_obstacle(last), accuracy=accuracy, bias=bias)
    if alone.obstacle:
        return alone
    drift = _DRIFT_LEFT * abs(last.drift) + bias
    alone = replace(alone, statistical=_SIGMAS * last.error, systematic=_bound(last) + drift)
    line = _line_of(rungs)
    if len(line) < 3:
        return alone
    lower = line[1]
    reach = _share(last) / (_share(lower) - _share(last))
    correction = reach * (last.value - lower.value)
    by_own_rule = _OF_BOUND_AFTER_NOISE if any(map(_obstacle, rungs)) else _OF_BOUND_BY_RULE
    of_bound = by_own_rule if by_rule else _OF_BOUND
    unseen = max(of_bound * _bound(last), _LEAST_PER_UNROUNDED * _lasting(last))
    extrapolated = replace(
        alone,
        value=last.value + correction,
        statistical=_SIGMAS * math.hypot((1 + reach) * last.error, reach * lower.error),
        systematic=_doubt(correction, *line) + unseen + drift,
    )
    return min(alone, extrapolated, key=lambda each: each.uncertainty or 0)


def _doubt(correction: float, lowest: Rung, lower: Rung, last: Rung) -> float:
    """How wrong the correction by the line through the last two may be."""
    change, before = last.value - lower.value, lower.value - lowest.value
    others = [_share(last) * before / (_share(lowest) - _share(lower))]
    if last.unrounded is not None and lower.unrounded is not None:
        others.append(last.unrounded * change / (lower.unrounded - last.unrounded))
    doubts = [_OF_CORRECTION * abs(correction), *(abs(correction - x) for x in others)]
    if abs(change) > _CONVERGING * abs(before):
        doubts.append(_OF_CHANGE * (abs(change) - _SIGMAS * math.hypot(last.error, lower.error)))
    return max(doubts)


def _share(rung: Rung) -> float:
    assert rung.non_initiators is not None
    return rung.non_initiators


def _bound(rung: Rung) -> float:
    per_pt2 = min(
        max(_PER_PT2_AND_WEIGHT / (rung.leading_weight + 1e-12), _PER_PT2[0]), _PER_PT2[1]
    )
    bound = max(_PER_SHARE * _share(rung) * rung.correlation, per_pt2 * abs(rung.pt2 or 0))
    bound *= max(rung.left_scale or 1, 1) / rung.enlargement
    return max(bound, _PER_UNROUNDED * _lasting(rung))


def _lasting(rung: Rung) -> float:
    """The correlation energy that the non-initiators would have, by their true weight."""
    return (rung.unrounded or 0) * rung.correlation * max(rung.left_scale or 1, 1)


def _line_of(rungs: Sequence[Rung]) -> list[Rung]:
    """The last rung, and up to two before it that are sound and far enough apart."""
    line = [rungs[-1]]
    for rung in reversed(rungs[:-1]):
        if len(line) == 3 or _obstacle(rung) or _share(rung) <= _LEAST_SPAN * _share(line[0]):
            continue
        if len(line) == 2 or not _is_plateau(rung, line[0]):
            line.insert(0, rung)
    return line


def _is_plateau(lower: Rung, higher: Rung) -> bool:
    """Whether the added walkers have lowered the noise alone."""
    if lower.unrounded is None or higher.unrounded is None:
        return False
    return lower.unrounded <= _LEAST_SPAN * higher.unrounded


def _obstacle(rung: Rung) -> str | None:
    if rung.fault:
        return rung.fault
    if rung.non_initiators is None:
        return "No averaged step has sampled the gauges of the bound. Run longer, with --restart."
    if rung.non_initiators > _MOST_NON_INITIATORS:
        return (
            f"Non-initiators hold {rung.non_initiators:.0%} of the wave function, so the "
            "population is far too small. Raise walkers.target, or use stop.accuracy."
        )
    return None if math.isfinite(rung.value + rung.error) else "The energy has no error bar."
