"""What an estimator of the limit is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fciqmc_cli.limit.rung import Rung


@dataclass(frozen=True)
class Evidence:
    rungs: Sequence[Rung]  # by rising population. The last has no obstacle.
    # For released.py: whether the core grew with the population by one smooth rule.
    is_regular: bool = False


class Limit(NamedTuple):
    value: float
    error: float  # one standard error
    doubt: float  # the half-width that covers what is left of the initiator error
    drift: float | None = None  # of its own, if it does not follow the last rung's


class Estimator(Protocol):
    @property
    def name(self) -> str:
        """As `full_ci.method` gives it."""

    def estimate(self, evidence: Evidence) -> Limit | None:
        """None where it does not apply."""
