"""Configuration state functions beside determinants.

python -m scripts.spin_adapted attempts
python -m scripts.spin_adapted cluster --block2 PYTHON
"""

import resource
from pathlib import Path
from typing import Any

import click
import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.lo import iao
from pyscf.tools import fcidump
from scipy.linalg import eigh

import fciqmc_cli
from scripts.cases import run_ours
from scripts.rivals import DmrgSettings, run_block2

FOLDER = Path("build/spin-adapted")
_NITROGEN = {"atoms": "N 0 0 0; N 0 0 1.12", "basis": "cc-pvtz"}
_WALKERS, _STEPS, _TIMED_STEPS = 50_000, 500, 100
# A cubane of four Mn(II), distorted so that its six couplings differ.
_CUBANE = """
Mn 1.0 1.0 1.04; Mn -1.0 -1.0 1.04; Mn 1.08 -1.04 -0.98; Mn -1.08 1.04 -0.98;
O -1.0 -1.0 -1.0; O 1.0 1.0 -1.0; O -1.0 1.0 1.0; O 1.0 -1.0 1.0
"""
_SHELLS = 20
_STAGES = [(x, 1e-4, 1e-6) for x in (50, 100, 200) for _ in range(4)] + [(400, 0.0, 1e-8)] * 2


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


def _write_cubane(path: Path) -> None:
    """The d shells, in the delocalised orbitals of high-spin Hartree-Fock."""
    molecule = gto.M(atom=_CUBANE, basis="6-31g", spin=_SHELLS, verbose=0)
    # The start is of ions: Mn(II) with five parallel d electrons, and oxide.
    atomic = iao.reference_mol(molecule)
    shells = np.array([label[2] for label in atomic.ao_labels(fmt=False)])
    orbitals = scf.addons.project_mo_nr2nr(atomic, np.eye(atomic.nao), molecule)
    overlap = molecule.intor("int1e_ovlp")
    filled = (orbitals[:, ~np.isin(shells, empty)] for empty in (["4s"], ["4s", "3d"]))
    start = np.array([x @ np.linalg.solve(x.T @ overlap @ x, x.T) for x in filled])
    occupations, natural = eigh(-overlap @ start.sum(axis=0) @ overlap, overlap)
    rohf = scf.ROHF(molecule).newton().run(natural, -occupations.round(), conv_tol=1e-8)
    if not rohf.converged:
        raise click.ClickException("Hartree-Fock did not converge.")
    casci = mcscf.CASCI(rohf, _SHELLS, _SHELLS)
    (one, constant), two = casci.get_h1eff(), casci.get_h2eff()
    fcidump.from_integrals(str(path), one, two, _SHELLS, _SHELLS, constant)


@main.command()
@click.option("--block2", type=click.Path(exists=True, path_type=Path), help="A Python with it.")
@click.option("--ranks", default=1)
@click.option("--seed", default=1)
def cluster(block2: Path | None, ranks: int, seed: int) -> None:
    """The lowest singlet of Mn4O4 (20e, 20o), to 1 mEh."""
    if not (FOLDER / "FCIDUMP").exists():
        _write_cubane(FOLDER / "FCIDUMP")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    system = {"fcidump": "FCIDUMP", "multiplicity": 1}
    result, _ = run_ours(
        {"system": system, "stop": {"accuracy": 1e-3}, "seed": seed}, FOLDER, ranks
    )
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    limit = fciqmc_cli.open_result(result.path).full_ci
    click.echo(f"Ours: {limit.value:.6f} +/- {limit.uncertainty:.6f} in {seconds:.0f} s")
    if block2:
        settings = DmrgSettings("fiedler", "Conventional", 1, _STAGES)
        for size, energy, seconds, _ in run_block2(block2, FOLDER, settings, 3600):
            click.echo(f"block2 at bond dimension {size}: {energy:.6f} after {seconds:.0f} s")


if __name__ == "__main__":
    main()
