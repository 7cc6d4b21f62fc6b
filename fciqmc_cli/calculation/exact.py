"""The lowest eigenvalue of a sector, without sampling."""

import math
from typing import Any

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.eigensolver import lowest_state
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.spaces import active_space
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.resources import memory_limit
from fciqmc_cli.system.build import build_system

MOST_FUNCTIONS = 1_500_000
_MOST_STRINGS = 30_000_000


def exact(settings: Settings) -> dict[str, Any]:
    system = build_system(settings.system)
    strings = max(math.comb(system.orbitals, count) for count in system.electrons)
    if system.size > MOST_FUNCTIONS or strings > _MOST_STRINGS:
        raise InputError(
            f"The sector has {system.size:.3g} functions, made from {strings:.3g} strings. The "
            f"limits of `exact` are {MOST_FUNCTIONS:.2g} and {_MOST_STRINGS:.2g}: use `fciqmc run`."
        )
    functions = active_space(system)
    correlation, _ = lowest_state(
        Hamiltonian(system), functions, memory=memory_limit(settings.memory) / 2
    )
    return {
        "energy": system.reference_energy + correlation,
        "reference_energy": system.reference_energy,
        "determinants": len(functions),
        "warnings": list(system.warnings),
    }
