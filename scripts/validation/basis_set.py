"""The basis-set corrections, beside section V D of Blunt et al., J. Chem. Phys. 142, 184107."""

import json
from typing import Any

from fciqmc_cli import Analysis
from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.f12.correction import PARTS, correct
from scripts.validation.page import Findings, Plot, case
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
    found = Findings(
        "Atom", "Density matrices", "Gamma", *(f"`{part}`" for part in PARTS), "Published"
    )
    helium = {"system.molecule": {"atoms": "He 0 0 0", "basis": "cc-pvdz-f12"}}
    for atom, changes, gamma, published in (
        ("He", helium, 1.0, "-2.90372 (exact)"),
        ("Be", {}, _BERYLLIUM_GAMMA, "-14.6691"),
    ):
        answer = _corrected(gamma, run("be", f"{atom}-exact", changes | _WITHOUT_NOISE))
        found.row(atom, "Exact", gamma, *(f"{answer[part]:.6f}" for part in PARTS), published)
    runs = [run("be", f"Be-{seed}", {"seed": seed}) for seed in range(1, 5)]
    answer = _corrected(_BERYLLIUM_GAMMA, *runs)
    cells = [shown(Estimate(answer[x], answer["errors"][x]), marked=False) for x in PARTS]
    found.row("Be", f"4 runs of {population(runs[0])} walkers", _BERYLLIUM_GAMMA, *cells, "")
    return found


@case
def be2() -> Findings:
    plot = Plot("Bond, Å", "From two atoms, 1/cm", x_scale="linear")
    headings = ("Bond, Å", "Walkers", "`energy`", "`r12`", "Their sum", "Time")
    found = Findings(*headings, plots=(plot,))
    atom = _corrected(_BERYLLIUM_GAMMA, run("be", "Be-exact", _WITHOUT_NOISE))
    changes: dict[str, Any] = {
        "propagation": {"preconditioned": True, "start": "cisd"},
        "stop": {"steps": 100},
    }
    changes |= {"rdm": {"start": 50}, "walkers.target": 3e4}
    for bond in (2.45, 3.0, 5.0):
        atoms = {"system.molecule.atoms": f"Be 0 0 0; Be 0 0 {bond}"}
        done = run("be2", f"be2-{bond}", changes | atoms)
        answer = _corrected(_BERYLLIUM_GAMMA, done)
        energy, r12 = (_WAVENUMBERS * (answer[x] - 2 * atom[x]) for x in PARTS[:2])
        plot.add("FCIQMC", bond, energy, error := _WAVENUMBERS * done.energy.error)
        plot.add("With [2]R12", bond, energy + r12, error)
        binding = shown(done.energy, _WAVENUMBERS, 2 * atom["energy"])
        cells = (f"{x:.0f}" for x in (r12, energy + r12))
        found.row(bond, population(done), binding, *cells, duration(done))
    plot.add("The paper's well", 2.45, -480)
    return found
