"""Population control. Shifts are relative to the reference energy.

The user's damping is weak, to keep the bias low, and too weak to follow a wave function that is
still changing. So with forcing on, the population is first steered hard, in every step, until it
has stayed at its target for a while. No steered step enters an average.
"""

import math

from fciqmc_cli.settings.schema import ShiftSettings
from fciqmc_cli.steps.state import ControlState

_STEERING_DAMPING = 0.3
_FASTEST_GROWTH, _FASTEST_DECLINE = 0.01, 0.05  # of the logarithm, per step
_FOLLOWING = 0.02  # how quickly the adapted part of the shift follows the energy
_APPROACH = 0.04
_HOLDING_STEPS = 150
# |log(population / target)|, beyond noise: within the first it has arrived; past the second,
# steering starts again.
_ARRIVED, _LOST = 0.03, 1.0
# A wave function that is still relaxing soon drives the population off again. So for some steps
# after steering ends, this smaller distance restarts it, up to a few times.
_STRAYED, _WATCHED_STEPS, _MOST_RETURNS = 0.1, 600, 5


class ShiftControl:
    def __init__(
        self, settings: ShiftSettings, target: float, time_step: float, ceiling: float = 0
    ) -> None:
        """`ceiling` is a bound on the state's energy."""
        self._ceiling = ceiling
        self._damping, self._interval = settings.damping, settings.interval
        self._forcing = (
            settings.damping**2 / 4 if isinstance(settings.forcing, str) else settings.forcing
        )
        self._target, self._time_step = target, time_step
        self._noise = 5 / math.sqrt(target)

    def update(self, state: ControlState, step: int, population: float) -> None:
        """Sets the shift for this step, given the population at its start."""
        if state.settled:
            if step - state.last_step >= self._interval:
                # Yang, Pahl and Brand, J. Chem. Phys. 153, 174103; without forcing, Vigor's (2).
                excess = math.log(population / self._target)
                self._lower(state, step, population, self._damping, self._forcing * excess)
                if self._forcing:
                    self._watch(state, abs(excess))
        elif self._forcing:
            self._steer(state, step, population)
        elif population >= self._target:  # from here on, Vigor's (3) holds with N_s = target
            state.settled, state.last_population = True, self._target
            state.last_step = step - self._interval
            self._lower(state, step, population, self._damping, 0)

    def adapt(self, state: ControlState, recent_energy: float) -> None:
        """Sets the part of the shift that non-initiators get only in proportion to p_acc.

        The shift itself would do, as its mean is the energy. But most walkers would then feel a
        change only through the initiators, and with that lag the forcing swings ever wider.
        """
        if not self._forcing:
            state.adapted = state.shift
            return
        most = 0.1 - state.adapted  # a nearly empty reference gives wild energies
        state.adapted += _FOLLOWING * max(recent_energy - state.adapted, -most)

    def _watch(self, state: ControlState, distance: float) -> None:
        state.held_steps += self._interval
        is_early = state.held_steps < _HOLDING_STEPS + _WATCHED_STEPS
        if is_early and state.returns < _MOST_RETURNS and distance > _STRAYED + 2 * self._noise:
            state.returns += 1
            state.unsettle()
        elif distance > _LOST + 4 * self._noise:
            state.unsettle()

    def _steer(self, state: ControlState, step: int, population: float) -> None:
        shortfall = math.log(self._target / population)
        state.last_population = state.last_population or population
        pull = -_STEERING_DAMPING * max(_APPROACH * shortfall, -_FASTEST_DECLINE)
        self._lower(state, step, population, _STEERING_DAMPING, pull)
        # Far below the target this bound sets the pace, and the walkers spread freely. It also
        # keeps the shift from winding up on the annihilation plateau.
        fastest = (_FASTEST_GROWTH + 3 / self._target) / self._time_step
        state.shift = min(state.shift, self._ceiling + fastest)

        if abs(shortfall) > _ARRIVED + self._noise:
            return state.unsettle()
        state.held_steps += 1
        if state.held_steps > _HOLDING_STEPS // 3:  # the approach is over
            state.held_shift_sum += state.shift
        if state.held_steps == _HOLDING_STEPS:
            state.shift = state.held_shift_sum / (_HOLDING_STEPS - _HOLDING_STEPS // 3)
            state.settled = True
        return None

    def _lower(
        self, state: ControlState, step: int, population: float, damping: float, pull: float
    ) -> None:
        growth = math.log(population / state.last_population)
        state.shift -= (damping * growth + pull) / ((step - state.last_step) * self._time_step)
        state.last_population, state.last_step = population, step
