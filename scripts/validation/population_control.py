"""Vigor et al., J. Chem. Phys. 142, 104101 (2015). Their xi is damping / (interval x time step)."""

from dataclasses import replace
from typing import Any

from fciqmc_cli.analysis.reweighting import Reweighting
from fciqmc_cli.analysis.summary import Analysis, analyse
from fciqmc_cli.settings.loader import load_settings
from fciqmc_cli.solvers.markov import markov
from scripts.cases import INPUTS
from scripts.validation.page import Findings, Plot, case
from scripts.validation.runs import duration, population, run, shown

_WINDOWS = (4, 16, 64, 256, 1024)
_LEVEL_WINDOW = 256  # about that at which the paper's energies level off


@case
def hydrogen_bias() -> Findings:
    plots = {
        name: Plot("1 / N", f"Bias of the {title}, mEh", x_scale="linear")
        for name, title in (("projected", "projected energy"), ("shift", "shift"))
    }
    biases = (f"{name} bias of the {source} (mEh)" for name in plots for source in ("chain", "run"))
    found = Findings("Bond (Å)", "Damping", "N", *biases, "Time", plots=tuple(plots.values()))
    for bond, damping in ((0.7122, 0.05), (1.4244, 0.05), (1.4244, 0.02)):
        for target in (15, 30, 60):
            changes: dict[str, Any] = {
                "system.molecule.atoms": f"H 0 0 0; H 0 0 {bond}",
                "shift.damping": damping,
                "walkers.target": target,
                "walkers.initial": target,
            }
            overrides = [f"{key}={value}" for key, value in changes.items()]
            chain = markov(load_settings(INPUTS / "h2.yaml", overrides))
            done = run("h2", f"h2-{bond}-{damping}-{target}", changes | {"stop.steps": 300_000})
            cells = []
            for name, plot in plots.items():
                bias = 1e3 * (chain[name] - chain["exact"])
                plot.add(f"{bond} Å, damping {damping}", 1 / chain["population"], bias)
                cells += [f"{bias:.3f}", shown(done.estimates[name], 1e3, chain["exact"])]
            found.row(bond, damping, f"{chain['population']:.1f}", *cells, duration(done))
    return found


def _reweighted(done: Analysis, window: int) -> Reweighting:
    reweighting = analyse(done.result, done.start, window).reweighting
    assert reweighting
    return reweighting


@case
def neon_bias() -> Findings:
    plot = Plot("Window, steps", "Change of the projected energy, µEh")
    headings = ("ξ", "Walkers", "From exact, µEh", "Reweighted", "Bias removed", "Time")
    found = Findings(*headings, plots=(plot,))
    against_population = ((20, 1e4, 800_000), (20, 2e4, 150_000), (20, 4e4, 70_000))
    for xi, walkers, steps in (*against_population, (6, 1e4, 200_000), (2, 1e4, 200_000)):
        changes = {
            "walkers": {"target": walkers, "initial": 500, "amplitudes": "integer"},
            "propagation.time_step": 0.005,
            "shift": {"damping": xi * 10 * 0.005, "interval": 10, "forcing": 0},
            "initiator": False,
            "stop": {"steps": steps},
        }
        done = run("ne", f"ne-bias-{xi}-{walkers:.0f}", changes)
        by_window = {window: _reweighted(done, window) for window in _WINDOWS}
        curve = f"ξ = {xi}, {population(done)} walkers"
        for window, each in by_window.items():
            plot.add(curve, window, 1e6 * each.correction.value, 1e6 * each.correction.error)
        level = by_window[_LEVEL_WINDOW]
        energies = (shown(x, 1e6, -128.6808811317) for x in (done.energy, level.energy))
        removed = replace(level.correction, value=-level.correction.value)
        found.row(xi, population(done), *energies, shown(removed, 1e6), duration(done))
    return found
