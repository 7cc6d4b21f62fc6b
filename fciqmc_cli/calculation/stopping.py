"""When a run has done what was asked."""

import math

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.input.settings import StopSettings

# The error bar is tested at steps this far apart in ratio. They do not depend on the clock or on
# restarts, so neither does the step at which a run ends.
_CHECK_RATIO = 1.15
_FIRST_CHECK = 1000
# More than an analysis needs, since stopping on a low error bar favours underestimates.
_BLOCKS_TO_STOP = 24


def next_error_check(step: int) -> int:
    check = _FIRST_CHECK
    while check <= step:
        check = 100 * math.ceil(check * _CHECK_RATIO / 100)
    return check


def error_is_reached(analysis: Analysis, wanted: float) -> bool:
    blocking = analysis.energy.blocking
    enough = analysis.reliable and blocking is not None and blocking.blocks >= _BLOCKS_TO_STOP
    return enough and analysis.energy.error <= wanted


def expected_last_step(stop: StopSettings, analysis: Analysis | None) -> int | None:
    """For the progress display: the error falls as the square root of the steps averaged."""
    candidates = [stop.steps] if stop.steps else []
    if stop.error and analysis and math.isfinite(analysis.energy.error):
        averaged = analysis.result.steps - analysis.start
        factor = max((analysis.energy.error / stop.error) ** 2, 1 if analysis.reliable else 2)
        candidates.append(next_error_check(analysis.start + int(averaged * min(factor, 1e12))))
    return min(candidates, default=None)


def describe_stop(stop: StopSettings) -> str:
    conditions = [f"step {stop.steps}"] if stop.steps else []
    conditions += [f"a reliable error bar of {stop.error:g}"] if stop.error else []
    return f"Running until {' or '.join(conditions)}."
