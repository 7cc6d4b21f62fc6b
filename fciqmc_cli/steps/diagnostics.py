"""Checks on a run that change nothing in it."""

import math

import numpy as np

from fciqmc_cli.errors import RunError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.steps.walkers import Walkers

_EXPLOSION_FACTOR = 100
# Beyond this and the noise, so that a partner of equal weight raises no alarm.
_RIVAL_MARGIN = 1.1


class Watchdog:
    """Ends a run whose population dies or explodes.

    A time step past the stability limit always explodes: the highest state takes over, and a lower
    shift makes it grow faster.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._preconditioned = settings, settings.propagation.preconditioned
        self._ceiling = 0.0

    def check(self, step: int, population: float, reference_amplitude: float) -> None:
        if not 0 < population < self._ceiling:
            self._check_population(step, population)
        if self._preconditioned and abs(reference_amplitude) < 1:
            raise RunError(
                f"At step {step} the reference holds less than one walker, and preconditioning "
                "rests on it. Raise walkers.target or walkers.attempts, or lower "
                "propagation.time_step."
            )

    def _check_population(self, step: int, population: float) -> None:
        if population == 0:
            raise RunError(
                f"The population died out at step {step}. Raise walkers.initial and "
                "walkers.target, or lower propagation.time_step, which may be past the stability "
                "limit."
            )
        if not self._ceiling:  # the first step of this job
            self._ceiling = _EXPLOSION_FACTOR * max(self._settings.walkers.target, population, 100)
        if not population < self._ceiling:
            raise RunError(
                f"The population exploded to {population:.3g} at step {step}. Lower "
                "propagation.time_step, which may be past the stability limit, or raise "
                "shift.damping, or use shift.forcing: critical."
            )


def outweighed_reference(walkers: Walkers) -> str | None:
    """A warning, if another function has clearly more weight than the reference."""
    functions, amplitudes = walkers.most_populated(1)
    own = float(np.abs(walkers.reference_amplitudes()).mean())
    if not len(functions) or abs(amplitudes[0]) <= _RIVAL_MARGIN * own + 4 * math.sqrt(own + 1):
        return None
    system = walkers.hamiltonian.system
    lists = system.orbital_lists(bits.unpack(functions[0], system.orbitals))
    return (
        f"Another determinant outweighs the reference, with {abs(amplitudes[0]):.4g} walkers "
        f"against {own:.4g}. For less noise, set system.reference: "
        f"{{alpha: {lists['alpha']}, beta: {lists['beta']}}}."
    )
