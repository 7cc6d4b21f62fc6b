"""Kills a job at random moments, restarts it each time, and compares it with an undisturbed one.

python -m scripts.kills inputs/ne.yaml --kills 50 --ranks 2
"""

import random
import subprocess
import time
from pathlib import Path

import click
import numpy as np

from fciqmc_cli.storage.checkpoint import checkpoint_path
from fciqmc_cli.storage.result import Result, read_result
from scripts.cases import fciqmc_command

_LONGEST_LIFE_SECONDS = 0.5


def survive_kills(
    path: Path, steps: int, kills: int, ranks: int, chance: random.Random
) -> tuple[Result, Result, int]:
    """The undisturbed result, the other, and the number of kills that met a living job."""
    options = ["seed=1", f"stop={{steps: {steps}}}", "output.checkpoint_every=0.02s"]
    command = [*fciqmc_command(ranks), "run", str(path), *(f"--set={x}" for x in options), "-o"]
    whole, killed = Path("whole.h5"), Path("killed.h5")
    subprocess.run([*command, whole, "--overwrite"], check=True, stdout=subprocess.DEVNULL)
    landed, tries, longest = 0, 0, _LONGEST_LIFE_SECONDS
    while tries < kills or not landed:
        if not landed:  # start afresh, and sooner if the last job outran its kill
            for stale in (killed, checkpoint_path(killed)):
                stale.unlink(missing_ok=True)
            longest /= 2 if tries else 1
        tries += 1
        with subprocess.Popen(
            [*command, killed, "--restart"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as job:
            assert job.stdout
            if not any(line.startswith(b"Seed") for line in job.stdout):
                raise SystemExit("A restart failed.")
            time.sleep(chance.uniform(0, longest))
            landed += job.poll() is None
            for victim in reversed(_family(job.pid)):
                subprocess.run(["kill", "-KILL", str(victim)], check=False, capture_output=True)
        if killed.exists():
            read_result(killed)
    subprocess.run([*command, killed, "--restart"], check=True, stdout=subprocess.DEVNULL)
    return read_result(whole), read_result(killed), landed


def _family(process: int) -> list[int]:
    """A launcher's ranks have process groups of their own."""
    listed = subprocess.run(["pgrep", "-P", str(process)], capture_output=True, check=False).stdout
    return [process, *(member for child in listed.split() for member in _family(int(child)))]


@click.command(help=__doc__)
@click.argument("path", type=click.Path(exists=True, path_type=Path))
@click.option("--steps", default=10_000)
@click.option("--kills", default=50)
@click.option("--ranks", default=1)
def main(path: Path, steps: int, kills: int, ranks: int) -> None:
    whole, killed, landed = survive_kills(path, steps, kills, ranks, random.Random(1))
    names = whole.columns.keys() - {"seconds"}
    different = [x for x in names if not np.array_equal(whole.columns[x], killed.columns[x])]
    click.echo(f"{landed} kills; columns that differ: {', '.join(different) or 'none'}")
    raise SystemExit(bool(different))


if __name__ == "__main__":
    main()
