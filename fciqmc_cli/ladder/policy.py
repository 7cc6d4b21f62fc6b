"""When a run to `stop.accuracy` raises its population, and by how much.

Decisions rest on the stored columns alone, so a restart makes them alike.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.analysis.notation import format_full_ci
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import RunError
from fciqmc_cli.ladder import constants, foresight
from fciqmc_cli.ladder.ceiling import SECTOR, Ceiling
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Plan


@dataclass(frozen=True)
class Climb:
    target: float
    message: str
    lost: dict[int, int]  # as from `losses`
    seconds: float | None  # that the rest may take
    needs_correction: bool = False  # by coupled cluster


def losses(analysis: Analysis) -> dict[int, int]:
    """A count of one for each state whose last rung was mostly noise."""
    limits = {each.result.index: each.full_ci for each in analysis.states}
    return {index: 1 for index, x in limits.items() if x.rungs and x.uncertainty is None}


@dataclass(frozen=True)
class Policy:
    """At one of the present rung's analyses, after so many `steps` of it."""

    method: Method
    plan: Plan
    ceiling: Ceiling
    steps: int

    def next_move(self, analysis: Analysis) -> Climb | bool:
        """A larger population; or whether the ladder is done, as against needing more steps."""
        moves = [self._move_of(each, may_average=True) for each in analysis.states]
        if any(isinstance(move, Climb) for move in moves):  # which lowers the others' noise too
            moves = [self._move_of(each, may_average=False) for each in analysis.states]
        climbs = [move for move in moves if isinstance(move, Climb)]
        if not (all(moves) and climbs):
            return all(moves)
        return replace(max(climbs, key=lambda climb: climb.target), lost=losses(analysis))

    def what_fell_short(self, analysis: Analysis) -> str | None:
        """Of a ladder that is done: the key that kept it from its goal, if any did."""
        if all(each.full_ci.attainable.reached for each in analysis.states):
            return None
        # Under its ceiling, a ladder ends short only if its core is the whole sector.
        return self.ceiling.key if self.ceiling.is_reached_by(self.plan.population) else SECTOR

    def what_no_steps_would_cure(self, analysis: Analysis) -> str | None:
        """The ceiling's key, if a sound average at it is too biased ever to reach the goal."""
        limits = [each.full_ci.attainable for each in analysis.states]
        is_biased = any(
            x.systematic > constants.FAR_OVER * (x.accuracy or math.inf) for x in limits
        )
        is_sound = not any(each.doubts for each in analysis.states)
        is_top = self.ceiling.is_reached_by(self.plan.population)
        return self.ceiling.key if is_top and is_sound and is_biased else None

    @property
    def _length(self) -> float:
        """In shortest rungs."""
        return self.steps / self.plan.rung_length

    def _move_of(self, analysis: Analysis, may_average: bool) -> Climb | bool:
        limit, population = analysis.full_ci.attainable, self.plan.population
        if limit.reached:
            return True
        if not limit.rungs or limit.rungs[-1].walkers != population:
            self._refuse_a_restless_population(analysis)
            return False
        is_exact = self.plan.is_exact and not limit.rungs[-1].non_initiators
        is_top = self.ceiling.is_reached_by(population) or is_exact
        is_filled = is_exact or (is_top and self.ceiling.key == SECTOR)
        if is_filled and self._is_beyond_averaging(limit):
            return True
        is_lost = analysis.fault or (self.plan.is_guided and self._is_mostly_noise(analysis))
        if self.method.out_of_reach and limit.uncertainty is None and is_lost:
            raise RunError(self.method.out_of_reach)
        if self._needs_steps(analysis, is_top, may_average):
            return False
        if is_top:
            return True
        _refuse_to_go_on_in_vain(limit)
        # A lattice's last rung is long however many walkers it has, so they should just cancel.
        is_wary = self.method.spawns_exactly and self._is_mostly_noise(analysis)
        ratio = constants.LEAST_RATIO if is_wary else _ratio(limit)
        target = min(float(f"{population * ratio:.2g}"), self.ceiling.walkers)
        if self.ceiling.key == "memory" and self.ceiling.is_reached_by(target):
            target = self.ceiling.walkers  # since no rung could follow
        climb = self._climb(analysis, target)
        return replace(climb, needs_correction=foresight.needs_coupled_cluster(limit))

    def _refuse_a_restless_population(self, analysis: Analysis) -> None:
        steps = constants.LONGEST * self.plan.rung_length
        recent = analysis.result.columns["population"][-steps:] / self.plan.population
        if self.steps > steps and np.median(np.abs(np.log(recent))) > constants.ASTRAY:
            raise RunError(f"The population does not settle. {analysis.doubts[0]}")

    def _is_beyond_averaging(self, limit: FullCI) -> bool:
        """As is a goal under the rounding of the energy."""
        allowed = constants.LONGEST_WITHOUT_CLIMB * (limit.accuracy or 0) ** 2
        is_too_noisy = self._length * limit.statistical**2 > allowed
        return is_too_noisy and self._length >= constants.LONGEST_FOR_DRIFT

    def _needs_steps(self, analysis: Analysis, is_top: bool, may_average: bool) -> bool:
        limit, length = analysis.full_ci.attainable, self._length
        if self.plan.is_guided and not is_top and self._is_mostly_noise(analysis):
            return False
        if limit.uncertainty is None:  # without initiators, the bound waits for a blocked error bar
            is_averaged = analysis.result.steps - analysis.start > self.steps / 2
            may_judge = self.plan.is_guided and is_averaged and not is_top
            if may_judge and self._is_too_noisy(2 * analysis.energy.error):
                return False
            is_waiting = not (self.method.initiator or analysis.fault)
            return is_waiting and length < constants.LONGEST_WITHOUT_CLIMB
        if self.plan.is_guided:
            return self._guided_needs_steps(limit, 2 * analysis.energy.error, is_top)
        goal, drift, bias = limit.accuracy or 0, abs(limit.rungs[-1].drift), limit.systematic
        is_drifting = drift > max(goal / constants.GOAL_PER_DRIFT, bias / constants.BIAS_PER_DRIFT)
        if is_drifting and length < (constants.LONGEST if is_top else constants.LONGEST_FOR_DRIFT):
            return True
        if is_top:
            is_noisy = limit.statistical > bias / 2 and length < constants.LONGEST_FOR_DRIFT
            return bias < goal or is_noisy
        if foresight.can_foresee(limit):
            factor = constants.LONGEST_FOR_NOISE / length
            return may_average and factor > 1 and foresight.is_reached_by_averaging(limit, factor)
        # The noise that the goal leaves room for, as `FullCI.uncertainty` adds the two.
        room, longest = max(goal**1.5 - bias**1.5, 0) ** (1 / 1.5), constants.LONGEST_FOR_NOISE
        return (
            may_average and length < longest and length * limit.statistical**2 < longest * room**2
        )

    def _is_mostly_noise(self, analysis: Analysis) -> bool:
        """The first walkers had T's signs. Those that have failed to cancel add no overlap.

        A poor T loses its overlap too, but keeps a steady rest.
        """
        columns = analysis.result.columns
        shares = columns["trial_denominator"][:, 0] / columns["population"][:, 0]
        recent = shares[-self.steps // 2 :]
        is_steady = recent.std() < constants.STEADY_SIGNAL * abs(recent.mean())
        left = np.abs(shares[-self.steps // 4 :]).mean() / abs(shares[0])
        return bool(left < constants.LEAST_SIGNAL and not is_steady)

    def _guided_needs_steps(self, limit: FullCI, noise: float, is_top: bool) -> bool:
        """Steps lower the noise as cheaply as walkers, and a climb starts the averages afresh."""
        goal = limit.accuracy or 0
        if is_top:
            return limit.bias < goal or noise > limit.bias / 2
        return not (self._is_too_noisy(noise) or limit.bias > goal / 2)

    def _is_too_noisy(self, half_width: float) -> bool:
        """For the longest guided rung."""
        goal = self.method.stop.accuracy or 0
        return self._length * half_width**2 > constants.LONGEST_GUIDED * goal**2

    def _climb(self, analysis: Analysis, target: float) -> Climb:
        limit, states = analysis.full_ci, self.plan.level.count
        found = format_full_ci(limit) + f" for state {analysis.result.index + 1}" * (states > 1)
        text = f"{self.plan.population:g} walkers give {found}. Climbing to {target:g}"
        if len(limit.rungs) < 3 or not (needed := limit.walkers_needed):
            return Climb(target, f"{text}.", {}, None)
        seconds = states * analysis.result.columns["seconds"][-self.steps :].sum()
        # A ladder's lower rungs add about half to the time of its last.
        cost = seconds * max(1.5 * needed, target) / limit.rungs[-1].walkers
        forecast = f"the goal may take {max(needed, target):.1g} walkers and {cost:.0f} s more"
        return Climb(target, f"{text}; {forecast}.", {}, cost)


def _ratio(limit: FullCI) -> float:
    """Towards the population that should reach the goal."""
    if limit.walkers_needed is None:
        return constants.MOST_RATIO
    if foresight.can_foresee(limit):
        return foresight.next_ratio(limit)
    factor = constants.MARGIN_ON_FORECAST * limit.walkers_needed / limit.rungs[-1].walkers
    if len(limit.rungs) < 3:
        return min(max(factor, constants.LEAST_RATIO), constants.FIRST_RATIO)
    climbs = math.ceil(math.log(factor, constants.MOST_RATIO))
    return max(factor ** (1 / climbs), constants.LEAST_RATIO)


def _refuse_to_go_on_in_vain(limit: FullCI) -> None:
    count = constants.MOST_FRUITLESS
    shares = [rung.non_initiators for rung in limit.rungs[-count:] if rung.non_initiators]
    is_stuck = len(shares) == count and shares[-1] > constants.FRUITLESS_SHARE * shares[0]
    if limit.obstacle and is_stuck:
        raise RunError(
            f"{count} rungs have brought no bound nearer. Lower propagation.time_step, or set "
            "propagation.preconditioned: false."
        )
