"""The interval for 24 to 32 electrons in delocalised orbitals, and its processor time on one core.

python -m scripts.many_electrons Benzene "8 Be all spread"
"""

from pathlib import Path

import click

import fciqmc_cli
from scripts.cases import INPUTS, fciqmc_command
from scripts.exact_systems import TUNED
from scripts.known_energies import Known, Molecule
from scripts.rivals import timed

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


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--accuracy", default=3e-3)
@click.option("--limit", default=600, help="Seconds for each run.")
def main(names: tuple[str, ...], accuracy: float, limit: int) -> None:
    for name in names or CASES:
        folder = FOLDER / name.replace(" ", "-")
        folder.mkdir(parents=True, exist_ok=True)
        _, exact = CASES[name].prepare(folder / "FCIDUMP")
        keys = [f"stop.accuracy={accuracy}", f"stop.wall_time={limit}", "seed=1"]
        command = [*fciqmc_command(1), "run", "FCIDUMP", "--overwrite"]
        done = timed([*command, *(f"--set={x}" for x in keys)], folder, 2 * limit)
        analysis = fciqmc_cli.open_result(folder / "FCIDUMP.h5")
        found, cheap = analysis.full_ci, analysis.result.coupled_cluster.get("ccsd_t")
        width = f"+/- {1e3 * found.uncertainty:.2f}" if found.uncertainty else "with no bound"
        click.echo(
            f"{name}: {1e3 * (found.value - exact):+.2f} {width} mEh by {found.method}, at "
            f"{found.rungs[-1].walkers:g} walkers, {done.cost}"
            + (f"; CCSD(T) {1e3 * (cheap - exact):+.2f}" if cheap else "")
        )


if __name__ == "__main__":
    main()
