"""`fciqmc combine`."""

import math
import shutil
from pathlib import Path

import pytest

from fciqmc_cli.errors import InputError
from fciqmc_cli.series.basis_limit import extrapolate
from fciqmc_cli.series.combination import combine
from fciqmc_cli.series.expression import read_expression
from fciqmc_cli.series.report import format_combination
from tests.support.program import INPUTS, fciqmc_json, run

HYDROGEN, ITS_LIMIT = "H 0 0 0; H 0 0 0.740848", -1.174476  # Kolos and Wolniewicz, at 1.4 bohr


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("2*h.h5 - h2.h5", {"h.h5": 2, "h2.h5": -1}),
        ("-n2.r=1.1.h5+n2-1.5.h5*1e-1", {"n2.r=1.1.h5": -1, "n2-1.5.h5": 0.1}),
        ("n2.r=-1.h5-2-b.h5", {"n2.r=-1.h5": 1, "2-b.h5": -1}),
        ("1/2*(h.h5 - 1/h.h5)/2 \N{MINUS SIGN} h.h5", {"h.h5": -0.75, "1/h.h5": -0.25}),
        ("'a b.h5' + \"(c*).h5\" - s.run1", {"a b.h5": 1, "(c*).h5": 1, "s.run1": -1}),
        ("a b.h5-a b.h5", {"a b.h5": 0}),
    ],
)
def test_expressions(text, weights):
    Path("1").mkdir()
    for name in weights:
        Path(name).touch()
    assert read_expression(text) == {Path(name): weight for name, weight in weights.items()}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "2",
        "a.h5 + 1",
        "a.h5 * b.h5",
        "1/a.h5 /",
        "a.h5 / 0",
        "(a.h5",
        "a.h5 b.h5",
        "a.h5**2",
        "(" * 99 + "a.h5",
        "1e99*1e99*1e99*1e99*a.h5",
    ],
)
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="Cannot read the expression"):
        read_expression(text)


def test_code_is_only_the_name_of_a_missing_file():
    with pytest.raises(InputError, match="Cannot read open"):
        combine(read_expression("open('made','w')"))
    assert not Path("made").exists()


def molecule(name, atoms, basis):
    system = {"molecule": {"atoms": atoms, "basis": basis}}
    run(system, output={"file": name}, stop={"accuracy": 1e-6})
    return combine({Path(name): 1})


def test_a_bond_energy_and_its_basis_set_limit():
    dz, tz = (molecule(f"h2-{x}z.h5", HYDROGEN, f"cc-pv{x}z") for x in "dt")
    atom = molecule("h.h5", "H 0 0 0", "cc-pvdz")
    answer = fciqmc_json("combine", "2*h.h5 - h2-dz.h5")
    assert answer["value"] == pytest.approx(2 * -0.4992784 + 1.1633987, abs=1e-6)  # PySCF's FCI
    assert answer["uncertainty"] < 3e-6
    assert not answer["warnings"]
    assert fciqmc_json("combine", "-h2-dz.h5 + 2*h.h5")["value"] == pytest.approx(answer["value"])
    assert "do not balance: -1 H" in combine(read_expression("h.h5 - h2-dz.h5")).warnings[0]
    for text in ("2h.h5 - h2-dz.h5", "h2-dz.h5 - 2 h.h5"):
        with pytest.raises(InputError, match=r"expected \* after the number"):
            read_expression(text)
    with pytest.raises(InputError, match="names give 2,3"):
        extrapolate(dz, tz, (3, 2))
    assert (
        "differ in system.molecule.basis" in combine(read_expression("2*h.h5-h2-tz.h5")).warnings[0]
    )

    limit = extrapolate(tz, dz, None)
    assert abs(limit.value - ITS_LIMIT) < abs(tz.value - ITS_LIMIT) / 2
    assert abs(limit.value - ITS_LIMIT) < limit.uncertainty < 4e-3
    assert "extrapolation's formula" in format_combination(limit)
    other = molecule("other.h5", HYDROGEN, "aug-cc-pvdz")
    for first, message in ((atom, "geometry"), (tz, "two bases"), (other, "one family")):
        with pytest.raises(InputError, match=message):
            extrapolate(first, tz, None)


def test_uncertainties_of_copies_add_in_full_and_those_of_other_runs_do_not():
    for seed in (1, 2):
        run(
            INPUTS / "ne.FCIDUMP", output={"file": f"{seed}.h5"}, stop={"accuracy": 5e-3}, seed=seed
        )
    shutil.copy("1.h5", "copy.h5")

    def of(text):
        return combine(read_expression(text)).sampled

    one, two = of("1.h5"), of("2.h5")
    assert one.statistical > 0 < one.systematic
    for text in ("1.h5 + 1.h5", "1.h5 + copy.h5"):
        assert of(text).uncertainty == pytest.approx(2 * one.uncertainty)
    assert (of("1.h5 - copy.h5").value, of("1.h5 - copy.h5").uncertainty) == (0, 0)
    both = of("1.h5 - 3*2.h5")
    assert both.statistical == pytest.approx(math.hypot(one.statistical, 3 * two.statistical))
    assert both.systematic == pytest.approx(one.systematic + 3 * two.systematic)


def test_no_bound_is_flagged_and_mixed_units_are_refused():
    run(INPUTS / "ne.FCIDUMP", output={"file": "short.h5"}, stop={"steps": 5})
    short = combine(read_expression("2*short.h5"))
    assert short.uncertainty is None
    assert "no bound" in format_combination(short).splitlines()[2]
    run({"hubbard": {"lattice": [[2]], "u": 4}}, output={"file": "model.h5"}, stop={"steps": 5})
    with pytest.raises(InputError, match="units of Eh"):
        combine(read_expression("short.h5 - model.h5"))
