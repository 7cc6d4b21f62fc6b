"""Ways to run the program: inside the test's process, or as a user would."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

from fciqmc_cli import api
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.setup import set_up
from fciqmc_cli.job.start import start_fresh
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.solvers import exact as exact_calculation
from scripts.cases import INPUTS, fciqmc_command

__all__ = ["INPUTS"]

HANG_SECONDS = 1500  # ends only what hangs: no test comes near it, however busy the machine


def settings_of(system, **sections):
    system = {"fcidump": str(system)} if isinstance(system, Path | str) else system
    return validate({"system": system, "seed": 1, "output": {"file": "result.h5"}} | sections)


def system_of(path=None, **keys):
    return build_system(settings_of(keys | ({"fcidump": path} if path else {})).system)


def exact(path=None, **keys):
    return exact_calculation.exact(settings_of(keys | ({"fcidump": path} if path else {})))


def simulation_of(system, **sections):
    setup = set_up(settings_of(system, **sections), Communicator())
    return start_fresh(setup, Communicator(), Display())


def run(system, ranks=1, restart=False, **sections):
    """Returns the analysis."""
    settings = settings_of(system, **sections)
    if ranks == 1:
        return api.run(settings, restart=restart, overwrite=not restart)
    Path("input.yaml").write_text(yaml.safe_dump(settings.as_mapping()))
    fciqmc("run", "input.yaml", "--restart" if restart else "--overwrite", ranks=ranks)
    return api.open_result(settings.output.file)


def command(*arguments, ranks=1):
    return [*fciqmc_command(ranks), *map(str, arguments)]


def fciqmc(*arguments, ranks=1, status=0, **options):
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=HANG_SECONDS,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def patched_command(lines, *arguments, ranks=1):
    """The command line, after these lines of Python."""
    script = f"import os, signal\n{lines}\nfrom fciqmc_cli.__main__ import main\nmain()"
    return [*command(ranks=ranks)[:-1], sys.executable, "-c", script, *map(str, arguments)]


def patched(lines, *arguments, ranks=1):
    words = patched_command(lines, *arguments, ranks=ranks)
    return subprocess.run(words, capture_output=True, text=True, timeout=HANG_SECONDS, check=False)


def fake_clock(seconds_per_step, **others):
    """Lines for `patched`."""
    path = Path(__file__).with_name("fake_clock.py")
    return f"import runpy; runpy.run_path({str(path)!r})['install']({seconds_per_step}, **{others})"


def fciqmc_json(*arguments):
    return json.loads(fciqmc(*arguments, "--json").stdout)


def agrees(estimate, exact_value, within=3, widest=1e-3):
    """An error bar wider than `widest` would agree with a wrong answer too."""
    assert estimate.error <= widest, f"an error bar of {estimate.error:.2g} tests nothing"
    return abs(estimate.value - exact_value) <= within * estimate.error + 1e-9


def assert_same_columns(first, second):
    assert first.keys() == second.keys()
    for name in first.keys() - {"seconds"}:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def as_integers(determinants, orbitals):
    """From the program's words to the oracle's integers."""
    rows = bits.unpack(determinants, orbitals).reshape(len(determinants), 2 * orbitals)
    return [sum(1 << p for p in np.flatnonzero(row).tolist()) for row in rows]


def as_words(determinants, orbitals):
    rows = [[d >> p & 1 for p in range(2 * orbitals)] for d in determinants]
    return bits.pack(np.array(rows, bool).reshape(-1, 2, orbitals))
