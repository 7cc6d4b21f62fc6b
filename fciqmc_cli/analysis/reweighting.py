"""Undoes population control (Vigor et al., J. Chem. Phys. 142, 104101, equation 12)."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fciqmc_cli.analysis import blocking
from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.analysis.estimators import ratio, replica_weights
from fciqmc_cli.steps.columns import Columns

# A window is at most this share of the run, and leaves at least this share of it effective.
_LONGEST_SHARE = 0.05
_LEAST_EFFECTIVE_SHARE = 0.2


@dataclass(frozen=True)
class Reweighting:
    window: int
    energy: Estimate
    correction: Estimate  # reweighted minus plain energy, in which most of the noise cancels
    curve: dict[int, Estimate]  # by window
    levelled_off: bool


def obstacle(settings: dict[str, Any]) -> str | None:
    if settings["propagation"]["preconditioned"]:
        return "a preconditioned run has no shift to undo"
    if settings["shift"]["adaptive"]:
        return "with the adaptive shift, each determinant had a shift of its own"
    return None


def reweight(
    columns: Columns,
    name: str,
    reference_energy: float,
    witness: Estimate,
    shortest_block: float,
    window: int | None = None,
) -> Reweighting:
    """With no window given: doubles it until the energy no longer moves.

    `witness` is the projected energy, which shows how slowly the walkers change.
    """
    estimate = functools.partial(blocking.estimate, shortest=shortest_block)
    denominator = columns[f"{name}_denominator"]
    numerator = columns[f"{name}_numerator"] - reference_energy * denominator
    shares = replica_weights(columns)
    excess = columns["time_step"][:, None] * (columns["shift"] - columns["shift"].mean(axis=0))
    history = excess.cumsum(axis=0) - excess  # of the steps before each

    def weights(steps: int) -> np.ndarray:
        exponent = history[np.maximum(np.arange(len(history)) - steps, 0)] - history
        return np.exp(exponent - exponent.max(axis=0))

    def series(steps: int) -> np.ndarray:
        factors = weights(steps)
        return reference_energy + ratio(factors * numerator, factors * denominator, shares)

    def is_affordable(steps: int) -> bool:
        factors = weights(steps)
        effective = (factors.mean(axis=0) ** 2 / (factors**2).mean(axis=0)).min()
        return steps <= _LONGEST_SHARE * len(history) and effective >= _LEAST_EFFECTIVE_SHARE

    plain = last = series(0)
    curve, levelled, steps = {0: estimate(plain)}, [], 1
    while is_affordable(steps):
        current = series(steps)
        curve[steps], change = estimate(current), estimate(current - last)
        still = abs(change.value) <= max(2 * change.error, 0.1 * curve[steps].error)
        # A short window changes little only because it is short.
        if still and steps >= max(curve[0].correlation_time, witness.correlation_time):
            levelled.append(steps)
        last, steps = current, 2 * steps

    chosen = window if window is not None else min(levelled, default=max(curve))
    result = series(chosen)
    curve[chosen] = estimate(result)
    is_level = bool(levelled) and chosen >= min(levelled) // 2
    return Reweighting(
        chosen, curve[chosen], estimate(result - plain), dict(sorted(curve.items())), is_level
    )
