"""From a trial to the needs of the whole run. scripts/forecasts.py checks the constants."""

import math
import time
from dataclasses import replace

import numpy as np

from fciqmc_cli.forecast.needs import Needs, Range
from fciqmc_cli.forecast.trial_run import Stage, TrialRun
from fciqmc_cli.job.exact_finish import leaves_the_choice_open
from fciqmc_cli.job.exact_state import ExactState
from fciqmc_cli.job.stopping import expected_last_step
from fciqmc_cli.ladder import constants
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import memory_limit

# Each range is a central value, times and divided by a factor. Another seed may need another rung.
# The factor grows as a power of how far the trial is extrapolated, up to one for a span of ten.
_LEAST_FACTOR, _WIDENING, _USUAL_FACTOR = 2.0, 0.25, 3.0
_TESTED_REACH = 100  # beyond which it grows again
_MEMORY_FACTOR, _EXACT_FACTOR = 1.25, 2.5
# The uncertainty falls as this power of the population, or with many electrons as slowly as that.
_USUAL_FALL, _SLOWEST_FALL = 1.25, 0.3
_LAST_CLIMB = 1.5  # how far a ladder passes the population that would just do
_FALL_OF_NOISE = 0.75
_RUNGS_FOR_BLOCKING = 12  # the length of a rung that needs a blocked error bar, in shortest ones
_OVERSHOOT = 1.3  # of a run's steps, since its error bar is looked at only now and then
_LONGER = "Try for longer, with --try-for."


def needs_of(trial: TrialRun) -> Needs:
    if not trial.stages:
        return _unknown(trial, f"Set-up and the first steps took all of the trial. {_LONGER}")
    setup, last = trial.setups[0], trial.stages[-1]
    if trial.is_finished and trial.scale == 1:
        needs = _as_measured(trial)
    elif not setup.plan.is_ladder:
        needs = _at_fixed_population(trial)
    elif setup.method.initiator:
        needs = _of_ladder(trial)
    else:
        needs = _without_initiators(trial)
    if setup.plan.is_ladder and not last.analysis.result.exact:
        needs = _with_exact_finish(trial, needs)
    if trial.given.system.optimises_orbitals:
        note = "The trial does not optimise the orbitals, which takes a run for each iteration."
        needs = replace(needs, seconds=Range(needs.seconds.low, math.inf), notes=(note,))
    if math.isfinite(needs.memory.high) and needs.memory.high > memory_limit(setup.method.memory):
        note = "That may be more memory than one rank has here. Ranks on more nodes share it."
        return replace(needs, notes=(*needs.notes, note))
    return needs


def _unknown(trial: TrialRun, why: str) -> Needs:
    walkers = trial.scale * trial.stages[-1].population if trial.stages else 1
    least = [Range(x, math.inf) for x in (walkers, trial.peak_memory, time.process_time())]
    return Needs(least[0], least[1], least[2], (trial.failure or why,))


def _as_measured(trial: TrialRun) -> Needs:
    last, is_ladder = trial.stages[-1], trial.setups[0].plan.is_ladder
    walkers = _walkers_about(trial, last.population, _LEAST_FACTOR if is_ladder else 1)
    memory = Range.about(trial.peak_memory, _MEMORY_FACTOR)
    memory = Range(
        min(memory.low, (likely := _memory(trial, walkers)).low), max(memory.high, likely.high)
    )
    falls_short = last.analysis.full_ci.reached is False
    note = "The trial finished the run" + ", short of its goal" * falls_short
    return Needs(walkers, memory, Range.about(trial.seconds, _LEAST_FACTOR), (f"{note}.",))


def _of_ladder(trial: TrialRun) -> Needs:
    setup, stop = trial.setups[0], trial.setups[0].method.stop
    sound = [x for x in trial.stages if _has_bound(x) and x.steps >= setup.plan.rung_length]
    if not sound:
        return _unknown(trial, f"No rung of the trial bounds the energy. {_LONGER}")
    assert stop.accuracy
    stage = sound[-1]
    limits = [each.full_ci.attainable for each in stage.analysis.states]
    needed = _walkers_needed(sound, stop.accuracy)
    ratio = min(needed, setup.top.walkers) / stage.population
    climbed = sum(x.seconds for x in trial.stages if x.population <= stage.population)
    seconds = trial.set_up_seconds + ratio * climbed
    error = max(x.rungs[-1].error for x in limits) / ratio**_FALL_OF_NOISE
    seconds += ratio * _rung_seconds(trial, stage) * _further_rungs(trial, error)
    doubts = {
        "The goal may need more walkers than the input allows.": needed > setup.top.walkers,
        f"This rests on a single rung, so it is rough. {_LONGER}": len(sound) == 1,
    }
    notes = tuple(filter(doubts.get, doubts))
    return _extrapolated(trial, stage.population * ratio, seconds, ratio, notes)


