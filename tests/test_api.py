import subprocess
import sys
from pathlib import Path

import pytest
from pyscf import ao2mo

import fciqmc_cli
from fciqmc_cli import InputError
from tests.support.integrals import random_problem
from tests.support.program import HANG_SECONDS, command, fake_clock

PROBLEM = random_problem(5, (2, 1), irreps=2)
RING = {"hubbard": {"lattice": [[6]], "u": 4}}
SHORT = {"stop": {"steps": 1500}, "seed": 1}


def test_every_public_name_is_what_it_says_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs/python.md").read_text()
    for name in set(fciqmc_cli.__all__) - {"__version__"}:
        assert getattr(fciqmc_cli, name).__name__ == name
        assert f"`{name}" in manual
    assert dir(fciqmc_cli) == sorted(fciqmc_cli.__all__)
    with pytest.raises(AttributeError):
        _ = fciqmc_cli.analyse


def test_a_run_from_a_mapping():
    analysis = fciqmc_cli.run({"system": {"hubbard": {"lattice": [[6]], "u": 4}}})
    assert analysis.reliable
    assert analysis.energy.value == pytest.approx(-3.6687061789, abs=1e-9)
    assert fciqmc_cli.open_result("fciqmc.h5").as_json() == analysis.as_json()


def test_an_analysis_shows_itself_in_a_notebook_and_a_name_stays_text():
    output = {"file": "<img src=x>$a^$.h5"}
    analysis = fciqmc_cli.run({"system": RING, "output": output})
    html = analysis._repr_html_()
    assert "-3.668706" in html
    assert "&lt;img src=x&gt;" in html
    assert "<img" not in html
    assert analysis.plot("ring.svg")._repr_png_().startswith(b"\x89PNG")
    assert "<svg" in Path("ring.svg").read_text()


def test_every_rank_learns_how_far_a_stopped_run_came():
    settings = {"system": RING, "stop": {"steps": 10**6, "wall_time": 100}}
    script = f"""{fake_clock(1)}
import fciqmc_cli, os
try:
    fciqmc_cli.run({settings})
except fciqmc_cli.StoppedEarly as stop:
    print(stop.analysis.result.steps, file=open(f"{{os.getpid()}}.steps", "w"), flush=True)
"""
    words = [*command(ranks=2)[:-1], sys.executable, "-c", script]
    subprocess.run(words, check=True, timeout=HANG_SECONDS)
    steps = fciqmc_cli.open_result("fciqmc.h5").result.steps
    assert steps > 0
    assert [int(path.read_text()) for path in Path().glob("*.steps")] == [steps] * 2


@pytest.mark.parametrize("packing", [1, 4, 8])
def test_a_run_from_arrays(packing):
    arguments = (PROBLEM.one_body, ao2mo.restore(packing, PROBLEM.two_body, 5), 3, SHORT)
    analysis = fciqmc_cli.run_integrals(*arguments, constant=1.25, irreps=PROBLEM.irreps)
    assert analysis.energy.value == pytest.approx(PROBLEM.exact(1), abs=1e-9)
    with pytest.raises(InputError, match="other integrals"):
        fciqmc_cli.run_integrals(*arguments, restart=True)


@pytest.mark.parametrize(
    ("two_body", "irreps", "message"),
    [
        (PROBLEM.two_body.transpose(0, 2, 1, 3), None, "chemists' order"),
        (PROBLEM.two_body[1:], None, "fits no packing"),
        (PROBLEM.two_body * 1j, None, "real and finite"),
        (PROBLEM.two_body, [0, 1, 2, 3, 0], "do not have the symmetry"),
    ],
)
def test_bad_arrays_are_refused(two_body, irreps, message):
    with pytest.raises(InputError, match=message):
        fciqmc_cli.run_integrals(PROBLEM.one_body, two_body, 3, SHORT, irreps=irreps)
