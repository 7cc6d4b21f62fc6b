"""Lattices with published energies, run with no key but the system and the accuracy.

python -m scripts.lattices energies --seeds 3
python -m scripts.lattices steps
python -m scripts.lattices validation
"""

import resource
import tempfile
from pathlib import Path
from typing import Any

import click

import fciqmc_cli
from scripts.cases import Trace, run_ours
from scripts.exact_systems import ON_SITES
from scripts.validation.coverage import outcomes


def _ring(sites: int, u: float) -> dict[str, Any]:
    return {"hubbard": {"lattice": [[sites]], "u": u}}


def _hydrogen(atoms: int, spacing: float) -> dict[str, Any]:
    chain = "; ".join(f"H 0 0 {n * spacing:.1f}" for n in range(atoms))
    return {"molecule": {"atoms": chain, "unit": "bohr", "basis": "sto-6g"}}


_SQUARE = {"hubbard": {"lattice": [[4, 0], [0, 4]], "u": 8}, "electrons": 10}
# The system, the goal and the energy. docs/lattices.md has their sources.
CASES: dict[str, tuple[dict[str, Any], float, float]] = {
    "ring-30-u4": (_ring(30, 4), 5e-3, -17.23348669),
    "ring-30-u8": (_ring(30, 8), 5e-3, -9.83872198),
    "ring-50-u4": (_ring(50, 4), 1e-2, -28.69933941),
    "square-4x4": (_SQUARE, 1e-2, -17.51036669),
    "spins-6x6": ({"heisenberg": {"lattice": [[6, 0], [0, 6]]}}, 5e-3, -24.4393974),
    "h30-3.6": (_hydrogen(30, 3.6), 2e-3, -14.46061),
}


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--seeds", default=1)
def energies(names: tuple[str, ...], seeds: int) -> None:
    """The error, the uncertainty and the processor time of each run."""
    for name in names or CASES:
        system, goal, energy = CASES[name]
        for seed in range(1, seeds + 1):
            with tempfile.TemporaryDirectory() as folder:
                before = _seconds_of_children()
                settings = {"system": system, "stop": {"accuracy": goal}, "seed": seed}
                limit = fciqmc_cli.open_result(run_ours(settings, Path(folder))[0].path).full_ci
            click.echo(
                f"{name}, seed {seed}: error {limit.value - energy:.4f}, uncertainty "
                f"{limit.uncertainty:.4f} ({limit.method}), {_seconds_of_children() - before:.0f} s"
            )


@main.command()
def steps() -> None:
    """The cost of a step on rings, at two populations. Signs conflict in the last three."""
    for sites in (26, 50, 102, 28, 52, 100):
        for walkers in (2000, 8000):
            settings = {"system": _ring(sites, 4), "trial": {"kind": "gutzwiller"}, "seed": 1}
            settings |= {"walkers": {"target": walkers}, "stop": {"steps": 100}}
            with tempfile.TemporaryDirectory() as folder:
                cost = Trace.of(run_ours(settings, Path(folder))[0]).nanoseconds(50)
            click.echo(f"{sites} sites, {walkers} walkers: {cost / sites:.1f} ns a walker and bond")


@main.command()
@click.argument("names", nargs=-1, type=click.Choice(ON_SITES))
@click.option("--unforced", is_flag=True, help="Lets a run finish exactly.")
def validation(names: tuple[str, ...], unforced: bool) -> None:
    """The validation's systems on sites or in local orbitals, to a loose and a tight goal."""
    for name in names or ON_SITES:
        found = outcomes(name, is_forced=not unforced)
        click.echo(" | ".join([name, *(f"{', '.join(x.cells)}, {x.seconds:.0f} s" for x in found)]))


def _seconds_of_children() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


if __name__ == "__main__":
    main()
