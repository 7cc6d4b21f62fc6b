"""Density matrices against PySCF's, element by element."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from fciqmc_cli import DensityMatrices, read_density_matrices, run_integrals
from fciqmc_cli.ci import spaces
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.steps.columns import DENSITY_SUMS
from tests.support import oracle
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import agrees, as_integers, run, simulation_of
from tests.support.stepping import is_unbiased

BLOCKS = ("one_a", "one_b", "two_aa", "two_ab", "two_bb")


def in_pyscfs_form(system, determinants, vector):
    """The CI matrix of a vector over the program's determinants."""
    n, (alpha, beta) = system.orbitals, system.electrons
    matrix = np.zeros((fci.cistring.num_strings(n, alpha), fci.cistring.num_strings(n, beta)))
    for determinant, value in zip(as_integers(determinants, n), vector, strict=True):
        row = fci.cistring.str2addr(n, alpha, determinant % 2**n)
        matrix[row, fci.cistring.str2addr(n, beta, determinant >> n)] = value
    if system.time_reversal:
        closed = np.diag(matrix.diagonal())
        matrix = closed + (matrix - closed + system.time_reversal * (matrix - closed).T) / np.sqrt(
            2
        )
    return matrix


def sampled_blocks(density, n):
    layout, sums = density.layout, density.sums
    ones = [layout.one_body(sums, spin) for spin in (0, 1)]
    twos = [
        [layout.two_body(sums, *spins, p) for p in range(n)] for spins in ((0, 0), (0, 1), (1, 1))
    ]
    return np.concatenate([np.ravel(block) for block in (*ones, *twos)])


RING = {"hubbard": {"lattice": [[5]], "u": 4}, "electrons": 4}


@pytest.mark.parametrize("core", [0, 6, 1000])
@pytest.mark.parametrize(
    "keys",
    [
        (2, 2),
        (3, 1),
        RING,
        RING | {"time_reversal": "even"},
        {"hubbard": {"lattice": [[4]], "u": 4, "basis": "site"}, "time_reversal": "odd"},
        {"electron_gas": {"rs": 2, "spin_orbitals": 14}, "electrons": 3},
    ],
    ids=str,
)
def test_samples_of_fixed_vectors_average_to_their_transition_matrices(keys, core):
    given = write_fcidump(random_problem(5, keys, irreps=2)) if isinstance(keys, tuple) else keys
    simulation = simulation_of(given, rdm=True, walkers={"attempts": 100})
    walkers, density = simulation.walkers, simulation.schedule.density
    system, compiled = walkers.hamiltonian.system, walkers.hamiltonian.compiled
    determinants = bits.union(walkers.hamiltonian.reference[None], spaces.active_space(system))
    random = np.random.default_rng(1)
    vectors = random.normal(size=(len(determinants), 1)) * 2 + random.normal(
        size=(len(determinants), 2)
    )
    vectors[0] = 3, 4
    walkers.engine.state(0)[:] = walkers.engine.state(1)[:] = 0
    walkers.add(determinants, vectors)
    if core:
        walkers.set_core(determinants[:core])
    walkers.project_core(0)

    samples, n = [], system.orbitals
    for _ in range(2 if core > len(determinants) else 120):
        density.assign(None)
        density.sample(-1)
        density.collect()
        traces = np.array(walkers.measure(1, 0)[-len(DENSITY_SUMS) :])
        samples.append(np.r_[sampled_blocks(density, n), traces[1:3] / traces[[0, 3]]])

    left, right = (in_pyscfs_form(system, determinants, vector) for vector in vectors.T)
    blocks = 0
    for bra, ket in ((left, right), (right, left)):
        ones, (aa, ab, _, bb) = fci.direct_spin1.trans_rdm12s(bra, ket, n, system.electrons)
        blocks = blocks + np.concatenate([np.ravel(x) for x in (*ones, aa, ab, bb)]) / 2
    matrix = np.array([compiled.elements(determinants, ket) for ket in determinants])
    spin = np.vdot(left, fci.spin_op.contract_ss(right, n, system.electrons))
    expected = np.r_[blocks, vectors[:, 0] @ matrix @ vectors[:, 1], spin] / np.vdot(left, right)
    if core > len(determinants):
        np.testing.assert_allclose(samples[0], expected, atol=1e-12)
    else:
        # Symmetry repeats most elements. Counted more than once, they would pass for independent.
        _, once = np.unique(np.abs([*samples, expected]).round(10), axis=1, return_index=True)
        samples, expected = np.array(samples)[:, once], expected[once]
        assert is_unbiased(np.array(samples), expected)
        assert not is_unbiased(
            np.array(samples),
            1.03 * expected * (np.std(samples, 0) > 1e-12)
            + expected * (np.std(samples, 0) <= 1e-12),
        )


