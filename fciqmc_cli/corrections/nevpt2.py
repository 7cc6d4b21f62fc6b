"""From a result of a molecule's active space to its NEVPT2 energy."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.api import open_result
from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.pyscf_molecule import mean_field, pyscf_molecule
from fciqmc_cli.nevpt2.correction import Goal, Reference, correction_of
from fciqmc_cli.nevpt2.start import Start
from fciqmc_cli.storage.checkpoint import Checkpoint, checkpoint_path, read_checkpoint
from fciqmc_cli.storage.files import load_orbitals, reading
from fciqmc_cli.system.system import Orbitals


def correct(path: Path, state: int, goal: Goal, say: Callable[[str], None]) -> dict[str, Any]:
    """Within `led`. `state` counts from 1."""
    whole = open_result(path)
    if state > len(whole.states):
        raise InputError(
            f"--state is {state}, but {path} has only {len(whole.states)}. Run its input with "
            "a larger `states`."
        )
    orbitals, analysis = _orbitals_of(path), whole.states[state - 1]
    if not math.isfinite(analysis.best_value):
        raise InputError(f"{path} has no energy yet. Continue its run with --restart.")
    saved = _checkpoint_of(path, whole.result.run_id)
    start = Start.of(saved, [each.result.index for each in whole.states[:state]])
    casci, irreps = _active_space(path, orbitals, saved.states[analysis.result.index])
    found = correction_of(Reference(casci, irreps, start), analysis, goal, say)
    energy, bound = analysis.best_value, analysis.full_ci.uncertainty
    warnings = [*analysis.warnings, *found.warnings]
    if bound is None:
        warnings.append("The run's energy has no bound, so the total has none. Set stop.accuracy.")
    return {
        "active_space": {"value": energy, "uncertainty": bound},
        "correction": {"value": found.value, "error": found.error},
        "total": {
            "value": energy + found.value,
            "uncertainty": None if bound is None else math.hypot(bound, found.uncertainty),
        },
        "errors": {"noise": found.noise, "truncation": found.truncation},
        "determinants": found.determinants,
        "reliable": analysis.reliable and found.is_reliable,
        "warnings": warnings,
    }


def _orbitals_of(path: Path) -> Orbitals:
    with reading(path, "result") as file:
        if orbitals := load_orbitals(file):
            return orbitals
    raise InputError(
        f"{path} holds no geometry or basis, which NEVPT2 needs for the orbitals outside the "
        "active space. Run with system.molecule in place of an FCIDUMP or a model."
    )


def _checkpoint_of(path: Path, run_id: str) -> Checkpoint:
    beside = checkpoint_path(path)
    if not beside.exists():
        raise InputError(
            f"NEVPT2 starts from the walkers in {beside}, which is missing. Put it beside {path}, "
            "or run again."
        )
    saved = read_checkpoint(beside)
    if saved.state.run_id != run_id:
        raise InputError(f"{beside} is from another run than {path}. Put that run's own there.")
    return saved


def _frozen(saved: Checkpoint, count: int) -> list[int]:
    """Where they are not stored: the lowest that the input has not listed as active."""
    if saved.frozen is not None:
        return saved.frozen
    listed = (saved.settings["system"].get("active_space") or {}).get("orbitals")
    others = [p for p in range(count) if not (isinstance(listed, list) and p + 1 in listed)]
    return others[: saved.identity["frozen_core"]]


def _active_space(path: Path, orbitals: Orbitals, saved: Checkpoint) -> tuple[Any, np.ndarray]:
    """PySCF's CASCI, not solved, and the irreps of its active orbitals."""
    from pyscf import lib, mcscf

    identity = saved.identity
    core, empty = _frozen(saved, len(orbitals.irreps)), identity.get("deleted") or []
    if not core and not empty:
        raise InputError(
            f"{path} correlates every orbital, so NEVPT2 has nothing to add. It is for a run with "
            "system.active_space or system.frozen_core."
        )
    active = np.setdiff1d(np.arange(len(orbitals.irreps)), [*core, *empty])
    order, ms2 = [*core, *active, *empty], identity["ms2"]
    electrons = (identity["electrons"] + ms2) // 2, (identity["electrons"] - ms2) // 2
    field = mean_field(pyscf_molecule(json.loads(orbitals.molecule)))
    casci = mcscf.CASCI(field, len(active), electrons, len(core))
    casci.mo_coeff = lib.tag_array(orbitals.coefficients[:, order], orbsym=orbitals.irreps[order])
    return casci, orbitals.irreps[active]
