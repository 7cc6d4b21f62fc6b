"""Configuration state functions beside determinants.

python -m scripts.spin_adapted attempts
python -m scripts.spin_adapted cluster --block2 PYTHON
"""

import resource
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

import fciqmc_cli
from scripts.cases import run_ours
from scripts.cluster_cases import Cluster, model_cluster
from scripts.rivals import DmrgSettings, run_block2

FOLDER = Path("build/spin-adapted")
_NITROGEN = {"atoms": "N 0 0 0; N 0 0 1.12", "basis": "cc-pvtz"}
_WALKERS, _STEPS, _TIMED_STEPS = 50_000, 500, 100
_HOPPING = 0.1
_STAGES = [(60, 1e-4, 1e-10)] * 20 + [(150, 1e-5, 1e-9)] * 6 + [(300, 1e-6, 1e-9)] * 4
_STAGES += [(600, 1e-6, 1e-9)] * 3


@click.group(help=__doc__)
def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)


@main.command()
def attempts() -> None:
    """The time of a whole step for each attempt, for N2 with no core and no trial function."""
    for orbitals in (20, 50):
        system = {"molecule": _NITROGEN, "active_space": {"electrons": 10, "orbitals": orbitals}}
        costs = [_nanoseconds(system | {"spin_adapted": x}) for x in (False, True)]
        click.echo(
            f"{orbitals} orbitals: {costs[0]:.0f} ns in determinants, {costs[1]:.0f} adapted"
        )


def _nanoseconds(system: dict[str, Any]) -> float:
    settings = {"system": system, "semistochastic": False, "trial": False, "seed": 1}
    settings |= {"walkers": {"target": _WALKERS, "attempts": 1}, "stop": {"steps": _STEPS}}
    columns = run_ours(settings | {"propagation": {"start": "selected_ci"}}, FOLDER)[0].columns
    return 1e9 * float(np.min((columns["seconds"] / columns["attempts"][:, 0])[-_TIMED_STEPS:]))


def _four_centres(is_ring: bool) -> Cluster:
    model = model_cluster((5, 5, 5, 5), 0, hopping=_HOPPING)
    centres = np.arange(model.orbitals) // 5
    are_opposite = np.abs(centres[:, None] - centres) == 2
    return replace(model, one_body=model.one_body * ~(are_opposite & is_ring))


@main.command()
@click.option("--ring/--tetrahedron", default=True)
@click.option("--block2", type=click.Path(exists=True, path_type=Path), help="A Python with it.")
@click.option("--ranks", default=1)
@click.option("--seed", default=1)
def cluster(ring: bool, block2: Path | None, ranks: int, seed: int) -> None:
    """The lowest singlet of four model centres of five open shells, in random orbitals."""
    _four_centres(ring).turned(seed).written(FOLDER / "FCIDUMP")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    system = {"fcidump": "FCIDUMP", "multiplicity": 1}
    result, _ = run_ours(
        {"system": system, "stop": {"accuracy": 1e-3}, "seed": seed}, FOLDER, ranks
    )
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    limit = fciqmc_cli.open_result(result.path).full_ci
    click.echo(f"Ours: {limit.value:.6f} +/- {limit.uncertainty:.6f} in {seconds:.0f} s")
    if block2:
        _four_centres(ring).written(FOLDER / "FCIDUMP")  # by centres
        settings = DmrgSettings(None, "Conventional", 1, _STAGES)
        for size, energy, seconds, _ in run_block2(block2, FOLDER, settings, 3600):
            click.echo(f"block2 at bond dimension {size}: {energy:.6f} after {seconds:.0f} s")


if __name__ == "__main__":
    main()
