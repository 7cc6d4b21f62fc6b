"""The basis-set corrections, beside section V D of Blunt et al., J. Chem. Phys. 142, 184107."""

import json
import math
from typing import Any

import numpy as np

from fciqmc_cli import Analysis
from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.corrections.f12.correction import PARTS, correct
from scripts.validation.page import Findings, case
from scripts.validation.runs import duration, population, run, shown

_BERYLLIUM_GAMMA = 2.44
_WAVENUMBERS = 219474.63  # in a hartree
_WITHOUT_NOISE = {"semistochastic.size": 10**6, "trial": False, "rdm": {"start": 240}}


def _corrected(gamma: float, *runs: Analysis) -> dict[str, Any]:
    paths = [done.result.path for done in runs]
    stored = paths[0].with_suffix(f".f12-{gamma}-{len(paths)}.json")
    if not stored.exists() or stored.stat().st_mtime < max(x.stat().st_mtime for x in paths):
        stored.write_text(json.dumps(correct(paths, gamma)))
    return json.loads(stored.read_text())


@case
def f12_atoms() -> Findings:
    found = Findings("Atom", "Density matrices", "Gamma", *PARTS, "Published")
    helium = {"system.molecule": {"atoms": "He 0 0 0", "basis": "cc-pvdz-f12"}}
    for atom, changes, gamma, published in (
        ("He", helium, 1.0, "-2.90372 (exact)"),
        ("Be", {}, _BERYLLIUM_GAMMA, "-14.6691"),
    ):
        answer = _corrected(gamma, run("be", f"{atom}-exact", changes | _WITHOUT_NOISE))
        found.row(atom, "Exact", gamma, *(f"{answer[part]:.6f}" for part in PARTS), published)
    runs = [run("be", f"Be-{seed}", {"seed": seed, "stop": {"steps": 250}}) for seed in range(1, 5)]
    answer = _corrected(_BERYLLIUM_GAMMA, *runs)
    cells = [shown(Estimate(answer[x], answer["errors"][x]), marked=False) for x in PARTS]
    found.row("Be", f"4 runs of {population(runs[0])} walkers", _BERYLLIUM_GAMMA, *cells, "")
    return found


@case
def be2() -> Findings:
    """The energy from a ladder. Its correction needs density matrices, but fewer walkers."""
    found = Findings("Walkers", "full_ci", "r12", "Well depth (1/cm)", "The paper", "Time")
    atom = _corrected(_BERYLLIUM_GAMMA, run("be", "Be-exact", _WITHOUT_NOISE))
    ladder = run("be2", "be2", {"walkers.target": 3e6, "stop.accuracy": 1e-4})
    sampling = {"walkers.target": 6e4, "propagation": {"preconditioned": True, "start": "cisd"}}
    sampled = run("be2", "be2-rdm", sampling | {"rdm": {"start": 40}, "stop": {"steps": 70}})
    limit, r12 = ladder.full_ci, _corrected(_BERYLLIUM_GAMMA, sampled)["r12"]
    energy, r12 = _WAVENUMBERS * np.array([limit.value - 2 * atom["energy"], r12 - 2 * atom["r12"]])
    width = f"± {_WAVENUMBERS * (limit.uncertainty or math.nan):.0f}"
    cells = (f"{energy:.0f} {width}", f"{r12:.0f}", f"{-energy - r12:.0f} {width}")
    found.row(population(ladder), *cells, "About 480", duration(ladder, sampled))
    return found