def active_space_of(atoms, spin, orbitals, electrons):
    solver = scf.RHF(gto.M(atom=atoms, basis="sto-3g", spin=spin, verbose=0)).run()
    space = mcscf.CASCI(solver, orbitals, electrons)
    return *space.get_h1eff(), space.get_h2eff(), space.nelecas


def hubbard_ring():
    hopping = -np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)
    return hopping, 0, 4 * np.einsum("ij,jk,kl->ijkl", *[np.eye(6)] * 3), (3, 3)


@pytest.mark.parametrize(
    ("integrals", "spin_squared"),
    [
        (lambda: active_space_of("O 0 0 0; H 0 1.1 0.9; H 0 -1.1 0.9", 0, 6, 8), 0),
        (lambda: active_space_of("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", 2, 6, 6), 2),
        (hubbard_ring, 0),
    ],
    ids=["stretched water", "triplet methylene", "hubbard"],
)
def test_a_run_gives_pyscfs_fci_matrices(integrals, spin_squared):
    h, constant, g, electrons = integrals()
    n = len(h)
    settings = {"walkers": {"target": 3000}, "semistochastic": {"size": 8}, "trial": {"size": 5}}
    settings |= {"rdm": {"every": 1}, "stop": {"steps": 3000}, "seed": 1, "initiator": False}
    if n == 6 and not np.any(h.diagonal()):
        settings["system"] = {"reference": {"alpha": [1, 3, 5], "beta": [2, 4, 6]}}
        settings["walkers"]["attempts"] = 12  # many large elements, which only sampling reaches
    analysis = run_integrals(h, g, electrons, settings, constant=constant)
    energy, vector = fci.direct_spin1.kernel(h, g, n, electrons, ecore=constant, tol=1e-12)
    ones, twos = fci.direct_spin1.make_rdm12s(vector, n, electrons)

    matrices, total = read_density_matrices("fciqmc.h5"), sum(electrons)
    for name, expected in zip(BLOCKS, (*ones, *twos), strict=True):
        np.testing.assert_allclose(getattr(matrices, name), expected, atol=5e-3, err_msg=name)
    assert matrices.one.trace() == pytest.approx(total, abs=1e-10)
    assert np.einsum("ppqq", matrices.two) == pytest.approx(total * (total - 1), abs=1e-9)
    np.testing.assert_allclose(
        np.einsum("pqrr", matrices.two), (total - 1) * matrices.one, atol=1e-10
    )
    assert agrees(analysis.estimates["spin_squared"], spin_squared)
    correlation = analysis.result.reference_energy - energy
    assert agrees(analysis.estimates["rdm_energy"], energy, widest=max(correlation / 500, 1e-3))
    assert agrees(analysis.estimates["variational"], energy)
    np.testing.assert_allclose(
        analysis.result.natural_occupations, np.linalg.eigvalsh(sum(ones))[::-1], atol=5e-3
    )


@pytest.mark.parametrize(
    ("ranks", "keys", "options"),
    [(3, {}, {}), (2, {"time_reversal": "even"}, {"shift": {"adaptive": True}})],
    ids=str,
)
def test_the_stored_matrices_give_the_energy_of_the_columns(ranks, keys, options):
    import h5py

    problem = random_problem(6, (3, 3), irreps=2)
    system = {"fcidump": write_fcidump(problem), "frozen_core": 1} | keys
    options |= {"walkers": {"target": 300}, "semistochastic": {"size": 6, "start": 50}}
    columns = run(
        system, ranks, rdm={"start": 100, "every": 3}, stop={"steps": 200}, **options
    ).result.columns
    assert np.flatnonzero(columns["rdm_energy_denominator"]).tolist() == list(range(101, 200, 3))
    active = read_density_matrices("result.h5")
    with h5py.File("result.h5") as file:
        np.testing.assert_allclose(file["rdm/two"], active.two, atol=1e-14)
    whole = active.with_frozen_core()
    energy = np.vdot(problem.one_body, whole.one) + np.vdot(problem.two_body, whole.two) / 2
    sampled = columns["rdm_energy_numerator"].sum() / columns["rdm_energy_denominator"].sum()
    assert energy + problem.constant == pytest.approx(sampled, abs=1e-10)