def _has_bound(stage: Stage) -> bool:
    limits = [each.full_ci for each in stage.analysis.states]
    return all(
        x.uncertainty is not None and x.rungs[-1].walkers == stage.population for x in limits
    )


def _walkers_needed(rungs: list[Stage], accuracy: float) -> float:
    """One rung's interval may be several times too wide by chance, so the last two both count."""
    walkers = np.log([rung.population for rung in rungs])
    widths = [[x.full_ci.attainable.uncertainty or 0 for x in y.analysis.states] for y in rungs]
    excesses = np.log(np.max(widths, axis=1) / accuracy + 1e-12)
    if excesses[-1] <= 0:
        return rungs[-1].population
    fall = _USUAL_FALL
    if len(rungs) > 2:  # the more rungs, the more their own trend counts
        measured = np.clip(-np.polyfit(walkers[-4:], excesses[-4:], 1)[0], _SLOWEST_FALL, fall)
        fall += (measured - fall) * min((len(rungs) - 2) / 4, 1)
    guesses = (walkers + excesses / fall)[-2:]
    needed = _LAST_CLIMB * math.exp(np.average(guesses, weights=(1, 2)[-len(guesses) :]))
    return max(needed, constants.LEAST_RATIO * rungs[-1].population)


def _further_rungs(trial: TrialRun, error: float) -> float:
    """How much longer the last rung lasts, for `stop.error` or for density matrices."""
    method = trial.setups[0].method
    excess = (error / (method.stop.error or math.inf)) ** 2
    blocked = max(excess, _RUNGS_FOR_BLOCKING)
    needs_blocks = method.rdm and not method.rdm.samples
    return max(blocked if needs_blocks else min(4 * excess, blocked), 1) - 1


