"""Population control. Shifts are relative to the reference energy."""

import math
from dataclasses import dataclass

from fciqmc_cli.input.settings import ShiftSettings

# While it grows, a population is steered hard: it gains at most this much in its logarithm per
# update, and slows down near the target.
_GROWTH_DAMPING = 0.6
_GROWTH_INTERVAL = 10
_FASTEST_GROWTH = 0.1
_APPROACH = 0.25
_ARRIVED = 0.02


@dataclass
class ShiftState:
    """One replica's. It goes into checkpoints."""

    shift: float = 0.0
    growing: bool = True
    last_population: float = 0.0
    last_step: int = 0


class ShiftControl:
    def __init__(self, settings: ShiftSettings, target: float, time_step: float) -> None:
        self._damping, self._interval = settings.damping, settings.interval
        self._forcing = (
            settings.damping**2 / 4 if isinstance(settings.forcing, str) else settings.forcing
        )
        self._target, self._time_step = target, time_step

    def update(self, state: ShiftState, step: int, population: float) -> float:
        """The shift for this step, given the population at its start."""
        if not state.growing:
            if step - state.last_step >= self._interval:
                # Yang, Pahl and Brand, J. Chem. Phys. 153, 174103; without forcing, Vigor's (2).
                excess = math.log(population / self._target)
                self._lower(state, step, population, self._damping, self._forcing * excess)
        elif not self._forcing:
            if population >= self._target:  # from here on, Vigor's (3) holds with N_s = target
                state.growing, state.last_population = False, self._target
                state.last_step = step - self._interval
                self._lower(state, step, population, self._damping, 0)
        elif not state.last_population:
            state.last_population, state.last_step = population, step
        elif step - state.last_step >= _GROWTH_INTERVAL:
            self._steer(state, step, population)
        return state.shift

    def _steer(self, state: ShiftState, step: int, population: float) -> None:
        shortfall = math.log(self._target / population)
        crossed = shortfall * math.log(self._target / state.last_population) <= 0
        if crossed or abs(shortfall) < _ARRIVED:
            state.growing = False
            self._lower(state, step, population, 1, 0)  # to where the population would be steady
        else:
            wanted = max(-_FASTEST_GROWTH, min(_FASTEST_GROWTH, _APPROACH * shortfall))
            self._lower(state, step, population, _GROWTH_DAMPING, -_GROWTH_DAMPING * wanted)

    def _lower(
        self, state: ShiftState, step: int, population: float, damping: float, pull: float
    ) -> None:
        growth = math.log(population / state.last_population)
        state.shift -= (damping * growth + pull) / ((step - state.last_step) * self._time_step)
        state.last_population, state.last_step = population, step
