"""The length of a step in continuous time (csrc/propagation/flights.hpp)."""

from fciqmc_cli.errors import InputError
from fciqmc_cli.gutzwiller.optimisation import Guide

# The moves of a walker in a step: where it must stop often to annihilate, and where it need not.
_FEW_MOVES, _MANY_MOVES = 1.0, 4.0
# Of the logarithm of a walker's weight in a step: the usual limit, and that on a given time step.
_SPREAD, _WIDEST_SPREAD = 0.5, 5.0


def flight_time(guide: Guide, given: float | str, is_lifted: bool) -> float:
    """The time step. It causes no error, but a long one lets a few walkers outweigh the rest."""
    spread = guide.variance**0.5
    moves = _MANY_MOVES if guide.is_sign_free or is_lifted else _FEW_MOVES
    usual = float(f"{1 / max(guide.rate / moves, spread / _SPREAD, 1e-2):.2g}")
    if isinstance(given, str):
        return usual
    if given * spread > _WIDEST_SPREAD:
        raise InputError(
            f"propagation.time_step is {given:g}, in which a few walkers would outweigh all the "
            f"rest. Use auto, or {usual:g}."
        )
    return given
