"""A ladder's enlarged core: its own state, and the running mean of the spawns onto it."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci
from pyscf.tools import fcidump

from fciqmc_cli import api
from fciqmc_cli.analysis.estimators import sampled_series
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.ladder import policy
from fciqmc_cli.steps.diagnostics import leading_determinants
from fciqmc_cli.steps.solved_core import SolvedCore
from fciqmc_cli.storage.checkpoint import read_checkpoint
from scripts.known_energies import Molecule
from tests.support.program import INPUTS, fciqmc, patched, run, simulation_of

AS_GIVEN = {"orbitals": "given", "time_reversal": False}
NEON = {"fcidump": str(INPUTS / "ne.FCIDUMP")} | AS_GIVEN
NEON_FCI = -128.680881  # PySCF's
STOP = {"accuracy": 1e-7}


def test_its_energy_is_pyscfs_for_its_vector_and_within_a_percent_of_the_lowest():
    water = Molecule("O 0 0 0; H 0 0.76 0.59; H 0 -0.8 0.62", "6-31g", frozen=1)
    keys, exact = water.prepare(Path("FCIDUMP"))
    simulation = simulation_of(keys | AS_GIVEN, stop=STOP)
    solved, system = simulation.schedule.solved_core, simulation.walkers.hamiltonian.system
    dump, count = fcidump.read("FCIDUMP", verbose=False), system.orbitals
    strings = bits.unpack(solved.state.determinants, count) @ (1 << np.arange(count))
    places = tuple(fci.cistring.strs2addr(count, 4, x) for x in strings.T.copy())
    vector = np.zeros((fci.cistring.num_strings(count, 4),) * 2)
    vector[places] = solved.state.values
    matrix = fci.direct_spin1.absorb_h1e(dump["H1"], dump["H2"], count, 8, 0.5)
    image = fci.direct_spin1.contract_2e(matrix, vector, count, 8)[places]
    energy = image @ solved.state.values
    assert solved.energy + system.reference_energy == pytest.approx(
        energy + dump["ECORE"], abs=1e-9
    )
    residual = image - energy * solved.state.values
    assert residual @ residual < 0.01 * (energy + dump["ECORE"] - exact)


def test_the_noise_of_its_light_members_does_not_lower_the_leading_weight():
    simulation = simulation_of(NEON, stop=STOP)
    walkers, vector = simulation.walkers, simulation.schedule.solved_core.state.values
    amplitudes = walkers.engine.state(0)[: len(vector)]
    amplitudes[1:] += np.random.default_rng(0).normal(0, amplitudes[0] / 150, len(vector) - 1)
    assert leading_determinants(walkers)[0]["weight"] < 0.9 * vector[0] ** 2
    weight = leading_determinants(walkers, vector)[0]["weight"]
    assert weight == pytest.approx(vector[0] ** 2, rel=0.01)


@pytest.mark.parametrize("kept", [1, 0.9], ids=["as it is", "with a planted leak"])
def test_with_every_walker_an_initiator_the_mean_inflow_leaves_no_bias(kept, monkeypatch):
    def leaking(core, steps, scale, average=SolvedCore.average_inflow):
        average(core, steps, scale * kept)

    monkeypatch.setattr(SolvedCore, "average_inflow", leaking)
    monkeypatch.setattr(policy.Policy, "next_move", lambda *_: False)
    monkeypatch.setattr("fciqmc_cli.ladder.plan._largest_core", lambda *_: 100)
    monkeypatch.setattr("fciqmc_cli.ladder.constants.FEWEST_FIRST_WALKERS", 1e4)
    result = run(NEON, stop=STOP | {"steps": 230}, initiator={"threshold": 0.5}).result
    energies = sampled_series(result.columns, result.reference_energy)["trial"][30:]
    error = energies.reshape(10, -1).mean(axis=1).std(ddof=1) / np.sqrt(10)
    assert error < 1e-4
    assert (abs(energies.mean() - NEON_FCI) < 3 * error) == (kept == 1)


def test_the_mean_inflow_leaves_fewer_walkers_to_noise(monkeypatch):
    atoms = "O 0 0 0; O 0 1.0885 0.6672; O 0 -1.0885 0.6672"
    ozone = {"molecule": {"atoms": atoms, "basis": "6-31g"}, "frozen_core": 3, "orbitals": "given"}

    def share_of_signal():
        return 1 - run(ozone, stop=STOP | {"steps": 30}).full_ci.rungs[0].non_initiators

    averaged = share_of_signal()
    monkeypatch.setattr(SolvedCore, "average_inflow", lambda *_: None)
    assert averaged > 1.4 * share_of_signal()


@pytest.mark.parametrize(("before", "after"), [(3, 2), (2, 1)])
def test_it_survives_load_balancing_and_other_ranks(before, after):
    def until(steps):
        stop = STOP | {"steps": steps}
        Path("in.yaml").write_text(json.dumps({"system": NEON, "stop": stop, "seed": 1}))
        return "run", "in.yaml", "--restart"

    def stored_state():
        (determinants, vector), _ = read_checkpoint(Path("in.checkpoint.h5")).solved_core
        return vector[np.argsort(determinants[:, 0])]

    lines = "from fciqmc_cli.steps import balance; balance._UNEVEN, balance._EVEN = 1, 1"
    assert "evened" in patched(lines, *until(22), ranks=before).stdout
    first = stored_state()
    fciqmc(*until(30), ranks=after)
    np.testing.assert_array_equal(stored_state(), first)
    (rung,) = api.open_result("in.h5").full_ci.rungs
    assert abs(rung.value - NEON_FCI) < rung.gauge / 2 < 1e-4
