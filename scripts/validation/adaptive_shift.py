"""Ghanem, Lozovoi and Alavi, J. Chem. Phys. 151, 224108 (2019)."""

from typing import Any

from scripts.validation.page import Findings, Plot, case
from scripts.validation.runs import checkpoint, duration, population, run, shown

_BEST = -231.585


@case
def benzene_adaptive() -> Findings:
    """Each run starts from the walkers of the last, which spares it the growth."""
    plot = Plot("Walkers", "Energy")
    headings = ("Shift", "Threshold", "Walkers", "Energy", f"From {_BEST}, mEh", "Time")
    found = Findings(*headings, plots=(plot,))
    changes: dict[str, Any] = {"propagation.time_step": 0.003, "semistochastic.size": 1000}
    changes |= {"walkers.attempts": 2, "walkers.initial": 1000, "semistochastic.start": 600}
    methods = (("plain", 10), ("plain", 3), ("adaptive", 3), ("adaptive", 10))
    for walkers, steps in ((1e5, 4000), (1e6, 1600)):
        for method, threshold in methods:
            name = f"benzene-{method}-{threshold}-{walkers:.0f}"
            changes |= {"shift.adaptive": method == "adaptive", "initiator.threshold": threshold}
            changes |= {"walkers.target": walkers, "stop": {"steps": steps}}
            done = run("benzene", name, changes)
            changes |= {"propagation.start": checkpoint(name), "semistochastic.start": 0}
            energy = done.energy
            plot.add(f"{method}, threshold {threshold}", walkers, energy.value, energy.error)
            distance = f"{1e3 * (energy.value - _BEST):+.0f}"
            found.row(method, threshold, population(done), shown(energy), distance, duration(done))
        plot.add("The paper's estimate", walkers, _BEST)
    return found
