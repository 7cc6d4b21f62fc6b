"""Transcorrelated Hamiltonians. tests/hamiltonian/test_conformance.py covers their elements."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, scf

import fciqmc_cli
from fciqmc_cli import InputError
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.solvers.check import check
from fciqmc_cli.solvers.exact import exact as exact_states
from fciqmc_cli.steps.columns import REPLICA_SUMS
from fciqmc_cli.trial.determinants import install_expansion
from scripts.transformed import integrals_of, transformed
from tests.support import oracle
from tests.support.integrals import MEDIUM, Problem, random_problem, skewed, write_fcidump
from tests.support.program import agrees, assert_same_columns, exact, run, settings_of, system_of
from tests.support.stepping import Bench, is_unbiased

SKEWED = skewed(MEDIUM, 0.5)
NOISY = {"walkers": {"target": 2000}, "semistochastic": {"size": 20}, "trial": {"size": 8}}


@pytest.mark.parametrize("core", [0, 9, 1000])
def test_the_step_moves_one_replica_with_the_matrix_and_the_other_with_its_transpose(core):
    bench = Bench(core, hermitian=False, initiator=False, walkers={"replicas": 2})
    samples = []
    for _ in range(1500):
        walkers, _ = bench.spawned(3, 3)
        walkers.engine.settle(bench.time_step, [(0.0, 0, 1.0)] * 2)
        samples.append(bench.read(walkers))

    def is_step_of(matrix):
        right, left = bench.vectors.T
        expected = bench.vectors - bench.time_step * np.array([matrix @ right, left @ matrix]).T
        if core > len(matrix):
            return np.allclose(samples[0], expected, atol=1e-12)
        return is_unbiased(np.array(samples), expected)

    assert is_step_of(bench.matrix)
    assert not is_step_of(bench.matrix.T)


def test_the_estimators_project_from_the_left():
    bench = Bench(hermitian=False)
    trial = np.pad(1e-3 * np.arange(1, 7), (0, len(bench.space) - 6))
    walkers = bench.walkers()
    install_expansion(walkers, SparseVector(bench.words[:6], trial[:6]))
    sums = dict(zip(REPLICA_SUMS, walkers.measure(1, 0), strict=True))
    for name, bra in (("trial", trial), ("projected", np.eye(len(trial))[0])):
        assert sums[f"{name}_numerator"] == pytest.approx(bra @ bench.matrix @ bench.vectors[:, 0])
        assert sums[f"{name}_numerator"] != pytest.approx(bench.vectors[:, 0] @ bench.matrix @ bra)


@pytest.mark.parametrize(
    ("ranks", "keys", "sections"),
    [
        (1, {"bra": "ik"}, {"initiator": False}),
        (2, {"bra": "jl"}, {"shift": {"adaptive": True}}),
        (
            1,
            {"multiplicity": 1},
            {"propagation": {"preconditioned": True}, "initiator": False, "stop": {"steps": 500}},
        ),
    ],
    ids=str,
)
def test_a_run_reaches_the_exact_energy(ranks, keys, sections):
    system = {"fcidump": write_fcidump(SKEWED), "irrep": 1} | keys
    analysis = run(system, ranks, **NOISY | {"stop": {"steps": 3000}} | sections)
    assert agrees(analysis.energy, SKEWED.exact(), 3, 3e-4)
    assert analysis.estimates.keys() == {"trial", "projected", "shift"}
    assert analysis.as_json()["full_ci"]["rungs"][0]["pt2"] is None


@pytest.mark.parametrize(("bra", "ranks", "parity"), [("ik", 1, False), ("jl", 3, "even")])
def test_density_matrices_come_from_left_and_right(bra, ranks, parity):
    system = {"fcidump": write_fcidump(SKEWED), "irrep": 1, "bra": bra, "time_reversal": parity}
    analysis = run(system, ranks, rdm=True, initiator=False, stop={"steps": 2500}, **NOISY)
    sector = SKEWED.sector()
    energies, rights = np.linalg.eig(SKEWED.operator().matrix(sector))
    lowest = energies.real.argmin()
    right, left = np.zeros((2, 35, 35))
    places = tuple(fci.cistring.strs2addr(7, 3, np.array(sector) >> n & 127) for n in (0, 7))
    right[places], left[places] = rights[:, lowest].real, np.linalg.inv(rights)[lowest].real
    one, two = fci.direct_spin1.trans_rdm12(left, right, 7, (3, 3))
    found = fciqmc_cli.read_density_matrices("result.h5")
    assert np.abs(one - one.T).max() > 0.03 < np.abs(two - two.transpose(1, 0, 3, 2)).max()
    np.testing.assert_allclose(found.one, one, atol=3e-3)
    np.testing.assert_allclose(found.two, two, atol=6e-3)
    assert agrees(analysis.estimates["rdm_energy"], SKEWED.exact(), 3, 1e-3)


def test_water_in_non_orthogonal_orbitals():
    atoms = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
    field = scf.RHF(gto.M(atom=atoms, basis="6-31g", symmetry=True, verbose=0)).run(conv_tol=1e-11)
    solver, water = fci.FCI(field), transformed(*integrals_of(field), 0.05)
    energy, vector = solver.kernel()
    settings = {"initiator": False, "walkers": {"target": 5e4}, "rdm": True, "seed": 1}
    settings |= {"stop": {"steps": 2000}, "system": {"time_reversal": "even"}}
    options = {"constant": water.constant, "irreps": water.irreps, "hermitian": False}
    analysis = fciqmc_cli.run_integrals(water.one_body, water.two_body, 10, settings, **options)
    found, true = (
        fciqmc_cli.read_density_matrices("fciqmc.h5").one,
        solver.make_rdm1(vector, 13, 10),
    )
    back = water.transform @ found @ np.linalg.inv(water.transform)
    assert agrees(analysis.energy, energy, 3, 2e-5)
    assert np.abs(found - true).max() > 0.02
    np.testing.assert_allclose(back, true, atol=1e-3)


def test_an_energy_above_the_references_and_a_ladder_that_restarts():
    problem = random_problem(8, (2, 2), irreps=8, coupling=0.04)
    occupied = np.arange(8) < 2
    raising = np.outer(~occupied, occupied)
    one = problem.one_body * np.where(raising, -1, 1)
    two = problem.two_body * np.where(raising[:, :, None, None] & raising, -1, 1)
    problem = replace(problem, one_body=one, two_body=two, fourfold=True, hermitian=False)
    keys = {"semistochastic": {"size": 10}, "stop": {"accuracy": 1e-5}}
    whole = run(write_fcidump(problem), **keys)
    assert problem.exact() > whole.result.reference_energy + 1e-3
    assert abs(whole.full_ci.value - problem.exact()) <= whole.full_ci.uncertainty <= 1e-5
    run("FCIDUMP", **keys | {"stop": {"accuracy": 1e-5, "steps": 17}})
    assert_same_columns(run("FCIDUMP", restart=True, **keys).result.columns, whole.result.columns)


@pytest.mark.parametrize("unrestricted", [False, True])
def test_exact_with_a_frozen_core(unrestricted):
    problem = skewed(random_problem(6, (3, 2), unrestricted=unrestricted), 0.5)
    kept = [d for d in oracle.all_determinants(6, 3, 2) if d & 1 and d >> 6 & 1]
    energy = np.linalg.eigvals(problem.operator().matrix(kept)).real.min()
    assert exact(write_fcidump(problem), frozen_core=1)["energy"] == pytest.approx(energy, abs=1e-9)


def test_exact_gives_several_states_of_a_space_too_large_to_be_dense():
    plain = random_problem(7, (3, 3), coupling=0.08)
    turned = transformed(plain.one_body, plain.two_body, 1.25, plain.irreps, 0.1)
    problem = Problem(turned.one_body, turned.two_body, 1.25, plain.irreps, (3, 3), True, False)
    energies = fci.direct_spin1.kernel(plain.one_body, plain.two_body, 7, 6, nroots=3, ecore=1.25)[
        0
    ]
    found = exact_states(settings_of(write_fcidump(problem), states=3))["energies"]
    assert found == pytest.approx(energies, abs=1e-6)


@pytest.mark.parametrize(("weak", "bra"), [((0, 1), "i and k"), ((1, 0), "j and l")])
def test_the_direction_with_the_compact_right_vector_is_taken(weak, bra):
    """A factor on each virtual orbital keeps the spectrum."""
    factors = np.where(system_of(write_fcidump(MEDIUM)).reference[0], 1, 0.6)
    scale = np.outer(factors, 1 / factors).transpose(weak)
    arrays = {
        "one_body": MEDIUM.one_body * scale,
        "two_body": MEDIUM.two_body * np.multiply.outer(scale, scale),
    }
    path = write_fcidump(replace(MEDIUM, fourfold=True, hermitian=False, **arrays))
    assert f"{bra} of each record are taken as the bra" in " ".join(
        check(settings_of(path))["description"]
    )
    assert system_of(path).asymmetry.left_scale > 2
    assert system_of(path, bra="jl" if bra[0] == "i" else "ik").asymmetry.left_scale < 0.5
    assert exact(path, irrep=1)["energy"] == pytest.approx(MEDIUM.exact(), abs=1e-9)


def test_a_file_without_the_mark_needs_the_key_and_a_tcdump_is_named():
    path = write_fcidump(SKEWED, ST=None)
    with pytest.raises(InputError, match=r"system\.non_hermitian: true"):
        system_of(path)
    assert exact(path, non_hermitian=True, irrep=1)["energy"] == pytest.approx(SKEWED.exact())
    Path("TCDUMP").touch()
    with pytest.raises(InputError, match="TCDUMP are not supported"):
        system_of(path)
    assert "TCDUMP is ignored" in system_of(write_fcidump(SKEWED)).warnings[0]
    with pytest.raises(InputError, match=r"lists \(ij\|kl\) without"):
        system_of(write_fcidump(MEDIUM, ST=1))


@pytest.mark.parametrize(
    ("keys", "sections", "reason"),
    [
        ({}, {"states": 2}, "not orthogonal"),
        ({}, {"rdm": True, "shift": {"adaptive": True}}, "needs a Hermitian"),
        ({"orbitals": "natural"}, {}, "not Hermitian"),
    ],
)
def test_what_needs_a_hermitian_matrix_is_refused(keys, sections, reason):
    with pytest.raises(InputError, match=reason):
        run({"fcidump": write_fcidump(SKEWED)} | keys, **sections)
