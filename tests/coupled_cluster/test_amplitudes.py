"""Coupled cluster's wave function, against PySCF's and against second quantisation."""

import numpy as np
import pytest
from pyscf import cc, gto, scf
from scipy.linalg import block_diag

from fciqmc_cli.ci import spaces
from fciqmc_cli.coupled_cluster.cost import cost_of
from fciqmc_cli.coupled_cluster.solution import Equations, packed_repulsion
from fciqmc_cli.coupled_cluster.tables import Layout
from fciqmc_cli.coupled_cluster.triples import Triples
from fciqmc_cli.coupled_cluster.wave_function import wave_function
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, build_tables
from fciqmc_cli.kernel import native
from fciqmc_cli.orbitals.rotation import rotated
from tests.support.program import system_of

WATER = {"atoms": "O 0 0 0; H 0 0.9 0.7; H 0 -0.9 0.7", "basis": "sto-3g"}
DIMERS = {"atoms": "; ".join(f"H 0 0 {z}" for z in (0, 0.9, 2.2, 3.1, 4.5, 5.4)), "basis": "sto-3g"}
CHAIN = {"atoms": "H 0 0 0; H 0 0 1; H 0 0 2.2; H 0 0 3.3; H 0 0 4.5", "basis": "sto-3g"}


class Problem:
    def __init__(self, molecule, ms2, is_turned=False):
        system = system_of(molecule=molecule, ms2=ms2, time_reversal=False)
        if is_turned:  # within the filled orbitals, and within the empty ones
            turns = (np.linalg.qr(np.random.default_rng(n).normal(size=(3, 3)))[0] for n in (0, 1))
            system = rotated(system, block_diag(*turns), keeps_labels=False)
        self.system = system
        self.hamiltonian = Hamiltonian(system, build_tables(system))
        self.functions = {2 + x: wave_function(system, x) for x in (False, True)}
        self.space = bits.union(self.hamiltonian.reference[None], spaces.active_space(system))
        self.ranks = (bits.unpack(self.space, system.orbitals) & ~system.reference).sum(axis=(1, 2))

    def vector(self, largest, terms=np.inf):
        amplitudes = native.Amplitudes.of_clusters(self.functions[largest].tables, largest, terms)
        return amplitudes.at(self.hamiltonian.compiled, self.space)

    def times(self, vector):
        """H, less the reference energy."""
        return bits.values_at(self.space, *self.hamiltonian.compiled.apply(self.space, vector))


@pytest.fixture(
    params=[(WATER, 0), (CHAIN, 1), (DIMERS, 0, True)], ids=["closed", "open", "turned"]
)
def problem(request):
    return Problem(*request.param)


def test_the_energies_are_those_of_pyscf():
    solver = cc.CCSD(scf.RHF(gto.M(atom=WATER["atoms"], basis="sto-3g", verbose=0)).run()).run()
    expected = {"ccsd": solver.e_tot, "ccsd_t": solver.e_tot + solver.ccsd_t()}
    assert Problem(WATER, 0).functions[2].energies == pytest.approx(expected, abs=2e-6)


def test_the_vector_solves_the_equations_of_ccsd_on_singles_and_doubles_alone(problem):
    vector = problem.vector(2)
    correlation = problem.functions[2].energies["ccsd"] - problem.system.reference_energy
    residual = np.abs(problem.times(vector) - correlation * vector)
    assert residual[problem.ranks <= 2].max() < 1e-4 < 1e-3 < residual[problem.ranks == 3].max()


def test_with_triples_it_solves_those_equations_too_at_their_own_energy(problem):
    vector, energies = problem.vector(3), problem.functions[3].energies
    correlation = energies["with_triples"] - problem.system.reference_energy
    residual = np.abs(problem.times(vector) - correlation * vector)
    triples = energies["ccsd"] - energies["ccsd_t"]
    assert residual[0] < 1e-6 and residual[problem.ranks <= 2].max() < 1e-4
    assert abs(energies["with_triples"] - energies["ccsd_t"]) < 0.15 * triples


def test_the_triples_couple_back_with_the_energy_that_pyscf_gives_them(problem):
    system, repulsion = problem.system, packed_repulsion(problem.system)
    solution = Equations(system, repulsion).solve()
    triples, layout = Triples(system, repulsion, solution), Layout(system, 3)
    layout.put_triples(layout.empty_amplitudes(), triples, solution)
    singles, doubles = triples.coupling()
    found = (singles * solution.singles).sum() + (doubles * solution.doubles).sum() / 4
    expected = solution.energies["ccsd_t"] - solution.energies["ccsd"]
    assert found == pytest.approx(expected, rel=1e-4)


def test_the_memory_of_the_triples_is_counted_by_their_symmetry():
    system = system_of(molecule={"atoms": "N 0 0 0; N 0 0 1.1", "basis": "6-31g"})
    stored = 4 * (Layout(system, 3).size - Layout(system, 2).size)
    assert stored < cost_of(system).triples_bytes < stored + 200 * 22**3 / 6


def test_triples_bring_it_nearer_to_the_exact_state(problem):
    matrix = np.array([problem.times(x) for x in np.eye(len(problem.space))])
    exact = np.linalg.eigh(matrix)[1][:, 0]
    without, with_triples = (
        np.linalg.norm((problem.vector(n) - exact / exact[0])[problem.ranks == 3]) for n in (2, 3)
    )
    assert with_triples < 0.6 * without


def test_a_sample_of_the_terms_is_right_in_the_sum():
    problem = Problem(
        {"atoms": "; ".join(f"H 0 0 {1.3 * n}" for n in range(8)), "basis": "sto-3g"}, 0
    )
    whole, sampled = (problem.vector(2, terms)[problem.ranks > 3] for terms in (np.inf, 3))
    errors = (sampled - whole) * np.sign(whole)
    assert 0 < abs(errors.sum()) < 3 * np.linalg.norm(errors) < 0.1 * np.abs(whole).sum()
