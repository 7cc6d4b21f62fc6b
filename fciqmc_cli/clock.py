"""The one clock that a job's limits and forecasts read. Tests replace `now`."""

import time


def now() -> float:
    """Seconds, on the scale of time.monotonic()."""
    return time.monotonic()
