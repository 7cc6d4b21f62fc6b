"""What `analyse` shows a chemist, beside PySCF."""

import re
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, scf

import fciqmc_cli
from fciqmc_cli.analysis import joint_plot
from fciqmc_cli.analysis.spectrum import Difference
from fciqmc_cli.limit.full_ci import FullCI
from tests.support.program import fciqmc, fciqmc_json

BONDS = (1.6, 2.0, 1.25)


def pyscfs(bond):
    field = scf.RHF(gto.M(atom=f"Li 0 0 0; H 0 0 {bond}", basis="sto-3g", verbose=0)).run()
    return field.e_tot, *fci.FCI(field).kernel()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, paths = tmp_path_factory.mktemp("curve"), []
    for bond in BONDS:
        molecule = {"atoms": f"Li 0 0 0; H 0 0 {bond}", "basis": "sto-3g"}
        paths.append(folder / f"lih-{bond}.h5")
        settings = {"system": {"molecule": molecule}, "rdm": True, "stop": {"accuracy": 1e-6}}
        fciqmc_cli.run(settings | {"seed": 1, "output": {"file": paths[-1]}})
    return paths


def numbers(line):
    return [float(x) for x in re.findall(r"-?\d+\.\d+", line)]


def test_the_summary_leads_with_the_answer(results):
    hartree_fock, energy, vector = pyscfs(BONDS[0])
    lines = fciqmc("analyse", results[0]).stdout.splitlines()
    titles = [re.match("[A-Za-z ]*?(?=:| in )", line) for line in lines if line[0].isupper()]
    assert [title.group() for title in titles[:5]] == [
        "State",
        "Full CI",
        "Correlation energy",
        "Leading determinants",
        "Natural occupations",
    ]
    assert numbers(lines[2])[0] == pytest.approx(energy - hartree_fock, abs=1e-7)
    heaviest = np.sort(vector.ravel() ** 2)[::-1]
    assert lines[4].split()[0].startswith("220")
    assert [numbers(x)[0] for x in lines[4:6]] == pytest.approx(heaviest[:2], abs=6e-4)


def test_the_table_has_each_difference_in_three_units(results):
    rows = fciqmc("analyse", *results, "--table").stdout.splitlines()
    assert len(rows) == 4
    gap = pyscfs(BONDS[1])[1] - pyscfs(BONDS[0])[1]
    found = numbers(rows[2].partition(".h5")[2])
    assert found[2::2] == pytest.approx([1e3 * gap, 27.2114 * gap, 627.509 * gap], rel=1e-5)
    stored = fciqmc_json("analyse", *results, "--table")
    assert stored[1]["difference"]["value"] == pytest.approx(gap, abs=1e-7)
    upper, lower = (fciqmc_cli.open_result(results[n]).full_ci for n in (1, 0))
    noise, bias = (
        np.hypot(upper.statistical, lower.statistical),
        upper.systematic + lower.systematic,
    )
    width = np.linalg.norm([noise, bias], 1.5)  # docs/accuracy.md
    assert stored[1]["difference"]["uncertainty"] == pytest.approx(width, rel=1e-9, abs=0)


def test_in_a_difference_noise_adds_as_squares_and_biases_add_up():
    def width(*parts):
        return Difference.between(*(FullCI(0.0, (), *each) for each in parts)).uncertainty

    noises = np.random.default_rng(1).normal(size=(2, 200_000)) * [[1.5], [2]]
    covering = np.quantile(np.abs(noises[0] - noises[1]), 0.9545)  # two standard errors
    assert width((3, 0), (4, 0)) == pytest.approx(covering, rel=0.01)
    assert width((0, 3), (0, 4)) == pytest.approx(7)
    assert width((3, 0), (0, 4)) == pytest.approx(FullCI(0.0, (), 3, 4).uncertainty)


def test_a_table_says_what_it_cannot_bound_or_compare(results):
    for u, steps in ((4, 5), (2, 5)):
        ring = {"system": {"hubbard": {"lattice": [[6]], "u": u}}, "stop": {"steps": steps}}
        fciqmc_cli.run(ring | {"seed": 1, "output": {"file": f"${u}_{{.h5"}})
    text = fciqmc("analyse", "$4_{.h5", "$2_{.h5", "--table", "--plot", "rings.svg").stdout
    assert "(no bound)" in text.splitlines()[2]
    assert "Warning: $2_{.h5: " in text
    assert "eV" not in text
    assert "(t)" in Path("rings.svg").read_text()
    assert "hartree" in fciqmc("analyse", "$4_{.h5", results[0], "--table", status=2).stderr


def test_several_results_are_drawn_as_one_curve(results, monkeypatch):
    figures = []
    monkeypatch.setattr(joint_plot, "save_figure", lambda figure, _: figures.append(figure))
    joint_plot.plot_together([fciqmc_cli.open_result(path) for path in results], Path("a.png"))
    axes = figures[0].axes[0]
    expected = [(x, 1e3 * (pyscfs(x)[1] - pyscfs(BONDS[0])[1])) for x in sorted(BONDS)]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), expected, atol=1e-4)
    assert "mEh" in axes.get_ylabel()
    assert joint_plot.numbers_in(["a1.h5", "b2.h5"]) is None


def test_an_analysis_prints_itself_briefly(results):
    analysis = fciqmc_cli.open_result(results[0])
    assert f"{pyscfs(BONDS[0])[1]:.6f}"[:-1] in repr(analysis)
    for each in (analysis, analysis.energy, analysis.result, analysis.full_ci):
        assert len(repr(each)) < 600
