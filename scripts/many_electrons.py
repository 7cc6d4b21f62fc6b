"""The interval for 24 to 32 electrons in delocalised orbitals, and its processor time on one core.

python -m scripts.many_electrons Benzene "8 Be all spread"
python -m scripts.many_electrons Benzene --scaling
"""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

import fciqmc_cli
from fciqmc_cli import Analysis
from scripts.cases import INPUTS, fciqmc_command
from scripts.exact_systems import TUNED
from scripts.known_energies import Known, Molecule
from scripts.rivals import Timing, timed

FOLDER = Path("build/many-electrons")
_BENZENE = "; ".join((INPUTS / "benzene-challenge.xyz").read_text().splitlines()[2:])
# Two molecules in a plane, side by side and antiparallel (C2h).
_FORMALDEHYDE = [("C", 0.0, 1.78), ("O", 1.21, 1.78), ("H", -0.58, 2.72), ("H", -0.58, 0.84)]
_DIMER = "; ".join(
    f"{atom} {side * (x + 0.3)} {side * y} 0" for side in (1, -1) for atom, x, y in _FORMALDEHYDE
)
_COPIES = (
    "4 H2O spread",
    "16 H2 spread",
    "8 Be all spread",
    "4 H2O 6-31G spread",
    "16 H2 6-31G spread",
)
CASES: dict[str, Known] = {
    "Benzene": Molecule(_BENZENE, "sto-3g", 6, published=-228.32346),  # CCSDT(Q)
    # Its CCSD(T), plus twice what CCSDT(Q) adds to that of one molecule. Both are from PySCF.
    "Formaldehyde dimer": Molecule(_DIMER, "6-31g", 4, published=-228.08533),
} | {name: TUNED[name] for name in _COPIES}


def _run(
    folder: Path, name: str, keys: list[str], limit: int, ranks: int = 1
) -> tuple[Analysis, Timing]:
    command = [*fciqmc_command(ranks), "run", "FCIDUMP", "--overwrite", "-o", name]
    keys = [*keys, f"stop.wall_time={limit}", "seed=1"]
    done = timed([*command, *(f"--set={x}" for x in keys)], folder, 2 * limit)
    return fciqmc_cli.open_result(folder / name), done


def _interval(folder: Path, keys: list[str], limit: int, exact: float) -> str:
    analysis, done = _run(folder, "one.h5", keys, limit)
    found, cheap = analysis.full_ci, analysis.result.coupled_cluster.get("ccsd_t")
    width = f"+/- {1e3 * found.uncertainty:.2f}" if found.uncertainty else "with no bound"
    return (
        f"{1e3 * (found.value - exact):+.2f} {width} mEh by {found.method}, at "
        f"{found.rungs[-1].walkers:g} walkers, {done.cost}"
        + (f"; CCSD(T) {1e3 * (cheap - exact):+.2f}" if cheap else "")
    )


def _scaling(folder: Path, keys: list[str], limit: int) -> str:
    """By attempts in a second of the whole job, since the ladders differ a little."""

    def measure(name: str, ranks: int = 1) -> tuple[float, float]:
        started = time.monotonic()
        attempts = _run(folder, name, keys, limit, ranks)[0].result.columns["attempts"].sum()
        return attempts / (seconds := time.monotonic() - started), seconds

    with ThreadPoolExecutor(2) as pool:
        (first, apart), (second, _) = pool.map(measure, ("one.h5", "other.h5"))
    rate, together = measure("both.h5", 2)
    return (
        f"two serial runs at once {apart:.0f} s; two ranks {together:.0f} s, with "
        f"{rate / (first + second):.0%} of their joint rate"
    )


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--accuracy", default=3e-3)
@click.option("--limit", default=600, help="Seconds for each run.")
@click.option("--scaling", is_flag=True, help="Compare two ranks with two serial runs instead.")
def main(names: tuple[str, ...], accuracy: float, limit: int, scaling: bool) -> None:
    for name in names or CASES:
        folder, keys = FOLDER / name.replace(" ", "-"), [f"stop.accuracy={accuracy}"]
        folder.mkdir(parents=True, exist_ok=True)
        _, exact = CASES[name].prepare(folder / "FCIDUMP")
        line = _scaling(folder, keys, limit) if scaling else _interval(folder, keys, limit, exact)
        click.echo(f"{name}: {line}")


if __name__ == "__main__":
    main()
