"""Blunt, Thom and Scott, J. Chem. Theory Comput. 15, 3537 (2019)."""

from typing import Any

import numpy as np

from fciqmc_cli import Analysis
from fciqmc_cli.analysis.blocking import estimate
from fciqmc_cli.analysis.estimators import sampled_series
from fciqmc_cli.analysis.summary import analyse
from scripts.validation.page import Findings, Plot, case
from scripts.validation.runs import duration, population, run, shown

_HEADINGS = ("System", "Walkers", "On the reference", "variational", "variational_pt2")


def _run(example: str, name: str, steps: int, changes: dict[str, Any]) -> Analysis:
    """As in the paper: the CISD space is the core, and its state the start."""
    keys: dict[str, Any] = {
        "propagation.preconditioned": True,
        "propagation.start": "cisd",
        "trial": False,
    }
    keys |= {"semistochastic": {"space": "cisd"}, "stop": {"steps": steps}}
    return run(example, name, keys | changes)


def _hubbard(u: float, walkers: float, steps: int) -> Analysis:
    changes = {"system.hubbard.u": u, "walkers.target": walkers}
    return _run("hubbard", f"hubbard-u{u}-{walkers:.0f}", steps, changes)


def _corrections(runs: dict[str, tuple[Analysis, float]], plots: tuple[Plot, ...] = ()) -> Findings:
    found = Findings(*_HEADINGS, "Correction x 1000", "Table I", "Time", plots=plots)
    for label, (done, published) in runs.items():
        columns = done.averaged
        series = sampled_series(columns, done.result.reference_energy)
        found.row(
            label,
            population(done),
            f"{columns['projected_denominator'].mean():.0f}",
            *(shown(done.estimates[name]) for name in ("variational", "variational_pt2")),
            shown(estimate(series["variational"] - series["variational_pt2"]), 1e3),
            published,
            duration(done),
        )
    return found


@case
def hubbard_pt2() -> Findings:
    runs = {"U = 2": (_hubbard(2, 1.1e4, 1500), 4.0), "U = 4": (_hubbard(4, 2.5e5, 400), 42.8)}
    return _corrections(runs)


@case
def c2_pt2() -> Findings:
    paper = {"system.time_reversal": "even", "initiator.rule": "neci", "walkers.attempts": 200}
    done = _run("c2", "c2-3", 36, paper | {"initiator.threshold": 3})
    plot, columns = Plot("Step", "Projected energy, Eh", x_scale="linear"), done.result.columns
    energies = (columns["projected_numerator"] / columns["projected_denominator"]).mean(axis=1)
    for step, energy in zip(columns["step"], energies, strict=True):
        plot.add("C2", step, energy)
    return _corrections({"C2": (analyse(done.result, start=21), 2.1)}, (plot,))


@case
def variance() -> Findings:
    plot = Plot("Walkers", "Variance of the energy, t²")
    found = Findings("Walkers", "variance", "variational", "Time", plots=(plot,))
    for walkers, steps in ((3e3, 3000), (1e4, 2000), (5e4, 800), (2.5e5, 400)):
        done = _hubbard(4, walkers, steps)
        spread, energy = done.estimates["variance"], done.estimates["variational"]
        plot.add("Hubbard, U = 4", walkers, spread.value, spread.error)
        found.row(population(done), shown(spread), shown(energy), duration(done))
    return found


@case
def attempts() -> Findings:
    plot = Plot("Attempts per walker", "Error of `preconditioned`, mEh", y_scale="log")
    found = Findings("Attempts", "Time step", "Steps", "Error, mEh", "Ideal", "Time", plots=(plot,))
    first = 0.0
    for count in (1, 3, 10, 30):
        changes = {"walkers.target": 1e4, "walkers.attempts": count}
        changes["propagation.time_step"] = step = round(0.01 * count, 2)
        done = _run("n2", f"attempts-{count}", steps := 30_000 // count, changes)
        columns = {key: x[steps // 4 :] for key, x in done.result.columns.items()}
        error = 1e3 * estimate(sampled_series(columns, 0)["preconditioned"]).error
        first = first or error
        plot.add("N2", count, error)
        plot.add("Equation 36", count, ideal := first / np.sqrt(count))
        found.row(count, step, steps, f"{error:.2f}", f"{ideal:.2f}", duration(done))
    return found
