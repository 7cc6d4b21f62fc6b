"""Blunt et al., J. Chem. Phys. 142, 184107 (2015): efficiency against the size of the core."""

from typing import Any

import numpy as np

from fciqmc_cli import Analysis
from fciqmc_cli.analysis.estimators import sampled_series
from scripts.efficiency import long_run_variance
from scripts.validation.page import Findings, Plot, case
from scripts.validation.runs import checkpoint, duration, run, shown

_CORES = (100, 1000, 10_000, 100_000)
_HEADINGS = tuple(f"{core:,}" for core in _CORES)
_GROWTH_STEPS = 400
_TIMED_STEPS = 32  # the last of each run
_PAPER_WALKERS = 1e6


def _runs(
    example: str, label: str, walkers: float, steps: int, changes: dict[str, Any]
) -> dict[int, Analysis]:
    """With no core, and with each that is at most a tenth of the population, as in the paper.

    All start from the walkers of one run, which spares them the growth.
    """
    name = f"core-{label}-{walkers:.0f}".replace(" ", "")
    population = {"target": walkers, "initial": walkers / 100, "attempts": 1}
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
        if core <= walkers / 10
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
    plots = molecule, lattice, gas = _plot(), _plot(), _plot()
    found = Findings("System", "Walkers", *_HEADINGS, "Time", plots=plots)

    def add(example: str, label: str, walkers: float, steps: int, plot: Plot, **more: Any) -> None:
        runs = _runs(example, label, walkers, steps, more)
        gains = _gains(runs, "projected", plot, f"{label}, {walkers:,.0f} walkers")
        gains += [""] * (len(_CORES) - len(gains))
        found.row(label, f"{walkers:,.0f}", *gains, duration(*runs.values()))

    add("n2", "N2", _PAPER_WALKERS, 2000, molecule)
    table_1 = _published((6.0, 45.3, 283.4, 1550.4), molecule, "N2")
    found.row("N2, Table I", f"{_PAPER_WALKERS:,.0f}", *table_1, "")
    for u in (0.25, 1, 4):
        add("hubbard", f"Hubbard U={u}", 1e5, 5000, lattice, **{"system.hubbard.u": u})
    for walkers in (1e5, 1e6):
        add("electron-gas", "Gas", walkers, 1800, gas)
    return found


@case
def density_efficiency() -> Findings:
    plot = _plot()
    found = Findings("N2", "No core", *_HEADINGS, plots=(plot,))
    table_2 = {
        "rdm_energy": (1.82, 46.12, 434.98, 855.23),
        "spin_squared": (4.23, 28.49, 172.95, 1370.06),
    }
    sampling = {"walkers.replicas": 2, "rdm": {"start": 150, "every": 1}}
    runs = _runs("n2", "rdm", _PAPER_WALKERS, 1500, sampling)
    for name in ("variational", *table_2):
        found.row(f"`{name}`", *(shown(done.estimates[name]) for done in runs.values()))
    for name, published in table_2.items():
        found.row(f"Efficiency of `{name}`", 1, *_gains(runs, name, plot, name))
        found.row("The paper", 1, *_published(published, plot, name))
    found.row("Time", *map(duration, runs.values()))
    return found
