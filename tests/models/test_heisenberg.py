"""The Heisenberg model, against Kronecker products of Pauli matrices."""

import numpy as np
import pytest

import fciqmc_cli
from fciqmc_cli.errors import InputError
from fciqmc_cli.solvers import exact as exact_solver
from fciqmc_cli.solvers.check import check
from fciqmc_cli.solvers.markov import markov
from fciqmc_cli.system.state_name import spin_squared_of
from tests.models.test_models import spectrum
from tests.support.lattices import box_bonds, listed_bonds, pauli_sum, spin_levels
from tests.support.program import agrees, assert_same_columns, exact, run, settings_of, system_of
from tests.support.systems import GRAPH


def ring(sites, second):
    return [[n + 1, (n + d) % sites + 1, j] for n in range(sites) for d, j in ((1, 1), (2, second))]


def listed(bonds):
    return {"bonds": bonds}, listed_bonds(bonds)


MODELS = {
    "ring": ({"lattice": [[8]]}, box_bonds((8,), (1,))),
    "odd chain": ({"lattice": [[7]], "periodic": False}, box_bonds((7,), (0,))),
    "ladder": (
        {"lattice": [[4, 0], [0, 2]], "periodic": [False, True], "j": 0.7},
        box_bonds((4, 2), (0, 1), 0.7),
    ),
    "ferromagnet": ({"lattice": [[8]], "j": -1}, box_bonds((8,), (1,), -1)),
    "star": listed([[1, n, 1.0] for n in range(2, 7)]),
    "graph": listed(GRAPH),
    "frustrated": listed(ring(12, 0.7)),
    "apart": listed([[1, 2, 1.0], [3, 4, 0.5], [4, 5, 0.8], [5, 6, 0.5]]),
}
RING_OF_12 = -5.387390917  # as Kronecker products give it


@pytest.mark.parametrize("name", [x for x in MODELS if x != "frustrated"])
def test_the_spectrum_is_that_of_pauli_matrices(name):
    model, couplings = MODELS[name]
    np.testing.assert_allclose(
        spectrum(system_of(heisenberg=model)), spin_levels(couplings)[0], atol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "keys"),
    [(name, {}) for name in MODELS]
    + [("ferromagnet", {"multiplicity": m}) for m in (1, 3)]
    + [("star", {"multiplicity": 1}), ("ring", {"multiplicity": 5}), ("ring", {"ms2": 8})]
    + [("ring", {"time_reversal": "odd"}), ("frustrated", {"time_reversal": "even"})],
    ids=str,
)
def test_a_small_sector_gives_its_lowest_state_and_names_it(name, keys):
    model, couplings = MODELS[name]
    energies, spins = spin_levels(couplings, keys.get("ms2"))
    is_allowed = spins == keys.get("multiplicity", spins)
    is_allowed &= spins % 4 == {"even": 1, "odd": 3}.get(keys.get("time_reversal"), spins % 4)
    energy, square = energies[is_allowed][0], spin_squared_of(spins[is_allowed][0])
    answer, analysis = exact(heisenberg=model, **keys), run({"heisenberg": model} | keys)
    assert (answer["energy"], analysis.full_ci.value) == pytest.approx((energy,) * 2, abs=1e-6)
    assert answer["state"]["spin_squared"] == analysis.state.spin_squared == square
    assert not analysis.warnings


@pytest.mark.parametrize(("name", "keys"), [("graph", {}), ("frustrated", {"multiplicity": 1})])
def test_two_states(name, keys):
    model, couplings = MODELS[name]
    energies, spins = spin_levels(couplings)
    wanted = np.flatnonzero(spins == keys.get("multiplicity", spins))[:2]
    system = {"heisenberg": model} | keys
    answer = exact_solver.exact(settings_of(system, states=2))
    assert answer["energies"] == pytest.approx(energies[wanted], abs=1e-7)
    for found, n in zip(run(system, states=2).states, wanted, strict=True):
        assert found.full_ci.value == pytest.approx(energies[n], abs=1e-5)
        assert found.state.spin_squared == spin_squared_of(spins[n])


