"""The plan of one rung: its core, its trial function and its length."""

from dataclasses import replace

from fciqmc_cli.ladder import constants
from fciqmc_cli.method import sizes
from fciqmc_cli.method.footprint import ELEMENT_BYTES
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
    usual = min(_usual_core(method, survey, rung, lost_rungs), survey.space_size)
    # By the same factor at every rung, or the line through the rungs would bend.
    wanted = usual if lost_rungs else method.core_factor * usual
    core = max(usual, min(wanted, survey.space_size // 2, constants.LARGEST_PREDICTED))
    is_enlarged, is_largest = core > usual, usual == _largest_core(method, survey)
    spaces = Spaces(
        core,
        _trial_size(method, survey, rung, core, is_enlarged),
        _predicted_size(core, is_enlarged, lost_rungs) if core < survey.space_size else 0,
    )
    least_attempts = float(round(constants.ATTEMPTS_PER_CORE_ROW * core / rung)) * is_enlarged
    plan = plan_with(method, survey, rung, spaces, least_attempts)
    length = _rung_length(plan.time_step, method.is_preconditioned)
    return replace(
        plan,
        rung_length=length,
        pt2_every=min(plan.pt2_every, length // constants.PT2_SAMPLES_IN_A_RUNG),
        density_delay=length // 4 if method.rdm and method.rdm.samples else plan.density_delay,
        most_predicted=sizes.most_predicted(method, survey, True),
        trial_growth=constants.TRIAL_GROWTH,
        enlargement=core / usual if usual else 1.0,
        core_has_stalled=core < wanted or (is_largest and (lost_rungs > 0 or wanted > usual)),
    )


def _usual_core(method: Method, survey: Survey, population: float, lost_rungs: int) -> int:
    if (given := sizes.given_core_size(method)) is not None:
        return given

    def by_rule(walkers: float) -> float:
        return constants.CORE_SCALE * (walkers / constants.CORE_SCALE) ** constants.CORE_POWER

    # A core that was set back grows in proportion to the walkers, until it meets the rule again.
    set_back = population / constants.CORE_SETBACK**lost_rungs
    walkers = min(max(by_rule(set_back), set_back), by_rule(population))
    size = share_of(walkers, constants.CORE_SHARE, (SMALLEST_CORE, _largest_core(method, survey)))
    is_small = survey.space_size <= max(min(2 * size, LARGEST_CORE), constants.WHOLE_SECTOR)
    return survey.space_size if is_small else size


def _largest_core(method: Method, survey: Survey) -> int:
    room = constants.CORE_MEMORY * memory_limit(method.memory) / survey.footprint.states
    fitting = (room / (ELEMENT_BYTES * constants.CORE_ROW_SCALE)) ** (2 / 3)
    return share_of(fitting, 1, (LARGEST_CORE, constants.LARGEST_PREDICTED))


def _predicted_size(core: int, is_enlarged: bool, lost_rungs: int) -> int:
    if is_enlarged:
        return round(constants.PREDICTED_OF_ENLARGED * core)
    losses = min(lost_rungs, constants.MOST_LOST_FOR_PREDICTION)
    return min(core * constants.PREDICTED_PER_LOST_RUNG**losses, LARGEST_CORE)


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
