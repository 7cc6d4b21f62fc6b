"""Boundaries, further neighbours and lists of bonds."""

import numpy as np
import pytest

from fciqmc_cli.errors import InputError
from fciqmc_cli.settings.loader import validate
from tests.support import oracle
from tests.support.lattices import box_bonds
from tests.support.program import agrees, exact, run, settings_of, system_of
from tests.support.systems import GRAPH, case

ENDS = {1: True, 0: False, -1: "antiperiodic"}


@pytest.mark.parametrize(
    ("shape", "ends"),
    [((5,), (-1,)), ((2,), (1,)), ((4, 2), (0, 1)), ((3, 2), (-1, -1)), ((2, 3, 2), (0, -1, 1))],
    ids=str,
)
def test_a_box_has_its_hopping_in_reading_order(shape, ends):
    model = {"lattice": np.diag(shape).tolist(), "periodic": [ENDS[x] for x in ends]}
    system = system_of(hubbard=model | {"u": 1, "t": 0.8, "t2": -0.3})
    np.testing.assert_allclose(
        system.model.hopping(), -box_bonds(shape, ends, 0.8, -0.3), atol=1e-12
    )


@pytest.mark.parametrize(
    ("lattice", "periodic", "electrons"),
    [
        ([[6]], "antiperiodic", 4),
        ([[5]], True, 3),
        ([[3, 0], [0, 2]], [True, "antiperiodic"], 5),
        ([[2, 1], [-1, 2]], ["antiperiodic", True], 4),
    ],
    ids=str,
)
def test_the_momenta_together_have_the_spectrum_of_the_sites(lattice, periodic, electrons):
    from fciqmc_cli.ci.eigensolver import SubspaceMatrix
    from fciqmc_cli.ci.spaces import every_sector
    from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian

    def levels(basis):
        model = {"lattice": lattice, "periodic": periodic, "t2": 0.7, "u": 3, "basis": basis}
        system = system_of(hubbard=model, electrons=electrons)
        assert basis == "site" or (np.diff(system.model.hopping().diagonal()) > -1e-9).all()
        sectors = every_sector(system, system.electrons)
        found = [SubspaceMatrix(Hamiltonian(system), x).all_states()[0] for x in sectors]
        return np.sort(np.concatenate(found)) + system.reference_energy

    np.testing.assert_allclose(levels("momentum"), levels("site"), atol=1e-9)


@pytest.mark.parametrize(("electrons", "names"), [(1, ("1/12", "11/12")), (4, ("0",))])
def test_the_momentum_includes_the_twist(electrons, names):
    model = {"lattice": [[6]], "periodic": "antiperiodic", "u": 1, "basis": "momentum"}
    state = exact(hubbard=model, electrons=electrons)["state"]
    assert state["symmetry"] in [f"momentum 2 pi ({name})" for name in names]


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("name", ["graph", "spins"])
def test_sampling_gives_the_lowest_eigenvalue_of_second_quantisation(name, ranks):
    system, column = case(name)
    kets = oracle.all_determinants(6, *system.electrons)
    model = {
        "hubbard": {"bonds": GRAPH, "u": 4, "on_site": [0, 0.3, -1, 0, 2, 0.1]},
        "electrons": 4,
    }
    if name == "spins":
        kets, model = [x for x in kets if not x & x >> 6], {"heisenberg": {"bonds": GRAPH}}
    matrix = [[found.get(bra, 0) for bra in kets] for found in map(column, kets)]
    keys = {"initiator": False, "semistochastic": {"size": 5}, "trial": {"size": 12}}
    walkers = {"target": 3000, "initial": 3000}
    analysis = run(model, ranks, walkers=walkers, stop={"steps": 3000}, **keys)
    assert agrees(analysis.energy, np.linalg.eigvalsh(matrix)[0], widest=5e-3)


@pytest.mark.parametrize("name", ["graph", "cylinder", "twisted"])
def test_a_small_sector_is_solved_whole(name):
    models = {
        "graph": {"bonds": [[1, 2], [2, 3], [1, 3], [4, 5, 2.0]], "t": -1},
        "cylinder": {"lattice": [[3, 0], [0, 2]], "periodic": ["antiperiodic", False], "t2": -0.3},
        "twisted": {"lattice": [[7]], "periodic": "antiperiodic", "t2": 0.6, "basis": "momentum"},
    }
    system = {"hubbard": models[name] | {"u": 4}, "electrons": 4}
    answer, analysis = exact(**system), run(system)
    assert analysis.full_ci.value == pytest.approx(answer["energy"], abs=1e-6)
    assert analysis.state.name == answer["state"]["name"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "system",
    [
        {"hubbard": {"bonds": [[1, 2], [2, 3, 0.5]], "u": 1, "on_site": [0, 1, 2]}},
        {"hubbard": {"lattice": [[2, 0], [0, 3]], "periodic": ["open", "antiperiodic"], "u": 1}},
        {"heisenberg": {"bonds": GRAPH}},
    ],
)
def test_stored_settings_read_back(system):
    settings = settings_of(system)
    assert validate(settings.as_mapping()).system == settings.system


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"bonds": [[1, 2], [2, 2]]}, r"entry 2, \[2, 2\]: a bond joins two different"),
        ({"bonds": [[1, 2], [2, 3], [2, 1]]}, r"entry 3, \[2, 1\]: entry 1 joins the same"),
        ({"bonds": [[0, 1]]}, r"entry 1, \[0, 1\]: sites are numbered from 1"),
        ({"bonds": [[1, 2], [2]]}, r"entry 2, \[2\]: expected two sites"),
        ({"bonds": [[1, 2, "strong"]]}, r"entry 1, \[1, 2, strong\]"),
        ({"bonds": [[1, 2, float("nan")]]}, r"entry 1, \[1, 2, nan\]"),
        ({"bonds": [[1, 2.5]]}, r"entry 1, \[1, 2.5\]"),
        ({"bonds": [[1, 2], [2, 5]]}, r"entry 2, \[2, 5\], is numbered past site 3"),
        ({"bonds": [[1, 2], [2, 3]], "on_site": [0, 1]}, r"entry 2, \[2, 3\], has a site beyond"),
        ({"bonds": []}, "expected a list"),
        ({"bonds": [[1, 2, 0.5]], "t": 2}, "t has no effect"),
        ({"bonds": [[1, 2]], "t2": 1}, "t2 goes with lattice"),
        ({"bonds": [[1, 2]], "lattice": [[2]]}, "either lattice"),
        ({"lattice": [[4]], "periodic": [True, False]}, "one for each vector"),
        ({"lattice": [[4]], "periodic": "twisted"}, "true, false or antiperiodic"),
        ({"lattice": [[4]], "periodic": False, "basis": "momentum"}, "no open boundary"),
        ({"lattice": [[4]], "on_site": [1, 2]}, "has 2 energies, but the lattice has 4"),
    ],
)
def test_a_bad_geometry_is_refused_by_name(model, message):
    with pytest.raises(InputError, match=message):
        system_of(hubbard=model | {"u": 1})
