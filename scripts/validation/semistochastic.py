"""Blunt et al., J. Chem. Phys. 142, 184107 (2015): efficiency against the size of the core."""

from typing import Any

import numpy as np

from fciqmc_cli import Analysis
from fciqmc_cli.analysis.estimators import sampled_series
from scripts.efficiency import long_run_variance
from scripts.validation.page import Findings, Plot, case
from scripts.validation.runs import duration, run, shown

_CORES = (0, 100, 1000, 10_000)
_TIMED_STEPS = 200  # the last of each run


def _runs(
    example: str, label: str, changes: dict[str, Any], cores: tuple[int, ...] = _CORES
) -> dict[int, Analysis]:
    common = {"walkers.attempts": 1, "trial": False} | changes
    return {
        core: run(
            example,
            f"core-{label}-{core}",
            common | {"semistochastic": core > 0 and {"size": core}},
        )
        for core in cores
    }


def _gains(runs: dict[int, Analysis], name: str, plot: Plot, curve: str) -> list[str]:
    """Each core's efficiency over that of none."""

    def cost(done: Analysis) -> tuple[float, float]:
        columns = {key: x[done.start :] for key, x in done.result.columns.items()}
        series = sampled_series(columns, done.result.reference_energy)[name]
        variance, error = long_run_variance(series, 10)
        return variance * columns["seconds"][-_TIMED_STEPS:].mean(), error

    costs, cells = {core: cost(done) for core, done in runs.items()}, []
    for core in list(runs)[1:]:
        gain, error = costs[0][0] / costs[core][0], np.hypot(costs[0][1], costs[core][1])
        plot.add(curve, core, gain, gain * min(error, 0.9))
        cells.append(f"{float(format(gain, '.2g')):,g} ± {error:.0%}")
    return cells


def _plot() -> Plot:
    return Plot("Core", "Efficiency, relative to no core", y_scale="log")


@case
def core_efficiency() -> Findings:
    plots = molecule, lattice, gas = _plot(), _plot(), _plot()
    found = Findings("System", "Walkers", "Core 100", "1,000", "10,000", "Time", plots=plots)

    def add(example: str, label: str, walkers: float, steps: int, plot: Plot, **more: Any) -> None:
        changes = {"walkers.target": walkers, "stop": {"steps": steps}} | more
        runs = _runs(example, f"{label}-{walkers:.0f}".replace(" ", ""), changes)
        gains = _gains(runs, "projected", plot, f"{label}, {walkers:,.0f} walkers")
        found.row(label, f"{walkers:,.0f}", *gains, duration(*runs.values()))

    add("n2", "N2", 5e4, 4000, molecule)
    published = (6.0, 45.3, 283.4)
    found.row("N2, Table I", "1,000,000", *published, "")
    for core, gain in zip(_CORES[1:], published, strict=True):
        molecule.add("N2, the paper", core, gain)
    for u in (1, 2, 4):
        add("hubbard", f"Hubbard U={u}", 3e4, 3500, lattice, **{"system.hubbard.u": u})
    for walkers in (2e4, 1e5):
        add("electron-gas", "Gas", walkers, 2500, gas)
    return found


@case
def density_efficiency() -> Findings:
    plot = _plot()
    found = Findings("N2", "No core", "100", "1,000", "10,000", plots=(plot,))
    table_2 = {"rdm_energy": (1.82, 46.12, 434.98), "spin_squared": (4.23, 28.49, 172.95)}
    changes: dict[str, Any] = {"walkers.target": 5e4, "propagation.time_step": 0.003}
    runs = _runs("n2", "rdm", changes | {"rdm": {"every": 1}, "stop": {"steps": 5500}})
    for name in ("variational", *table_2):
        found.row(f"`{name}`", *(shown(done.estimates[name]) for done in runs.values()))
    for name, published in table_2.items():
        found.row(f"Efficiency of `{name}`", 1, *_gains(runs, name, plot, name))
        found.row("The paper", 1, *published)
        for core, gain in zip(_CORES[1:], published, strict=True):
            plot.add(f"{name}, the paper", core, gain)
    found.row("Time", *map(duration, runs.values()))
    return found
