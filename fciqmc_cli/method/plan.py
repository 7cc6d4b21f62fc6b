"""Time step, spawning attempts and sizes at one population, fixed before any walker moves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from fciqmc_cli.errors import InputError
from fciqmc_cli.gutzwiller.flight_time import flight_time
from fciqmc_cli.gutzwiller.optimisation import Guide
from fciqmc_cli.kernel import native
from fciqmc_cli.method import sizes
from fciqmc_cli.method.correction import correction_attempts, has_triples, obstacle_to_correction
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.sizes import Spaces
from fciqmc_cli.method.survey import Survey

PRECONDITIONED_STEP = 0.4
_LARGEST_SPAWN = 1.0  # in walkers
_ATTEMPTS_OUTSIDE_CORE, _FEWEST_GUIDED_ATTEMPTS = 2.0, 0.1
_SURELY_IN_CORE = 0.8  # of its size: the reference's connections may displace the lighter ones
# Imaginary time from a settled population to the first sample of the density matrices.
_DENSITY_DELAY = 4.0
_NEARLY_WHOLE = 0.9
# Listing a connection takes about as long as so many attempts.
EXACT_COST = 2.0
_STABLE = 1.8  # the time step times the width of the spectrum must stay under 2
_FEWEST_TO_LIST = 10  # attempts, under which csrc/propagation/attempts.hpp always draws


@dataclass(frozen=True)
class Level:
    """Where a state lies among those of its run, as far as the step must know."""

    index: int = 0
    count: int = 1
    ceiling: float = 0.0  # an upper bound on its energy, relative to its reference energy
    smallest_gap: float = native.SMALLEST_GAP  # that the preconditioner divides by


@dataclass(frozen=True)
class Plan:
    population: float
    time_step: float
    attempts: float
    core_attempts: float
    core_size: int  # 0: no core
    trial_size: int  # 0: no trial function
    selection_delay: int  # steps from a settled population to the choice of core and trial space
    density_delay: int
    density_every: int
    first_milestone: int  # the step of the first analysis
    warnings: tuple[str, ...]
    predicted_size: int  # determinants asked of the selected CI, for the core and trial function
    most_predicted: float  # the limit that memory sets on that
    is_exact: bool  # whether the core is the whole sector
    level: Level = Level()
    correction_attempts: float = 0.0  # per walker, for the coupled-cluster correction; 0: none
    has_triples: bool = False  # in that correction's wave function
    is_correction_cheap: bool = False  # beside a rung, so that even a check is worth it
    gutzwiller: Guide | None = None  # as in `Method`
    is_guided: bool = False
    lifts: tuple[float, ...] = ()
    # The rest is for a rung of a ladder.
    rung_length: int = 0  # the fewest steps
    trial_growth: float = 1.0  # the trial function is rebuilt once it could be this much larger
    is_enlarged: bool = False  # whether the core is as large as the walkers can bear, and solved
    snapshot_every: int = 0  # steps between snapshots of the core's amplitudes; 0: never

    @property
    def is_ladder(self) -> bool:
        return self.rung_length > 0

    def keeps_core(self, size: int) -> bool:
        """Whether the last rung's will do. An enlarged one may end short, with a configuration."""
        return (_NEARLY_WHOLE if self.is_enlarged else 1) * self.core_size <= size <= self.core_size

    # For scripts of earlier releases, in which these were fields. Every step now measures the
    # non-initiators, and the interval allows for neither an enlarged core nor a stalled one.
    pt2_every: ClassVar[int] = 1
    enlargement: ClassVar[float] = 1.0
    core_has_stalled: ClassVar[bool] = False
    predicts_correction: ClassVar[bool] = False

    def prediction_for(self, size: int) -> int:
        """Determinants to ask of the selected CI, for a core or trial function of this size."""
        wanted = 0 if self.is_enlarged else max(size, self.predicted_size)  # that one grows itself
        return int(min(wanted, self.most_predicted))


def fixed_plan(method: Method, survey: Survey) -> Plan:
    spaces = sizes.spaces_for(method, survey, method.population)
    plan = plan_with(method, survey, method.population, spaces)
    attempts = correction_attempts(method, survey, plan.attempts, math.inf)
    return replace(plan, correction_attempts=attempts)


