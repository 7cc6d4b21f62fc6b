"""How far a ladder may climb, and the memory that bounds a whole run."""

from collections.abc import Sequence
from dataclasses import dataclass

from fciqmc_cli.job.memory import Counts
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import memory_limit

_FINENESS = 1.04  # from one population that is tried to the next
_FARTHEST = 6  # times the present population: more than any one climb
# No ladder climbs beyond so many walkers for each determinant of its sector, or so many in all if
# that is more. They would take no more memory, so nothing else would end the climb.
_FILLED, _FILLED_AT_LEAST = 100, 1e6
SECTOR = "sector"  # in place of a key, as the limit of such a ladder
_SET_UP_MARGIN, _SET_UP_JITTER = 1.03, 8e6  # from one process to the next


@dataclass(frozen=True)
class Ceiling:
    walkers: float
    key: str | None = None  # that sets it, if it is near


def _highest(setup: Setup) -> Ceiling:
    """Whatever the memory."""
    filled = max(_FILLED * setup.system.size, _FILLED_AT_LEAST)
    if filled < setup.most_walkers:
        return Ceiling(float(filled), SECTOR)
    return Ceiling(setup.most_walkers, setup.limited_by)


def rung_memory(
    setups: Sequence[Setup],
    population: float,
    lost_rungs: Sequence[int],
    counts: Sequence[Counts],
    communicator: Communicator,
) -> float:
    """The forecast for a rank. Each state's estimate is for as many states like it."""
    needs = [
        setup.forecast(population, lost, communicator, seen)
        for setup, lost, seen in zip(setups, lost_rungs, counts, strict=True)
    ]
    return sum(needs) / len(needs)


def ceiling_of(
    setups: Sequence[Setup],
    lost_rungs: Sequence[int],
    counts: Sequence[Counts],
    communicator: Communicator,
) -> Ceiling:
    """From what the present rung has measured."""
    setup, highest = setups[0], _highest(setups[0])
    fitting = exact = setup.plan.population
    while fitting < min(highest.walkers, _FARTHEST * setup.plan.population):
        exact *= _FINENESS
        larger = min(max(float(f"{exact:.2g}"), fitting), highest.walkers)
        needed = rung_memory(setups, larger, lost_rungs, counts, communicator)
        if needed > setup.planned_memory(communicator):
            return Ceiling(fitting, "memory")
        fitting = larger
    return highest


def memory_bound(setups: Sequence[Setup], communicator: Communicator) -> int:
    """On a rank's resident memory over the whole run, with what it shares counted in full.

    A ladder stops short of the limit. For a fixed population, the bound may be over it.
    """
    first, needs = setups[0], []
    for setup in setups:
        top = _highest(setup).walkers
        population = max(top, setup.plan.population) if setup.plan.is_ladder else None
        needs.append(setup.bound(population, communicator.size).for_one_rank(communicator.size))
    needed = max(*needs, _SET_UP_MARGIN * first.peak_memory + _SET_UP_JITTER)
    limit = memory_limit(first.settings.memory, communicator.ranks_on_node)
    limit += int(first.memory.per_node * (1 - 1 / first.sharers(communicator)))
    is_held = first.plan.is_ladder or max(needs) <= limit
    return int(min(needed, max(limit, first.peak_memory)) if is_held else needed)
