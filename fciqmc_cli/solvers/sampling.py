"""A run from its settings or its integrals, and its analysis."""

import filecmp
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fciqmc_cli import signals
from fciqmc_cli.analysis.summary import Analysis, Window, analyse
from fciqmc_cli.errors import InputError, StoppedEarly, reason
from fciqmc_cli.job import run as calculation
from fciqmc_cli.job.display import Display, display_for
from fciqmc_cli.parallel import world
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.storage.exports import refuse_harmful_result
from fciqmc_cli.storage.fcidump import write_fcidump
from fciqmc_cli.storage.result import read_result
from fciqmc_cli.system.from_arrays import checked_integrals

_DEFAULT_RESULT = Path("fciqmc.h5")


@signals.catching()
def run_settings(
    settings: Settings,
    restart: bool,
    overwrite: bool,
    log: TextIO | None,
    started: float | None = None,
    optimise: calculation.Optimise | None = None,
) -> Analysis:
    """Collective."""
    communicator = world()
    settings = settings.replaced({"output.file": settings.output.file or _DEFAULT_RESULT})
    communicator.on_root(lambda: refuse_harmful_result(settings))
    display = display_for(log) if log and communicator.is_root else Display()
    try:
        result = calculation.run(
            settings, communicator, display, restart, overwrite, started, optimise=optimise
        )
    except StoppedEarly as stop:
        path = Path(str(settings.output.file))  # which is missing while orbitals are optimised
        stop.analysis = communicator.on_root(lambda: open_result(path) if path.exists() else None)
        raise
    return communicator.on_root(lambda: open_result(result))


def run_integrals(
    one_body: np.ndarray,
    two_body: np.ndarray,
    electrons: int | tuple[int, int],
    settings: Mapping[str, Any] | None = None,
    *,
    constant: float = 0.0,
    irreps: Sequence[int] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    log: TextIO | None = None,
    hermitian: bool = True,
) -> Analysis:
    """As `run`, for real integrals h[p, q] and (pq|rs), whole or in any of PySCF's packings.

    `irreps` count from 0 and multiply by XOR. The integrals are written beside the result as an
    FCIDUMP, so that the command line can continue the run. Without `hermitian`, only
    (pq|rs) = (rs|pq) need hold.
    """
    given = dict(settings or {})
    result = Path((given.get("output") or {}).get("file") or _DEFAULT_RESULT)
    dump = result.with_name(f"{result.name}.FCIDUMP")
    given["system"] = {**(given.get("system") or {}), "fcidump": dump}
    checked = validate(given)
    alpha, beta = (
        electrons if isinstance(electrons, Sequence) else (-(-electrons // 2), electrons // 2)
    )

    def write() -> None:
        integrals = checked_integrals(one_body, two_body, constant, irreps, hermitian)
        refuse_harmful_result(checked.replaced({"output.file": result}))
        keep = (result.exists() or dump.exists()) and not overwrite
        if keep and result.exists() and not restart:
            raise InputError(f"{result} exists. Pass restart=True or overwrite=True.")
        offered = dump.with_name(f"{dump.name}.partial")
        try:
            write_fcidump(offered, integrals, alpha + beta, alpha - beta)
            if keep and dump.exists() and not filecmp.cmp(offered, dump, shallow=False):
                raise InputError(f"{dump} holds other integrals. Pass overwrite=True.")
            offered.replace(dump)
        except OSError as error:
            raise InputError(f"Cannot write {dump}: {reason(error)}.") from None
        finally:
            offered.unlink(missing_ok=True)

    world().roll_call()
    world().on_root(write)
    return run_settings(checked, restart, overwrite, log)


def open_result(path: Path | str, *, start: int | None = None, reweight: Window = None) -> Analysis:
    """The analysis of a finished, killed or running job, as `fciqmc analyse` gives it."""
    return analyse(read_result(Path(path)), start, reweight)