def test_the_adaptive_shift_takes_its_missing_weight_from_the_reference():
    simulation = simulation_of(RING | {"ms2": 2}, rdm=True, shift={"adaptive": True})
    walkers, density = simulation.walkers, simulation.schedule.density
    other = walkers.hamiltonian.compiled.column(walkers.hamiltonian.reference)[0][:1]
    walkers.add(other, np.array([[2.0, 3, 0.1, 0.3, 0.4, 0.4]]))  # acceptances 1/4 and 3/4
    density.sample(-1)
    density.collect()
    assert density.sums.norm[0] == pytest.approx(100**2 + 2 * 3 * 0.5)
    (determinant,) = as_integers(other, 5)
    moved = next(
        p for p in oracle.occupied(determinant) if not walkers.hamiltonian.system.reference[0, p]
    )
    assert density.layout.occupations(density.sums)[moved, moved] == pytest.approx(6)


@pytest.mark.parametrize("offset", [0, -0.3])
def test_with_the_adaptive_shift_the_matrices_give_the_projected_energy(offset):
    """So few walkers that the missing weight is worth many error bars."""
    nitrogen = {"molecule": {"atoms": "N 0 0 0; N 0 0 1.1", "basis": "6-31g"}, "frozen_core": 2}
    options = {"walkers": {"target": 3000}, "initiator": {"threshold": 10}, "trial": False}
    options |= {"shift": {"adaptive": True, "offset": offset}, "semistochastic": {"size": 50}}
    found = run(nitrogen, rdm={"every": 1}, stop={"steps": 4000}, **options).estimates
    print(
        found["rdm_energy"].value,
        found["rdm_energy"].error,
        found["projected"].value,
        found["projected"].error,
        found["variational"].value,
    )
    gap = found["rdm_energy"].value - found["projected"].value
    assert abs(gap) < 3 * np.hypot(found["rdm_energy"].error, found["projected"].error)


def test_one_replica_is_refused_and_a_result_without_matrices_says_so():
    with pytest.raises(InputError, match=r"rdm needs walkers\.replicas: 2"):
        run(RING, rdm=True, walkers={"replicas": 1})
    assert "No density matrices" in run(RING, rdm=True, stop={"steps": 10}).warnings[-1]
    with pytest.raises(InputError, match="holds no density matrices"):
        read_density_matrices("result.h5")


def test_the_adaptive_shift_leaves_a_triplet_pure_under_time_reversal():
    molecule = {"atoms": "O 0 0 0; O 0 0 1.21", "basis": "6-31g"}
    system = {"molecule": molecule, "frozen_core": 2, "irrep": 4, "time_reversal": "odd"}
    options = {"walkers": {"target": 2000}, "shift": {"adaptive": True}, "trial": {"size": 20}}
    analysis = run(system, rdm={"start": 800, "every": 2}, stop={"steps": 2200}, **options)
    assert agrees(analysis.estimates["spin_squared"], 2, widest=0.003)
    matrices = read_density_matrices("result.h5")
    assert 6 - np.einsum("pqqp", matrices.two_ab) == pytest.approx(2, abs=0.007)
    projected = analysis.estimates["projected"].value
    assert agrees(analysis.estimates["rdm_energy"], projected, widest=0.004)


def test_a_frozen_core_joins_the_matrices_of_different_left_and_right_vectors():
    """As a non-Hermitian run has them. The lowest of five orbitals is frozen."""
    small = np.random.default_rng(0).normal(size=(2, 6, 4))
    small[0] /= np.vdot(*small)
    whole = np.zeros((2, 10, 10))
    strings = (2 * fci.cistring.make_strings(range(4), count) + 1 for count in (2, 1))
    rows, columns = map(fci.cistring.strs2addr, (5, 5), (3, 2), strings)
    whole[:, rows[:, None], columns] = small

    def blocks(vectors, *sector):
        ones, (aa, ab, _, bb) = fci.direct_spin1.trans_rdm12s(*vectors, *sector)
        return *ones, aa, ab, bb

    found = DensityMatrices(*blocks(small, 4, (2, 1)), np.zeros((2, 1), int)).with_frozen_core()
    for name, expected in zip(BLOCKS, blocks(whole, 5, (3, 2)), strict=True):
        np.testing.assert_allclose(getattr(found, name), expected, atol=1e-12, err_msg=name)
