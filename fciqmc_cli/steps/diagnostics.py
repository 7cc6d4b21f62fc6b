"""Checks on the walkers that change nothing."""

import math

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.steps.walkers import Walkers

# Beyond this and the noise, so that a partner of equal weight raises no alarm.
_MARGIN = 1.1


def outweighed_reference(walkers: Walkers) -> str | None:
    """A warning, if another function has clearly more weight than the reference."""
    functions, amplitudes = walkers.most_populated(1)
    own = float(np.abs(walkers.reference_amplitudes()).mean())
    if not len(functions) or abs(amplitudes[0]) <= _MARGIN * own + 4 * math.sqrt(own + 1):
        return None
    system = walkers.hamiltonian.system
    lists = system.orbital_lists(bits.unpack(functions[0], system.orbitals))
    return (
        f"Another determinant outweighs the reference, with {abs(amplitudes[0]):.4g} walkers "
        f"against {own:.4g}. For less noise, set system.reference: "
        f"{{alpha: {lists['alpha']}, beta: {lists['beta']}}}."
    )
