"""What one population says of the energy, and of how far it is from the full-CI limit."""

import math
from dataclasses import replace

import numpy as np

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR, Estimate, estimate
from fciqmc_cli.analysis.estimators import best_estimator, columns_between, sampled_series
from fciqmc_cli.analysis.trust import sign_problem
from fciqmc_cli.kernel import native
from fciqmc_cli.limit.rung import Rung
from fciqmc_cli.orbitals.locality import SURELY_LOCAL, are_local
from fciqmc_cli.steps.columns import INITIATOR_SAMPLES
from fciqmc_cli.storage.result import Result

# A ladder's rung is too short for blocking. Its error comes from so many bins, widened for the
# correlation between them.
_BINS, _WIDENING = 8, 1.5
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
    series = sampled_series(columns, result.reference_energy)[name]
    bins = np.array([part.mean() for part in np.array_split(series, _BINS)])
    change = float(bins[_BINS // 2 :].mean() - bins[: _BINS // 2].mean())
    noise = math.sqrt(np.mean(np.diff(bins) ** 2) / 2 / _BINS)  # which a trend hardly touches
    error = max(_WIDENING * bins.std(ddof=1) / math.sqrt(_BINS), abs(change) / 2, SMALLEST_ERROR)
    is_drifting = abs(change) > _DRIFT_IN_ERROR_BARS * 2 * noise + SMALLEST_ERROR
    rung = _with_initiator_samples(
        result, walkers, float(series.mean()), float(error), stationary_from, last
    )
    return replace(rung, drift=change * is_drifting, fault=sign_problem(columns, name))


def _with_initiator_samples(
    result: Result, walkers: float, value: float, error: float, first: int, last: int
) -> Rung:
    """A rung with the measures of initiator error that steps `first` to `last` sampled."""
    # A cluster's leading part is all the determinants that couple its centres' spins.
    share, leading_energy = result.leading_part or (1.0, result.reference_energy)
    correlation = max(abs(leading_energy - value), result.least_correlation)
    rung = Rung(walkers, value, error, correlation, None, None)
    rung = replace(rung, left_scale=result.left_scale, enlargement=result.enlargement)
    rung = replace(rung, feedback=_feedback_bias(result, rung, first, last))
    if not result.settings["initiator"]:
        return replace(rung, pt2=0.0, non_initiators=0.0)
    missing = np.full(result.steps, np.nan)  # for columns that older files lack
    samples = np.array(
        [result.columns.get(name, missing)[first - 1 : last] for name in INITIATOR_SAMPLES]
    )
    if not (sampled := samples[1] > 0).any():
        return rung
    pt2, norm, light, _ = samples[:, sampled].sum(axis=1)
    leading = (result.columns["projected_denominator"][first - 1 : last, 0][sampled] ** 2).sum()
    # In local orbitals the initiator rule holds the walkers near the reference, whose share then
    # overstates its weight severalfold. A cluster's core spans its spins, which frees them.
    is_local = are_local(result.paired_open_shells, SURELY_LOCAL) and not result.leading_part
    return replace(
        rung,
        pt2=float(pt2 / norm),
        non_initiators=float(light / norm),
        leading_weight=0.0 if is_local else min(float(leading / norm) / share, 1.0),
        unrounded=_unrounded_share(samples[:, sampled & np.isfinite(samples[-1])]),
    )


def _feedback_bias(result: Result, rung: Rung, first: int, last: int) -> float:
    """The bias from feeding the walkers' own energy back into the preconditioned step.

    A change dE scales an amplitude by time_step x dE / gap, so the bias is that factor's covariance
    with the later energies. The two errors of the mean, times the steps, bound that sum.
    """
    if not result.settings["propagation"]["preconditioned"]:
        return 0.0
    steps = slice(first - 1, last)
    time, used = result.columns["time_step"][steps].sum(), result.columns["shift"][steps, 0]
    # A ladder feeds back the energy that it reports.
    error_of_used = rung.error if result.rungs else estimate(used).error
    gap = max(result.reference_energy - rung.value, native.SMALLEST_GAP)
    return float(np.nan_to_num(rung.error * error_of_used * time / gap))


def _unrounded_share(samples: np.ndarray) -> float | None:
    if not samples.size:
        return None
    _, norm, rounded, unrounded = samples.sum(axis=1)
    unrounded = np.clip(unrounded, 0, rounded)
    return float(unrounded / (norm - rounded + unrounded + 1e-300))
