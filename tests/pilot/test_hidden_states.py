"""Lower and close states that no label tells apart. The truth is from dense matrices."""

import functools
from dataclasses import replace
from pathlib import Path

import pytest
from pyscf import ao2mo
from pyscf.tools import fcidump

from fciqmc_cli.storage.result import read_result
from scripts.degenerate_cases import Sector, degenerate_sector, valence_space
from scripts.degenerate_sweep import verdict
from tests.support.program import assert_same_columns, run

FILES = Path(__file__).parent / "files"
# So small a sector is solved exactly, unless its core is small too.
SAMPLED = {"semistochastic": {"size": 100}}


def ion(name):
    read = fcidump.read(str(FILES / f"{name}-ion.FCIDUMP"), verbose=False)
    two_body, irreps = ao2mo.restore(1, read["H2"], 7), 0 * read["H1"][0].astype(int)
    return Sector(name, read["H1"], two_body, irreps, read["NELEC"], read["ECORE"])


@functools.cache
def crossing(length=1.83):
    """C2, whose Sigma and Delta states are both Ag."""
    return replace(valence_space("C", "C", length), form="labels", multiplicity=1)


def at_the_crossing(**sections):
    return run(crossing().system(Path()) | {"irrep": 1}, **sections)


@pytest.mark.parametrize("name", ["pm", "eu"])
@pytest.mark.parametrize(
    "keys", [{}, {"walkers": {"target": 1e4}, "stop": {"steps": 600}}], ids=str
)
def test_the_lowest_triplet_of_an_f_shell(name, keys):
    analysis = run({"fcidump": FILES / f"{name}-ion.FCIDUMP", "multiplicity": 3}, **keys)
    assert analysis.full_ci.value == pytest.approx(ion(name).lowest(2), abs=1e-7)


@pytest.mark.parametrize("number", [*range(8), 40, 46, 68, 80, 164])
def test_a_part_of_the_sweep(number):
    """Those from 40 on hide their state, their spin or their irrep from a search."""
    assert verdict(degenerate_sector(1, number, 1500 if number >= 40 else 400)) == "right"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_ladder_parts_a_close_state(ranks):
    exact = crossing().lowest(0, 0)
    assert 1e-4 < crossing().levels(0, 0)[1] - exact < 2e-3
    analysis = at_the_crossing(ranks=ranks, stop={"accuracy": 3e-5}, **SAMPLED)
    assert analysis.full_ci.reached
    assert abs(analysis.full_ci.value - exact) < analysis.full_ci.uncertainty
    assert len(analysis.as_json()["states"]) == 1 < 1 + len(read_result(Path("result.h5")).higher)


def test_a_ladder_with_a_close_state_restarts_bit_for_bit():
    def columns(steps, restart=False):
        at_the_crossing(restart=restart, stop={"accuracy": 1e-6, "steps": steps}, **SAMPLED)
        return read_result(Path("result.h5")).higher[0].columns

    whole, _ = columns(70), columns(45)
    assert_same_columns(whole, columns(70, restart=True))


@pytest.mark.parametrize(
    "keys",
    [
        {"walkers": {"target": 5000}, "trial": {"size": 20}, "stop": {"error": 1e-3}},
        {"shift": {"adaptive": True}, "stop": {"accuracy": 1e-4}},
    ],
    ids=["a fixed population", "a ladder that cannot run two states"],
)
def test_an_interval_covers_a_close_state_that_is_not_parted(keys):
    analysis = at_the_crossing(**keys, **SAMPLED)
    for energy in crossing().levels(0, 0)[:2]:
        assert abs(analysis.full_ci.value - energy) < analysis.full_ci.uncertainty < 0.02
    assert any("The interval covers both" in text for text in analysis.warnings)
    assert not analysis.full_ci.reached


def test_a_scan_through_the_crossing_leaves_the_state_that_was_lowest():
    def at(length, **keys):
        molecule = {"atoms": f"C 0 0 0; C 0 0 {length}", "basis": "sto-3g"}
        system = {"molecule": molecule, "frozen_core": 2, "multiplicity": 1, "irrep": "Ag"}
        return run(system, stop={"accuracy": 1e-4}, **SAMPLED, **keys).full_ci

    at(2.1, output={"file": "first.h5"})
    moved, fresh = at(1.55, propagation={"start": "first.checkpoint.h5"}), at(1.55)
    assert abs(moved.value - fresh.value) < moved.uncertainty + fresh.uncertainty < 1e-3


def test_a_sector_whose_determinants_have_no_connections():
    assert verdict(degenerate_sector(27, 28, 1500)) == "right"
