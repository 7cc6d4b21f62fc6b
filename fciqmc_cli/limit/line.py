"""Extrapolates the energy to where the non-initiators carry none of it."""

import numpy as np

from fciqmc_cli.limit.constants import MOST_ERROR, OF_EXTRAPOLATION, POWER, POWER_OF_PARTS, UNSEEN
from fciqmc_cli.limit.estimator import Evidence, Limit

_FITTED = 3  # rungs. Two give the line, and a third tests it.


class Line:
    """A weighted fit of E = E_0 + slope x G^POWER."""

    name = "extrapolation"

    def estimate(self, evidence: Evidence) -> Limit | None:
        rungs = [x for x in evidence.rungs if x.gauge is not None and not x.obstacle][-_FITTED:]
        last = rungs[-1]
        gauges, values, errors = np.array(
            [(x.gauge, x.value - last.value, x.error) for x in rungs]
        ).T
        if len(rungs) < 2 or not last.correlation:
            return None
        # A line cannot see the next order, which is large on a plateau of many electrons. There the
        # gauge falls by less than that, and only as its noise does.
        unseen = gauges[-1] * (UNSEEN + MOST_ERROR * gauges[-1] / last.correlation)
        if not gauges[-1] + unseen < gauges[:-1].min():
            return None
        x, weights = (gauges / gauges[0]) ** POWER, np.maximum(errors, 1e-100) ** -2.0
        weights /= weights.sum()
        spread = x - weights @ x
        to_slope = weights * spread / (weights @ spread**2)
        to_limit = weights - (weights @ x) * to_slope
        limit, slope = to_limit @ values, to_slope @ values
        misfit = np.linalg.norm((values - limit - slope * x) / np.maximum(errors, 1e-100))
        error = np.linalg.norm(to_limit * errors) * max(float(misfit), 1)
        # Errors that cancel make two rungs look alike, and only a third would show it.
        untested = _FITTED / len(rungs)
        # G, the extrapolation and what it misses are successive orders, which fall in like ratios.
        distance = abs(slope) * x[-1]
        share = max(OF_EXTRAPOLATION * untested, distance / (gauges[-1] or 1))
        doubt = untested * np.linalg.norm([share * distance, unseen], POWER_OF_PARTS)
        return Limit(last.value + float(limit), float(error), float(doubt))
