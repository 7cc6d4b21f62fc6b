"""`fciqmc properties`: its exports and its refusals."""

import csv
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from fciqmc_cli import InputError, read_properties
from fciqmc_cli.commands import cli
from tests.released.test_files import unpack
from tests.support.correlations import state_of
from tests.support.integrals import random_problem, skewed, write_fcidump
from tests.support.program import fciqmc, run, settings_of

RING = {"hubbard": {"lattice": [[4]], "u": 4, "basis": "site"}}
SHORT = {"rdm": {"start": 200}, "stop": {"steps": 300}, "walkers": {"target": 100}}


def properties(*arguments):
    return CliRunner().invoke(cli, ["properties", *arguments], catch_exceptions=False).stdout


def test_the_exports_hold_the_numbers_and_names_stay_text():
    names = ["=1+1", "<b>$a^$"]
    run(RING, **SHORT, fragments=dict(zip(names, ([1, 2], [3, 4]), strict=True)))
    found = json.loads(properties("result.h5", "--json", "--csv", "a.csv", "--plot", "a.svg"))
    assert found["fragments"]["names"] == names
    rows = {tuple(x[:3]): x[3:] for x in csv.reader(Path("a.csv").read_text().splitlines())}
    wanted = [x["mutual_information"][0][2] for x in (found, found["errors"])]
    assert list(map(float, rows["mutual_information", "1", "3"])) == wanted
    product = rows["fragments.spin_correlations", "'=1+1", names[1]][0]
    assert float(product) == found["fragments"]["spin_correlations"][0][1]
    assert "<svg" in Path("a.svg").read_text()
    assert "=1+1, <b>$a^$" in properties("result.h5")
    assert "&lt;b&gt;" in read_properties("result.h5")._repr_html_()


def test_the_states_of_several_irreps_can_be_picked():
    problem = random_problem(4, (2, 2), irreps=2)
    run({"fcidump": write_fcidump(problem), "irrep": [1, 2]}, rdm=True, stop={"accuracy": 1e-5})
    found = json.loads(properties("result.h5", "--state", "2", "--json"))
    expected = state_of(problem, irrep=0).of_orbitals(range(1, 5))  # the other irrep lies lower
    assert found["entropies"] == pytest.approx(expected["entropies"], abs=1e-5)


def test_bad_options_are_refused_and_nothing_is_written():
    run(RING, **SHORT)
    for options, message in [
        (["--state", "2"], "holds 1"),
        (["--fragments", "{a: [5]}"], "a lists orbital 5, but the system has 4"),
        (["--fragments", "{a: {atoms: [1]}}"], "only system.molecule has atoms"),
        (["--fragments", "{a: [1"], "--fragments"),
        (["--fragments", ""], "expected a name and a list"),
        (["--molden", "a.molden"], "needs a basis"),
        (["--plot", "result.h5"], "could destroy a result"),
        (["--plot", "a.csv"], "name one file"),
        (["--plot", "a.doc"], "end the name with"),
        (["--plot", "absent/a.png"], "folder does not exist"),
        (["--time", "soon"], "--time"),
    ]:
        with pytest.raises(InputError, match=message):
            properties("result.h5", "--csv", "a.csv", *options)
    assert not list(Path().glob("a.*"))


@pytest.mark.parametrize(
    ("fragments", "message"),
    [
        ([1, 2], "expected a name"),
        ({"a": [0]}, "start from 1"),
        ({"a": [1, 1]}, "lists 1 twice"),
        ({"a": [1.5]}, "fragments: a"),
        ({"a": {"atom": [1]}}, "a needs a list"),
        ({"a": [1], "b": {"atoms": [1]}}, "one kind for all"),
    ],
)
def test_bad_fragments_are_refused(fragments, message):
    with pytest.raises(InputError, match=message):
        settings_of(RING, fragments=fragments)


def test_fragments_that_overlap_or_are_frozen_get_a_warning():
    system = {"fcidump": write_fcidump(random_problem(4, (2, 2))), "frozen_core": 1}
    run(system, **SHORT, fragments={"a": [1], "b": [2, 3], "c": [3, 4]})
    frozen, shared = read_properties("result.h5").warnings[-2:]
    assert "a holds no active orbital" in frozen and "are 2, 3, 4" in frozen
    assert "b and c overlap" in shared


def test_a_file_that_is_no_result_does_not_crash_the_exit():
    Path("cut.h5").write_text("half a file")
    assert "damaged" in fciqmc("properties", "cut.h5", status=2).stderr


def test_fragments_beyond_the_system_are_refused_before_the_run():
    with pytest.raises(InputError, match="a lists orbital 9"):
        run(RING, **SHORT, fragments={"a": [9]})


def test_a_result_that_cannot_give_them_says_why():
    waves = {"hubbard": {"lattice": [[4]], "u": 4}}
    unrestricted = write_fcidump(random_problem(3, (2, 1), unrestricted=True), "uhf")
    for system, keys, message in [
        (RING, {"rdm": False}, "Add `rdm: true`"),
        (RING, {"rdm": {"start": 1000}}, "no density matrices yet"),
        (waves, {}, "was run in plane waves"),
        (unrestricted, {}, "restricted orbitals"),
        (write_fcidump(skewed(random_problem(3, (1, 1)))), {}, "non-Hermitian"),
    ]:
        run(system, **SHORT | keys)
        with pytest.raises(InputError, match=message):
            properties("result.h5", "--fragments", "{a: [1]}")


def test_sums_that_an_earlier_release_began_give_no_mutual_information():
    then = unpack("format-2", "molecule")
    found = json.loads(properties("molecule.h5", "--json"))
    assert found["natural_occupations"] == pytest.approx(then["natural_occupations"], abs=1e-10)
    assert found["mutual_information"] is found["errors"]["entropies"][0] is None
    longer = ["run", "molecule.yaml", "--restart", "--set", f"stop.steps={2 * then['steps']}"]
    CliRunner().invoke(cli, longer, catch_exceptions=False)
    continued = read_properties("molecule.h5")
    assert continued.mutual_information is None
    assert continued.entropies == pytest.approx(found["entropies"], abs=0.01)


def test_a_further_run_of_another_hamiltonian_is_not_used():
    system = {"fcidump": write_fcidump(random_problem(4, (2, 2))), "orbitals": "natural"}
    run(system, **SHORT)
    assert "repeat that command" in properties("result.h5", "--time", "0")
    assert not list(Path().glob("*given*"))
    Path("FCIDUMP").unlink()
    assert "The further run: Cannot read" in properties("result.h5")
    write_fcidump(random_problem(4, (2, 2), seed=1))
    assert "has not found the same state" in properties("result.h5")
    assert read_properties("result.h5").mutual_information is None
