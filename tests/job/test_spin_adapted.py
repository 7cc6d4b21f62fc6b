"""Whole runs in configuration state functions, against PySCF's FCI and dense matrices."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, mrpt, scf

import fciqmc_cli
from fciqmc_cli import FCIQMCSolver, read_density_matrices, read_transition_matrices
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import segments
from fciqmc_cli.solvers.check import check
from fciqmc_cli.storage.checkpoint import checkpoint_path, read_checkpoint
from scripts.cluster_cases import model_cluster
from tests.support.integrals import random_problem, skewed, write_fcidump
from tests.support.lattices import box_bonds, spin_levels
from tests.support.program import agrees, assert_same_columns, exact, run, settings_of

ADAPTED = {"spin_adapted": True}
SAMPLED = {"initiator": False, "semistochastic": {"size": 30}, "trial": {"size": 20}}


def problem_and_states(electrons, count=1):
    """PySCF's lowest states of the spin ms2 / 2."""
    problem = random_problem(6, electrons, coupling=0.08)
    solver, spin = fci.direct_spin1.FCI(), (electrons[0] - electrons[1]) / 2
    arrays = problem.one_body, problem.two_body
    found = solver.kernel(*arrays, 6, electrons, nroots=12, pspace_size=400, ecore=problem.constant)
    states = [
        (energy, vector)
        for energy, vector in zip(*found, strict=True)
        if abs(solver.spin_square(vector, 6, electrons)[0] - spin * (spin + 1)) < 1e-6
    ]
    return {"fcidump": write_fcidump(problem)} | ADAPTED, states[:count]


def sampled(system, steps=2000, **sections):
    sections = SAMPLED | {"walkers": {"target": 3000}, "stop": {"steps": steps}} | sections
    return run(system, **sections)


@pytest.mark.parametrize(
    ("electrons", "ranks"), [((3, 3), 1), ((4, 2), 1), ((4, 2), 2), ((3, 3), 3)]
)
def test_energy_and_density_matrices(electrons, ranks):
    system, ((energy, vector),) = problem_and_states(electrons)
    analysis = sampled(system, ranks=ranks, rdm=True, walkers={"target": 12_000})
    assert agrees(analysis.energy, energy)
    assert agrees(analysis.estimates["rdm_energy"], energy, widest=4e-3)
    assert set(analysis.leading[0]["occupation"]) <= set("0ud2")
    ones, twos = fci.direct_spin1.make_rdm12s(vector, 6, electrons)
    found = read_density_matrices("result.h5")
    np.testing.assert_allclose([found.one_a, found.one_b], ones, atol=0.008)
    np.testing.assert_allclose(
        found.two, fci.direct_spin1.make_rdm12(vector, 6, electrons)[1], atol=0.012
    )
    assert analysis.result.trace_defect < 1e-9
    if electrons[0] == electrons[1]:
        np.testing.assert_allclose([found.two_aa, found.two_ab, found.two_bb], twos, atol=0.008)
    else:
        with pytest.raises(InputError, match="only for a singlet"):
            _ = found.with_frozen_core().two_aa


def test_a_planted_bias_fails_that_test(monkeypatch):
    """Triplet-coupled pairs of electrons count 10% too much."""
    table = segments.segment_table(6)
    table[:, ::2, :, :, 1] *= np.where(np.add.outer([0, 1, 1, 2], [0, 1, 1, 2]) % 2, 1.1, 1)
    monkeypatch.setattr("fciqmc_cli.hamiltonian.spin_adapted.segment_table", lambda _: table)
    system, ((energy, _),) = problem_and_states((3, 3))
    assert not agrees(sampled(system).energy, energy)


def test_a_whole_core_gives_exact_matrices_and_properties():
    system, ((_, vector),) = problem_and_states((3, 3))
    found = []
    for keys in (system, system | {"spin_adapted": False}):
        run(keys, rdm=True, stop={"accuracy": 1e-6})
        np.testing.assert_allclose(
            read_density_matrices("result.h5").two,
            fci.direct_spin1.make_rdm12(vector, 6, 6)[1],
            atol=1e-5,
        )
        found.append(fciqmc_cli.read_properties("result.h5").as_json())
    for name in ("entropies", "mutual_information", "spin_correlations", "charge_correlations"):
        np.testing.assert_allclose(found[0][name], found[1][name], atol=1e-4)


def test_several_states_all_have_its_spin():
    system, states = problem_and_states((3, 3), 3)
    energies = [energy for energy, _ in states]
    assert exact(**system)["energy"] == pytest.approx(energies[0], abs=1e-8)
    analysis = run(system, states=3, rdm=True, stop={"accuracy": 1e-5})
    np.testing.assert_allclose([x.full_ci.value for x in analysis.states], energies, atol=1e-5)
    moves = read_transition_matrices("result.h5")[0, 1].sum(axis=0)
    expected = fci.direct_spin1.trans_rdm1(states[0][1], states[1][1], 6, 6).T
    np.testing.assert_allclose(moves * np.sign(np.vdot(moves, expected)), expected, atol=0.02)


def test_a_ladder_covers_a_molecule():
    molecule = {"atoms": "N 0 0 0; N 0 0 1.5", "basis": "6-31g"}
    system = {"molecule": molecule, "active_space": {"electrons": 10, "orbitals": 12}}
    limit = run(system | ADAPTED, stop={"accuracy": 1e-3}).full_ci
    assert limit.reached and limit.rungs[-1].non_initiators
    assert abs(limit.value - exact(**system)["energy"]) < limit.uncertainty