def _step_seconds(trial: TrialRun, stage: Stage) -> float:
    """Of all states, late in the stage."""
    recent = stage.analysis.result.columns["seconds"][-max(stage.steps // 3, 1) :]
    return float(recent.mean()) * len(trial.setups) * trial.processor_share


def _rung_seconds(trial: TrialRun, stage: Stage) -> float:
    return trial.setups[0].plan.rung_length * _step_seconds(trial, stage)


def _without_initiators(trial: TrialRun) -> Needs:
    """Noise is all that is left, and its square falls as walkers times steps."""
    setup, stop = trial.setups[0], trial.setups[0].method.stop
    stage = max(trial.stages, key=lambda each: each.steps * each.population)
    analysis = stage.analysis
    if analysis.fault or not math.isfinite(analysis.energy.error):
        return _unknown(trial, f"The trial's energy has no error bar. {_LONGER}")
    assert stop.accuracy
    goal = min(stop.accuracy / 2, stop.error or math.inf)
    averaged = analysis.result.steps - analysis.start + 1
    rungs = averaged / setup.plan.rung_length * (analysis.energy.error / goal) ** 2
    ratio = max(rungs / constants.LONGEST_GUIDED, 1)
    ratio = min(ratio, setup.top.walkers / stage.population)
    rungs = _OVERSHOOT * max(rungs, ratio * _RUNGS_FOR_BLOCKING / 2)
    seconds = trial.seconds + rungs * _rung_seconds(trial, stage)
    walkers = min(stage.population * ratio * constants.LEAST_RATIO, setup.top.walkers)
    return _extrapolated(trial, walkers, seconds, seconds / trial.seconds)


def _at_fixed_population(trial: TrialRun) -> Needs:
    setup, stage = trial.setups[0], trial.stages[-1]
    stop, analysis = setup.method.stop, stage.analysis
    is_settled = analysis.result.stationary_from and math.isfinite(analysis.energy.error)
    if stop.error:
        stop = stop.replaced({"error": stop.error * math.sqrt(trial.scale)})
    steps = expected_last_step(stop, analysis if is_settled else None, setup.plan.first_milestone)
    walkers = trial.scale * stage.population
    if not steps:
        why = f"The trial's population did not settle, so it has no error bar. {_LONGER}"
        return replace(_unknown(trial, why), walkers=Range(walkers, walkers))
    present = analysis.result.columns["population"][-max(stage.steps // 3, 1) :, 0].mean()
    seconds = trial.set_up_seconds + steps * _step_seconds(trial, stage) * walkers / present
    needs = _extrapolated(trial, walkers, seconds, seconds / trial.seconds)
    return replace(needs, walkers=(known := Range(walkers, walkers)), memory=_memory(trial, known))


def _extrapolated(
    trial: TrialRun, walkers: float, seconds: float, reach: float, notes: tuple[str, ...] = ()
) -> Needs:
    """`reach` is how many times the trial's the run's work is."""
    factor = min(_LEAST_FACTOR * max(reach, 1) ** _WIDENING, _USUAL_FACTOR)
    if reach > _TESTED_REACH:
        factor *= (reach / _TESTED_REACH) ** _WIDENING
        notes += (f"The run is {reach:.2g} times the trial, so this is rough. {_LONGER}",)
    populations = _walkers_about(trial, walkers, factor)
    times = Range.about(max(seconds, trial.seconds), factor)
    memory = _memory(trial, populations)
    # A core's matrix grows faster than the walkers, but its range is kept as narrow as theirs.
    widest = max(factor, _USUAL_FACTOR)
    if memory.high > widest**2 * memory.low:
        memory = Range.about(math.sqrt(memory.low * memory.high), widest)
    return Needs(populations, memory, times, notes)


def _walkers_about(trial: TrialRun, walkers: float, factor: float) -> Range:
    low, high = Range.about(walkers, factor)
    top = trial.setups[0].top.walkers if trial.setups[0].plan.is_ladder else high
    return Range(min(max(low, trial.stages[0].population), top), min(high, top))


def _memory(trial: TrialRun, walkers: Range) -> Range:
    """By the forecast that a ladder itself climbs by."""
    setup, stage = trial.as_given(trial.setups[0]), trial.stages[-1]
    seen = stage.counts if stage.analysis.result.stationary_from else None

    def needed(population: float) -> float:
        rung = population if setup.plan.is_ladder else 0
        return max(setup.forecast(rung, 0, Communicator(), seen), setup.peak_memory)

    low, high = needed(walkers.low), max(needed(walkers.high), trial.peak_memory)
    # A fixed population's core is chosen by other rules than the trial's was.
    factor = _MEMORY_FACTOR * (_MEMORY_FACTOR if trial.scale > 1 else 1)
    return Range(low / factor, high * factor)


def _with_exact_finish(trial: TrialRun, sampling: Needs) -> Needs:
    """The run solves its sector instead if that seems cheaper, as in job/exact_finish.py."""
    setup, stage = trial.setups[0], trial.stages[-1]
    limit = memory_limit(setup.method.memory)
    if not leaves_the_choice_open(trial.given) or setup.plan.is_exact or setup.system.size > limit:
        return sampling
    wanted = ExactState(trial.setups, trial.given.system)
    least = trial.peak_memory + wanted.cost.memory
    is_possible = wanted.may_be_known_to((setup.method.stop.accuracy or 0) / 10) and least < limit
    if not is_possible or sampling.seconds.high < wanted.seconds:
        return sampling
    seconds = Range.about(trial.seconds + wanted.seconds, _EXACT_FACTOR)
    # It climbs until one rung costs a part of the solution.
    reach = max(wanted.seconds / stage.seconds / constants.FIRST_RATIO, 1)
    walkers = _walkers_about(trial, stage.population * reach, _USUAL_FACTOR)
    held, spare = _memory(trial, walkers), min(wanted.cost.useful_memory, (limit - least) / 2)
    memory = Range(
        held.low + wanted.cost.memory / _EXACT_FACTOR, held.high + wanted.cost.memory + spare
    )
    if sampling.seconds.low > wanted.seconds or math.isinf(sampling.seconds.high):
        return Needs(walkers, memory, seconds, ("The run will solve its sector exactly.",))
    return Needs(
        Range(min(walkers.low, sampling.walkers.low), sampling.walkers.high),
        Range(min(memory.low, sampling.memory.low), max(memory.high, sampling.memory.high)),
        Range(*map(min, seconds, sampling.seconds)),
        ("The run may solve its sector exactly.",),
    )
