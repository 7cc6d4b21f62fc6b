"""Runs Dice, given its executable, or block2, given a Python that has it, on one core."""

import os
import re
import resource
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_ONE_CORE = os.environ | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_ONE_CORE.pop("PYTHONDONTWRITEBYTECODE", None)  # or every run would compile its modules again
_DMRG = """
from pyblock2.driver.core import DMRGDriver, SymmetryTypes

driver = DMRGDriver(scratch="dmrg", symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=8 << 30)
driver.read_fcidump("FCIDUMP", pg="d2h", iprint=0)
driver.initialize_system(driver.n_sites, driver.n_elec, spin=0, orb_sym=driver.orb_sym)
mpo = driver.get_qc_mpo(driver.h1e, driver.g2e, driver.ecore, reorder="irrep", iprint=0)
filled, empty = driver.n_elec // 2, driver.n_sites - driver.n_elec // 2
occupations = [1.7] * filled + [0.3 * filled / empty] * empty  # a random start gets stuck
state = driver.get_random_mps("state", bond_dim=200, occs=occupations)
for size, noise in [(200, 1e-3), (200, 1e-4), (300, 1e-4), (500, 1e-5), (1000, 1e-5), (2000, 0)]:
    energy = driver.dmrg(mpo, state, 2, 0, [size], [noise] * 2, [1e-5] * 2, iprint=0)
    print("Energy", size, energy, flush=True)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    lines: list[tuple[float, str]]  # of the output, each with the time at which it came
    has_ended: bool

    @property
    def cost(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def timed(command: list[str], folder: Path, limit: int) -> Timing:
    def restrict() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    started = time.monotonic()
    process = subprocess.Popen(
        command, cwd=folder, env=_ONE_CORE, stdout=subprocess.PIPE, text=True, preexec_fn=restrict
    )
    assert process.stdout
    lines = [(time.monotonic() - started, line) for line in process.stdout]
    _, status, usage = os.wait4(process.pid, 0)
    return Timing(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, lines, status == 0)


@dataclass(frozen=True)
class DiceSettings:
    epsilon1: float
    epsilon2: float
    # For a semistochastic correction: its deterministic part's threshold, and the sample size.
    epsilon2_large: float | None = None
    samples: int = 0

    def __str__(self) -> str:
        return ", ".join(f"{x:g}" for x in vars(self).values() if x)


def run_dice(
    dice: Path, folder: Path, settings: DiceSettings, goal: float, limit: int, starts: list[str]
) -> tuple[list[float], Timing]:
    """Each of `starts` lists a determinant's spin orbitals, and there is a root for each.

    The energies are missing if it did not end.
    """
    correction = "deterministic"
    if settings.epsilon2_large:
        correction = f"epsilon2Large {settings.epsilon2_large}\nsampleN {settings.samples}\n"
        correction += f"targetError {goal / 3}\nseed 1"
    lines = [f"nocc {len(starts[0].split())}", *starts, "end", "orbitals FCIDUMP", "schedule"]
    lines += [f"0 {settings.epsilon1}", "end", "maxiter 8", f"dE {goal / 5}", "davidsonTol 1e-4"]
    lines += [f"epsilon2 {settings.epsilon2}", correction, f"nroots {len(starts)}"]
    (folder / "input.dat").write_text("\n".join([*lines, "Treversal 1", "noio", ""]))
    done = timed([str(dice)], folder, limit)
    found = [float(line.split()[1]) for _, line in done.lines if line.startswith("PTEnergy")]
    if not done.has_ended:
        return [], done
    per_root = len(found) // len(starts)  # a semistochastic one prints its first part too
    return found[per_root - 1 :: per_root], done


def hartree_fock_start(folder: Path) -> str:
    electrons = int(re.findall(r"NELEC= *(\d+)", (folder / "FCIDUMP").read_text()[:200])[0])
    return " ".join(map(str, range(electrons)))


def run_block2(python: Path, folder: Path, limit: int) -> Iterator[tuple[int, float, float, float]]:
    """Spin-adapted DMRG of a singlet: each bond dimension, energy, time so far and peak memory."""
    done = timed([str(python), "-c", _DMRG], folder, limit)
    for at, line in done.lines:
        if line.startswith("Energy"):
            yield int(line.split()[1]), float(line.split()[2]), at, done.megabytes
