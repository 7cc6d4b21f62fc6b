"""The command line, as a user meets it."""

import contextlib
import csv
import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from fciqmc_cli.commands import cli
from fciqmc_cli.settings.loader import load_settings
from tests.support.program import INPUTS, fake_clock, fciqmc, fciqmc_json, patched_command, run

NEON = INPUTS / "ne.FCIDUMP"
RING = "system: {hubbard: {lattice: [[6]], u: 4}}\nwalkers: {target: 500}\nseed: 1\n"
RING += "semistochastic: {size: 10}\ntrial: {size: 5}\nstop: {steps: 6000}\n"


@pytest.fixture
def ring():
    Path("ring.yaml").write_text(RING)
    return "ring.yaml"


def test_run_then_analyse(ring):
    last_line = fciqmc("run", ring).stdout.splitlines()[-1]
    assert last_line.startswith("Energy: -3.6")
    assert "+/-" in last_line

    with h5py.File("ring.h5") as file:
        assert file.attrs["format_version"] == 3
        assert file.attrs["reference_energy"] == pytest.approx(-2)
        assert file["steps/step"][()].tolist() == list(range(1, 6001))
        assert file["steps/seconds"].shape == (6000,)
        assert file["steps/initiators"].shape == (6000, 1)
        sums = [file[f"steps/projected_{x}"][1999:].sum() for x in ("numerator", "denominator")]
        shift = file["steps/shift"][-1, 0]

    answer = fciqmc_json("analyse", "ring.h5", "--start", 2000, "--csv", "r.csv", "--plot", "r.png")
    assert (answer["start"], answer["steps"], answer["reliable"]) == (2000, 6000, True)
    assert answer["estimates"]["projected"]["value"] == pytest.approx(sums[0] / sums[1], abs=1e-12)
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert (len(rows), float(rows[-1]["shift"])) == (6000, shift)
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")

    Path(r"$\odd_{$.h5").write_bytes(Path("ring.h5").read_bytes())
    assert len(fciqmc_json("analyze", "ring.h5", r"$\odd_{$.h5", "--plot", "two.pdf")) == 2


def test_a_result_is_never_replaced_unasked(ring):
    short = ("run", ring, "--set", "stop.steps=20")
    assert "NOT RELIABLE" in fciqmc(*short, "--restart").stdout
    stored = Path("ring.h5").read_bytes()
    assert "--overwrite" in fciqmc(*short, status=2).stderr
    Path("ring.2").write_bytes(stored)
    assert "destroy" in fciqmc("analyse", "ring.h5", "--csv", "ring.2", status=2).stderr
    assert "is an input" in fciqmc("analyse", INPUTS / "h2.yaml", status=2).stderr
    assert "is a checkpoint" in fciqmc("analyse", "ring.checkpoint.h5", status=2).stderr
    Path("ring.checkpoint.h5").unlink()
    assert "no checkpoint" in fciqmc(*short, "--restart", status=2).stderr
    assert Path("ring.h5").read_bytes() == stored
    fciqmc(*short, "--overwrite")


def test_check():
    frozen = ("--set", "system.frozen_core=1")
    answer = fciqmc_json("check", NEON, *frozen)
    assert answer["reference_energy"] == pytest.approx(-128.4887755517, abs=1e-9)
    assert [answer[key] for key in ("orbitals", "electrons", "ms2", "irrep")] == [13, 8, 0, 1]
    assert (answer["determinants"], answer["warnings"]) == (64331, [])
    assert f"time step {answer['time_step']:g}," in fciqmc("check", NEON, *frozen).stdout
    assert not list(Path().iterdir())


def test_the_memory_that_check_expects_follows_the_population():
    """docs/clusters.md has about 70 bytes for each determinant, and fewer of those than walkers."""
    given = ("check", INPUTS / "hubbard.yaml", "--set")
    less, more = (fciqmc_json(*given, f"walkers.target={x}")["memory_bytes"] for x in (5e6, 1e7))
    assert 70 < (more - less) / 5e6 < 3 * 70


