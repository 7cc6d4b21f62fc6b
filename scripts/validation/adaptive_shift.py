"""Ghanem, Lozovoi and Alavi, J. Chem. Phys. 151, 224108 (2019)."""

from typing import Any

from scripts.exact_systems import TUNED
from scripts.known_energies import Molecule
from scripts.validation.page import Findings, case
from scripts.validation.runs import duration, run, shown


@case
def adaptive_shift() -> Findings:
    shifts = {"plain": {}, "0": {"adaptive": True}, "auto": {"adaptive": True, "offset": "auto"}}
    found = Findings("System", "Plain shift", "Adaptive, offset 0", "Offset auto", "Time")
    changes: dict[str, Any] = {"walkers": {"target": 1e4, "replicas": 1}, "stop": {"steps": 1500}}
    changes |= {"propagation.preconditioned": True}
    for name in ("H2O", "H2O doubled", "N2"):
        known = TUNED[name]
        assert isinstance(known, Molecule) and known.published
        changes["system"] = {"molecule": {"atoms": known.atoms, "basis": known.basis}}
        runs = [run("n2", f"{name}-shift-{k}", changes | {"shift": x}) for k, x in shifts.items()]
        errors = (shown(done.estimates["projected"], 1e3, known.published) for done in runs)
        found.row(name, *errors, duration(*runs))
    return found
