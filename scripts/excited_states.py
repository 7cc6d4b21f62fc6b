"""What several states cost. Use an idle machine.

python -m scripts.excited_states crossing --dice PATH
python -m scripts.excited_states cost
"""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np

import fciqmc_cli
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.setup import set_up_states
from fciqmc_cli.job.start import start_fresh
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.steps.ensemble import Ensemble
from scripts.cases import fciqmc_command
from scripts.known_energies import Molecule
from scripts.rivals import DiceSettings, run_dice, timed

FOLDER = Path("build/excited-states")
_GOAL, _LIMIT = 1e-3, 600
_DICE = (DiceSettings(2e-3, 3e-5), DiceSettings(1e-3, 2e-5), DiceSettings(4e-4, 1e-5))
_COSTED = {  # atoms, and frozen orbitals
    "C2": ("C 0 0 0; C 0 0 1.6", 2),
    "H2O": ("O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", 1),
}


@click.group(help=__doc__)
def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)


def _closed_shells(analysis: fciqmc_cli.Analysis) -> list[str]:
    """The heaviest of all states, one for each, as Dice takes them."""
    leading = sorted(
        (x for each in analysis.states for x in each.leading), key=lambda x: -x["weight"]
    )
    closed = dict.fromkeys(x["occupation"] for x in leading if set(x["occupation"]) == {"0", "2"})
    return [
        " ".join(f"{2 * p} {2 * p + 1}" for p, filled in enumerate(occupation) if filled == "2")
        for occupation in list(closed)[: len(analysis.states)]
    ]


@main.command()
@click.argument("bonds", nargs=-1, type=float)
@click.option("--dice", type=click.Path(exists=True, resolve_path=True, path_type=Path))
def crossing(bonds: tuple[float, ...], dice: Path | None) -> None:
    """The three lowest Ag singlets of C2 in cc-pVDZ to 1 mEh, from an FCIDUMP."""
    for bond in bonds or (1.24, 1.6, 1.8):
        molecule = Molecule(f"C 0 0 0; C 0 0 {bond}", "cc-pvdz", frozen=2, published=np.nan)
        molecule.prepare(FOLDER / "FCIDUMP")
        keys = ("states=3", "system.multiplicity=1", f"stop.accuracy={_GOAL}", "seed=1")
        command = [*fciqmc_command(1), "run", "FCIDUMP", "--overwrite"]
        done = timed([*command, *(f"--set={x}" for x in keys)], FOLDER, _LIMIT)
        analysis = fciqmc_cli.open_result(FOLDER / "FCIDUMP.h5")
        found = (f"{x.full_ci.value:.5f}({x.full_ci.uncertainty:.5f})" for x in analysis.states)
        click.echo(f"{bond} A, fciqmc: {' '.join(found)} in {done.cost}")
        for settings in _DICE if dice else ():
            assert dice
            starts = _closed_shells(analysis)
            energies, done = run_dice(dice, FOLDER, settings, _GOAL / 5, _LIMIT, starts)
            listed = " ".join(f"{energy:.5f}" for energy in sorted(energies))
            click.echo(f"  Dice with {settings}: {listed} in {done.cost}")


def _settled(system: dict[str, Any], count: int, walkers: float) -> Ensemble:
    settings = {"system": system | {"time_reversal": "even"}, "states": count, "seed": 1}
    settings |= {"walkers": {"target": walkers, "initial": walkers}, "stop": {"steps": 1}}
    setups, links = set_up_states(validate(settings), Communicator())
    ensemble = Ensemble([start_fresh(x, Communicator(), Display()) for x in setups], links, print)
    while not all(each.trial.is_installed for each in ensemble.simulations):
        ensemble.advance(10)
    return ensemble


@main.command()
@click.option("--walkers", default=2e4)
def cost(walkers: float) -> None:
    """The time of a step of N states over N times that of one. They take turns, in one process."""
    for name, (atoms, frozen) in _COSTED.items():
        system = {"molecule": {"atoms": atoms, "basis": "cc-pvdz"}, "frozen_core": frozen}
        ensembles = {count: _settled(system, count, walkers) for count in (1, 2, 3, 5)}
        seconds: dict[int, list[float]] = {count: [] for count in ensembles}
        for count, ensemble in [*ensembles.items()] * 5:
            started = time.perf_counter()
            ensemble.advance(36)
            seconds[count].append((time.perf_counter() - started) / len(ensemble.simulations))
        ratios = (f"{n}: {np.median(np.divide(x, seconds[1])):.2f}" for n, x in seconds.items())
        click.echo(f"{name}, {', '.join(ratios)}")


if __name__ == "__main__":
    main()