def test_exact(ring):
    assert fciqmc_json("exact", ring)["energy"] == pytest.approx(-3.6687061789, abs=1e-9)
    large = (INPUTS / "hubbard.yaml", "--set", "memory=4GB")
    assert "use `fciqmc run`" in fciqmc("exact", *large, status=2).stderr


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["absent.yaml"], 2, "Cannot read absent.yaml"),
        ([NEON, "-o", "x.h5", "--set", "system.electrons=29"], 2, "do not fit"),
        (["ring.yaml", "--set", "shift={damping: 1e-6, forcing: 0}"], 1, "exploded"),
    ],
)
def test_errors_are_printed_once(ring, arguments, status, message, ranks):
    assert fciqmc("run", *arguments, ranks=ranks, status=status).stderr.count(message) == 1


@pytest.mark.parametrize(
    ("keys", "where", "seconds_per_step"),
    [
        (["ring.yaml", "--set", "stop.steps=3000"], r"step \d+", 0.003),
        (
            [
                NEON,
                "-o",
                "ne.h5",
                "--set",
                "stop.accuracy=1e-6",
                "--set",
                "seed=1",
                "--set",
                "semistochastic.size=1500",
            ],
            "rung [2-9]",
            0.1,
        ),
    ],
)
def test_a_narrow_terminal_shows_the_energy_its_uncertainty_and_the_time_left(
    ring, keys, where, seconds_per_step
):
    reader, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    words = patched_command(fake_clock(seconds_per_step), "run", *keys)
    with subprocess.Popen(words, stdout=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while text := os.read(reader, 4096):
                shown += text
    os.close(reader)
    lines = re.split("[\r\n]", re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown.decode()))
    status = rf"{where}  \S+ walkers  -[\d.]+ \+/- [\d.]+  (over )?\d:\d\d:\d\d left [━╸╺ ]{{5}}"
    assert any(re.match(status, line) and len(line) <= 80 for line in lines)
    assert any(line.startswith("Energy: -") for line in lines)


def test_a_serial_run_loads_no_mpi(ring):
    script = (
        "import sys; sys.modules['mpi4py'] = None; from fciqmc_cli.commands import main; main()"
    )
    subprocess.run([sys.executable, "-c", script, "run", ring], check=True, capture_output=True)


@pytest.mark.parametrize("name", [name for name, each in cli.commands.items() if not each.hidden])
def test_help_has_an_example(name):
    assert f"fciqmc {name} " in cli.commands[name].help
    assert not cli.commands[name].get_short_help_str(64).endswith("...")


def test_an_unbuilt_clone_says_what_is_missing():
    sources = INPUTS.parent / "fciqmc_cli"
    shutil.copytree(sources, sources.name, ignore=shutil.ignore_patterns("*.so"))
    script = [sys.executable, "-S", "-c", "import fciqmc_cli.kernel"]
    done = subprocess.run(script, capture_output=True, text=True, check=False)
    assert "pip install --editable" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("path", sorted(INPUTS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_is_valid(path):
    from fciqmc_cli.solvers.check import check

    # In their own bases these two take a minute. `make validate` runs them as they are.
    small = ["system.molecule.basis=sto-3g"] * (path.stem in ("benzene", "c2"))
    expected = {"benzene": (30, 30), "c2": (8, 8), "cr2": (24, 30), "n2": (10, 26)}
    answer = check(load_settings(path, small))
    is_dissociated = path.stem == "n2-stretched"  # and its spins degenerate
    assert ["degenerate" in text for text in answer["warnings"]] == [True] * is_dissociated
    if path.stem in expected:
        assert (answer["electrons"], answer["orbitals"]) == expected[path.stem]


def test_a_number_after_the_last_dot_belongs_to_the_name():
    Path("ring-0.74").write_text(RING)
    assert load_settings(Path("ring-0.74")).output.file == Path("ring-0.74.h5")


def test_an_error_bar_under_the_smallest_is_met_by_a_run_without_noise():
    analysis = run({"hubbard": {"lattice": [[2]], "u": 4}}, stop={"error": 1e-12, "steps": 50_000})
    assert analysis.result.steps < 50_000
