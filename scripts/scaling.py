"""Counts the busiest rank's memory and traffic as ranks are added, at fixed walkers a rank.

More ranks than cores will do, since nothing is timed.

python -m scripts.scaling 4 16 64
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.setup import set_up
from fciqmc_cli.job.start import resume, start_fresh
from fciqmc_cli.parallel import launched_tasks, world
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.steps.balance import rebalance
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.storage.checkpoint import read_checkpoint, write_checkpoint
from fciqmc_cli.trial.determinants import install_expansion
from scripts.cases import CASES, fciqmc_command

FOLDER = Path("build/scaling")
_WALKERS_PER_RANK, _CORE, _TRIAL = 3e4, 3000, 300


class Meter:
    """A collective counts the whole of a buffer that all ranks get, as a ring would pass it on."""

    def __init__(self) -> None:
        self._sent, self._communicator = 0, world()
        for method in ("_collective", "_begin"):
            self._watch(method)
        self.rows: dict[str, np.ndarray] = {}

    def _watch(self, method: str) -> None:
        original = getattr(self._communicator, method)

        def counted(name: str, *buffers: Any) -> Any:
            before = self._sent
            result = original(name, *buffers)
            self._sent = before + self._size(name, buffers)
            return result

        setattr(self._communicator, method, counted)

    def _size(self, name: str, buffers: tuple[Any, ...]) -> int:
        if name == "Alltoallv":
            array, counts = buffers[0]
            counts = counts[0] if isinstance(counts, tuple) else counts
            return int(array.itemsize * (counts.sum() - counts[self._communicator.rank]))
        if name.startswith("Gather"):
            return int(buffers[0].nbytes)
        arrays = (x[0] if isinstance(x, tuple) else x for x in buffers)
        return max(x.nbytes for x in arrays if isinstance(x, np.ndarray))

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts afresh
        sent, moved = self._sent, _file_bytes()
        yield
        found = np.array(
            [1024 * _numbers("status")["VmHWM"], self._sent - sent, _file_bytes() - moved]
        )
        earlier = self.rows.get(name, 0 * found)
        self.rows[name] = np.r_[max(earlier[0], found[0]), earlier[1:] + found[1:]]


def _numbers(name: str) -> dict[str, int]:
    lines = (line.split() for line in Path(f"/proc/self/{name}").read_text().splitlines())
    return {x[0].strip(":"): int(x[1]) for x in lines if x[1:] and x[1].isdigit()}


def _file_bytes() -> int:
    return sum(_numbers("io")[name] for name in ("rchar", "wchar"))


def _measure() -> None:
    communicator, meter, path = world(), Meter(), FOLDER / "checkpoint.h5"
    population = _WALKERS_PER_RANK * communicator.size
    given = {"system": {"fcidump": FOLDER / "n2.FCIDUMP"}, "semistochastic": False, "seed": 1}
    given |= {"walkers": {"target": population, "initial": population / 16}, "stop": {"steps": 1}}
    with meter.phase("set-up"):
        setup = set_up(validate(given | {"trial": False}), communicator)
        simulation = start_fresh(setup, communicator, Display())
    simulation.advance(60)
    walkers = simulation.walkers
    rebalance([(walkers, setup.plan, simulation.trial)])
    with meter.phase("core and trial function"):
        leading = walkers.most_populated(_CORE)
        walkers.set_core(leading.determinants)
        install_expansion(walkers, SparseVector(*(part[:_TRIAL].copy() for part in leading)))
    simulation.advance(5)
    with meter.phase("step"):
        simulation.advance(1)
    with meter.phase("checkpoint"):
        write_checkpoint(path, Ensemble([simulation], None, print))
    del simulation, walkers
    with meter.phase("restart"):
        resume(setup, communicator.on_root(lambda: read_checkpoint(path)), communicator, Display())
    for name, row in meter.rows.items():
        memory, sent, filed = np.max(communicator.gather_all(row), axis=0) / 1e6
        if communicator.is_root:
            click.echo(f"  {name}: peak {memory:.0f} MB, sent {sent:.3f} MB, files {filed:.3f} MB")


@click.command(help=__doc__)
@click.argument("counts", nargs=-1, type=click.IntRange(2))
def main(counts: tuple[int, ...]) -> None:
    if launched_tasks() != 1:
        return _measure()
    FOLDER.mkdir(parents=True, exist_ok=True)
    CASES["n2"].fcidump(FOLDER)
    for ranks in counts or (4, 16, 64):
        click.echo(f"{ranks} ranks")
        launch = [*fciqmc_command(ranks)[:-1], sys.executable, "-m", "scripts.scaling"]
        subprocess.run(launch, check=True)
    return None


if __name__ == "__main__":
    main()
