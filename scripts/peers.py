"""Runs HANDE or NECI, given its executable, on one of the benchmark's cases."""

import re
import subprocess
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from scripts.cases import Case, Trace

_REPORT = 10  # steps in a line of either program's output
_SEED = 1


@dataclass(frozen=True)
class Peer(ABC):
    executable: Path
    name: ClassVar[str]

    def runs(self, case: Case) -> bool:
        return True

    def settled_from(self, case: Case) -> int:
        return case.core_start + 700

    def trace(self, case: Case, steps: int, folder: Path, reuse: bool) -> Trace:
        """With `reuse`, a finished run of the same input is read instead of made again."""
        own = folder / f"{self.name}-{case.name}-{steps}"
        own.mkdir(exist_ok=True)
        if case.is_molecular and not (own / "FCIDUMP").exists():
            (own / "FCIDUMP").symlink_to(case.fcidump(folder).resolve())
        text, given, log = self._input(case, steps), own / "input", own / "log"
        if not (reuse and log.exists() and given.read_text() == text):
            for stale in (log, own / "FCIMCStats"):
                stale.unlink(missing_ok=True)
            given.write_text(text)
            with (own / "running").open("w") as output:
                command = [str(self.executable), given.name]
                if subprocess.call(command, cwd=own, stdout=output, stderr=output):
                    raise SystemExit(f"{self.name} failed; see {output.name}")
            (own / "running").rename(log)
        return Trace(_REPORT, *self._columns(own))

    @abstractmethod
    def _input(self, case: Case, steps: int) -> str: ...

    @abstractmethod
    def _columns(self, folder: Path) -> list[np.ndarray]:
        """Seconds per step, population, numerator and denominator."""


class Hande(Peer):
    name = "HANDE"

    def _input(self, case: Case, steps: int) -> str:
        if hubbard := case.system.get("hubbard"):
            lattice = str(hubbard["lattice"]).translate(str.maketrans("[]", "{}"))
            system = f"hubbard_k {{ lattice = {lattice}, U = {hubbard['u']}, t = 1, sym = 1,"
        elif gas := case.system.get("electron_gas"):
            system = f"ueg {{ dim = 3, cutoff = 2.5, rs = {gas['rs']}, sym = 1,"
        else:
            system = 'read_in { int_file = "FCIDUMP", sym = 0,'
        generator = 'excit_gen = "heat_bath_power_pitzer_ref",' if case.is_molecular else ""
        core = f"semi_stoch = {{ size = {case.core}, start_iteration = {case.core_start},"
        core += ' space = "high" },'
        return f"""
        fciqmc {{
            sys = {system} nel = {case.electrons}, ms = 0 }},
            qmc = {{
                tau = {case.time_step}, mc_cycles = {_REPORT}, nreports = {steps // _REPORT},
                rng_seed = {_SEED}, init_pop = {case.initial}, target_population = {case.walkers},
                state_size = {10 * case.walkers}, spawned_state_size = {6 * case.walkers},
                real_amplitudes = true, initiator = true, {generator}
                vary_shift_from = "proje", shift_damping = {case.damping},
                shift_harmonic_forcing = {case.damping**2 / 4},
            }},
            {core if case.core else ""}
        }}
        """

    def _columns(self, folder: Path) -> list[np.ndarray]:
        lines = (folder / "log").read_text().splitlines()
        rows = [line.split() for line in lines if re.match(r"\s+\d+\s+-?\d\.\d+E", line)]
        return list(np.array(rows[1:], float).T[[-1, 4, 2, 3]])


class Neci(Peer):
    """With a trial function of 1,000 determinants, which its numerator and denominator are of."""

    name = "NECI"
    # A larger start overshoots, and its shift then takes long to bring the population back.
    _INITIAL, _CORE_START = 1500, 800

    def runs(self, case: Case) -> bool:
        return case.is_molecular and case.core > 0

    def settled_from(self, case: Case) -> int:
        return self._CORE_START + 1200  # its population is slow to arrive

    def _input(self, case: Case, steps: int) -> str:
        return f"""title
system read
electrons {case.electrons}
spin-restrict 0
freeformat
nonuniformrandexcits 4ind-weighted
endsys
calc
methods
method vertex fcimc
endmethods
nmcyc {steps}
seed {_SEED}
totalwalkers {case.walkers}
tau-values start user-defined {case.time_step}
startsinglepart {self._INITIAL}
truncinitiator
addtoinitiator 3
allrealcoeff
realspawncutoff 0.3
trial-wavefunction {self._CORE_START}
pops-trial 1000
target-shiftdamp 0.1
stepsshift {_REPORT}
jump-shift
memoryfacpart 4
memoryfacspawn 4
semi-stochastic {self._CORE_START}
pops-core {case.core}
endcalc
logging
popsfile -1
endlog
end
"""

    def _columns(self, folder: Path) -> list[np.ndarray]:
        lines = (folder / "FCIMCStats").read_text().splitlines()
        heading = next(line for line in reversed(lines) if "TrialNumerator" in line)
        column = {name: int(n) - 1 for n, name in re.findall(r"(\d+)\. ?([A-Za-z]\S*)", heading)}
        rows = [line.split() for line in lines if not line.startswith("#")]
        table = np.array([row for row in rows if len(row) == len(rows[-1])], float)
        names = ("IterTime", "TotWalkers", "TrialNumerator", "TrialDenom")
        return [table[:, column[name]] for name in names]