@pytest.mark.parametrize("multiplicity", [1, 3])
@pytest.mark.parametrize(
    "system",
    [
        {"hubbard": {"lattice": [[6]], "u": 4}},
        {"hubbard": {"lattice": [[6]], "u": 4, "periodic": False}},
        {
            "molecule": {"atoms": "N 0 0 0; N 0 0 1.3", "basis": "sto-3g"},
            "active_space": {"electrons": 6, "orbitals": 6},
            "gas": [
                {"orbitals": [5, 6, 7], "electrons": [4, 6]},
                {"orbitals": [8, 9, 10], "electrons": [0, 2]},
            ],
        },
    ],
    ids=["momenta", "sites", "gas"],
)
def test_other_systems_agree_with_determinants(system, multiplicity):
    system = system | {"multiplicity": multiplicity}
    assert agrees(sampled(system | ADAPTED, 3000).energy, exact(**system)["energy"], widest=4e-3)


@pytest.mark.parametrize("multiplicity", [1, 5])
def test_a_chain_of_spins(multiplicity):
    energies, spins = spin_levels(box_bonds((10,), (0,)))
    system = {"heisenberg": {"lattice": [[10]], "periodic": False}, "multiplicity": multiplicity}
    assert agrees(
        sampled(system | ADAPTED, 4000).energy, energies[spins == multiplicity][0], widest=2e-3
    )


@pytest.mark.parametrize("keys", [ADAPTED, {}], ids=["functions", "determinants"])
def test_a_quartet_of_three_centres_in_random_orbitals(keys):
    model = model_cluster((3, 3, 3), 1)
    system = {"fcidump": model.turned(1).written(Path("FCIDUMP")), "multiplicity": 4}
    analysis = run(system | keys, stop={"accuracy": 1e-3})
    assert (
        abs(analysis.full_ci.value - model.lowest(3)[0])
        < analysis.full_ci.uncertainty + 1e-7
        < 5e-3
    )
    assert [shells[-1] - shells[0] for shells in analysis.state.centres.orbitals] == [2, 2, 2]


def test_over_twelve_open_shells_are_coupled_unasked():
    system = {"fcidump": model_cluster((5, 5, 4), 0, hopping=0.1).written(Path("FCIDUMP"))}
    picks = {x["key"]: x["value"] for x in check(settings_of(system))["method"]}
    assert picks["system.spin_adapted"]


def test_terms_of_a_linear_molecule_are_those_of_determinants():
    molecule = {"atoms": "C 0 0 0; C 0 0 1.6", "basis": "sto-3g"}
    system = {"molecule": molecule, "frozen_core": 2, "irrep": "Sigma_g+"}
    own, theirs = (run(x, states=2, stop={"accuracy": 1e-4}) for x in (system | ADAPTED, system))
    for state, expected in zip(own.states, theirs.states, strict=True):
        assert state.state.name == expected.state.name
        assert state.full_ci.value == pytest.approx(expected.full_ci.value, abs=1e-5)


def test_nevpt2_is_pyscfs():
    mean_field = scf.RHF(gto.M(atom="O 0 0 0; O 0 0 1.4", basis="6-31g", spin=2, verbose=0)).run()
    casci = mcscf.CASCI(mean_field, 6, 8)
    expected = mrpt.NEVPT(mcscf.CASCI(mean_field, 6, 8).run()).kernel()
    casci.fcisolver = FCIQMCSolver(seed=1, settings={"system": ADAPTED})
    assert mrpt.NEVPT(casci.run()).kernel() == pytest.approx(expected, abs=1e-4)


def test_a_restart_is_exact_and_keeps_its_basis():
    system, _ = problem_and_states((4, 2))
    whole = sampled(system, 700).result.columns
    path = checkpoint_path(sampled(system, 450).result.path)
    assert read_checkpoint(path).identity["spin_adapted"]
    assert_same_columns(whole, sampled(system, 700, restart=True).result.columns)
    with pytest.raises(InputError, match="spin_adapted"):
        sampled(system | {"spin_adapted": False}, 800, restart=True)
    with pytest.raises(InputError, match="spin_adapted"):
        sampled(
            system | {"spin_adapted": False}, propagation={"start": path}, output={"file": "b.h5"}
        )


def test_casscf_of_a_triplet():
    molecule = gto.M(atom="O 0 0 0; O 0 0 1.2", basis="6-31g", spin=2, verbose=0)
    mean_field = scf.RHF(molecule).run()
    casscf = mcscf.CASSCF(mean_field, 6, 8)
    casscf.fcisolver = FCIQMCSolver(seed=1, settings={"system": ADAPTED})
    expected = mcscf.CASSCF(mean_field, 6, 8).run()
    assert casscf.run().e_tot == pytest.approx(expected.e_tot, abs=1e-4)
    np.testing.assert_allclose(casscf.make_rdm1s(), expected.make_rdm1s(), atol=2e-3)


def test_what_it_cannot_do_is_refused():
    unrestricted = write_fcidump(random_problem(4, (2, 2), unrestricted=True), "U")
    transcorrelated = write_fcidump(skewed(random_problem(4, (2, 2))), "T")
    ring = {"hubbard": {"lattice": [[4]], "u": 4, "basis": "site"}}
    for system, sections, words in (
        ({"fcidump": unrestricted}, {}, "unrestricted"),
        ({"fcidump": transcorrelated}, {}, "Hermitian"),
        ({"electron_gas": {"rs": 1, "spin_orbitals": 14}, "electrons": 2}, {}, "integrals"),
        (ring | {"time_reversal": "even"}, {}, "time_reversal"),
        (ring, {"trial": {"kind": "gutzwiller"}}, "determinants"),
    ):
        with pytest.raises(InputError, match=words):
            check(settings_of(system | ADAPTED, **sections))
