"""When a run to `stop.accuracy` raises its population, and by how much.

Decisions rest on the stored columns alone, so a restart makes them alike.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.analysis.notation import format_full_ci
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import RunError
from fciqmc_cli.job.ceiling import SECTOR, Ceiling
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.steps.state import State

_RATIO, _RATIOS = 3.0, (2.0, 4.0)  # from rung to rung: until there is an estimate, and then
_SMALLEST_LAST_RATIO = 1.3
_MARGIN = 1.2  # on the population that should reach the goal
# In shortest rungs. More walkers lower the noise as cheaply as more steps, and the bias too.
_LONGEST_FOR_NOISE, _LONGEST_FOR_DRIFT, _LONGEST = 4, 8, 40
_PATIENCE = 300
_FAR_OVER = 3  # times the goal. A smaller bound on the bias may yet fade with the drift.
_ASTRAY = 0.1  # the logarithm of the population over its target, in most steps
# With this share of the norm on non-initiators, the spawns of the core hold all the walkers, as in
# benzene. The core must then shrink, and not just lag.
_SWAMPED, LOST_IF_SWAMPED = 0.9, 4
_MOST_FRUITLESS = 5  # rungs in a row without a bound, or a fall in the non-initiators' share


@dataclass(frozen=True)
class Climb:
    target: float
    message: str
    # States whose last rung was mostly noise, so that their walkers are dropped, and for how many
    # lost rungs that counts.
    lost: dict[int, int]
    seconds: float | None  # that the rest may take


def losses(analysis: Analysis) -> dict[int, int]:
    """As in `Climb`, if the ladder were to climb now."""
    limits = {each.result.index: each.full_ci for each in analysis.states}
    return {
        index: LOST_IF_SWAMPED if (limit.rungs[-1].non_initiators or 0) > _SWAMPED else 1
        for index, limit in limits.items()
        if limit.rungs and limit.uncertainty is None
    }


def is_at_top(state: State, ceiling: Ceiling) -> bool:
    return (state.population or 0) * _SMALLEST_LAST_RATIO > ceiling.walkers


def needs_only_walkers(analysis: Analysis) -> bool:
    """Whether a sound average is so biased that no number of steps would reach the goal."""
    limits = [each.full_ci.attainable for each in analysis.states]
    return not any(each.doubts for each in analysis.states) and any(
        x.systematic > _FAR_OVER * (x.accuracy or math.inf) for x in limits
    )


def next_move(setup: Setup, state: State, analysis: Analysis, ceiling: Ceiling) -> Climb | bool:
    """A larger population; or whether the ladder is done, as against needing more steps."""
    moves = [_move_of(setup, state, each, ceiling, may_average=True) for each in analysis.states]
    if any(isinstance(move, Climb) for move in moves):  # which lowers the others' noise too
        moves = [
            _move_of(setup, state, each, ceiling, may_average=False) for each in analysis.states
        ]
    climbs = [move for move in moves if isinstance(move, Climb)]
    if not (all(moves) and climbs):
        return all(moves)
    return replace(max(climbs, key=lambda climb: climb.target), lost=losses(analysis))


def _move_of(
    setup: Setup, state: State, analysis: Analysis, ceiling: Ceiling, may_average: bool
) -> Climb | bool:
    limit, most = analysis.full_ci.attainable, ceiling.walkers
    assert state.population and limit.accuracy
    length = (state.step - state.rung_from) / setup.plan.rung_length
    if limit.reached:
        return True
    if not limit.rungs or limit.rungs[-1].walkers != state.population:
        recent = analysis.result.columns["population"][-_LONGEST * setup.plan.rung_length :]
        if length > _LONGEST and np.median(np.abs(np.log(recent / state.population))) > _ASTRAY:
            raise RunError(f"The population does not settle. {analysis.doubts[0]}")
        return False
    is_exact = setup.plan.is_exact and not limit.rungs[-1].non_initiators
    is_top = is_at_top(state, ceiling) or is_exact
    is_filled = is_exact or (is_top and ceiling.key == SECTOR)
    if is_filled and _is_out_of_reach(limit, length):
        return True
    if _needs_steps(setup, analysis, length, is_top, may_average):
        return False
    if is_top:
        return True
    _refuse_to_go_on_in_vain(limit)
    target = min(float(f"{state.population * _ratio(limit):.2g}"), most)
    if ceiling.key == "memory" and target * _SMALLEST_LAST_RATIO > most:  # no rung could follow
        target = most
    message, seconds = _progress(setup, analysis, state, target)
    return Climb(target, message, {}, seconds)


def _is_out_of_reach(limit: FullCI, length: float) -> bool:
    """Of averaging, as is a goal under the rounding of the energy."""
    is_too_noisy = length * limit.statistical**2 > _PATIENCE * (limit.accuracy or 0) ** 2
    return is_too_noisy and length >= _LONGEST_FOR_DRIFT


def _needs_steps(
    setup: Setup, analysis: Analysis, length: float, is_top: bool, may_average: bool
) -> bool:
    limit, goal = analysis.full_ci.attainable, analysis.full_ci.accuracy or 0
    if limit.uncertainty is None:  # without initiators, the bound waits for a blocked error bar
        return not (setup.settings.initiator or analysis.fault) and length < _PATIENCE
    drift, bias = abs(limit.rungs[-1].drift), limit.systematic
    if drift > max(goal / 10, bias / 50) and length < (_LONGEST if is_top else _LONGEST_FOR_DRIFT):
        return True
    if is_top:
        return bias < goal or (limit.statistical > bias / 2 and length < _LONGEST_FOR_DRIFT)
    room = max(goal**1.5 - bias**1.5, 0) ** (1 / 1.5)
    return may_average and (
        length * limit.statistical**2 < _LONGEST_FOR_NOISE * room**2 and length < _LONGEST_FOR_NOISE
    )


def _ratio(limit: FullCI) -> float:
    """Even steps to the population that should reach the goal."""
    if limit.walkers_needed is None:
        return _RATIOS[1]
    if len(limit.rungs) < 3:
        return _RATIO
    factor = _MARGIN * limit.walkers_needed / limit.rungs[-1].walkers
    return max(factor ** (1 / math.ceil(math.log(factor, _RATIOS[1]))), _RATIOS[0])


def _refuse_to_go_on_in_vain(limit: FullCI) -> None:
    last = limit.rungs[-_MOST_FRUITLESS:]
    shares = [rung.non_initiators for rung in last if rung.non_initiators]
    if limit.obstacle and len(shares) == _MOST_FRUITLESS and shares[-1] > 0.9 * shares[0]:
        raise RunError(
            f"{_MOST_FRUITLESS} rungs have brought no bound nearer. Lower propagation.time_step, "
            "or set propagation.preconditioned: false."
        )


def _progress(
    setup: Setup, analysis: Analysis, state: State, target: float
) -> tuple[str, float | None]:
    limit = analysis.full_ci
    states = setup.plan.level.count
    found = format_full_ci(limit) + f" for state {analysis.result.index + 1}" * (states > 1)
    text = f"{state.population:g} walkers give {found}. Climbing to {target:g}"
    if len(limit.rungs) < 3 or not (needed := limit.walkers_needed):
        return f"{text}.", None
    seconds = states * analysis.result.columns["seconds"][state.rung_from :].sum()
    # A ladder's lower rungs add about half to the time of its last.
    cost = seconds * max(1.5 * needed, target) / limit.rungs[-1].walkers
    forecast = f"the goal may take {max(needed, target):.1g} walkers and {cost:.0f} s more"
    return f"{text}; {forecast}.", cost
