"""Where a series has settled."""

import numpy as np

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR, block

_CANDIDATES = 200
_MARGIN = 1.5
_DRIFT_IN_ERROR_BARS = 4.5


def settling_time(series: np.ndarray) -> int:
    """How many leading values to drop: at most half.

    White's marginal standard error rule (Simulation 69, 323) cuts where the transient sinks
    into the noise. Some bias is left there, hence the margin.
    """
    half = len(series) // 2
    if half < 2:
        return 0
    centred = (series - series[half:].mean())[::-1]
    kept = np.arange(1, len(series) + 1)
    variance = np.cumsum(centred**2) / kept - (np.cumsum(centred) / kept) ** 2
    cuts = np.unique(np.linspace(0, half, _CANDIDATES).astype(int))
    best = cuts[(variance / kept)[::-1][cuts].argmin()]
    return min(int(_MARGIN * best), half)


def drifts(series: np.ndarray, shortest_block: float) -> bool:
    """Whether the first third differs from the rest by more than the noise in the rest allows."""
    early, late = np.split(series, [len(series) // 3])
    error = block(late, shortest_block).error * np.sqrt(1 + len(late) / len(early))
    return bool(abs(early.mean() - late.mean()) > _DRIFT_IN_ERROR_BARS * error + SMALLEST_ERROR)