def plan_with(
    method: Method, survey: Survey, population: float, spaces: Spaces, least_attempts: float = 0
) -> Plan:
    preconditioned = method.is_preconditioned
    # A rare, large spawn, in units of the time step and at one attempt per walker.
    bloom = survey.large_preconditioned_weight if preconditioned else survey.large_weight
    if method.gutzwiller and method.is_guided:
        bloom = method.gutzwiller.spawn
    time_step = _time_step(method, survey, bloom)
    attempts, core_attempts = _attempts(method, time_step * bloom / _LARGEST_SPAWN)
    if method.spawns_exactly:  # as any determinant does, once its attempts would cost more
        attempts = core_attempts = max(EXACT_COST * survey.connections + 1, _FEWEST_TO_LIST)
    warnings = tuple(_warnings(method, survey, time_step * bloom / core_attempts))
    if method.walkers.attempts == "auto":
        attempts, core_attempts = max(attempts, least_attempts), max(core_attempts, least_attempts)
    trial_size = spaces.trial
    if method.shift.adaptive and spaces.core and method.trial and method.trial.size == "auto":
        trial_size = min(trial_size, spaces.core)  # outside it, T would miss the adaptive shift
    if method.asks_for_coupled_cluster and spaces.core < survey.space_size:
        # Outside the core, T would count a part of the correction twice.
        core = method.semistochastic
        is_alike = core and (core.space, core.start) == ("populated", "auto")
        trial_size = min(trial_size, int(_SURELY_IN_CORE * spaces.core) + 1 if is_alike else 1)
    every = method.rdm.every if method.rdm else "auto"
    delay = max(_DENSITY_DELAY / time_step, 20 if preconditioned else 200)
    return Plan(
        population=population,
        time_step=time_step,
        attempts=attempts,
        core_attempts=core_attempts,
        core_size=spaces.core,
        trial_size=min(trial_size, survey.space_size),
        selection_delay=2 if preconditioned else 100,
        density_delay=round(min(delay, 5000)),
        density_every=(1 if preconditioned else 5) if isinstance(every, str) else every,
        first_milestone=100 if preconditioned else 1000,
        warnings=warnings,
        predicted_size=max(trial_size, spaces.predicted),
        most_predicted=sizes.most_predicted(method, survey, False),
        is_exact=spaces.core == survey.space_size,
        has_triples=has_triples(method, survey),
        gutzwiller=method.gutzwiller,
        is_guided=method.is_guided,
        lifts=method.lifts,
    )


def _warnings(method: Method, survey: Survey, largest_spawn: float) -> Iterator[str]:
    if method.out_of_reach:
        yield method.out_of_reach
    if method.initiator and largest_spawn > max(method.initiator.threshold, 3):
        yield (
            f"Single spawns reach {largest_spawn:.3g} walkers, enough to make initiators by "
            "chance. Lower propagation.time_step or raise walkers.attempts."
        )
    if method.asks_for_coupled_cluster and (why := obstacle_to_correction(method, survey)):
        yield f"There is no coupled-cluster trial function, since {why}. Determinants serve."
    given, most = method.trial.size if method.trial else 0, sizes.largest_trial(survey)
    if not isinstance(given, str) and min(given, survey.space_size) > most:
        yield (
            f"trial.size is cut from {given} to {most}, so that its connected space fits in a "
            "third of the free memory."
        )


def _time_step(method: Method, survey: Survey, bloom: float) -> float:
    given, attempts = method.propagation.time_step, method.walkers.attempts
    if method.gutzwiller and method.lifts:
        return flight_time(method.gutzwiller, given, any(method.lifts))
    if method.gutzwiller and method.spawns_exactly:
        return _time_step_of_exact_spawning(method.gutzwiller, given)
    if method.is_preconditioned:
        safe, width = PRECONDITIONED_STEP, 1.0  # the preconditioned matrix has a unit diagonal
    else:
        safe, width = survey.safe_time_step, survey.least_width
    if not isinstance(given, str):
        if given * width >= 2:
            raise InputError(
                f"propagation.time_step is {given:g}, past the stability limit 2 / (E_max - E_0), "
                f"which is at most {2 / width:.3g} here. Use auto, or {safe:.2g}."
            )
        return given
    if bloom and (method.is_integer or not isinstance(attempts, str)):
        safe = min(safe, _LARGEST_SPAWN * (1 if isinstance(attempts, str) else attempts) / bloom)
    return float(f"{safe:.2g}")


def _time_step_of_exact_spawning(guide: Guide, given: float | str) -> float:
    """What csrc/propagation/settling.hpp allows a usual determinant, if that is stable."""
    gap = max(guide.gap, 0)  # which is sampled, and small beside its noise at very large U
    width = gap + guide.turnover  # of the spectrum, among such determinants
    longest = float(f"{1 / max(gap / native.MOST_GUIDED_DEATH, width / _STABLE, 1e-2):.2g}")
    if not isinstance(given, str) and given > longest:
        raise InputError(
            f"propagation.time_step is {given:g}, but a guided step on this lattice lasts at most "
            f"{longest:g}. Use auto."
        )
    return longest if isinstance(given, str) else given


def _attempts(method: Method, against_blooms: float) -> tuple[float, float]:
    """Spawning attempts per walker: outside the core, and inside."""
    given = method.walkers.attempts
    if not isinstance(given, str):
        return given, given
    if method.is_integer:
        return 1.0, 1.0
    if method.is_guided:  # a step is too short for every walker to move
        return (float(f"{max(against_blooms, _FEWEST_GUIDED_ATTEMPTS):.2g}"),) * 2
    inside = max(1.0, float(f"{against_blooms:.2g}"))
    return max(inside, _ATTEMPTS_OUTSIDE_CORE if method.semistochastic else 1.0), inside
