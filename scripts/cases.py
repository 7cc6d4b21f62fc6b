"""The benchmark's cases, and our program's runs of them."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import yaml

from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.loader import load_settings
from fciqmc_cli.storage.fcidump import write_fcidump
from fciqmc_cli.storage.result import Result, read_result
from fciqmc_cli.system.integrals import Integrals

INPUTS = Path(__file__).parents[1] / "inputs"
BIN = Path(sys.executable).parent


@dataclass(frozen=True)
class Trace:
    """Any program's run, with one value for each row of its output."""

    steps_per_row: int
    seconds_per_step: np.ndarray
    population: np.ndarray
    numerator: np.ndarray
    denominator: np.ndarray

    @classmethod
    def of(cls, result: Result, estimator: str = "projected") -> Self:
        names = ("population", f"{estimator}_numerator", f"{estimator}_denominator")
        return cls(1, result.columns["seconds"], *(result.columns[name][:, 0] for name in names))

    def nanoseconds(self, steps: int) -> float:
        """Per walker and step, over the last `steps`."""
        last = slice(-steps // self.steps_per_row, None)
        return 1e9 * float(self.seconds_per_step[last].sum() / self.population[last].sum())


@dataclass(frozen=True)
class Case:
    name: str  # of its file in inputs/
    electrons: int
    walkers: int
    core: int
    time_step: float
    initial: int
    core_start: int
    steps: int  # enough for every program to reach the population, and then to be timed
    damping: float = 0.1  # HANDE's; where the population still grows fast, it needs more

    @property
    def system(self) -> dict[str, Any]:
        return load_settings(INPUTS / f"{self.name}.yaml").as_mapping()["system"]

    @property
    def is_molecular(self) -> bool:
        return bool(self.system.keys() & {"molecule", "fcidump"})

    def fcidump(self, folder: Path) -> Path:
        """Written once, for all programs to read."""
        path = folder / f"{self.name}.FCIDUMP"
        if not path.exists():
            settings = load_settings(INPUTS / f"{self.name}.yaml")
            integrals = build_system(settings.system).model
            assert isinstance(integrals, Integrals)
            write_fcidump(path, integrals, self.electrons)
        return path

    def defaults(self, folder: Path) -> dict[str, Any]:
        system = {"fcidump": self.fcidump(folder).name} if self.is_molecular else self.system
        return {"system": system, "walkers": {"target": self.walkers}, "seed": 1}

    def like_the_peers(self, folder: Path) -> dict[str, Any]:
        return self.defaults(folder) | {
            "walkers": {"target": self.walkers, "initial": self.initial, "attempts": 1},
            "propagation": {"time_step": self.time_step},
            "semistochastic": self.core > 0 and {"size": self.core, "start": self.core_start},
            "trial": False,
            "stop": {"steps": self.steps},
        }


CASES = {
    case.name: case
    for case in (
        Case("ne", 10, 10_000, 1000, 0.005, 1500, 800, 2000),
        Case("n2", 10, 100_000, 10_000, 0.004, 8000, 250, 400, 0.4),
        Case("benzene", 30, 100_000, 0, 0.0003, 2000, 0, 280, 0.6),
        Case("hubbard", 18, 130_000, 0, 0.002, 1200, 0, 300, 0.6),
        Case("electron-gas", 14, 120_000, 5000, 0.003, 12_000, 200, 320, 0.6),
    )
}


def fciqmc_command(ranks: int) -> list[str]:
    launcher = [str(BIN / "mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, str(BIN / "fciqmc")]


def run_ours(settings: dict[str, Any], folder: Path, ranks: int = 1) -> tuple[Result, int]:
    """The result, and the peak memory in bytes."""
    (folder / "ours.yaml").write_text(yaml.safe_dump(settings))
    with (folder / "ours.log").open("w") as log:
        command = [*fciqmc_command(ranks), "run", "ours.yaml", "--overwrite"]
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=log).pid, 0)
    if status:
        raise SystemExit(f"fciqmc failed; see {folder / 'ours.log'}")
    return read_result(folder / "ours.h5"), usage.ru_maxrss * 1024
