"""Population control under the preconditioner (Blunt, Thom and Scott, section II D).

The energy that keeps the reference amplitude constant takes the shift's place. The population
follows from that amplitude, so the whole vector is rescaled until it stays near the target.
"""

import math

from fciqmc_cli.steps.state import ControlState

_HOLDING_STEPS = 10
_ARRIVED, _LOST = 0.03, 0.4
_LARGEST_RESCALING = math.log(3)
_NEAR, _NEAR_STEPS, _GENTLE_PULL = 0.3, 3, 0.3


class Normalisation:
    def __init__(self, target: float) -> None:
        self._target, self._noise = target, 3 / math.sqrt(target)

    def update(self, state: ControlState, population: float, energy: float) -> None:
        state.shift, state.adapted, state.scale = energy, energy, 1.0
        shortfall = math.log(self._target / population)
        if abs(shortfall) > (_LOST if state.settled else _ARRIVED) + self._noise:
            state.unsettle()
            # Only part of the way, since the population does not follow the scale exactly.
            state.scale = math.exp(min(0.7 * shortfall, _LARGEST_RESCALING))
        elif not state.settled:
            state.held_steps += 1
            state.settled = state.held_steps >= _HOLDING_STEPS


class GentleNormalisation:
    """For ladders and excited states, whose reference may hold too few walkers to give the energy.

    The trial energy is used. It keeps no amplitude constant, so every step rescales a little.
    """

    def __init__(self, target: float) -> None:
        self._target, self._noise = target, 3 / math.sqrt(target)

    def update(self, state: ControlState, population: float, energy: float) -> None:
        state.shift, state.adapted = energy, energy
        shortfall = math.log(self._target / population)
        if abs(shortfall) > (_LOST * 2 if state.settled else _NEAR) + self._noise:
            state.unsettle()
        elif not state.settled:
            state.held_steps += 1
            state.settled = state.held_steps >= _NEAR_STEPS
        pull = _GENTLE_PULL if state.settled else 0.7
        state.scale = math.exp(min(pull * shortfall, _LARGEST_RESCALING))
