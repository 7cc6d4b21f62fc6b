"""Runs model clusters on defaults, in random orbitals, and compares with their exact energies.

python -m scripts.cluster_sweep --seed 29 --cases 24
"""

import tempfile
import time
from pathlib import Path

import click
import numpy as np

import fciqmc_cli
from scripts.cluster_cases import SHAPES, Cluster, model_cluster


def compared(cluster: Cluster, seed: int, accuracy: float) -> tuple[str, float, float | None]:
    """The state's name, its error, and the uncertainty."""
    with tempfile.TemporaryDirectory() as folder:
        system = {"fcidump": cluster.turned(seed).written(Path(folder, "FCIDUMP"))}
        settings = {"system": system, "stop": {"accuracy": accuracy}, "seed": seed, "memory": "2GB"}
        analysis = fciqmc_cli.run(settings | {"output": {"file": Path(folder, "result.h5")}})
    assert analysis.state
    limit, kind = analysis.full_ci, "" if analysis.state.centres else ", no centres"
    name = (
        analysis.state.name
        + kind
        + f", {len(analysis.warnings)} warnings" * bool(analysis.warnings)
    )
    exact = cluster.lowest(cluster.electrons % 2)[0]
    if lower := analysis.state.lower:  # a closed-shell singlet is kept, and names the ground state
        return f"{name}, above a {lower.name}", lower.energy - exact, accuracy
    return name, limit.value - exact, limit.uncertainty


@click.command()
@click.option("--seed", default=1)
@click.option("--cases", default=len(SHAPES))
@click.option("--accuracy", default=1e-3)
def main(seed: int, cases: int, accuracy: float) -> None:
    covered = 0
    for number in range(cases):
        random, shape = np.random.default_rng([seed, number]), SHAPES[number % len(SHAPES)]
        hopping, own = round(random.uniform(0.03, 0.12), 3), int(random.integers(1 << 30))
        cluster = model_cluster(*shape, hopping, own)
        cluster.lowest(cluster.electrons % 2)
        started = time.process_time()
        name, error, uncertainty = compared(cluster, own, accuracy)
        covered += (is_covered := uncertainty is not None and abs(error) <= uncertainty)
        verdict = f"error {error:.1e} +/- {uncertainty or 0:.1e}" + " MISSED" * (not is_covered)
        seconds = time.process_time() - started
        click.echo(f"{number} {shape}, hopping {hopping}: {name}, {verdict} ({seconds:.0f} s)")
    click.echo(f"{covered} of {cases} covered")


if __name__ == "__main__":
    main()