def test_density_matrices_hold_the_spin_correlations():
    model, couplings = MODELS["graph"]
    vector = np.linalg.eigh(pauli_sum(couplings).toarray())[1][:, 0]
    run({"heisenberg": model}, rdm=True)
    two = fciqmc_cli.read_density_matrices("result.h5").two
    for p, q in zip(*np.triu_indices(6, 1), strict=True):
        pair = np.outer(np.eye(6)[p], np.eye(6)[q])
        found = -two[p, q, q, p] / 2 - two[p, p, q, q] / 4
        assert found == pytest.approx(vector @ pauli_sum(pair) @ vector, abs=1e-4)


@pytest.mark.parametrize("core", [{"space": "cisd"}, {"space": "cas", "cas": [6, 6]}], ids=str)
def test_a_fixed_population_samples_the_energy_and_restarts_exactly(core):
    system, keys = {"heisenberg": {"lattice": [[12]]}}, {"semistochastic": core, "initiator": False}
    keys |= {"walkers": {"target": 2000}, "trial": {"size": 100}}
    whole = run(system, stop={"steps": 4000}, **keys)
    assert agrees(whole.energy, RING_OF_12, widest=5e-3)
    run(system, stop={"steps": 2000}, **keys)
    again = run(system, restart=True, stop={"steps": 4000}, **keys)
    assert_same_columns(again.result.columns, whole.result.columns)


@pytest.mark.parametrize(
    ("model", "keys", "name", "is_penalised"),
    [
        ({"lattice": [[10, 0], [0, 10]]}, {}, "singlet", False),
        ({"lattice": [[20]]}, {"time_reversal": "odd"}, "triplet", False),
        ({"lattice": [[20]], "j": -1}, {}, "multiplicity 21", False),
        ({"lattice": [[20]], "j": -1}, {"multiplicity": 1}, "singlet", True),
        ({"bonds": ring(20, 0.3)}, {}, "ms2 0, total spin not known", False),
    ],
)
def test_a_large_lattice_names_only_a_spin_that_is_sure(model, keys, name, is_penalised):
    settings = settings_of(
        {"heisenberg": model} | keys, walkers={"target": 1000}, stop={"steps": 1}
    )
    answer = check(settings)
    assert answer["state"]["name"] == name
    assert ("spin penalty" in str(answer["method"])) == is_penalised


def test_two_spins_are_a_markov_chain():
    system = {"heisenberg": {"bonds": [[1, 2]]}}
    keys = {
        "walkers": {"target": 20},
        "propagation": {"time_step": 0.02},
        "shift": {"damping": 0.05},
    }
    answer = markov(settings_of(system, **keys))
    assert answer["exact"] == pytest.approx(-0.75)
    assert answer["projected"] == pytest.approx(-0.75, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"lattice": [[4]], "periodic": "antiperiodic"}, {}, "Use true or false"),
        ({"lattice": [[4]], "j": 0}, {}, "couples no spins"),
        ({"lattice": [[1]]}, {}, "couples no spins"),
        ({"lattice": [[4]]}, {"electrons": 2}, "one spin on each of its 4 sites"),
        ({"lattice": [[2]]}, {"reference": {"alpha": [1], "beta": [1]}}, "every site once"),
        ({"lattice": [[4]]}, {"ms2": 1}, "cannot have ms2 = 1"),
    ],
)
def test_bad_spins_are_refused(model, keys, message):
    with pytest.raises(InputError, match=message):
        system_of(heisenberg=model, **keys)


@pytest.mark.parametrize("orbitals", ["natural", "local"])
def test_spins_have_no_other_orbitals(orbitals):
    with pytest.raises(InputError, match="a model keeps its own orbitals"):
        check(settings_of({"heisenberg": {"lattice": [[4]]}, "orbitals": orbitals}))
