"""How large the core and the trial function are at a fixed population."""

from typing import NamedTuple

from fciqmc_cli.method import footprint
from fciqmc_cli.method.footprint import ELEMENT_BYTES
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.survey import Survey

# Each size is a share of the population, within bounds.
SMALLEST_CORE, LARGEST_CORE = 100, 100_000
_CORE_SHARE = 0.1
_TRIAL_SHARE, _TRIAL_SIZES = 0.5, (100, 20_000)
# Terms allowed in H times the trial function, for determinants of one 64-bit word. Listing them
# takes as long as 200 steps; the bounds keep a small run accurate, and a large one within memory.
_TRIAL_TERMS_PER_WALKER, _TRIAL_TERMS = 200, (4e6, 2e7)
# Short of memory, each of these is cut to this share of a state's free memory.
_CORE_MEMORY, _TRIAL_MEMORY, _SELECTION_MEMORY = 1 / 3, 1 / 3, 1 / 3
DISTINCT_TERMS = 0.6  # the share of a selected CI's first-order terms that are distinct, at most


class Spaces(NamedTuple):
    core: int
    trial: int
    predicted: int  # determinants of the selected CI's state that the core is cut from


def share_of(population: float, share: float, bounds: tuple[float, float]) -> int:
    return int(min(max(share * population, bounds[0]), bounds[1]))


def spaces_for(method: Method, survey: Survey, population: float) -> Spaces:
    core = given_core_size(method)
    if core is None:
        wanted = share_of(population, _CORE_SHARE, (SMALLEST_CORE, LARGEST_CORE))
        room = _CORE_MEMORY * survey.footprint.room
        core = fitted_core(min(wanted, survey.space_size), survey, room)
    core = min(core, survey.space_size)
    predicted = min(core, LARGEST_CORE) if core < survey.space_size else 0
    return Spaces(core, trial_size(method, survey, population), predicted)


def given_core_size(method: Method) -> int | None:
    """None if the program may choose. A listed core's size is not known yet, and so is bounded."""
    core = method.semistochastic
    if core is None:
        return 0
    if not isinstance(core.size, str):
        return core.size
    return 10 * LARGEST_CORE if method.has_listed_core else None


def core_row_length(size: float, survey: Survey) -> float:
    return min(survey.footprint.rows.length_at(size), size, max(survey.most_connections, 1))


def fitted_core(size: int, survey: Survey, room: float) -> int:
    """That size, lowered until its matrix fits in `room`."""
    while size > SMALLEST_CORE and size * core_row_length(size, survey) * ELEMENT_BYTES / 2 > room:
        size = int(0.9 * size)
    return size


def most_predicted(method: Method, survey: Survey, in_stages: bool) -> float:
    """The most determinants that the memory allows a selected CI. States run theirs in turn."""
    room = _SELECTION_MEMORY * survey.footprint.room * survey.footprint.states
    sector = survey.words, survey.space_size
    return footprint.most_predicted(room, in_stages, *sector, DISTINCT_TERMS)


def largest_trial(survey: Survey) -> int:
    """The largest trial function whose product with H fits in memory."""
    room = _TRIAL_MEMORY * survey.footprint.room
    return max(1, int(room / footprint.entry_bytes(survey.words) / (survey.most_connections + 1)))


def trial_size(method: Method, survey: Survey, population: float) -> int:
    if method.trial is None:
        return 0
    if method.asks_for_gutzwiller:  # which lists no determinants
        return 1
    if not isinstance(method.trial.size, str):
        return min(method.trial.size, largest_trial(survey))
    terms = share_of(population, _TRIAL_TERMS_PER_WALKER, _TRIAL_TERMS)
    affordable = int(max(terms / survey.words, population / 2) / (survey.connections + 1))
    wanted = share_of(population, _TRIAL_SHARE, _TRIAL_SIZES)
    return max(1, min(wanted, affordable, largest_trial(survey)))
