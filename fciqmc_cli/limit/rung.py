"""What one population measured: its energy, and the signs of its initiator error."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from fciqmc_cli.limit.constants import MOST_NON_INITIATORS

_MOST_WITHOUT_GAUGE = 0.45  # in its place, for released.py


class Corrected(NamedTuple):
    """An energy with the coupled-cluster correction, and those of coupled cluster alone."""

    value: float
    error: float
    ccsd: float
    ccsd_t: float
    with_triples: float | None = None  # of the wave function, if it has those
    drift: float | None = None  # as `Rung.drift`, which stands in where this was not measured


@dataclass(frozen=True)
class Rung:
    walkers: float
    value: float
    error: float
    correlation: float  # how far the value lies under the reference energy
    pt2: float | None  # the non-initiators' second-order energy; None if never sampled
    non_initiators: float | None  # their share of the squared norm
    leading_weight: float = 1.0  # for released.py: the reference's share; 0 where that is no guide
    drift: float = 0.0  # from the first half to the second, if it stands out of the noise
    fault: str | None = None
    # The left vector's correlation over the right one's, for a non-Hermitian Hamiltonian.
    left_scale: float | None = None
    enlargement: float = 1.0  # for released.py: its core, over the usual size
    unrounded: float | None = None  # `non_initiators`, without the noise of rounding
    feedback: float = 0.0  # a bound on the preconditioned step's population-control bias
    gauge: float | None = None  # G of docs/accuracy.md, the size of `pt2`. Older results have none.
    corrected: Corrected | None = None

    @property
    def obstacle(self) -> str | None:
        """Why it says nothing of the limit, if it does not."""
        if self.fault:
            return self.fault
        if self.non_initiators is None:
            return "No averaged step has sampled the non-initiators. Run longer, with --restart."
        if self.non_initiators > (
            _MOST_WITHOUT_GAUGE if self.gauge is None else MOST_NON_INITIATORS
        ):
            return (
                f"Non-initiators hold {100 * self.non_initiators:.3g}% of the wave function, so "
                "the population is far too small. Raise walkers.target, or use stop.accuracy."
            )
        return None if math.isfinite(self.value + self.error) else "The energy has no error bar."

    @property
    def share(self) -> float:
        """`non_initiators`, of a rung that has no obstacle."""
        assert self.non_initiators is not None
        return self.non_initiators

    @property
    def correlation_of_non_initiators(self) -> float:
        """Their part of the correlation energy, by their weight without the noise of rounding."""
        return (self.unrounded or 0) * self.correlation * max(self.left_scale or 1, 1)

    def as_json(self) -> dict[str, Any]:
        keys = ("walkers", "value", "error", "pt2", "non_initiators")
        numbers = {key: getattr(self, key) for key in keys}
        numbers["pt2"] = None if self.left_scale else self.pt2  # which is then no energy
        return {
            key: x if x is not None and math.isfinite(x) else None for key, x in numbers.items()
        }
