"""Sends a job signals at random moments, restarts it, and compares it with an undisturbed one.

python -m scripts.signals --count 34
"""

import collections
import random
import signal
import subprocess
import time
from pathlib import Path
from typing import Any

import click
import numpy as np
import yaml

from fciqmc_cli.storage.checkpoint import checkpoint_path
from fciqmc_cli.storage.result import read_result
from scripts.cases import INPUTS, fciqmc_command

CASES: dict[str, dict[str, Any]] = {
    "fixed": {"walkers": {"target": 1000}, "rdm": {"start": 500}, "stop": {"steps": 900}},
    "ladder": {"stop": {"accuracy": 2e-5, "steps": 10**6}},
    "states": {"states": 2, "walkers": {"target": 1000}, "stop": {"steps": 700}},
}


def survive_signals(case: str, count: int, chance: random.Random) -> collections.Counter[int]:
    """Until `count` signals have stopped a job. Returns how often each status followed a signal.

    Any but 0 and 75 is an error, and so is a changed bit.
    """
    settings = {"system": {"fcidump": str(INPUTS / "ne.FCIDUMP")}, "seed": 1} | CASES[case]
    Path("signals.yaml").write_text(yaml.safe_dump(settings))
    command = [*fciqmc_command(1), "run", "signals.yaml", "-o"]
    whole, disturbed, started = Path("whole.h5"), Path("disturbed.h5"), time.monotonic()
    subprocess.run([*command, whole, "--overwrite"], check=True, stdout=subprocess.DEVNULL)
    life, statuses = time.monotonic() - started, collections.Counter[int]()
    while statuses[75] < count or disturbed.exists():
        is_fresh, started = not disturbed.exists(), time.monotonic()
        with subprocess.Popen(
            [*command, disturbed, "--restart"], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as job:
            is_signalled = statuses[75] < count and _signal(job, chance.uniform(0, life), chance)
            errors = job.communicate()[1]
        if job.returncode not in (0, 75):
            raise SystemExit(f"Status {job.returncode}: {errors.decode()}")
        statuses[job.returncode] += is_signalled
        if job.returncode == 0:
            if is_fresh:  # the machine may be less busy than it was
                life = min(life, time.monotonic() - started)
            _compare(whole, disturbed)
            disturbed.unlink()
            checkpoint_path(disturbed).unlink()
    return statuses


def _signal(job: subprocess.Popen[bytes], delay: float, chance: random.Random) -> bool:
    """The clock starts with the program's first line, before which any signal kills Python."""
    status = Path(f"/proc/{job.pid}/status")
    while (
        not int(status.read_text().split("SigCgt:")[1].split()[0], 16) >> (signal.SIGUSR1 - 1) & 1
    ):
        time.sleep(0.001)
    try:
        job.wait(delay)
    except subprocess.TimeoutExpired:
        job.send_signal(chance.choice([signal.SIGUSR1, signal.SIGTERM, signal.SIGINT]))
        return True
    return False


def _compare(*paths: Path) -> None:
    for one, other in zip(*((x, *x.higher) for x in map(read_result, paths)), strict=True):
        for name in one.columns.keys() - {"seconds"}:
            np.testing.assert_array_equal(one.columns[name], other.columns[name], name)


@click.command(help=__doc__)
@click.option("--count", default=34, help="Of stops, in each case.")
def main(count: int) -> None:
    for case in CASES:
        click.echo(f"{case}: {dict(survive_signals(case, count, random.Random(count)))}")


if __name__ == "__main__":
    main()
