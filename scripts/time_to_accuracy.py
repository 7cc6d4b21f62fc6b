"""Processor time and memory to come within a distance of the full-CI energy, beside the rivals.

Use an idle machine. Each program gets one core and an FCIDUMP. Dice is also told the Hartree-Fock
determinant, and for Cr2 the rivals get CCSD natural orbitals free of charge. Dice runs after each
of our seeds, so that a machine whose speed varies treats both alike.

python -m scripts.time_to_accuracy --dice PATH --block2 PYTHON H2O N2
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

import fciqmc_cli
from fciqmc_cli.limit.full_ci import limit_of
from scripts.cases import fciqmc_command
from scripts.exact_systems import CARBON_MONOXIDE, CHROMIUM, OZONE, TUNED
from scripts.known_energies import Molecule
from scripts.rivals import (
    DiceSettings,
    DmrgSettings,
    Timing,
    hartree_fock_start,
    run_block2,
    run_dice,
    timed,
)

FOLDER = Path("build/time-to-accuracy")
# Each case's goal, and the settings with which Dice was seen to come that close soonest.
CASES = {
    "H2O": (1e-4, DiceSettings(2e-3, 2e-5)),
    "N2": (1e-4, DiceSettings(1e-3, 2e-5)),
    "H2O doubled": (1e-4, DiceSettings(2e-4, 1e-5)),
    "N2 stretched": (1e-3, DiceSettings(5e-4, 1e-7, 5e-5, 500)),
    "CO": (1e-4, DiceSettings(5e-4, 1e-5)),
    "Ozone": (1e-3, DiceSettings(6e-4, 1e-7, 4e-5, 500)),
    "Cr2": (1e-3, DiceSettings(1e-3, 1e-7, 3e-5, 500)),
}
_SYSTEMS = TUNED | {"CO": CARBON_MONOXIDE, "Ozone": OZONE, "Cr2": CHROMIUM}
_FOR_DMRG = ("N2 stretched", "Cr2")
_STAGES = [(200, 1e-3), (200, 1e-4), (300, 1e-4), (500, 1e-5), (1000, 1e-5), (2000, 0)]
_DMRG = DmrgSettings(
    "irrep", "FastBipartite", 2, [(*x, 1e-5) for x in _STAGES], has_closed_shells=True
)
_MOMENTS = ("close", "known")


def _ours(folder: Path, exact: float, goal: float, limit: int, seed: int) -> dict[str, Timing]:
    """Until it is close, and until it knows that. What never came is left out."""

    def run(*more: str) -> Timing:
        keys = [f"stop.accuracy={goal}", f"stop.wall_time={limit}", f"seed={seed}", *more]
        command = [*fciqmc_command(1), "run", "FCIDUMP", "--overwrite"]
        return timed([*command, *(f"--set={x}" for x in keys)], folder, 2 * limit)

    done, analysis = run(), fciqmc_cli.open_result(folder / "FCIDUMP.h5")
    final = analysis.full_ci
    last_steps = {walkers: last for walkers, _, last in analysis.result.rungs}
    close = None  # the last step of the rung from which the estimate stays within the goal
    for count, rung in enumerate(final.rungs, 1):
        is_close = abs(limit_of(final.rungs[:count]).value - exact) <= goal
        close = (close or last_steps[rung.walkers]) if is_close else None
    timings = {"close": run(f"stop.steps={close}")} if close else {}
    timings |= {"known": done} if final.reached else {}
    costs = (f"{x} at {timings[x].cost}" if x in timings else f"not {x}" for x in _MOMENTS)
    click.echo(
        f"  fciqmc: {'; '.join(costs)}: {1e3 * (final.value - exact):+.3f} +/- "
        f"{1e3 * (final.uncertainty or math.nan):.3f} mEh"
    )
    return timings


def _dice(dice: Path, folder: Path, exact: float, name: str, limit: int) -> dict[str, Timing]:
    goal, settings = CASES[name]
    energies, done = run_dice(dice, folder, settings, goal, limit, [hartree_fock_start(folder)])
    outcome = f"{1e3 * (energies[0] - exact):+.3f} mEh" if energies else "no end"
    click.echo(f"  Dice: {outcome} at {done.cost}, with {settings}")
    return {"Dice": done} if energies else {}


def _median(name: str, rounds: list[dict[str, Timing]]) -> str:
    """A run that never got there counts as endless."""
    costs = [(x[name].seconds, x[name].megabytes) if name in x else (math.inf,) * 2 for x in rounds]
    seconds, megabytes = np.median(costs, axis=0)
    return f"{name} {seconds:.2f} s, {megabytes:.0f} MB"


def _block2(python: Path, folder: Path, exact: float, limit: int) -> Iterator[str]:
    for size, energy, seconds, peak in run_block2(python, folder, _DMRG, limit):
        error = 1e3 * (energy - exact)
        yield f"{error:+.2f} mEh at {seconds:.0f} s with M = {size} (the run's peak: {peak:.0f} MB)"


_PROGRAM = click.Path(exists=True, path_type=Path)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--dice", type=_PROGRAM)
@click.option("--block2", type=_PROGRAM, help="A Python that has it.")
@click.option("--limit", default=300, help="Seconds for each run.")
@click.option("--seeds", default=1, type=click.IntRange(1), help="Of ours.")
def main(
    names: tuple[str, ...], dice: Path | None, block2: Path | None, limit: int, seeds: int
) -> None:
    click.echo(f"Python {sys.version}")  # whose build matters in the shortest runs
    for name in names or CASES:
        molecule, folder = _SYSTEMS[name], FOLDER / name.replace(" ", "-")
        assert isinstance(molecule, Molecule)
        theirs = folder / "rivals"
        theirs.mkdir(parents=True, exist_ok=True)
        _, exact = molecule.prepare(folder / "FCIDUMP")
        molecule.prepare(theirs / "FCIDUMP", natural=molecule is CHROMIUM)
        click.echo(f"{name}, to {CASES[name][0]:g}")
        rounds = [
            _ours(folder, exact, CASES[name][0], limit, seed)
            | (_dice(dice.absolute(), theirs, exact, name, limit) if dice else {})
            for seed in range(1, seeds + 1)
        ]
        medians = (_median(x, rounds) for x in _MOMENTS + ("Dice",) * bool(dice))
        click.echo(f"  Medians: {'; '.join(medians)}")
        if block2 and name in _FOR_DMRG:
            for line in _block2(block2.absolute(), theirs, exact, limit):
                click.echo(f"  block2: {line}")


if __name__ == "__main__":
    main()
