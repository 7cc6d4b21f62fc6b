"""The `full_ci` of one result, whether it is of one population or of a ladder."""

import math
from dataclasses import replace

import numpy as np

from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.analysis.rungs import estimator_of, rung_of_estimate, short_rung, with_correction
from fciqmc_cli.gutzwiller.lifts import weights_of_doubt
from fciqmc_cli.kernel import native
from fciqmc_cli.limit.full_ci import FullCI, limit_of
from fciqmc_cli.storage.result import Result

_ROUGH = 2  # a rung too short for blocking must beat `stop.error` by this factor
_GAP_IN_CORRELATIONS = 2  # bounds what the preconditioner divides by
_TRACE_OF_OTHER_STATES = 1e-6
# A state that lay lower by more than this over the imaginary time would have outgrown T's.
_UNSEEN_GAP = 0.5
_PARTS = ("numerator", "denominator")


def ends_on_short_rung(result: Result) -> bool:
    """Whether a ladder may end on its last rung's binned error bar, without a blocking analysis."""
    settings = result.settings
    if not (result.rungs and result.rungs[-1][1] and settings["initiator"]):
        return False
    if settings["rdm"] and not settings["rdm"].get("samples"):
        return False
    last = short_rung(result, *result.rungs[-1])
    return last is not None and _ROUGH * last.error <= settings["stop"].get("error", math.inf)


def full_ci_of(
    result: Result,
    start: int,
    best: str,
    estimates: dict[str, Estimate],
    doubts: list[str],
    is_faulty: bool,
    bias: float,
) -> FullCI:
    """The other arguments are the analysis of its last population."""
    limit = _limit_of_state(result, start, best, estimates, doubts, is_faulty, bias)
    if result.guide:
        limit = replace(limit, statistical=estimates[best].allowance * limit.statistical)
    if result.is_lifted:
        doubt = _doubt_of_lifts(result, start)
        return replace(limit, systematic=limit.systematic + doubt, unparted=doubt)
    if result.guide.get("is_open_shell"):
        time = result.columns["time_step"][start - 1 :].sum()
        return replace(limit, systematic=limit.systematic + _UNSEEN_GAP / time)
    unparted = _effect_of_close_states(result, start, limit)
    if (centres := result.state and result.state.centres) and centres.rivals_from is not None:
        unparted = max(unparted, limit.value - centres.rivals_from - limit.systematic)
    return replace(limit, systematic=limit.systematic + unparted, unparted=unparted)


def _doubt_of_lifts(result: Result, start: int) -> float:
    """Like a close state's part, it does not fall with more walkers or steps."""
    sums = (result.columns[f"trial_{x}"][start - 1 :].sum(axis=0) for x in _PARTS)
    return float(abs(weights_of_doubt(result.columns["lift"][-1]) @ np.divide(*sums)))


def _effect_of_close_states(result: Result, start: int, limit: FullCI) -> float:
    """The energy error from close states that were not run.

    Higher ones decay as exp(-gap x imaginary time) until the averages `start`. One that held most
    of the mixture hardly shrinks at first, so the first decay time does not count.
    """
    time = result.columns["time_step"][:start].sum()
    is_cluster = result.is_spin_adapted and result.state and result.state.centres
    if is_cluster and result.settings["propagation"]["preconditioned"] and limit.rungs:
        # Its close states recouple the same spins, whose H_ii - E is about the correlation energy.
        time /= min(_GAP_IN_CORRELATIONS * max(limit.rungs[-1].correlation, native.SMALLEST_GAP), 1)
    close = result.state.close if result.state else ()
    decays = (max((x.gap - x.uncertainty) * time - 1, 0) for x in close)
    return max((x.effect * math.exp(-y) for x, y in zip(close, decays, strict=True)), default=0)


def _limit_of_state(
    result: Result,
    start: int,
    best: str,
    estimates: dict[str, Estimate],
    doubts: list[str],
    is_faulty: bool,
    bias: float,
) -> FullCI:
    accuracy = result.settings.get("stop", {}).get("accuracy") if result.rungs else None
    walkers = result.rungs[-1][0] if result.rungs else _population(result)
    energy = estimates[estimator_of(result, best)]
    last = replace(rung_of_estimate(result, walkers, start, energy), fault=next(iter(doubts), None))
    if corrected := estimates.get("coupled_cluster"):
        last = with_correction(last, result, corrected.value, corrected.error)
    if not (result.rungs and result.settings["initiator"]):
        return limit_of([last], accuracy, bias)
    found = [short_rung(result, *marks) if marks[1] else None for marks in result.rungs]
    if is_faulty or not doubts:
        found[-1] = last
    if rungs := [rung for rung in found if rung]:
        core = result.settings["semistochastic"] or {}
        by_rule = list(map(core.get, ("space", "size", "start"))) == ["populated", "auto", "auto"]
        return limit_of(rungs, accuracy, bias, by_rule and not result.core_has_stalled)
    return FullCI(math.nan, (), obstacle=last.fault or "No rung is complete.", accuracy=accuracy)


def among_states(limit: FullCI) -> FullCI:
    """Puts a floor under the systematic error of one state among several.

    A trace of a close state decays too slowly to show as drift.
    """
    floor = min(_TRACE_OF_OTHER_STATES, (limit.accuracy or math.inf) / 2)
    return replace(limit, systematic=max(limit.systematic, floor))


def _population(result: Result) -> float:
    target = result.settings.get("walkers", {}).get("target")
    return float(target or result.columns["population"][-1, 0])
