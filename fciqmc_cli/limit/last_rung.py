"""The energy of the largest population as it is, with a bound on its initiator error."""

import math

from fciqmc_cli.limit.constants import MOST_ERROR, OF_WEIGHT
from fciqmc_cli.limit.estimator import Evidence, Limit


class LastRung:
    name = "last_rung"

    def estimate(self, evidence: Evidence) -> Limit:
        last = evidence.rungs[-1]
        assert last.gauge is not None
        by_weight = OF_WEIGHT * last.correlation_of_non_initiators or math.inf
        return Limit(last.value, last.error, min(MOST_ERROR * last.gauge, by_weight))
