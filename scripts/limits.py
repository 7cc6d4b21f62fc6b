"""Checks that runs keep to their memory and their wall time. Linux only; about six minutes.

python -m scripts.limits [NAME ...]
"""

import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import yaml

from scripts.cases import fciqmc_command

_LATE_SECONDS, _LATE_SHARE = 2.0, 0.02
_PRINTED_DIGITS = 1.005  # a bound is rounded to three
_BOUND = re.compile(r"Memory: up to ([\d.e+]+) ([MG])B")
# Each rank is started by this, which is small, and notes the peak that the kernel has counted.
_WATCHER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], close_fds=False).pid, 0)
with open(f"{os.getpid()}.peak", "w") as file:
    file.write(str(usage.ru_maxrss * 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Run:
    name: str
    orbitals: int
    settings: dict[str, Any]
    megabytes: int
    seconds: int
    ranks: int = 1
    continues: str | None = None  # the run whose checkpoint it restarts


def _molecule(atoms: str, basis: str, frozen: int = 0, **sections: Any) -> dict[str, Any]:
    system = {"molecule": {"atoms": atoms, "basis": basis}, "frozen_core": frozen}
    return {"system": system, **sections}


_TIGHT = {"accuracy": 1e-6}
_N2, _WATER = "N 0 0 0; N 0 0 1.12", "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
_CO2 = "C 0 0 0; O 0 0 1.16; O 0 0 -1.16"
_DIMER = _molecule(
    "C 0.35 1.75 0; O -0.80 1.43 0; H 1.16 1.00 0; H 0.66 2.81 0; "
    "C -0.35 -1.75 0; O 0.80 -1.43 0; H -1.16 -1.00 0; H -0.66 -2.81 0",
    "6-31g",
    4,
)
_LATTICE = {"hubbard": {"lattice": [[4, 2], [-2, 4]], "u": 4}, "electrons": 18}
_GAS = {"electron_gas": {"rs": 1, "spin_orbitals": 114}, "electrons": 14}
RUNS = (
    Run("hubbard", 20, {"system": _LATTICE, "walkers": {"target": 4e5, "initial": 4e5}}, 250, 20),
    Run("water-density", 23, _molecule(_WATER, "cc-pvdz", 1, rdm=True, stop=_TIGHT), 250, 40),
    Run("n2", 26, _molecule(_N2, "cc-pvdz", 2, stop=_TIGHT), 500, 40),
    Run("c2-states", 26, _molecule("C 0 0 0; C 0 0 1.25", "cc-pvdz", 2, states=3), 500, 40),
    Run("dimer", 40, _DIMER, 500, 20),
    Run("dimer-restart", 40, _DIMER, 1000, 40, continues="dimer"),
    Run("gas-two-ranks", 57, {"system": _GAS, "stop": _TIGHT}, 250, 40, ranks=2),
    Run(
        "water-fixed",
        58,
        _molecule(_WATER, "cc-pvtz", walkers={"target": 2e5, "initial": 2e5}),
        1000,
        40,
    ),
    Run("co2", 90, _molecule(_CO2, "cc-pvtz"), 500, 20),
    Run("n2-large", 110, _molecule(_N2, "cc-pvqz"), 500, 40),
)


def run_watched(
    file: str, folder: Path, ranks: int = 1
) -> tuple[subprocess.CompletedProcess[str], float]:
    """Runs or continues an input, and gives the highest peak of a rank, in MB."""
    *launcher, program = fciqmc_command(ranks)
    command = [*launcher, sys.executable, "-Sc", _WATCHER, program, "run", file, "--restart"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    peak = 0.0
    for path in folder.glob("*.peak"):
        peak = max(peak, int(path.read_text()) / 1e6)
        path.unlink()
    return done, peak


def printed_bound(log: str) -> float | None:
    """In MB. The first, which is what a user plans by."""
    said = _BOUND.search(log)
    return float(said[1]) * (1000 if said[2] == "G" else 1) if said else None


def measure(run: Run, folder: Path) -> bool:
    """Prints a row, and says whether the run kept to its limits."""
    stem = run.continues or run.name
    stop = run.settings.get("stop", {}) | {"wall_time": run.seconds}
    settings = run.settings | {"stop": stop, "memory": f"{run.megabytes}MB", "seed": 1}
    (folder / f"{stem}.yaml").write_text(yaml.safe_dump(settings))
    started = time.monotonic()
    done, peak = run_watched(f"{stem}.yaml", folder, run.ranks)
    late = time.monotonic() - started - run.seconds
    (folder / f"{run.name}.log").write_text(done.stdout + done.stderr)

    said = printed_bound(done.stdout)
    bound = said or run.megabytes
    is_refused = done.returncode == 2 and "Set-up needs" in done.stderr
    breaches = {
        "OVER THE BOUND": peak > _PRINTED_DIGITS * bound,
        "OVER THE LIMIT": peak > run.megabytes,
        "LATE": late > max(_LATE_SECONDS, _LATE_SHARE * run.seconds),
        f"FAILED: {done.stderr.strip()}": done.returncode not in (0, 75) and not is_refused,
    }
    ending = {0: "done", 2: "refused", 75: "wall time"}.get(done.returncode, "")
    ending = "at its memory" if "`memory` was the limit" in done.stdout else ending
    verdict = ", ".join(name for name, is_found in breaches.items() if is_found) or ending
    click.echo(
        f"| {run.name} | {run.orbitals} | {peak:.0f} | {f'{bound:.0f}' if said else ''} | "
        f"{run.megabytes} | {run.seconds} | {late:+.1f} | {verdict} |"
    )
    return not any(breaches.values())


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([run.name for run in RUNS]))
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for inputs and logs.")
def main(names: tuple[str, ...], keep: Path | None) -> None:
    click.echo("| Run | Orbitals | Peak, MB | Bound | `memory` | Wall time, s | Late | End |")
    click.echo("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as temporary:
        if keep:
            keep.mkdir()
        kept = [measure(x, keep or Path(temporary)) for x in RUNS if not names or x.name in names]
    sys.exit(0 if all(kept) else 1)


if __name__ == "__main__":
    main()
