"""Processor time to come near the singlet of Li and Chan's Fe2S2 (30e, 20o), beside the rivals.

PATH is Fe2S2_and_Fe4S4/Fe2S2/fe2s2 of the repository
github.com/zhendongli2008/Active-space-model-for-Iron-Sulfur-Clusters. Use an idle Linux machine.
We and block2 get the file alone. Dice gets good orbitals and a broken-symmetry start free of
charge. A rival runs if it is named, and `--seeds 0` leaves our runs out.

python -m scripts.iron_sulfur PATH --dice PATH --block2 PYTHON --seeds 3
"""

import math
import os
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np
from pyscf import ao2mo, gto, scf
from pyscf.tools import fcidump
from scipy.linalg import polar
from scipy.stats import ortho_group

import fciqmc_cli
from scripts.cases import fciqmc_command
from scripts.rivals import ONE_CORE, DiceSettings, DmrgSettings, run_block2, run_dice

FOLDER = Path("build/iron-sulfur")
EXACT = -116.6056091  # by full CI
_GOALS = (6e-3, 1e-3)
_D_ORBITALS = 5  # on each iron, with one electron in each
_PAUSE, _PAUSE_SHARE = 0.1, 0.02  # between looks at a run: seconds, and of its time so far
DiceKinds = dict[str, list[tuple[float, float | None, int]]]
# The settings with which Dice was seen to come within 6 mEh soonest. Time reversal gains nothing.
_DICE: DiceKinds = {
    "variational": [(9e-5, None, 3), (4e-5, None, 2)],  # epsilon1, epsilon2 and iterations
    "with PT2": [(3e-4, 2e-5, 2), (3e-4, 3e-5, 3), (4e-4, 1e-5, 3)],
}
_SIZES = (50, 100, 200, 300, 400, 500, 650, 800, 1000, 1250)  # bond dimensions, four sweeps each
_STAGES = [(x, 1e-4, 1e-5) if x < 300 else (x, 1e-5, 1e-6) for x in _SIZES for _ in range(4)]
_DMRG = DmrgSettings("fiedler", "Conventional", 1, _STAGES)

History = list[tuple[float, float]]  # processor seconds so far, and the energy then


def _write_in_orbitals(path: Path, source: dict[str, Any], orbitals: np.ndarray) -> None:
    one, two = orbitals.T @ source["H1"] @ orbitals, ao2mo.full(source["H2"], orbitals)
    fcidump.from_integrals(str(path), one, two, len(one), source["NELEC"], source["ECORE"])


def _good_orbitals(given: dict[str, Any]) -> tuple[np.ndarray, str]:
    """High-spin ROHF orbitals that resemble the file's, and a start with the irons opposed."""
    two = ao2mo.restore(1, given["H2"], given["NORB"])
    # The d orbitals are the most compact, and the file lists one iron's before the other's.
    is_open = np.zeros(len(two), bool)
    is_open[np.argsort(np.einsum("pppp->p", two))[-2 * _D_ORBITALS :]] = True
    molecule = gto.M(verbose=0)
    molecule.nelectron, molecule.spin = given["NELEC"], 2 * _D_ORBITALS
    rohf = scf.rohf.ROHF(molecule)
    rohf.get_hcore, rohf.get_ovlp = lambda *_: given["H1"], lambda *_: np.eye(len(two))
    rohf._eri = two
    rohf.kernel(np.array([np.eye(len(two)), np.diag(1.0 - is_open)]))
    if not rohf.converged:
        raise click.ClickException("ROHF did not converge. Is this Li and Chan's file?")
    click.echo(f"Dice gets the orbitals of ROHF with S = 5, at {rohf.e_tot + given['ECORE']:.6f}")
    orbitals = np.empty_like(rohf.mo_coeff)
    for occupation, places in ((1, is_open), (2, ~is_open)):
        shell = rohf.mo_coeff[:, rohf.mo_occ == occupation]
        orbitals[:, places] = shell @ polar(shell[places].T)[0]
    first, second = np.split(np.flatnonzero(is_open), 2)
    empty = {*(2 * first + 1), *(2 * second)}  # Dice's even spin orbitals are up
    return orbitals, " ".join(str(x) for x in range(2 * len(two)) if x not in empty)


def _arrivals(history: History) -> str:
    """For each goal, the time from which the energy stays within it."""
    parts = []
    for goal in _GOALS:
        since = None
        for seconds, energy in history:
            since = (since or seconds) if abs(energy - EXACT) <= goal else None
        within = f"within {1e3 * goal:g} mEh"
        parts.append(f"{within} from {since:.1f} s" if since else f"not {within}")
    return "; ".join(parts)


