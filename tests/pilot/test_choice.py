"""The state that an input leads to. Energies are PySCF's FCI, or from the dense matrix."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from pyscf import ao2mo, gto, lo, scf
from pyscf.tools import fcidump

from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules import from_geometry, hartree_fock
from fciqmc_cli.solvers.check import check
from scripts.state_cases import StateCase, random_cases
from scripts.state_sweep import RIGHT, verdicts
from tests.support import oracle
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import exact, run, settings_of

FILES = Path(__file__).parent / "files"
NITROGEN = {"molecule": {"atoms": "N 0 0 0", "basis": "sto-3g"}}
OXYGEN = {"molecule": {"atoms": "O 0 0 0; O 0 0 1.21", "basis": "sto-3g"}, "frozen_core": 2}
QUICK = {"walkers": {"target": 3000, "initial": 3000}, "stop": {"steps": 500}}


def checked(system):
    return check(settings_of(system))


def keys_in(how):
    return yaml.safe_load("{" + how.replace("system.", "") + "}")


@pytest.mark.parametrize(
    ("system", "energy", "irrep", "spin_squared"),
    [
        (NITROGEN, -53.7190102, 8, 3.75),
        (
            {"molecule": {"atoms": "C 0 0 0; N 0 0 1.6", "basis": "sto-3g"}, "frozen_core": 2},
            -91.0634490,
            1,
            0.75,
        ),
        ({"fcidump": FILES / "c2-lz.FCIDUMP"}, -74.6901285, 1, 0),
    ],
    ids=["N", "stretched CN", "C2 with Lz"],
)
def test_what_is_left_open_goes_to_the_lowest_state(system, energy, irrep, spin_squared):
    analysis, answer = run(system, **QUICK), exact(**system)
    assert analysis.energy.value == pytest.approx(energy, abs=1e-7)
    assert answer["energy"] == pytest.approx(energy, abs=1e-7)
    for state in (analysis.as_json()["state"], answer["state"], checked(system)["state"]):
        assert (state["irrep"], state["spin_squared"]) == (irrep, spin_squared)
        assert state["lower"] is None
        assert ("Lz 0" in state["name"]) == ("fcidump" in system)


@pytest.mark.parametrize(
    ("name", "singlet", "triplet"),
    [("ch2-no-labels", -38.3956058, -38.4718942), ("o2-no-labels", -147.7065214, -147.7446829)],
)
def test_a_singlet_is_kept_and_the_triplet_below_is_named(name, singlet, triplet):
    system = {"fcidump": FILES / f"{name}.FCIDUMP"}
    analysis = run(system, **QUICK)
    assert analysis.energy.value == pytest.approx(singlet, abs=1e-7)
    assert analysis.state.spin_squared == 0
    assert analysis.state.lower.energy == pytest.approx(triplet, abs=1e-7)
    assert any("not the ground state" in text for text in analysis.warnings)
    reached = run(system | keys_in(analysis.state.lower.how), **QUICK)
    assert reached.energy.value == pytest.approx(triplet, abs=1e-7)
    lowest = exact(**system)
    assert lowest["energy"] == pytest.approx(triplet, abs=1e-7)
    assert (lowest["state"]["spin_squared"], lowest["state"]["lower"]) == (2, None)


@pytest.mark.parametrize("keys", [{}, {"time_reversal": False}], ids=str)
def test_noise_does_not_carry_a_singlet_into_the_triplet_unless_the_input_allows_it(keys):
    problem = random_problem(5, (2, 2), coupling=0.08)
    problem.two_body[[1, 1, 2, 2], [2, 2, 1, 1], [1, 2, 1, 2], [2, 1, 2, 1]] += 0.4  # Hund's rule
    problem.two_body[([1, 2],) * 4] += 0.6
    triplet, *_ = energies = np.linalg.eigvalsh(problem.operator().matrix(problem.sector()))
    singlet = exact(write_fcidump(problem), time_reversal="even")["energy"]
    assert triplet < singlet - 0.05
    assert np.abs(energies - singlet).min() < 1e-9
    options = {"walkers": {"target": 1000}, "semistochastic": False, "trial": {"size": 5}}
    analysis = run({"fcidump": "FCIDUMP"} | keys, stop={"steps": 2500}, initiator=False, **options)
    assert analysis.state.spin_squared == (2 if keys else 0)
    assert any("The walkers have <S^2>" in text for text in analysis.warnings) == bool(keys)
    assert analysis.energy.value == pytest.approx(triplet if keys else singlet, abs=0.01)


def test_what_is_fixed_is_obeyed_and_a_lower_state_is_still_named():
    answer = exact(irrep="b2u", **NITROGEN)
    assert answer["energy"] == pytest.approx(-53.5956546, abs=1e-7)
    assert answer["state"]["name"] == "doublet, irrep 3 (B2u)"
    assert not answer["warnings"]
    lower = answer["state"]["lower"]
    for energy in (lower["energy"], exact(**NITROGEN, **keys_in(lower["how"]))["energy"]):
        assert energy == pytest.approx(-53.7190102, abs=1e-7)


def test_a_lower_state_of_another_irrep_is_named_by_exact_too():
    lower = exact(**OXYGEN)["state"]["lower"]
    assert lower["name"] == "triplet, irrep 4 (B1g)"
    assert exact(**OXYGEN, **keys_in(lower["how"]))["energy"] == pytest.approx(
        lower["energy"], abs=1e-4
    )


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (NITROGEN | {"irrep": "A1"}, "has the irreps Ag, B3u"),
        ({"fcidump": FILES / "c2-lz.FCIDUMP", "irrep": "Ag"}, "does not name its irreps"),
    ],
)
def test_an_unknown_irrep_name_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        checked(system)


@pytest.mark.parametrize(("sites", "electrons", "u"), [(4, 4, 1), (6, 4, 4), (5, 3, 8), (5, 5, 3)])
def test_the_momentum_of_a_degenerate_fermi_sea_is_the_lowest_states(sites, electrons, u):
    ring = np.roll(np.eye(sites), 1, axis=0)
    space = oracle.all_determinants(sites, (electrons + 1) // 2, electrons // 2)
    lowest = np.linalg.eigvalsh(oracle.hubbard_sites(-ring - ring.T, u).matrix(space))[0]
    answer = exact(hubbard={"lattice": [[sites]], "u": u}, electrons=electrons)
    assert answer["energy"] == pytest.approx(lowest, abs=1e-8)
    assert "momentum" in answer["state"]["name"]


def test_a_site_basis_file_runs_from_an_antiferromagnetic_reference():
    system = {"fcidump": FILES / "hubbard-sites.FCIDUMP"}
    analysis = run(system, walkers={"target": 1e4, "initial": 1000}, stop={"steps": 1000})
    assert analysis.energy.value == pytest.approx(-2.6661474, abs=1e-6)
    assert sorted(checked(system)["reference"].values()) == [[1, 3, 5, 7], [2, 4, 6, 8]]


@pytest.mark.parametrize("atoms", [10, 14])
def test_a_chain_in_loewdin_orbitals_gets_an_antiferromagnetic_reference(atoms):
    """Its lowest determinant is half up and half down, and has almost no weight."""
    molecule = gto.M(atom=[("H", (0, 0, 2 * n)) for n in range(atoms)], basis="sto-3g", verbose=0)
    orbitals = lo.orth_ao(molecule, "lowdin")
    one_body = orbitals.T @ scf.hf.get_hcore(molecule) @ orbitals
    fcidump.from_integrals("dump", one_body, ao2mo.full(molecule, orbitals), atoms, atoms, tol=1e-7)
    answer = checked("dump")
    assert sorted(answer["reference"].values()) == [list(range(n, atoms + 1, 2)) for n in (1, 2)]
    assert answer["state"]["lower"] is None


def test_stretched_nitrogen_gets_the_hartree_fock_reference_though_others_are_lower():
    atoms = "N 0 0 0; N 0 0 4.2"
    answer = checked({"molecule": {"atoms": atoms, "unit": "bohr", "basis": "cc-pvdz"}})
    assert answer["reference_energy"] == pytest.approx(-108.2228986, abs=1e-6)
    assert (answer["state"]["spin_squared"], answer["state"]["lower"]) == (0, None)


def test_a_poor_hartree_fock_solution_is_replaced(monkeypatch):
    def excited(molecule, *others):
        ground = hartree_fock.hartree_fock(molecule, *others)
        return hartree_fock.reconverged(
            ground, np.tile(np.isin(range(24), [0, 1, 2, 3, 5]), (2, 1))
        )

    monkeypatch.setattr(from_geometry, "hartree_fock", excited)
    atoms = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
    answer = checked({"molecule": {"atoms": atoms, "basis": "cc-pvdz"}, "frozen_core": 1})
    expected = scf.RHF(gto.M(atom=atoms, basis="cc-pvdz", verbose=0)).run().e_tot
    assert answer["reference_energy"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("case", list(itertools.islice(random_cases(7, 1300), 10)), ids=str)
def test_a_part_of_the_sweep(case):
    assert set(verdicts(case, steps=700).values()) <= set(RIGHT)


def test_the_time_step_is_stable_for_distant_atoms():
    case = StateCase((13, 6), 4.482, 1, "sto-3g", 6, "no labels")
    assert verdicts(case, steps=700)["run"] in RIGHT
