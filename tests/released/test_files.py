"""Files that a release wrote open whole, and continue.

Each folder is one format version: an input, the result and checkpoint that the release made of it,
and the release's `analyse --json`. Format 1 is from commit d65e9ff.
"""

import json
import lzma
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

import fciqmc_cli
from fciqmc_cli.storage.files import FORMAT_VERSION
from tests.support import spectra
from tests.support.program import agrees, fciqmc

HERE = Path(__file__).parent
EXACT = {"molecule": -7.8823243789, "model": -3.6687061789}  # PySCF's FCI
STORED = [(path.parent.name, path.stem) for path in sorted(HERE.glob("format-*/*.yaml"))]


def unpack(folder, name):
    """Returns the release's analysis."""
    shutil.copy(HERE / folder / f"{name}.yaml", ".")
    for packed in (HERE / folder).glob(f"{name}.*.xz"):
        Path(packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
    return json.loads((HERE / folder / f"{name}.json").read_text())


def stored_columns(name):
    with h5py.File(f"{name}.h5") as file:
        return {key: column[()] for key, column in file["steps"].items()}


def test_every_format_has_its_files():
    assert {folder for folder, _ in STORED} == {f"format-{n + 1}" for n in range(FORMAT_VERSION)}


@pytest.mark.parametrize(("folder", "name"), STORED)
def test_a_result_opens_whole(folder, name):
    then = unpack(folder, name)
    analysis = fciqmc_cli.open_result(f"{name}.h5", start=then["start"])
    now = analysis.as_json()
    assert now.keys() >= then.keys()
    for key in ("steps", "reference_energy", "natural_occupations"):
        assert now.get(key) == pytest.approx(then.get(key), abs=1e-12)
    for estimator, estimate in then["estimates"].items():
        assert now["estimates"][estimator]["value"] == pytest.approx(estimate["value"], abs=1e-11)
    for key, column in stored_columns(name).items():
        np.testing.assert_array_equal(analysis.result.columns[key], column)
    if "natural_occupations" in then:
        matrices = fciqmc_cli.read_density_matrices(f"{name}.h5")
        assert np.einsum("ppqq", matrices.two) == pytest.approx(4 * 3)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("folder", "name"), STORED)
def test_a_checkpoint_continues(folder, name, ranks):
    then, before = unpack(folder, name), stored_columns(name)
    steps = 2 * then["steps"]
    log = fciqmc("run", f"{name}.yaml", "--restart", "--set", f"stop.steps={steps}", ranks=ranks)
    assert "afresh" not in log.stdout
    analysis = fciqmc_cli.open_result(f"{name}.h5")
    assert analysis.result.steps == steps
    assert analysis.start < then["steps"]
    for key, column in before.items():
        np.testing.assert_array_equal(analysis.result.columns[key][: len(column)], column)
    assert agrees(analysis.energy, EXACT[name])
    assert analysis.energy.error < 1.5 * then["energy"]["error"]
    if "natural_occupations" in then:
        assert analysis.result.density_from == 900
        assert analysis.result.natural_occupations == pytest.approx(
            then["natural_occupations"], abs=3e-3
        )


@pytest.mark.parametrize(("folder", "name"), STORED)
def test_a_checkpoint_starts_another_run(folder, name):
    unpack(folder, name)
    changes = [f"propagation.start={name}.checkpoint.h5", "stop.steps=1"]
    fciqmc("run", f"{name}.yaml", "-o", "next.h5", *(f"--set={change}" for change in changes))
    with h5py.File(f"{name}.checkpoint.h5") as file:
        populations = np.abs(file["amplitudes"][:, :2]).sum(axis=0)
    assert stored_columns("next")["population"][0] == pytest.approx(populations)


def test_a_ladder_in_natural_orbitals_opens_and_climbs_on():
    then = unpack("format-2/ladder", "water")
    limit = fciqmc_cli.open_result("water.h5").full_ci
    assert [x.value for x in limit.rungs] == pytest.approx(
        [x["value"] for x in then["full_ci"]["rungs"]], abs=1e-11
    )
    assert [x.pt2 for x in limit.rungs] == pytest.approx(
        [x["pt2"] for x in then["full_ci"]["rungs"]]
    )
    assert limit.value == pytest.approx(then["full_ci"]["value"], abs=1e-11)
    assert limit.uncertainty == pytest.approx(then["full_ci"]["uncertainty"], rel=0.05)
    with h5py.File("water.h5", "r+") as file:
        file.attrs["core_has_stalled"] = True
    settings = yaml.safe_load(Path("water.yaml").read_text()) | {"output": {"file": "water.h5"}}
    more = fciqmc_cli.run(settings | {"stop": {"accuracy": 1e-4}}, restart=True).full_ci
    assert more.rungs[0] == limit.rungs[0]
    assert fciqmc_cli.open_result("water.h5").result.core_has_stalled
    assert abs(more.value + 76.1208743459) < more.uncertainty <= 1e-4  # PySCF's FCI


def test_several_states_open_whole_and_go_on():
    then = unpack("format-2/states", "states")
    now = fciqmc_cli.open_result("states.h5").as_json()
    for before, after in zip(then["states"], now["states"], strict=True):
        assert after["energy"]["value"] == pytest.approx(before["energy"]["value"], abs=1e-11)
        assert after["leading"] == before["leading"]
    assert fciqmc_cli.read_transition_matrices("states.h5").shape == (2, 2, 2, 6, 6)
    assert np.trace(fciqmc_cli.read_density_matrices("states.h5", 1).one) == pytest.approx(4)
    fciqmc("run", "states.yaml", "--restart", "--set", "stop.steps=400")
    truth = spectra.of_molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", 4)
    singlets = np.array(truth.energies)[np.abs(truth.spins) < 0.1][:2]
    for state, energy in zip(fciqmc_cli.open_result("states.h5").states, singlets, strict=True):
        assert state.result.steps == 400
        assert agrees(state.energy, energy, widest=1e-5)


def test_guided_walkers_open_and_go_on():
    then = unpack("format-3/guided", "spins")
    now = fciqmc_cli.open_result("spins.h5")
    assert now.energy.value == pytest.approx(then["energy"]["value"], abs=1e-11)
    assert (
        "afresh" not in fciqmc("run", "spins.yaml", "--restart", "--set", "stop.steps=3000").stdout
    )
    assert agrees(fciqmc_cli.open_result("spins.h5").energy, -5.387390917, widest=2e-3)  # Bethe's