def _processor_seconds(pid: int) -> float:
    """Of a running process and its descendants."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    own = sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")  # with children that ended
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return own + sum(_processor_seconds(int(x)) for x in children)


def _ours(source: Path, name: str, seed: int, ranks: int, keys: list[str]) -> None:
    """Reads the result as the run writes it. The time is summed over the ranks."""
    result, log = FOLDER / f"{name}.h5", FOLDER / f"{name}.log"
    result.unlink(missing_ok=True)
    command = [*fciqmc_command(ranks), "run", str(source), "--overwrite"]
    command += [f"--set={x}" for x in (*keys, f"seed={seed}", f"output.file={result.absolute()}")]
    with log.open("w") as output:
        process = subprocess.Popen(command, env=ONE_CORE, stdout=output, stderr=output)
    history: History = []
    started, written = time.monotonic(), 0.0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(FileNotFoundError, ProcessLookupError):  # no result yet, or a rank has ended
            if (modified := result.stat().st_mtime) > written:
                written = modified
                shutil.copy(result, FOLDER / "seen.h5")  # so that the time is that of this version
                seconds = _processor_seconds(process.pid)
                history.append((seconds, fciqmc_cli.open_result(FOLDER / "seen.h5").full_ci.value))
                time.sleep(_PAUSE_SHARE * (time.monotonic() - started))
        time.sleep(_PAUSE)
    wall, (_, status, usage) = time.monotonic() - started, ended
    if os.waitstatus_to_exitcode(status) not in (0, os.EX_TEMPFAIL) or not result.exists():
        raise click.ClickException(f"fciqmc failed; see {log}")
    analysis, seconds = fciqmc_cli.open_result(result), usage.ru_utime + usage.ru_stime
    final = analysis.full_ci
    history.append((seconds, final.value))
    np.savetxt(FOLDER / f"{name}.txt", history, "%.7f", header="processor seconds, full_ci.value")
    click.echo(
        f"fciqmc, seed {seed}: {analysis.state and analysis.state.name}; {_arrivals(history)}\n"
        f"  {1e3 * (final.value - EXACT):+.2f} +/- {1e3 * (final.uncertainty or math.nan):.2f} mEh "
        f"at {seconds:.0f} s ({wall:.0f} s of wall time), "
        f"{usage.ru_maxrss / 1e3:.0f} MB on the largest of {ranks} rank(s)"
    )


def _dice(dice: Path, given: dict[str, Any], limit: int, kinds: DiceKinds = _DICE) -> None:
    folder, goal = FOLDER / "dice", _GOALS[0]
    folder.mkdir(exist_ok=True)
    orbitals, start = _good_orbitals(given)
    _write_in_orbitals(folder / "FCIDUMP", given, orbitals)
    for kind, tried in kinds.items():
        times = []
        for epsilon1, epsilon2, iterations in tried:
            settings = DiceSettings(epsilon1, epsilon2, iterations=iterations, time_reversal=False)
            energies, done = run_dice(dice, folder, settings, goal / 6, limit, [start])
            outcome = f"{1e3 * (energies[0] - EXACT):+.2f} mEh" if energies else "no end"
            click.echo(f"  {outcome} at {done.cost}, with {settings} and {iterations} iterations")
            times += [done.seconds for x in energies if abs(x - EXACT) <= goal]
        best = f"in {min(times):.1f} s at best" if times else "with none of these"
        click.echo(f"Dice, {kind}: within {1e3 * goal:g} mEh {best}")


def _block2(python: Path, source: Path, limit: int) -> None:
    folder = FOLDER / "block2"
    folder.mkdir(exist_ok=True)
    shutil.copy(source, folder / "FCIDUMP")
    sweeps = list(run_block2(python, folder, _DMRG, limit))
    if not sweeps:
        raise click.ClickException("block2 ended no sweep. Raise --limit, or see its error above.")
    for size, energy, seconds, _ in sweeps:
        click.echo(f"  {1e3 * (energy - EXACT):+.2f} mEh at {seconds:.0f} s with M = {size}")
    history = [(seconds, energy) for _, energy, seconds, _ in sweeps]
    click.echo(f"block2: {_arrivals(history)}; {sweeps[-1][3]:.0f} MB")


_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("path", type=_FILE)
@click.option("--dice", type=_FILE)
@click.option("--block2", type=_FILE, help="A Python that has it.")
@click.option("--limit", default=3600, help="Seconds for each run: wall time for ours.")
@click.option("--seeds", default=1, type=click.IntRange(0), help="Of ours.")
@click.option("--ranks", default=1, type=click.IntRange(1), help="Of ours.")
@click.option("--accuracy", type=float, help="Of ours, in place of the default.")
@click.option("--memory", default=8.0, help="GB for all our ranks together.")
@click.option("--rotate", type=int, help="The seed of a rotation of our and block2's orbitals.")
def main(
    path: Path,
    dice: Path | None,
    block2: Path | None,
    limit: int,
    seeds: int,
    ranks: int,
    accuracy: float | None,
    memory: float,
    rotate: int | None,
) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    name = "given" if rotate is None else f"rotated-{rotate}"
    source, given = FOLDER / f"{name}.FCIDUMP", fcidump.read(str(path), verbose=False)
    if rotate is None:
        shutil.copyfile(path, source)
    else:
        _write_in_orbitals(source, given, ortho_group.rvs(given["NORB"], random_state=rotate))
    keys = [f"memory={memory / ranks}GB", f"stop.wall_time={limit}"]
    keys += [f"stop.accuracy={accuracy}"] if accuracy else []
    for seed in range(1, seeds + 1):
        _ours(source, f"{name}-seed-{seed}", seed, ranks, keys)
        if dice and seed < seeds:  # so that a machine whose speed varies treats both alike
            _dice(dice.absolute(), given, limit, {"with PT2": _DICE["with PT2"][:1]})
    if dice:
        _dice(dice.absolute(), given, limit)
    if block2:
        _block2(block2.absolute(), source, limit)


if __name__ == "__main__":
    main()
