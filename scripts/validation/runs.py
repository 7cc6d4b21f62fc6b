"""Runs of the files in inputs/. They continue where they were, while the code stays the same."""

import hashlib
import json
import subprocess
from pathlib import Path
from typing import Any

from fciqmc_cli import Analysis, open_result
from fciqmc_cli.analysis.blocking import Estimate
from scripts.cases import INPUTS, fciqmc_command


def code_digest(project: Path = INPUTS.parent) -> str:
    patterns = ("fciqmc_cli/**/*.py", "csrc/*/*", "inputs/*.yaml", "inputs/*.xyz")
    sources = sorted(path for pattern in patterns for path in project.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


EXACT_FOLDER = Path("build/validation/exact")
FOLDER = Path("build/validation") / code_digest()


def run(example: str, name: str, changes: dict[str, Any], ranks: int = 1) -> Analysis:
    result = FOLDER.resolve() / f"{name}.h5"
    fixed = {"seed": 1, "stop.accuracy": None}  # every case here has its own population
    overrides = [f"--set={key}={json.dumps(x)}" for key, x in (fixed | changes).items()]
    finished, wanted = result.with_name(f"{name}.finished"), "\n".join(overrides)
    if not (finished.exists() and finished.read_text() == wanted):
        command = [*fciqmc_command(ranks), "run", str(INPUTS / f"{example}.yaml"), "--restart"]
        with result.with_name(f"{name}.log").open("a") as log:
            subprocess.run([*command, *overrides, "-o", str(result)], check=True, stdout=log)
        finished.write_text(wanted)
    return open_result(result)


def checkpoint(name: str) -> str:
    return str(FOLDER.resolve() / f"{name}.checkpoint.h5")


def population(analysis: Analysis) -> str:
    mean = analysis.averaged["population"].mean()
    return f"{float(format(mean, '.3g')):.0f}"


def duration(*analyses: Analysis) -> str:
    """A dagger marks a run that is not reliable."""
    seconds = sum(each.result.columns["seconds"].sum() for each in analyses)
    return f"{seconds:.0f} s{'' if all(each.reliable for each in analyses) else '†'}"


def shown(estimate: Estimate, scale: float = 1, zero: float = 0, marked: bool = True) -> str:
    """As 1.234(56). A dagger marks an error bar from too few blocks."""
    value, error = scale * (estimate.value - zero), scale * estimate.error
    decimals = max(1 - int(f"{error:.1e}".split("e")[1]), 0)
    dagger = "†" if marked and not estimate.reliable else ""
    return f"{value:.{decimals}f}({error * 10**decimals:.0f}){dagger}"
