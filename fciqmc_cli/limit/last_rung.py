"""The energy of the largest population as it is, with a bound on its initiator error."""

from dataclasses import dataclass

from fciqmc_cli.limit.estimator import Evidence, Limit
from fciqmc_cli.limit.rung import Rung


@dataclass(frozen=True)
class LastRung:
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
