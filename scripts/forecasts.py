"""Checks `fciqmc check --forecast` against the runs that it forecasts.

    python -m scripts.forecasts FOLDER [--tuned]

The true runs, which are kept in FOLDER, take up to a few minutes. So a trial gets only a few
seconds, and another seed. Both are timed by the processor.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml

from fciqmc_cli.api import open_result
from scripts.cases import fciqmc_command
from scripts.exact_systems import SYSTEMS
from scripts.known_energies import Molecule

TRIAL_SECONDS, MOST_SECONDS = 5, 150
# A trial's limit is on the wall clock. This keeps the machine's load from shortening it.
_BY_PROCESSOR = (
    "import time; from fciqmc_cli import clock; clock.now = time.process_time;"
    "from fciqmc_cli.__main__ import main; main()"
)
Input = dict[str, Any]


def _molecule(name: str, accuracy: float, basis: str | None = None) -> Input:
    """With all its orbitals, since no exact energy is needed."""
    known = SYSTEMS[name]
    assert isinstance(known, Molecule)
    molecule = {"atoms": known.atoms, "basis": basis or known.basis, "charge": known.charge}
    system = {"molecule": molecule, "frozen_core": known.frozen, "ms2": known.ms2}
    return {"system": system, "stop": {"accuracy": accuracy}}


def _hubbard(lattice: list[list[int]], u: float, electrons: int, accuracy: float) -> Input:
    system = {"hubbard": {"lattice": lattice, "u": u}, "electrons": electrons}
    return {"system": system, "stop": {"accuracy": accuracy}}


def _gas(rs: float, spin_orbitals: int, electrons: int, accuracy: float) -> Input:
    system = {"electron_gas": {"rs": rs, "spin_orbitals": spin_orbitals}, "electrons": electrons}
    return {"system": system, "stop": {"accuracy": accuracy}}


def _fixed(name: str, walkers: float, error: float) -> Input:
    return _molecule(name, 1) | {"walkers": {"target": walkers}, "stop": {"error": error}}


TUNED = {
    "CO": _molecule("CO", 2e-4, "cc-pvdz"),
    "NH3": _molecule("NH3", 1e-4, "cc-pvdz"),
    "N2 at 1.5": _molecule("N2 at 1.5", 1e-4, "cc-pvdz"),
    "NO": _molecule("NO", 3e-4, "cc-pvdz"),
    "HCN": _molecule("HCN", 1e-5),
    "O2": _molecule("O2", 4e-4, "cc-pvdz"),
    "H13 at 1.5": _molecule("H13 at 1.5", 1e-4),
    "Hubbard ring 18": _hubbard([[18]], 4, 18, 1.5e-3),
    "Hubbard 4x4, 10": _hubbard([[4, 0], [0, 4]], 4, 10, 2e-3),
    "Gas 14": _gas(1, 66, 14, 2e-4),
    "Ne, fixed": _fixed("Ne", 3e4, 2e-6),
    "CS": _molecule("CS", 1e-4, "cc-pvdz"),
    "CF": _molecule("CF", 1.5e-4, "cc-pvdz"),
    "SiH4": _molecule("SiH4", 2e-5, "6-31g*"),
    "HNC": _molecule("HNC", 1.5e-4, "cc-pvdz"),
    "H2S stretched": _molecule("H2S stretched", 3e-4, "cc-pvtz"),
    "SO triplet": _molecule("SO triplet", 2e-4, "cc-pvdz"),
    "H8 6-31G at 1.7": _molecule("H8 6-31G at 1.7", 2e-5),
    "Hubbard ring 22": _hubbard([[22]], 6, 22, 2e-3),
    "Gas 14 dense": _gas(0.5, 114, 14, 1e-4),
    "OH- stretched, fixed": _fixed("OH- stretched", 5e4, 3e-6),
}
HELD_OUT = {
    "PN": _molecule("PN", 2e-4, "cc-pvdz"),
    "CO+": _molecule("CO+", 1.5e-4, "cc-pvdz"),
    "AlF": _molecule("AlF", 1e-4, "cc-pvdz"),
    "N2 at 1.8": _molecule("N2 at 1.8", 2e-4, "cc-pvdz"),
    "SiH3": _molecule("SiH3", 2e-5),
    "NH4+": _molecule("NH4+", 3e-5, "6-31g*"),
    "H12 at 1.45": _molecule("H12 at 1.45", 1e-4),
    "Hubbard ring 26": _hubbard([[26]], 8, 26, 4e-3),
    "Gas 14 at 2": _gas(2, 66, 14, 5e-4),
    "HF+, fixed": _fixed("HF+", 4e4, 2e-6),
}


def true_run(path: Path) -> dict[str, float]:
    """Empty if it is cut off, which counts as a miss."""
    record = path.with_suffix(".json")
    if not record.exists():
        with path.with_suffix(".log").open("w") as log:
            command = [*fciqmc_command(1), "run", str(path), "--overwrite", "--set", "seed=1"]
            process = subprocess.Popen(command, stdout=log)
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
            _, status, usage = os.wait4(process.pid, 0)
        seconds = usage.ru_utime + usage.ru_stime
        if status and seconds < MOST_SECONDS - 1:
            raise SystemExit(f"fciqmc failed on {path}")
        walkers = open_result(path.with_suffix(".h5")).full_ci.rungs[-1].walkers
        needs = {"walkers": walkers, "bytes": usage.ru_maxrss * 1024, "seconds": seconds}
        record.write_text(json.dumps({} if status else needs))
    return dict(json.loads(record.read_text()))


def forecast(path: Path) -> dict[str, Any]:
    options = ["--forecast", "--try-for", str(TRIAL_SECONDS), "--set", "seed=2", "--json"]
    command = [sys.executable, "-c", _BY_PROCESSOR, "check", str(path), *options]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    nothing = dict.fromkeys(("walkers", "bytes", "seconds"), (0, None))  # as set-up took it all
    return nothing if done.returncode else dict(json.loads(done.stdout)["forecast"])


def written(name: str, settings: Input, folder: Path) -> Path:
    path = folder / ("".join(x if x.isalnum() else "-" for x in name) + ".yaml")
    text = yaml.safe_dump(settings)
    if not path.exists() or path.read_text() != text:
        folder.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".json").unlink(missing_ok=True)
        path.write_text(text)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tuned", action="store_true", help="the systems that set the constants")
    options = parser.parse_args()
    systems, held = TUNED if options.tuned else HELD_OUT, 0
    print("System,Quantity,True,From,To,Held")
    for name, settings in systems.items():
        path = written(name, settings, options.folder)
        true, ranges = true_run(path), forecast(path)
        holds = {}
        for key in ("walkers", "bytes", "seconds"):
            (low, high), value = ranges[key], true.get(key)
            holds[key] = bool(high and value and low <= value <= high <= 10 * low)
            cells = [f"{x:.3g}" if x else "" for x in (value, low, high)]
            print(f'"{name}"', key, *cells, holds[key], sep=",", flush=True)
        held += holds["bytes"] and holds["seconds"]
    print(f"Memory and time both held for {held} of {len(systems)}", file=sys.stderr)


if __name__ == "__main__":
    main()
