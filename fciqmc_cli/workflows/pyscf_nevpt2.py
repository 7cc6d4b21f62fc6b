"""Serves PySCF's `mrpt.NEVPT`.

Its protocol for solvers asks for arrays with six indices, and has no place for an error bar.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.nevpt2.correction import Correction, Goal, Reference, correction_of
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.workflows.sampled_state import as_state


def serving_nevpt2(kernel: Callable[[Any], float], solver_class: type) -> Callable[[Any], float]:
    """In place of NEVPT's `kernel`. Its attributes `accuracy`, `determinants` and `seed` count."""
    from pyscf.mcscf.addons import StateAverageFCISolver

    @functools.wraps(kernel)
    def wrapper(nevpt: Any) -> float:
        solver = nevpt.fcisolver
        is_refused = isinstance(solver, StateAverageFCISolver) or getattr(nevpt, "frozen", None)
        if not isinstance(solver, solver_class) or is_refused:
            return kernel(nevpt)
        found = led(lambda: _correction(nevpt))
        for message in found.warnings:
            warnings.warn(message, stacklevel=2)
        nevpt.e_corr, nevpt.error, nevpt.uncertainty = found.value, found.error, found.uncertainty
        return found.value

    return wrapper


def _correction(nevpt: Any) -> Correction:
    from pyscf.lib import logger

    casci = nevpt._mc
    if casci.ci is None:
        raise InputError("NEVPT2 needs a solved state. Run the CASCI's or CASSCF's kernel() first.")
    solved, labels = as_state(nevpt.load_ci()).solved, casci.fcisolver.orbsym
    irreps = np.zeros(casci.ncas, int) if labels is None else np.array(labels, int) % 10
    goal = Goal(**{x: getattr(nevpt, x) for x in vars(Goal()) if hasattr(nevpt, x)})
    reference = Reference(casci, irreps, solved.start)
    found = correction_of(reference, solved.analysis, goal, functools.partial(logger.info, nevpt))
    logger.note(nevpt, "Nevpt2 Energy = %.8f +/- %.8f (95%%)", found.value, found.uncertainty)
    return found
