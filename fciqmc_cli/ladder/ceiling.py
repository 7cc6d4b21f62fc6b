"""How far a ladder may climb."""

from collections.abc import Callable
from dataclasses import dataclass

from fciqmc_cli.ladder import constants
from fciqmc_cli.method.method import Method
from fciqmc_cli.resources import memory_limit

SECTOR = "sector"  # in place of a key, for a ladder whose walkers fill the whole sector

Forecast = Callable[[float], float]  # a rank's bytes, for a population


@dataclass(frozen=True)
class Ceiling:
    walkers: float
    key: str  # that sets it

    def is_reached_by(self, population: float) -> bool:
        return population * constants.LEAST_LAST_RATIO > self.walkers


def planned_memory(method: Method, ranks_on_node: int) -> float:
    share = constants.PLANNED_SHARE if method.memory else constants.PLANNED_SHARE_OF_NODE
    return share * memory_limit(method.memory, ranks_on_node)


def highest(method: Method, sector_size: int) -> Ceiling:
    """Whatever the memory."""
    filled = float(max(constants.FILLED * sector_size, constants.FILLED_AT_LEAST))
    given = Ceiling(method.most_walkers, "walkers.target")
    return Ceiling(filled, SECTOR) if filled < given.walkers else given


def after_overflow(failed: float, present: float) -> Ceiling:
    """The climb from the `present` population to the `failed` one ran out of memory."""
    return Ceiling(float(f"{max(failed / constants.RETREAT, present):.2g}"), "memory")


def surely_fitting(forecast: Forecast, planned: float, most_walkers: float) -> float:
    """Before any rung has been measured."""
    fitting = constants.FEWEST_WALKERS
    room = max(planned, forecast(fitting) + constants.LEAST_ROOM)
    while fitting < most_walkers:
        if forecast(larger := float(f"{constants.COARSE_RATIO * fitting:.2g}")) > room:
            break
        fitting = larger
    return min(fitting, most_walkers)


def ceiling_above(present: float, forecast: Forecast, planned: float, top: Ceiling) -> Ceiling:
    """The memory's, if that is near; otherwise the `top`."""
    fitting = exact = present
    while fitting < min(top.walkers, constants.FARTHEST * present):
        exact *= constants.FINE_RATIO
        larger = min(max(float(f"{exact:.2g}"), fitting), top.walkers)
        if forecast(larger) > planned:
            return Ceiling(fitting, "memory")
        fitting = larger
    return top
