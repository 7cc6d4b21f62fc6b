"""The plan of one rung: its core, its trial function and its length."""

from dataclasses import replace

from fciqmc_cli.ladder import constants
from fciqmc_cli.method import sizes
from fciqmc_cli.method.correction import correction_attempts, is_correction_cheap
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import PRECONDITIONED_STEP, Plan, fixed_plan, plan_with
from fciqmc_cli.method.sizes import LARGEST_CORE, SMALLEST_CORE, Spaces, share_of
from fciqmc_cli.method.survey import Survey
from fciqmc_cli.resources import memory_limit


def make_plan(
    method: Method, survey: Survey, rung: float | None = None, lost_rungs: int = 0
) -> Plan:
    """`rung` is a ladder's present population. Without one, the population is fixed."""
    if not rung:
        return fixed_plan(method, survey)
    core = min(_core_size(method, survey, rung, lost_rungs), survey.space_size)
    is_enlarged = method.has_solved_core
    spaces = Spaces(
        core,
        _trial_size(method, survey, rung, core, is_enlarged),
        min(core, LARGEST_CORE) if core < survey.space_size else 0,
    )
    least_attempts = float(round(constants.ATTEMPTS_PER_CORE_ROW * core / rung)) * is_enlarged
    plan = plan_with(method, survey, rung, spaces, least_attempts)
    takes_snapshots = bool(method.initiator) and not is_enlarged
    length = _rung_length(plan.time_step, method.is_preconditioned)
    relaxed = 10 * round(constants.RELAXATION_TIMES * method.relaxation_time / plan.time_step / 10)
    length = min(max(relaxed, length), constants.LONGEST * length)
    if method.gutzwiller and method.is_guided:
        steps = constants.GUIDED_SLOW_TIMES * method.gutzwiller.slow_time / plan.time_step
        length = 10 * round(max(steps, constants.PLAIN_RUNG_STEPS) / 10)
    work = rung * plan.attempts * length + constants.ATTEMPTS_FOR_A_MEMBER * core * is_enlarged
    has_error = method.asks_for_coupled_cluster or not plan.is_exact
    return replace(
        plan,
        rung_length=length,
        density_delay=length // 4 if method.rdm and method.rdm.samples else plan.density_delay,
        most_predicted=sizes.most_predicted(method, survey, True),
        trial_growth=constants.TRIAL_GROWTH,
        is_enlarged=is_enlarged,
        snapshot_every=length // constants.SNAPSHOTS_IN_A_RUNG * takes_snapshots,
        correction_attempts=has_error * correction_attempts(method, survey, plan.attempts, work),
        is_correction_cheap=is_correction_cheap(survey, work),
    )


def _core_size(method: Method, survey: Survey, population: float, lost_rungs: int) -> int:
    """As large as the walkers can bear, and as its product's time and the memory allow."""
    if (given := sizes.given_core_size(method)) is not None:
        return given
    scale, is_enlarged = constants.CORE_SCALE, method.has_solved_core
    usual = constants.CORE_SHARE * scale * (population / scale) ** constants.CORE_POWER
    if survey.space_size <= max(min(2 * usual, LARGEST_CORE), constants.WHOLE_SECTOR):
        return survey.space_size
    wanted = round(method.core_factor * constants.CORE_SHARE * population) if is_enlarged else usual
    spawn = constants.BEARABLE_SPAWN_OF_ENLARGED if is_enlarged else constants.BEARABLE_SPAWN
    bearable = population * spawn / max(survey.large_preconditioned_weight, 1)
    if lost_rungs:  # it then grows in proportion to the walkers, until it meets the rule again
        share = constants.CORE_SHARE / constants.CORE_SETBACK**lost_rungs
        bearable = min(bearable, share * population)
    most = min(_largest_core(method, survey), survey.space_size // 2)
    return share_of(min(bearable, wanted), 1, (SMALLEST_CORE, most))


def _largest_core(method: Method, survey: Survey) -> int:
    memory = memory_limit(method.memory) / survey.footprint.states
    most, share = constants.LARGEST_PREDICTED, constants.CORE_MEMORY
    if method.has_solved_core:
        most, share = constants.LARGEST_ENLARGED, constants.MEMORY_OF_ENLARGED
    return max(sizes.fitted_core(most, survey, share * memory), LARGEST_CORE)


def _trial_size(
    method: Method, survey: Survey, population: float, core: int, is_enlarged: bool
) -> int:
    if not (core and method.trial and method.trial.size == "auto"):
        return sizes.trial_size(method, survey, population)
    if core == survey.space_size:
        return core  # whose connections are its own members
    if is_enlarged:
        return share_of(core, constants.TRIAL_SHARE_OF_ENLARGED, constants.TRIAL_SIZES_OF_ENLARGED)
    terms = share_of(population, constants.TRIAL_TERMS_PER_WALKER, constants.TRIAL_TERMS)
    terms //= 2 if population <= constants.BRIEF_RUNG else 1
    affordable = int(terms / survey.words / (survey.connections + 1))
    return max(1, min(core, affordable, sizes.largest_trial(survey)))


def _rung_length(time_step: float, preconditioned: bool) -> int:
    if preconditioned:
        steps = constants.RUNG_STEPS * max(PRECONDITIONED_STEP / time_step, 1) ** 0.5
    else:
        steps = max(constants.PLAIN_RUNG_TIME / time_step, constants.PLAIN_RUNG_STEPS)
    return 10 * round(steps / 10)
