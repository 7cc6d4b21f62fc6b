"""The limit of results that have no gauge, as the releases that wrote them gave it.

Such a result has the non-initiators' share of the squared norm, x, and a PT2 sum from one replica.
Both are mostly rounding noise, so these intervals are wide. The constants were fitted, and stay as
they are, so that a stored result keeps its published value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fciqmc_cli.limit.estimator import Estimator, Evidence, Limit
from fciqmc_cli.limit.rung import Rung

DRIFT_LEFT = 4


@dataclass(frozen=True)
class ReleasedLastRung:
    """The bound is the largest of three, each a fitted multiple of something that is measured."""

    name: str = "last_rung"
    # Of (the non-initiators' share of the squared norm) x (the correlation energy).
    per_share: float = 0.8
    # Of |PT2| over the reference's weight. The whole factor of |PT2| stays within the range.
    per_pt2: float = 0.15
    pt2_range: tuple[float, float] = (0.3, 10)
    # Of the first product without the noise of rounding. With many electrons, more walkers may
    # lower only that noise, and leave the error as it was.
    per_unrounded_share: float = 8

    def estimate(self, evidence: Evidence) -> Limit:
        last = evidence.rungs[-1]
        return Limit(last.value, last.error, self.bound(last))

    def bound(self, rung: Rung) -> float:
        least, most = self.pt2_range
        per_pt2 = min(max(self.per_pt2 / (rung.leading_weight + 1e-12), least), most)
        bound = max(self.per_share * rung.share * rung.correlation, per_pt2 * abs(rung.pt2 or 0))
        # A larger core spawns more noise, which raises both terms while the error falls.
        bound *= max(rung.left_scale or 1, 1) / rung.enlargement
        return max(bound, self.per_unrounded_share * rung.correlation_of_non_initiators)


@dataclass(frozen=True)
class ReleasedLine:
    """Two rungs give the line, and a third tests it."""

    name: str = "extrapolation"
    least_span: float = 1.3  # the ratio of two rungs' shares, under which they give no slope
    of_correction: float = 0.8  # the part of the line's own correction that may be wrong
    # The rungs converge if the energy's last change is under this part of the one before.
    # Otherwise the line may be wrong by so many times that change, less its noise.
    converging: float = 0.7
    of_change: float = 2.0
    # A line shows no error where the energy passes the limit and turns back. So a part of the last
    # rung's own bound is added: where the core grew regularly; where it did, but a rung was mostly
    # noise, which makes such a turn likely; and otherwise.
    of_bound_if_regular: float = 0.02
    of_bound_after_noise: float = 0.05
    of_bound: float = 0.15
    # What is added is at least this part of the non-initiators' correlation energy.
    of_non_initiators: float = 0.8

    def estimate(self, evidence: Evidence) -> Limit | None:
        points = self._points(evidence.rungs)
        if len(points) < 3:
            return None
        _, lower, last = points
        reach = last.share / (lower.share - last.share)
        correction = reach * (last.value - lower.value)
        unseen = max(
            self._part_of_bound(evidence) * ReleasedLastRung().bound(last),
            self.of_non_initiators * last.correlation_of_non_initiators,
        )
        error = math.hypot((1 + reach) * last.error, reach * lower.error)
        return Limit(last.value + correction, error, self._doubt(correction, *points) + unseen)

    def _part_of_bound(self, evidence: Evidence) -> float:
        if not evidence.is_regular:
            return self.of_bound
        has_noise = any(rung.obstacle for rung in evidence.rungs)
        return self.of_bound_after_noise if has_noise else self.of_bound_if_regular

    def _doubt(self, correction: float, lowest: Rung, lower: Rung, last: Rung) -> float:
        """Compares with the line through the two rungs before, and with one in unrounded shares."""
        change, before = last.value - lower.value, lower.value - lowest.value
        others = [last.share * before / (lowest.share - lower.share)]
        if last.unrounded is not None and lower.unrounded is not None:
            others.append(last.unrounded * change / (lower.unrounded - last.unrounded))
        doubts = [self.of_correction * abs(correction), *(abs(correction - x) for x in others)]
        if abs(change) > self.converging * abs(before):
            doubts.append(self.of_change * (abs(change) - 2 * math.hypot(last.error, lower.error)))
        return max(doubts)

    def _points(self, rungs: Sequence[Rung]) -> list[Rung]:
        """The last rung, and up to two before it that are sound and far enough apart."""
        points = [rungs[-1]]
        for rung in reversed(rungs[:-1]):
            if len(points) == 3 or rung.obstacle or rung.share <= self.least_span * points[0].share:
                continue
            if len(points) == 2 or not self._is_plateau(rung, points[0]):
                points.insert(0, rung)
        return points

    def _is_plateau(self, lower: Rung, higher: Rung) -> bool:
        """Whether the added walkers have lowered the noise of rounding alone."""
        if lower.unrounded is None or higher.unrounded is None:
            return False
        return lower.unrounded <= self.least_span * higher.unrounded


ESTIMATORS: list[Estimator] = [ReleasedLastRung(), ReleasedLine()]
