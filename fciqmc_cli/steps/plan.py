"""Turns every `auto` into a number. The choices depend on the input alone, not on the clock."""

from dataclasses import dataclass

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.steps.survey import Survey

_LARGEST_SPAWN = 1.0
_ATTEMPTS_OUTSIDE_CORE = 4.0
_CORE_SHARE = 0.1
_CORE_SIZES = (100, 100_000)


@dataclass(frozen=True)
class Plan:
    time_step: float
    attempts: float
    core_attempts: float
    core_size: int  # 0: no core
    warnings: tuple[str, ...] = ()


def make_plan(settings: Settings, survey: Survey, space_size: int) -> Plan:
    given_attempts, time_step = settings.walkers.attempts, settings.propagation.time_step
    integer = settings.walkers.amplitudes == "integer"
    # A spawn of this size in units of the time step, at one attempt per walker, is rare.
    bloom = survey.large_weight / _LARGEST_SPAWN
    warnings: list[str] = []

    if isinstance(time_step, str):
        time_step = survey.safe_time_step
        if bloom and (integer or not isinstance(given_attempts, str)):
            rate = 1 if isinstance(given_attempts, str) else given_attempts
            time_step = min(time_step, rate / bloom)
        time_step = float(f"{time_step:.2g}")
    elif time_step * survey.least_width >= 2:
        raise InputError(
            f"propagation.time_step is {time_step:g}, past the stability limit 2 / (E_max - E_0), "
            f"which is at most {2 / survey.least_width:.3g} here. Use auto, or "
            f"{survey.safe_time_step:.2g}."
        )

    if isinstance(given_attempts, str):
        core_attempts = 1.0 if integer else max(1.0, round(time_step * bloom, 1))
        has_core = settings.semistochastic is not None
        attempts = max(core_attempts, _ATTEMPTS_OUTSIDE_CORE if has_core else 1.0)
    else:
        attempts = core_attempts = given_attempts
    largest = time_step * survey.large_weight / core_attempts
    if settings.initiator and largest > max(settings.initiator.threshold, 3):
        warnings.append(
            f"Single spawns reach {largest:.3g} walkers, enough to make initiators by chance. "
            "Lower propagation.time_step or raise walkers.attempts."
        )
    core_size = min(_core_size(settings), space_size)
    return Plan(time_step, attempts, core_attempts, core_size, tuple(warnings))


def _core_size(settings: Settings) -> int:
    core = settings.semistochastic
    if core is None:
        return 0
    if not isinstance(core.size, str):
        return core.size
    smallest, largest = _CORE_SIZES
    if core.space == "cisd" or core.cas:
        return 10 * largest
    return min(max(int(_CORE_SHARE * settings.walkers.target), smallest), largest)
