"""Runs Dice, given its executable, or block2, given a Python that has it, on one core."""

import json
import os
import re
import resource
import subprocess
import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

ONE_CORE = os.environ | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
ONE_CORE.pop("PYTHONDONTWRITEBYTECODE", None)  # or every run would compile its modules again
_DMRG = """
import json, sys, time
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

order, operator, sweeps, stages, has_closed_shells = json.loads(sys.argv[1])
driver = DMRGDriver(scratch="dmrg", symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=5 << 30)
driver.read_fcidump("FCIDUMP", pg="d2h", iprint=0)
driver.initialize_system(driver.n_sites, driver.n_elec, spin=0, orb_sym=driver.orb_sym)
integrals, algorithm = (driver.h1e, driver.g2e, driver.ecore), getattr(MPOAlgorithmTypes, operator)
mpo = driver.get_qc_mpo(*integrals, reorder=order, algo_type=algorithm, iprint=0)
filled, empty = driver.n_elec // 2, driver.n_sites - driver.n_elec // 2
occupations = [1.7] * filled + [0.3 * filled / empty] * empty if has_closed_shells else None
state = driver.get_random_mps("state", bond_dim=stages[0][0], occs=occupations)
for size, noise, threshold in stages:
    energy = driver.dmrg(
        mpo, state, sweeps, 0, [size], [noise] * sweeps, [threshold] * sweeps, iprint=0
    )
    print("Energy", size, energy, time.process_time(), flush=True)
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
        command, cwd=folder, env=ONE_CORE, stdout=subprocess.PIPE, text=True, preexec_fn=restrict
    )
    assert process.stdout
    lines = [(time.monotonic() - started, line) for line in process.stdout]
    _, status, usage = os.wait4(process.pid, 0)
    return Timing(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, lines, status == 0)


@dataclass(frozen=True)
class DiceSettings:
    epsilon1: float
    epsilon2: float | None  # None: the variational energy alone
    # For a semistochastic correction: its deterministic part's threshold, and the sample size.
    epsilon2_large: float | None = None
    samples: int = 0
    iterations: int = 8
    time_reversal: bool = True

    def __str__(self) -> str:
        numbers = (self.epsilon1, self.epsilon2, self.epsilon2_large, self.samples)
        return ", ".join(f"{x:g}" for x in numbers if x)


def run_dice(
    dice: Path, folder: Path, settings: DiceSettings, goal: float, limit: int, starts: list[str]
) -> tuple[list[float], Timing]:
    """Each of `starts` lists a determinant's spin orbitals, and there is a root for each.

    The energies are missing if it did not end.
    """
    correction = "deterministic" if settings.epsilon2 else "sampleN 1\nnPTiter 0"
    if settings.epsilon2_large:
        correction = f"epsilon2Large {settings.epsilon2_large}\nsampleN {settings.samples}\n"
        correction += f"targetError {goal / 3}\nseed 1"
    lines = [f"nocc {len(starts[0].split())}", *starts, "end", "orbitals FCIDUMP", "schedule"]
    lines += [f"0 {settings.epsilon1}", "end", f"maxiter {settings.iterations}", f"dE {goal / 5}"]
    lines += ["davidsonTol 1e-4", f"epsilon2 {settings.epsilon2 or settings.epsilon1}", correction]
    lines += [f"nroots {len(starts)}", *["Treversal 1"] * settings.time_reversal]
    (folder / "input.dat").write_text("\n".join([*lines, "noio", ""]))
    done = timed([str(dice)], folder, limit)
    output = "".join(line for _, line in done.lines)
    found = [float(x) for x in re.findall(r"^PTEnergy: +(\S+)", output, re.MULTILINE)]
    if not done.has_ended:
        return [], done
    if not settings.epsilon2:
        rows = output.partition("Variational calculation result")[2].splitlines()[2:]
        return [float(row.split()[1]) for row in rows[: len(starts)]], done
    per_root = len(found) // len(starts)  # a semistochastic one prints its first part too
    return found[per_root - 1 :: per_root], done


def hartree_fock_start(folder: Path) -> str:
    electrons = int(re.findall(r"NELEC= *(\d+)", (folder / "FCIDUMP").read_text()[:200])[0])
    return " ".join(map(str, range(electrons)))


@dataclass(frozen=True)
class DmrgSettings:
    order: str | None  # block2's name for a way to order the orbitals
    operator: str  # and for a way to build the Hamiltonian's matrix product operator
    sweeps: int  # in each stage
    stages: list[tuple[int, float, float]]  # bond dimension, noise and Davidson threshold
    has_closed_shells: bool = False  # so start near Hartree-Fock, for a random start gets stuck


def run_block2(
    python: Path, folder: Path, settings: DmrgSettings, limit: int
) -> Iterator[tuple[int, float, float, float]]:
    """Spin-adapted DMRG of a singlet: each bond dimension, energy, time so far and peak memory."""
    done = timed([str(python), "-c", _DMRG, json.dumps(astuple(settings))], folder, limit)
    for _, line in done.lines:
        if line.startswith("Energy"):
            _, size, energy, seconds = line.split()
            yield int(size), float(energy), float(seconds), done.megabytes
