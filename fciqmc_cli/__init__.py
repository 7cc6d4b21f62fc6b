"""Full configuration interaction quantum Monte Carlo. docs/python.md describes these names."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from fciqmc_cli.errors import FciqmcError, InputError, RunError, StoppedEarly
from fciqmc_cli.moved import MovedModules
from fciqmc_cli.version import VERSION as __version__

if TYPE_CHECKING:
    from fciqmc_cli.analysis.blocking import Estimate
    from fciqmc_cli.analysis.summary import Analysis
    from fciqmc_cli.api import open_result, run, run_integrals
    from fciqmc_cli.properties.summary import Properties, read_properties
    from fciqmc_cli.storage.density import (
        DensityMatrices,
        read_density_matrices,
        read_transition_matrices,
    )
    from fciqmc_cli.workflows.pyscf_solver import FCIQMCSolver

__all__ = [
    "Analysis",
    "DensityMatrices",
    "Estimate",
    "FCIQMCSolver",
    "FciqmcError",
    "InputError",
    "Properties",
    "RunError",
    "StoppedEarly",
    "__version__",
    "open_result",
    "read_density_matrices",
    "read_properties",
    "read_transition_matrices",
    "run",
    "run_integrals",
]
_HOMES = (
    "analysis.summary",
    "api",
    "storage.density",
    "properties.summary",
    "workflows.pyscf_solver",
)
sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command line can start without NumPy."""
    for home in _HOMES if name in __all__ else ():
        if value := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
