"""Natural orbitals change no energy, and no density matrix that a user sees."""

import numpy as np
import pytest
from pyscf import fci

from fciqmc_cli import read_density_matrices
from fciqmc_cli.errors import InputError
from fciqmc_cli.job.setup import set_up
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.state import Freedom, system_in_its_state
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import exact, run, settings_of


@pytest.mark.parametrize(("electrons", "keys"), [((2, 2), {"time_reversal": "even"}), ((3, 2), {})])
def test_they_are_the_states_and_the_matrices_come_back_in_the_inputs_orbitals(electrons, keys):
    problem = random_problem(5, electrons, coupling=0.1)
    system = {"fcidump": write_fcidump(problem), "orbitals": "natural"} | keys
    arguments = (problem.one_body, problem.two_body, 5, electrons)
    energy, vector = fci.direct_spin1.kernel(*arguments, ecore=problem.constant, tol=1e-13)
    one, two = fci.direct_spin1.make_rdm12(vector, 5, electrons)

    rotation = system_in_its_state(settings_of(system).system, Freedom())[0].rotation
    turned = rotation.T @ one @ rotation
    assert (
        np.abs(turned - np.diag(turned.diagonal())).max()
        < 1e-4
        < np.abs(np.triu(one, 1)).max() / 100
    )
    assert exact(**system)["energy"] == pytest.approx(energy, abs=1e-9)
    for steps in (600, 1500):
        run(system, restart=steps > 600, rdm={"start": 1200}, stop={"steps": steps})
    matrices = read_density_matrices("result.h5")
    np.testing.assert_allclose(matrices.one, one, atol=1e-5)
    np.testing.assert_allclose(matrices.two, two, atol=1e-5)
    with pytest.raises(InputError, match="natural_orbitals was True"):
        run(system | {"orbitals": "given"}, restart=True, stop={"steps": 1600})


def test_a_model_has_none():
    with pytest.raises(InputError, match="a model keeps its own orbitals"):
        exact(hubbard={"lattice": [[4]], "u": 1}, orbitals="natural")


def test_a_ladder_optimises_the_orbitals_of_a_diffuse_state_and_keeps_its_reference():
    ozone = {"atoms": "O 0 0 0; O 0 1.0885 0.6672; O 0 -1.0885 0.6672", "basis": "6-31g"}
    settings = (
        settings_of({"molecule": ozone, "frozen_core": 3}, stop={"accuracy": x})
        for x in (1e-3, 0.1)
    )
    far, near = (set_up(each, Communicator()) for each in settings)
    assert far.system.reference_energy == pytest.approx(near.system.reference_energy, abs=1e-9)
    assert far.predictor.selection(0).variational < near.predictor.selection(0).variational - 2e-3
