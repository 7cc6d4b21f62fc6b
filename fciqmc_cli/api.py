"""The public Python interface. docs/python.md describes it; `fciqmc_cli` exports all of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

from fciqmc_cli import signals
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.parallel import world
from fciqmc_cli.settings.loader import load_settings, validate
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.solvers.sampling import open_result, run_integrals, run_settings

__all__ = ["open_result", "run", "run_integrals"]


@signals.catching()
def run(
    settings: Mapping[str, Any] | Settings | Path | str,
    *,
    restart: bool = False,
    overwrite: bool = False,
    log: TextIO | None = None,
    started: float | None = None,
) -> Analysis:
    """Runs a calculation, on all ranks if a launcher started Python, and returns its analysis.

    `settings` has the keys of an input file, or is the path of one. `stop.wall_time` counts from
    `started`, a value of time.monotonic(), which is now by default.
    """
    communicator = world()
    communicator.roll_call()
    if isinstance(settings, Path | str):
        path = Path(settings)
        settings = communicator.on_root(lambda: load_settings(path))
    elif not isinstance(settings, Settings):
        settings = validate(settings)
    if not settings.system.optimises_orbitals:
        return run_settings(settings, restart, overwrite, log, started)
    from fciqmc_cli.workflows import casscf  # slow to import

    analysis = run_settings(settings, restart, overwrite, log, started, casscf.optimise)
    communicator.on_root(lambda: casscf.tidy_up(analysis.result.path))
    return analysis
