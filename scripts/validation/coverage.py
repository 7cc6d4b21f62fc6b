"""How often `full_ci` holds the exact energy.

This prints the rows of one set, and keeps their runs for the `coverage` case:

python -m scripts.validation.coverage held-out

Its limits on walkers and steps force sampling. With --unforced, a run may finish exactly.
"""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

import fciqmc_cli
from fciqmc_cli.errors import StoppedEarly
from fciqmc_cli.limit.full_ci import FullCI
from scripts.exact_systems import HELD_OUT, ON_SITES, SEEN, SYSTEMS, TUNED, prepared
from scripts.known_energies import Hubbard
from scripts.transformed import transformed_fcidump
from scripts.validation.page import Findings, case
from scripts.validation.runs import EXACT_FOLDER, FOLDER

SETS = {"tuned": TUNED, "seen": SEEN, "held-out": HELD_OUT}
_MOST_WALKERS, _MOST_STEPS, _MOST_GUIDED_WALKERS = 2e5, 250, 1e6
_GUIDED_SECONDS, _UNFORCED_MEMORY, _UNFORCED_SECONDS = 1800, "4GB", 600
_SKEW, _MANY = 0.1, 20
_HEADINGS = (
    *("Loose error (mEh)", "Loose uncertainty (mEh)", "Loose goal"),
    *("Tight error (mEh)", "Tight uncertainty (mEh)", "Tight goal", "Tight walkers"),
)
_TRANSFORMED = (
    "BH",
    "CH2 singlet",
    "NH2",
    "NH triplet",
    "H2S",
    "HCl stretched",
    "BeO",
    "NO",
    "HCN",
    "NH3 stretched",
)


@dataclass(frozen=True)
class Outcome:
    limit: FullCI
    error: float
    seconds: float
    is_swallowed: bool  # by the core, so that it does not count
    walkers: float
    electrons: int

    @property
    def score(self) -> float | None:
        """The error over the uncertainty."""
        uncertainty = self.limit.uncertainty
        return None if uncertainty is None or self.is_swallowed else abs(self.error) / uncertainty

    @property
    def cells(self) -> tuple[str, str, str]:
        """The error and the uncertainty in mEh, and how the run ended."""
        if self.score is None:
            return "", "", "whole core" if self.is_swallowed else "no bound"
        error, width = (f"{1e3 * x:.3f}" for x in (self.error, self.limit.uncertainty or 0))
        if self.limit.method == "exact":
            return error, width, "finished exactly"
        return error, width, "reached" if self.limit.reached else "not reached"


def _electrons(system: dict[str, Any]) -> int:
    if "electrons" in system:
        return int(system["electrons"])
    return int(re.findall(r"NELEC= *(\d+)", Path(system["fcidump"]).read_text()[:200])[0])


def _goal(accuracy: float, is_forced: bool, has_sites: bool) -> dict[str, Any]:
    if is_forced and has_sites:  # whose guided steps are far shorter
        stop = {"accuracy": accuracy, "wall_time": _GUIDED_SECONDS}
        return {"walkers": {"target": _MOST_GUIDED_WALKERS}, "stop": stop}
    if is_forced:
        stop = {"accuracy": accuracy, "steps": _MOST_STEPS}
        return {"walkers": {"target": _MOST_WALKERS}, "stop": stop}
    stop = {"accuracy": accuracy, "wall_time": _UNFORCED_SECONDS}
    return {"memory": _UNFORCED_MEMORY, "stop": stop}


def outcomes(name: str, is_transformed: bool = False, is_forced: bool = True) -> list[Outcome]:
    """To a loose accuracy and a tight one, with different seeds."""
    system, exact = prepared(name, EXACT_FOLDER)
    is_lattice = isinstance(SYSTEMS[name], Hubbard)
    has_sites = name in ON_SITES
    if is_transformed:
        dump = transformed_fcidump(Path(system["fcidump"]), _SKEW)
        system, name = system | {"fcidump": str(dump)}, f"{name} transformed"
    found, folder = [], FOLDER / ("coverage" if is_forced else "coverage-unforced")
    for seed, accuracy in enumerate((2e-2, 2e-3) if is_lattice else (1e-3, 1e-4), 1):
        path = folder / f"{name.replace(' ', '-')}-{seed}.h5"
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (done := path.with_suffix(".finished")).exists():
            settings = {"system": system, "seed": seed, "output": {"file": path}}
            with contextlib.suppress(StoppedEarly):
                fciqmc_cli.run(settings | _goal(accuracy, is_forced, has_sites), restart=True)
            done.touch()
        analysis = fciqmc_cli.open_result(path)
        limit, seconds = analysis.full_ci, float(analysis.result.columns["seconds"].sum())
        is_swallowed = bool(limit.rungs) and not limit.rungs[-1].non_initiators
        is_swallowed &= limit.method != "exact" and not analysis.result.guide
        walkers = limit.rungs[-1].walkers if limit.rungs else analysis.result.rungs[-1][0]
        electrons = _electrons(system)
        found.append(Outcome(limit, limit.value - exact, seconds, is_swallowed, walkers, electrons))
    return found


@case
def coverage() -> Findings:
    """Of the held-out systems: all of them, and those with many electrons."""
    scored = ("Runs", "Within", "Worst error / uncertainty", "Median", "Goal reached")
    found = Findings("Electrons", "Systems", *scored, "Others, with no bound")
    for group, fewest in (("Any number", 0), (f"{_MANY} or more", _MANY)):
        systems = [x for x in map(outcomes, HELD_OUT) if x[0].electrons >= fewest]
        counted = [[x for x in each if x.score is not None] for each in systems]
        runs = [outcome for each in counted for outcome in each]
        scores = np.array([outcome.score for outcome in runs])
        reached = np.array([outcome.limit.reached for outcome in runs])
        found.row(
            group,
            sum(map(bool, counted)),
            len(runs),
            f"{(scores <= 1).sum()} ({(scores <= 1).mean():.0%})",
            f"{scores.max():.2f}",
            f"{np.median(scores):.2f}",
            f"{reached.sum()} ({reached.mean():.0%})",
            sum(x.limit.uncertainty is None for each in systems for x in each),
        )
    return found


@case
def coverage_by_system() -> Findings:
    found = Findings("System", "Electrons", *_HEADINGS)
    for name in HELD_OUT:
        loose, tight = outcomes(name)
        found.row(name, tight.electrons, *loose.cells, *tight.cells, f"{tight.walkers:.0f}")
    return found


@case
def non_hermitian() -> Findings:
    found = Findings("System", *_HEADINGS)
    for name in _TRANSFORMED:
        loose, tight = outcomes(name, is_transformed=True)
        found.row(name, *loose.cells, *tight.cells, f"{tight.walkers:.0f}")
    return found


@click.command(help=__doc__)
@click.argument("group", type=click.Choice(list(SETS)))
@click.option("--backwards", is_flag=True, help="So that two processes can share the work.")
@click.option("--unforced", is_flag=True, help="Sets no limit on walkers or steps.")
def main(group: str, backwards: bool, unforced: bool) -> None:
    for name in list(SETS[group])[:: -1 if backwards else 1]:
        found = outcomes(name, is_forced=not unforced)
        runs = (f"{', '.join(x.cells)}, {x.seconds:.0f} s" for x in found)
        click.echo(" | ".join([name, *runs]))


if __name__ == "__main__":
    main()
