"""The memory that bounds a whole run."""

from collections.abc import Sequence

from fciqmc_cli.job.setup import Setup
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import memory_limit

_SET_UP_MARGIN, _SET_UP_JITTER = 1.03, 8e6  # from one process to the next


def memory_bound(setups: Sequence[Setup], communicator: Communicator) -> int:
    """A bound on a rank's resident memory over the whole run, shared pages counted in full.

    A ladder stops short of the limit. For a fixed population, the bound may be over it.
    """
    first, needs = setups[0], []
    for setup in setups:
        top = setup.top.walkers
        population = max(top, setup.plan.population) if setup.plan.is_ladder else None
        needs.append(setup.bound(population, communicator.size).for_one_rank(communicator.size))
    needed = max(*needs, _SET_UP_MARGIN * first.peak_memory + _SET_UP_JITTER)
    limit = memory_limit(first.method.memory, communicator.ranks_on_node)
    limit += int(first.memory.per_node * (1 - 1 / first.sharers(communicator)))
    is_held = first.plan.is_ladder or max(needs) <= limit
    return int(min(needed, max(limit, first.peak_memory)) if is_held else needed)
