"""Runs HANDE or NECI, given its executable, on one of the benchmark's cases."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scripts.cases import Case

_REPORT = 10  # steps in a line of either program's output


@dataclass(frozen=True)
class Trace:
    """One value for each report."""

    steps_per_row: int
    seconds_per_step: np.ndarray
    population: np.ndarray
    numerator: np.ndarray
    denominator: np.ndarray


def run_hande(executable: Path, case: Case, steps: int, seed: int, folder: Path) -> Trace:
    if hubbard := case.system.get("hubbard"):
        lattice = str(hubbard["lattice"]).translate(str.maketrans("[]", "{}"))
        system = f"hubbard_k {{ lattice = {lattice}, U = {hubbard['u']}, t = 1, sym = 1,"
        system += f" electrons = {case.electrons}, ms = 0 }}"
    elif gas := case.system.get("electron_gas"):
        system = f"ueg {{ nel = {case.electrons}, ms = 0, dim = 3, cutoff = 2.5, rs = {gas['rs']},"
        system += " sym = 1 }"
    else:
        system = f'read_in {{ int_file = "{case.fcidump(folder).name}", nel = {case.electrons},'
        system += " ms = 0, sym = 0 }"
    generator = 'excit_gen = "heat_bath_power_pitzer_ref",' if "molecule" in case.system else ""
    core = f"semi_stoch = {{ size = {case.core}, start_iteration = {case.core_start},"
    core += ' space = "high" },'
    (folder / "hande.lua").write_text(
        f"""
        fciqmc {{
            sys = {system},
            qmc = {{
                tau = {case.time_step}, mc_cycles = {_REPORT}, nreports = {steps // _REPORT},
                rng_seed = {seed}, init_pop = {case.initial}, target_population = {case.walkers},
                state_size = {10 * case.walkers}, spawned_state_size = {6 * case.walkers},
                real_amplitudes = true, initiator = true, {generator}
                vary_shift_from = "proje", shift_damping = {case.damping},
                shift_harmonic_forcing = {case.damping**2 / 4},
            }},
            {core if case.core else ""}
        }}
        """
    )
    output = _execute([executable, "hande.lua"], folder)
    rows = [line.split() for line in output.splitlines() if re.match(r"\s+\d+\s+-?\d\.\d+E", line)]
    table = np.array(rows[1:], float)
    return Trace(_REPORT, table[:, -1], table[:, 4], table[:, 2], table[:, 3])


def run_neci(executable: Path, case: Case, steps: int, seed: int, folder: Path) -> Trace:
    """With a trial function of 1,000 determinants, which its numerator and denominator are of."""
    (folder / "FCIDUMP").unlink(missing_ok=True)
    (folder / "FCIDUMP").symlink_to(case.fcidump(folder).name)
    core = [f"semi-stochastic {case.core_start}", f"pops-core {case.core}"] if case.core else []
    lines = [
        *("title", "system read", f"electrons {case.electrons}", "spin-restrict 0", "freeformat"),
        *("nonuniformrandexcits 4ind-weighted", "endsys", "calc", "methods", "method vertex fcimc"),
        *("endmethods", f"nmcyc {steps}", f"seed {seed}", f"totalwalkers {case.walkers}"),
        f"tau-values start user-defined {case.time_step}",
        *(f"startsinglepart {case.initial}", "truncinitiator", "addtoinitiator 3", "allrealcoeff"),
        *("realspawncutoff 0.3", f"trial-wavefunction {case.core_start}", "pops-trial 1000"),
        *("target-shiftdamp 0.1", f"stepsshift {_REPORT}", "jump-shift"),
        *("memoryfacpart 4", "memoryfacspawn 4", *core, "endcalc"),
        *("logging", "popsfile -1", "endlog", "end"),
    ]
    (folder / "neci.inp").write_text("\n".join(lines) + "\n")
    _execute([executable, "neci.inp"], folder)
    text = (folder / "FCIMCStats").read_text().splitlines()
    (folder / "FCIMCStats").unlink()
    heading = next(line for line in reversed(text) if "TrialNumerator" in line)
    column = {name: int(n) - 1 for n, name in re.findall(r"(\d+)\. ?([A-Za-z]\S*)", heading)}
    rows = [line.split() for line in text if not line.startswith("#")]
    table = np.array([row for row in rows if len(row) == len(rows[-1])], float)
    names = ("IterTime", "TotWalkers", "TrialNumerator", "TrialDenom")
    return Trace(_REPORT, *(table[:, column[name]] for name in names))


def _execute(command: list[Path | str], folder: Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    (folder / "peer.log").write_text(done.stdout + done.stderr)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed; see {folder / 'peer.log'}")
    return done.stdout
