"""Named numbers in a geometry."""

from pathlib import Path

import pytest

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.geometry import read_geometry
from tests.support.program import system_of

VALUES = {"r": 0.96, "H": 104.5}


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ("O 0 0 0; H 0 -R h; H 0 +r -h", "O 0 0 0; H 0 -0.96 104.5; H 0 0.96 -104.5"),
        ("O,0,0,0\nH,r,0,h # r", "O 0 0 0; H 0.96 0 104.5"),
        ("H; O H r; H 2 r 1 h", "H; O 1 0.96; H 2 0.96 1 104.5"),
        ("O; H 1 r; H 1 s 2 h; r = 5; s = 1", "O; H 1 0.96; H 1 1 2 104.5"),
        ("2\nat r and h\nH 0 0 r\nH 0 h 0", "H 0 0 0.96; H 0 104.5 0"),
    ],
)
def test_a_variable_stands_for_its_number(named, plain):
    Path("atoms").write_text(named)
    for given in (named, Path("atoms")):
        assert read_geometry(given, VALUES).atoms == read_geometry(plain).atoms


@pytest.mark.parametrize("text", ["H 0 0 0; H 0 0 r", "H; H 1 r", "2\nat h\nH 0 0 0\nH 0 0 r # h"])
def test_an_unused_variable_is_refused(text):
    with pytest.raises(InputError, match="does not use the variable H"):
        read_geometry(text, VALUES)


@pytest.mark.parametrize("given", [[1], {"2r": 1}, {"r": "far"}, {"r": 1, "R": 2}, {"r": "nan"}])
def test_bad_variables_are_refused(given):
    with pytest.raises(InputError, match=r"system\.molecule\.variables"):
        system_of(molecule={"atoms": "H 0 0 0; H 0 0 r", "basis": "sto-3g", "variables": given})


def test_the_molecule_is_built_with_them():
    keys = {"atoms": "H 0 0 0; H 0 0 r", "basis": "sto-3g", "unit": "bohr"}
    system = system_of(molecule=keys | {"variables": {"r": "1.4"}})
    assert system.reference_energy == pytest.approx(-1.1167, abs=1e-4)  # Szabo and Ostlund
