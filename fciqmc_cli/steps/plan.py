"""Turns every `auto` into a number. The choices depend on the input and the memory limit alone."""

import math
from dataclasses import dataclass

from fciqmc_cli.errors import InputError
from fciqmc_cli.kernel import native
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps import pt2, sizes
from fciqmc_cli.steps.survey import Survey

_LARGEST_SPAWN = 1.0
PRECONDITIONED_STEP = 0.4
_ATTEMPTS_OUTSIDE_CORE = 2.0
# Imaginary time from a settled population to the first sample of the density matrices.
_DENSITY_DELAY = 4.0
_PT2_SHARE, _SAMPLES_IN_A_RUNG = 0.04, 4  # of the time, and at least
# For each row of an enlarged core. Fewer attempts would save little of a step's time.
_ATTEMPTS_PER_ROW = 8
# The shortest rung: preconditioned; and otherwise, in steps and in imaginary time.
_RUNG_STEPS, _PLAIN_RUNG_STEPS, _RUNG_TIME = 30, 600, 8.0


@dataclass(frozen=True)
class Level:
    """Where a state lies among those of its run, as far as the step must know."""

    index: int = 0
    count: int = 1
    ceiling: float = 0.0  # on its energy, less its reference's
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
    first_milestone: int
    warnings: tuple[str, ...]
    predicted_size: int  # of the selected CI's state that core and trial function are cut from
    pt2_every: int  # 0: never
    rung_length: int  # of the shortest rung; 0 at a fixed population
    is_exact: bool  # whether the core is the whole sector
    level: Level = Level()
    enlargement: float = 1.0  # of a compact state's core, over what another's would be
    core_has_stalled: bool = False  # an enlarged or lagging one, at a limit of its size
    most_predicted: float = math.inf  # that the memory allows the selected CI

    @property
    def is_ladder(self) -> bool:
        return self.rung_length > 0

    @property
    def predicts_correction(self) -> bool:
        """Whether the selected CI gives the trial function's correction. The first-order one would
        lie within an enlarged core, where nothing is rounded."""
        return self.enlargement > 1

    def prediction_for(self, size: int) -> int:
        """What to ask of the predictor, for a core or a trial function of this size."""
        wanted = self.predicted_size if self.enlargement > 1 else max(size, self.predicted_size)
        return int(min(wanted, self.most_predicted))


def make_plan(
    settings: Settings, survey: Survey, rung: float | None = None, lost_rungs: int = 0
) -> Plan:
    """`rung` is a ladder's present population."""
    population = rung or settings.walkers.target
    preconditioned = settings.propagation.preconditioned
    warnings: list[str] = []
    # A rare, large spawn, in units of the time step and at one attempt per walker.
    bloom = survey.large_preconditioned_weight if preconditioned else survey.large_weight
    time_step = _time_step(settings, survey, bloom)
    attempts, core_attempts = _attempts(settings, time_step * bloom / _LARGEST_SPAWN)
    largest = time_step * bloom / core_attempts
    if settings.initiator and largest > max(settings.initiator.threshold, 3):
        warnings.append(
            f"Single spawns reach {largest:.3g} walkers, enough to make initiators by chance. "
            "Lower propagation.time_step or raise walkers.attempts."
        )
    every = settings.rdm.every if settings.rdm else "auto"
    core = sizes.core_of(settings, survey, population, bool(rung), lost_rungs)
    core_size, enlargement = core.size, core.enlargement
    if enlargement > 1 and settings.walkers.attempts == "auto":
        least = float(round(_ATTEMPTS_PER_ROW * core_size / population))
        attempts, core_attempts = max(attempts, least), max(core_attempts, least)
    trial_size = sizes.trial_size(
        settings, survey, population, core_size if rung else 0, enlargement, warnings
    )
    if settings.shift.adaptive and core_size and settings.trial and settings.trial.size == "auto":
        trial_size = min(trial_size, core_size)  # outside it, T would miss the correction
    pt2_every = _pt2_interval(population, attempts)
    rung_length = _rung_length(time_step, preconditioned)
    is_brief = settings.rdm and settings.rdm.samples
    delay = max(_DENSITY_DELAY / time_step, 20 if preconditioned else 200)
    return Plan(
        population=population,
        time_step=time_step,
        attempts=attempts,
        core_attempts=core_attempts,
        core_size=core_size,
        trial_size=min(trial_size, survey.space_size),
        pt2_every=(min(pt2_every, rung_length // _SAMPLES_IN_A_RUNG) if rung else pt2_every)
        * bool(settings.initiator),
        predicted_size=max(trial_size, core.predicted),
        rung_length=rung_length if rung else 0,
        is_exact=core_size == survey.space_size,
        selection_delay=2 if preconditioned else 100,
        density_delay=rung_length // 4 if rung and is_brief else round(min(delay, 5000)),
        density_every=(1 if preconditioned else 5) if isinstance(every, str) else every,
        first_milestone=100 if preconditioned else 1000,
        warnings=tuple(warnings),
        enlargement=enlargement,
        core_has_stalled=core.has_stalled,
        most_predicted=sizes.most_predicted(survey, bool(rung)),
    )


def _pt2_interval(population: float, attempts: float) -> int:
    """Each cost is in attempts, with Python's share added."""
    sample, step = pt2.COST_IN_ATTEMPTS * population + 4000, (attempts + 1) * population + 200
    return math.ceil(sample / (_PT2_SHARE * step))


def _rung_length(time_step: float, preconditioned: bool) -> int:
    if preconditioned:
        steps = _RUNG_STEPS * max(PRECONDITIONED_STEP / time_step, 1) ** 0.5
    else:
        steps = max(_RUNG_TIME / time_step, _PLAIN_RUNG_STEPS)
    return 10 * round(steps / 10)


def _time_step(settings: Settings, survey: Survey, bloom: float) -> float:
    given, attempts = settings.propagation.time_step, settings.walkers.attempts
    if settings.propagation.preconditioned:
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
    if bloom and (settings.walkers.amplitudes == "integer" or not isinstance(attempts, str)):
        safe = min(safe, _LARGEST_SPAWN * (1 if isinstance(attempts, str) else attempts) / bloom)
    return float(f"{safe:.2g}")


def _attempts(settings: Settings, against_blooms: float) -> tuple[float, float]:
    """Outside the core, and inside."""
    given = settings.walkers.attempts
    if not isinstance(given, str):
        return given, given
    if settings.walkers.amplitudes == "integer":
        return 1.0, 1.0
    inside = max(1.0, float(f"{against_blooms:.2g}"))
    return max(inside, _ATTEMPTS_OUTSIDE_CORE if settings.semistochastic else 1.0), inside
