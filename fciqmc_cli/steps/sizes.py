"""How large the core and the trial function are, for a population."""

from typing import NamedTuple

from fciqmc_cli.resources import memory_limit
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps import footprint
from fciqmc_cli.steps.footprint import ELEMENT_BYTES
from fciqmc_cli.steps.survey import Survey

_CORE_SHARE = 0.1
LARGEST_CORE = 100_000
_CORE_SIZES = (100, LARGEST_CORE)
_TRIAL_SHARE = 0.5
_TRIAL_SIZES = (100, 20_000)
# Matrix elements out of the trial space, at one word a determinant. For each walker they take about
# as long as 200 steps; the bounds keep a small run accurate, and a large one within memory.
_TRIAL_TERMS_PER_WALKER, _TRIAL_TERMS = 200, (4e6, 2e7)
# A ladder's core is this share of so many walkers, and grows as this power of the population. Its
# members are initiators whatever their weight, which lowers the initiator error severalfold.
_LADDER_CORE = (0.3, 2e4, 0.75)
# The core's spawns need walkers. After each rung that was mostly noise, the core lags by this much.
# Once the walkers can bear its share of them, it keeps that share until it has caught up.
_CORE_LAG = 2
_LARGEST_PREDICTED = 400_000  # that the selected CI can name
_PREDICTED_OF_ENLARGED = 0.75  # a smaller selected CI ranks a compact state well
_CORE_MEMORY = 0.25  # the share within which a ladder's core may pass the largest of other runs
_CORE_ROW_SCALE = 4  # at that size: elements in a row, over the square root of the size
# Short of memory, each of these is cut to its share of the room that a state has.
_FIXED_CORE_MEMORY, _TRIAL_MEMORY, _SELECTION_MEMORY = 1 / 3, 1 / 3, 1 / 3
DISTINCT_TERMS = 0.6  # of a selected CI's first-order terms; 0.3 to 0.55 in the examples
_LADDER_TRIAL_TERMS_PER_WALKER, _LADDER_TRIAL_TERMS = 30, (3e6, 2e7)
# Of an enlarged core. Its connections are not listed, and a larger one slows every step.
_UNLISTED_TRIAL = (0.15, (100, 8000))
_BRIEF_RUNG = 5000  # walkers, whose steps repay only half the least trial function
WHOLE_SECTOR = 20_000  # a ladder takes so small a sector whole, into its core and trial function


def _share_of(population: float, share: float, bounds: tuple[float, float]) -> int:
    return int(min(max(share * population, bounds[0]), bounds[1]))


class Core(NamedTuple):
    size: int
    enlargement: float
    has_stalled: bool
    predicted: int  # determinants of the selected CI's state that it is cut from


def core_row_length(size: float, survey: Survey) -> float:
    return min(survey.footprint.rows.length_at(size), size, max(survey.most_connections, 1))


def most_predicted(survey: Survey, is_rung: bool) -> float:
    """States take turns at their selected CI. An enlarged core has no H T beside it."""
    share = _SELECTION_MEMORY + _TRIAL_MEMORY * (survey.core_factor > 1)
    room = share * survey.footprint.room * survey.footprint.states
    return footprint.most_predicted(room, is_rung, survey.words, survey.space_size, DISTINCT_TERMS)


def _fitted_core(size: int, survey: Survey) -> int:
    room = _FIXED_CORE_MEMORY * survey.footprint.room
    while size > _CORE_SIZES[0] and size * core_row_length(size, survey) * ELEMENT_BYTES / 2 > room:
        size = int(0.9 * size)
    return size


def core_of(
    settings: Settings, survey: Survey, population: float, is_rung: bool, lost_rungs: int
) -> Core:
    size = usual = min(
        _usual_core(settings, survey, population, is_rung, lost_rungs), survey.space_size
    )
    is_largest = usual == _largest_for_a_rung(settings, survey)
    has_stalled = is_largest and lost_rungs > 0
    if is_rung and not lost_rungs and survey.core_factor > 1:
        # By the same factor at every rung, or the line through the rungs would bend.
        wanted = survey.core_factor * usual
        size = max(usual, min(wanted, survey.space_size // 2, _LARGEST_PREDICTED))
        has_stalled = size < wanted or is_largest
    enlargement = size / usual if usual else 1.0
    predicted = min(size * 3 ** min(lost_rungs, 3), LARGEST_CORE)
    if enlargement > 1:
        predicted = round(_PREDICTED_OF_ENLARGED * size)
    return Core(size, enlargement, has_stalled, predicted if size < survey.space_size else 0)


def _usual_core(
    settings: Settings, survey: Survey, population: float, is_rung: bool, lost_rungs: int
) -> int:
    core = settings.semistochastic
    if core is None:
        return 0
    if not isinstance(core.size, str):
        return core.size
    if core.space == "cisd" or core.cas:
        return 10 * LARGEST_CORE
    if not is_rung:
        size = min(_share_of(population, _CORE_SHARE, _CORE_SIZES), survey.space_size)
        return _fitted_core(size, survey)
    share, scale, power = _LADDER_CORE
    lagging = population / _CORE_LAG**lost_rungs
    unhindered, hindered = (scale * (x / scale) ** power for x in (population, lagging))
    catching_up = min(max(hindered, lagging), unhindered)
    size = _share_of(catching_up, share, (_CORE_SIZES[0], _largest_for_a_rung(settings, survey)))
    is_small = survey.space_size <= max(min(2 * size, LARGEST_CORE), WHOLE_SECTOR)
    return survey.space_size if is_small else size


def _largest_for_a_rung(settings: Settings, survey: Survey) -> int:
    room = _CORE_MEMORY * memory_limit(settings.memory) / survey.footprint.states
    fitting = (room / (ELEMENT_BYTES * _CORE_ROW_SCALE)) ** (2 / 3)
    return _share_of(fitting, 1, (LARGEST_CORE, _LARGEST_PREDICTED))


def trial_size(
    settings: Settings,
    survey: Survey,
    population: float,
    rung_core: int,
    enlargement: float,
    warnings: list[str],
) -> int:
    """Its connected space is held in memory, which bounds it."""
    if settings.trial is None:
        return 0
    connections, given = survey.connections + 1, settings.trial.size
    room = _TRIAL_MEMORY * survey.footprint.room
    most = max(1, int(room / footprint.entry_bytes(survey.words) / (survey.most_connections + 1)))
    if isinstance(given, str) and rung_core == survey.space_size:
        return rung_core  # whose connections are its own members
    if isinstance(given, str) and enlargement > 1:
        return _share_of(rung_core, *_UNLISTED_TRIAL)
    if isinstance(given, str) and rung_core:
        terms = _share_of(population, _LADDER_TRIAL_TERMS_PER_WALKER, _LADDER_TRIAL_TERMS)
        terms //= 2 if population <= _BRIEF_RUNG else 1
        return max(1, min(rung_core, int(terms / survey.words / connections), most))
    if isinstance(given, str):
        terms = _share_of(population, _TRIAL_TERMS_PER_WALKER, _TRIAL_TERMS)
        affordable = int(max(terms / survey.words, population / 2) / connections)
        wanted = _share_of(population, _TRIAL_SHARE, _TRIAL_SIZES)
        return max(1, min(wanted, affordable, most))
    if min(given, survey.space_size) > most:
        warnings.append(
            f"trial.size is cut from {given} to {most}, so that its connected space fits in a "
            "third of the free memory."
        )
    return min(given, most)
