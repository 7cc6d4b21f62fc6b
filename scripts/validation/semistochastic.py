"""Blunt et al., J. Chem. Phys. 142, 184107 (2015): efficiency against the size of the core."""

from typing import Any

import numpy as np

from fciqmc_cli import Analysis
from fciqmc_cli.analysis.estimators import sampled_series
from scripts.efficiency import long_run_variance
from scripts.validation.page import Findings, Plot, case
from scripts.validation.runs import checkpoint, duration, run

_CORES = (100, 1000, 10_000)
_HEADINGS = tuple(f"Gain with a core of {core}" for core in _CORES)
_GROWTH_STEPS = 400
_TIMED_STEPS = 32  # the last of each run
_WALKERS = 1e5


def _runs(example: str, label: str, steps: int, changes: dict[str, Any]) -> dict[int, Analysis]:
    """With no core, and with each.

    All start from the walkers of one run, which spares them the growth.
    """
    name = f"core-{label}".replace(" ", "")
    population = {"target": _WALKERS, "initial": _WALKERS / 100, "attempts": 1}
    common = {"walkers": population, "trial": False, "semistochastic": False} | changes
    run(example, name, common | {"rdm": False, "stop": {"steps": _GROWTH_STEPS}})
    common |= {"propagation.start": checkpoint(name), "stop": {"steps": steps}}
    return {
        core: run(
            example,
            f"{name}-{core}",
            common | {"semistochastic": core > 0 and {"size": core, "start": 0}},
        )
        for core in (0, *_CORES)
    }


def _gains(runs: dict[int, Analysis], name: str, plot: Plot, curve: str) -> list[str]:
    """Each core's efficiency over that of none."""

    def cost(done: Analysis) -> tuple[float, float]:
        columns = done.averaged
        series = sampled_series(columns, done.result.reference_energy)[name]
        variance, error = long_run_variance(series, 10)
        return variance * columns["seconds"][-_TIMED_STEPS:].mean(), error

    costs, cells = {core: cost(done) for core, done in runs.items()}, []
    for core in list(runs)[1:]:
        gain, error = costs[0][0] / costs[core][0], np.hypot(costs[0][1], costs[core][1])
        plot.add(curve, core, gain, gain * min(error, 0.9))
        cells.append(f"{float(format(gain, '.2g')):,g} ± {error:.0%}")
    return cells


def _published(gains: tuple[float, ...], plot: Plot, curve: str) -> list[str]:
    for core, gain in zip(_CORES, gains, strict=True):
        plot.add(f"{curve}, the paper", core, gain)
    return [f"{gain:,g}" for gain in gains]


def _plot() -> Plot:
    return Plot("Core", "Efficiency, relative to no core", y_scale="log")


@case
def core_efficiency() -> Findings:
    plots = molecule, lattice = _plot(), _plot()
    found = Findings("System", *_HEADINGS, "Time", plots=plots)
    runs = _runs("n2", "N2", 12_000, {})
    found.row("N2", *_gains(runs, "projected", molecule, "N2"), duration(*runs.values()))
    found.row("N2, Table I", *_published((6.0, 45.3, 283.4), molecule, "N2"), "")
    for u in (0.25, 1):
        runs = _runs("hubbard", label := f"Hubbard U={u}", 5000, {"system.hubbard.u": u})
        found.row(label, *_gains(runs, "projected", lattice, label), duration(*runs.values()))
    return found


@case
def density_efficiency() -> Findings:
    plot = _plot()
    found = Findings("N2", *_HEADINGS, plots=(plot,))
    table_2 = {"rdm_energy": (1.82, 46.12, 434.98), "spin_squared": (4.23, 28.49, 172.95)}
    runs = _runs("n2", "rdm", 3000, {"walkers.replicas": 2, "rdm": {"start": 150, "every": 1}})
    for name, published in table_2.items():
        found.row(name, *_gains(runs, name, plot, name))
        found.row("Table II", *_published(published, plot, name))
    return found
