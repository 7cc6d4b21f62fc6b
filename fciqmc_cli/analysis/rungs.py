"""What one population says of the energy, and of how far it is from the full-CI limit."""

import math
from dataclasses import replace

import numpy as np

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR, Estimate, estimate
from fciqmc_cli.analysis.estimators import best_estimator, columns_between, sampled_series
from fciqmc_cli.analysis.released_samples import with_released_samples
from fciqmc_cli.analysis.trust import sign_problem
from fciqmc_cli.kernel import native
from fciqmc_cli.limit.rung import Corrected, Rung
from fciqmc_cli.steps.columns import INITIATOR_SAMPLES
from fciqmc_cli.storage.result import Result

# A ladder's rung is too short for blocking. Its error comes from so many bins, widened for the
# correlation between them and for their small number. It is then 1.0 to 1.5 times the scatter.
_BINS, _WIDENING = 8, 1.25
_DRIFT_IN_ERROR_BARS = 2.5


def estimator_of(result: Result, best: str) -> str:
    """Outside the core, a trial function does not see the adaptive shift's correction."""
    settings = result.settings
    if not (settings["shift"]["adaptive"] and best == "trial"):
        return best
    is_inside_core = settings["semistochastic"] and settings["trial"]["size"] == "auto"
    return best if is_inside_core and result.format_version > 1 else "projected"


def rung_of_estimate(result: Result, walkers: float, first: int, energy: Estimate) -> Rung:
    """For averages that run from step `first` to the end."""
    return _with_initiator_samples(result, walkers, energy.value, energy.error, first, result.steps)


def first_averaged(stationary_from: int, last: int) -> int:
    return stationary_from + (last - stationary_from) // 4


def short_rung(result: Result, walkers: float, stationary_from: int, last: int) -> Rung | None:
    first = first_averaged(stationary_from, last)
    if last - first < 2 * _BINS:
        return None
    columns = columns_between(result.columns, first, last)
    name = estimator_of(result, best_estimator(columns))
    series = sampled_series(columns, result.reference_energy)
    value, (error, drift) = float(series[name].mean()), _binned(series[name])
    # Earlier releases took a few samples in a rung, and counted them all.
    since = first if "outside_overlap" in columns else stationary_from
    rung = _with_initiator_samples(result, walkers, value, error, since, last)
    if (corrected := series.get("coupled_cluster")) is not None:
        rung = with_correction(rung, result, float(corrected.mean()), *_binned(corrected))
    return replace(rung, drift=drift, fault=sign_problem(columns, name))


def with_correction(
    rung: Rung, result: Result, value: float, error: float, drift: float | None = None
) -> Rung:
    energies = result.coupled_cluster  # which a move of the reference discards
    return (
        replace(rung, corrected=Corrected(value, error, drift=drift, **energies))
        if energies
        else rung
    )


def _binned(series: np.ndarray) -> tuple[float, float]:
    """The error of the mean, and the drift if it stands out of the noise."""
    bins = np.array([part.mean() for part in np.array_split(series, _BINS)])
    change = float(bins[_BINS // 2 :].mean() - bins[: _BINS // 2].mean())
    noise = math.sqrt(np.mean(np.diff(bins) ** 2) / 2 / _BINS)  # which a trend hardly touches
    error = max(_WIDENING * bins.std(ddof=1) / math.sqrt(_BINS), abs(change) / 2, SMALLEST_ERROR)
    is_drifting = abs(change) > _DRIFT_IN_ERROR_BARS * 2 * noise + SMALLEST_ERROR
    return float(error), change * is_drifting


def _with_initiator_samples(
    result: Result, walkers: float, value: float, error: float, first: int, last: int
) -> Rung:
    """A rung with the measures of initiator error that steps `first` to `last` sampled."""
    # A cluster's leading part is all the determinants that couple its centres' spins.
    _, leading_energy = result.leading_part or (1.0, result.reference_energy)
    correlation = max(abs(leading_energy - value), result.least_correlation)
    rung = Rung(walkers, value, error, correlation, None, None, left_scale=result.left_scale)
    rung = replace(rung, feedback=_feedback_bias(result, rung, first, last))
    if not result.settings["initiator"]:
        return replace(rung, pt2=0.0, non_initiators=0.0, gauge=0.0)
    missing = np.full(result.steps, np.nan)  # for columns that older files lack
    samples = np.array(
        [result.columns.get(name, missing)[first - 1 : last] for name in INITIATOR_SAMPLES]
    )
    if not (is_whole := np.isfinite(samples).all(axis=0)).any():
        return with_released_samples(result, rung, samples[:4], first, last)
    energy, norm, rounded, unrounded, from_outside, overlap = samples[:, is_whole].sum(axis=1)
    unrounded = np.clip(unrounded, 0, rounded)
    # Noise inflates the first of the two, and initiators outside the core the second.
    on_light = abs(energy) / (norm - rounded + unrounded + 1e-300)
    outside = abs(from_outside / overlap) if overlap else math.inf
    per_gap = unrounded / (abs(energy) or 1)  # one over the non-initiators' mean gap
    # A solved core's own energy leaves out how its members relax. Each then gains about the
    # correlation energy, and so grows by that over its gap.
    size = float(min(on_light, outside) * (1 + correlation * per_gap * result.has_solved_core))
    return replace(
        rung,
        pt2=-size,
        non_initiators=float(rounded / (norm or 1)),
        unrounded=float(size * per_gap),
        gauge=size * max(result.left_scale or 1, 1),
    )


def _feedback_bias(result: Result, rung: Rung, first: int, last: int) -> float:
    """The bias from feeding the walkers' own energy back into a preconditioned or guided step.

    A change dE scales an amplitude by time_step x dE / gap, so the bias is that factor's covariance
    with the later energies. The two errors of the mean, times the steps, bound that sum.
    Under a guide the shift follows the energy itself, and the bias is about half of this bound.
    """
    steps = slice(first - 1, last)
    time, used = result.columns["time_step"][steps].sum(), result.columns["shift"][steps, 0]
    if result.guide:
        return float(np.nan_to_num(rung.error**2 * time))
    if not result.settings["propagation"]["preconditioned"]:
        return 0.0
    # A ladder feeds back the energy that it reports.
    error_of_used = rung.error if result.rungs else estimate(used).error
    gap = max(result.reference_energy - rung.value, native.SMALLEST_GAP)
    return float(np.nan_to_num(rung.error * error_of_used * time / gap))
