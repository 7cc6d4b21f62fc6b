"""No two runs share a file, and nothing that is written harms another."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from fciqmc_cli import api
from fciqmc_cli.commands import cli
from fciqmc_cli.errors import InputError
from fciqmc_cli.storage.checkpoint import checkpoint_path, read_checkpoint
from tests.support.integrals import random_problem, write_fcidump

DIMER = "system: {{hubbard: {{lattice: [[2]], u: {}}}}}\n"


def invoke(line):
    return CliRunner().invoke(cli, line.split(), catch_exceptions=False).stdout


def run(line, steps=5):
    return invoke(f"run {line} --set stop.steps={steps} --set walkers.target=50")


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def assert_kept(before):
    assert [path for path, data in before.items() if path.read_bytes() != data] == []


def write_input(name, number):
    if "FCIDUMP" in name:
        write_fcidump(random_problem(3, (1, 1), seed=number), name)
    else:
        Path(name).write_text(DIMER.format(number + 1))


def as_released(result, old_result, old_checkpoint):
    """Releases did not record the input's name."""
    checkpoint_path(Path(result)).rename(old_checkpoint)
    with h5py.File(Path(result).rename(old_result), "r+") as file:
        file.attrs.pop("named_after", None)
        del file.attrs["checksums"]


@pytest.mark.parametrize(
    "pair",
    [
        ("a.yaml -o s.run1", "b.yaml -o s.run2"),
        ("a.yaml -o s", "b.yaml -o s.h5"),
        ("a.yaml -o s.h5", "b.yaml -o s"),
        ("a.yaml -o s.hdf5", "b.yaml -o s.h5"),
        ("a.yaml -o s.run1", "b.yaml -o s.run1.h5"),
        ("FCIDUMP.r1", "FCIDUMP.r2"),
        ("a.yaml", "a.yml"),
        ("a.FCIDUMP", "a.yaml"),
    ],
    ids=" and ".join,
)
def test_two_runs_share_no_file(pair):
    for number, line in enumerate(pair):
        write_input(line.split()[0], number)
    run(pair[0])
    before = contents()
    run(pair[1], 7)
    run(f"{pair[1]} --overwrite", 7)
    assert_kept(before)
    for line, step in zip(pair, (5, 7), strict=True):
        assert f"Continuing from step {step} " in run(f"{line} --restart", 9)


def test_a_namesake_that_has_only_its_lock_keeps_its_checkpoints_name():
    Path("s.lock").touch()
    assert checkpoint_path(Path("s.h5")) != checkpoint_path(Path("s"))


@pytest.mark.parametrize(
    "name", ["s.checkpoint.h5", "t.checkpoint.h5", "s.h5.lock", "s.h5.partial"]
)
def test_a_result_cannot_take_the_name_of_anothers_file(name):
    write_input("a.yaml", 0)
    run("a.yaml -o s.h5")
    before = contents()
    with pytest.raises(InputError, match="checkpoint, lock or draft"):
        run(f"a.yaml -o {name} --overwrite")
    assert contents() == before


def test_a_released_checkpoint_continues_under_its_name_and_no_other_run_takes_it():
    write_input("a.yaml", 0)
    run("a.yaml -o s.run1")
    as_released("s.run1", "s.run1", "s.checkpoint.h5")
    before = contents()
    shutil.copy("s.run1", "s.copy")
    for name in ("s.run2", "s.h5", "s.copy"):
        run(f"a.yaml -o {name} --overwrite")
    assert_kept(before)
    assert "step 5 of s.checkpoint.h5" in run("a.yaml -o s.run1 --restart", 9)
    assert read_checkpoint(Path("s.checkpoint.h5")).state.step == 9


@pytest.mark.parametrize(
    ("own", "other", "stem"), [("FCIDUMP.r1", "FCIDUMP.r2", "FCIDUMP"), ("a.yml", "a.yaml", "a")]
)
def test_a_released_result_continues_under_its_name_and_no_other_run_takes_it(own, other, stem):
    write_input(own, 0)
    write_input(other, 1)
    run(f"{own} -o {stem}.h5")
    as_released(f"{stem}.h5", f"{stem}.h5", f"{stem}.checkpoint.h5")
    before = contents()
    run(f"{other} --overwrite")
    assert_kept(before)
    for step in (5, 6):
        assert f"step {step} of {stem}.checkpoint.h5" in run(f"{own} --restart", step + 1)


def test_a_run_that_was_copied_or_renamed_continues():
    write_input("a.yaml", 0)
    run("a.yaml")
    for ending in ("yaml", "h5", "checkpoint.h5"):
        shutil.copy(f"a.{ending}", f"b.{ending}")
    Path("a.yaml").rename("a.yml")
    for name in ("b.yaml", "a.yml"):
        assert "Continuing from step 5" in run(f"{name} --restart", 9)


@pytest.mark.parametrize("pair", [("a.yaml", "a.yml"), ("a.yaml -o s.run1", "a.yml -o s.run2")])
def test_two_ladders_share_no_rung(pair, monkeypatch):
    monkeypatch.setattr("fciqmc_cli.analysis.plot.plot_ladder", lambda _, path, __: path.touch())
    before = {}
    for number, line in enumerate(pair):
        write_input(line.split()[0], number)
        invoke(f"converge {line} --walkers 20,40 --set stop.steps=5")
        assert_kept(before)
        before = contents()
    assert len(list(Path().glob("*.checkpoint.h5"))) == 4
    assert len(list(Path().glob("*.converge.png"))) == 2


@pytest.fixture
def folder_of_a_run():
    write_input("integrals.FCIDUMP", 0)
    Path("integrals.FCIDUMP").rename("integrals")
    Path("job").write_text("system: {fcidump: integrals}\n")
    Path("water").write_text("1\n\nO 0 0 0\n")
    Path("basis").write_text("H S\n 1.0 1.0\n")
    run("job -o s.run1")
    Path("soft.png").symlink_to("integrals")
    Path("hard.png").hardlink_to("s.run1.checkpoint.h5")
    return contents()


def test_no_export_replaces_an_input_a_result_or_a_checkpoint(folder_of_a_run):
    for name in folder_of_a_run:
        for line in (
            "analyse s.run1 --csv",
            "analyse s.run1 --plot",
            "converge job --walkers 9 --plot",
        ):
            with pytest.raises(InputError, match="destroy"):
                invoke(f"{line} {name.absolute()}")
        if name != Path("s.run1"):
            with pytest.raises(InputError, match=r"input|checkpoint"):
                run(f"job --overwrite -o {name}")
    with pytest.raises(InputError, match="both name"):
        invoke("analyse s.run1 --csv out.png --plot ./out.png")
    assert contents() == folder_of_a_run


def test_a_failed_export_leaves_the_old_file(folder_of_a_run, monkeypatch):
    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    for _ in range(2):  # a table may replace a table
        invoke("analyse s.run1 --csv table.csv")
    before = contents()
    monkeypatch.setattr(np, "savetxt", fill_the_disk)
    with pytest.raises(InputError, match=r"Cannot write table\.csv: No space"):
        invoke("analyse s.run1 --csv table.csv")
    assert contents() == before


def test_integrals_from_python_do_not_replace_a_file_of_others():
    write_input("fciqmc.h5.FCIDUMP", 0)
    before = contents()
    with pytest.raises(InputError, match="other integrals"):
        api.run_integrals(np.diag([0.0, 1]), np.ones((2, 2, 2, 2)), 2, {"stop": {"steps": 1}})
    assert contents() == before
