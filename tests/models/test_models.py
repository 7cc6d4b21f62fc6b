import numpy as np
import pytest

from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from tests.support.program import exact, system_of
from tests.support.systems import case


def spectrum(system):
    determinants = active_space(system)
    matrix = SubspaceMatrix(Hamiltonian(system), determinants, 0).times(np.eye(len(determinants)))
    return np.linalg.eigvalsh(matrix) + system.reference_energy


@pytest.mark.parametrize("basis", ["momentum", "site"])
@pytest.mark.parametrize(
    ("lattice", "reference", "energy"),
    [([[6]], -2, -3.6687061789), ([[3, 1], [-1, 3]], -6, -8.4075476019)],
)
def test_hubbard_energies_from_pyscf(lattice, reference, energy, basis):
    answer = exact(hubbard={"lattice": lattice, "u": 4, "basis": basis})
    assert answer["energy"] == pytest.approx(energy, abs=1e-8)
    assert answer["reference_energy"] == pytest.approx(reference if basis == "momentum" else 0)


@pytest.mark.parametrize(
    ("lattice", "keys"),
    [
        ([[2]], {}),
        ([[4]], {}),
        ([[5]], {}),
        ([[2, 0], [0, 2]], {}),
        ([[2, 2], [2, -2]], {}),
        ([[3, 0], [0, 1]], {"electrons": 2}),
        ([[2, 0, 0], [0, 2, 0], [0, 0, 2]], {}),
        ([[1, 1, 0], [0, 2, 1], [1, 0, 3]], {"electrons": 2}),
    ],
)
def test_site_and_momentum_bases_agree(lattice, keys):
    site, momentum = (
        exact(hubbard={"lattice": lattice, "u": 3, "t": 0.8, "basis": basis}, **keys)["energy"]
        for basis in ("site", "momentum")
    )
    assert site == pytest.approx(momentum, abs=1e-8)


def test_eighteen_sites():
    system = system_of(hubbard={"lattice": [[3, 3], [3, -3]], "u": 1.3})
    assert system.reference_energy == pytest.approx(-26.15)


def test_electron_gas_energies_from_hande():
    answer = exact(electron_gas={"rs": 1, "spin_orbitals": 38}, electrons=2)
    assert (answer["reference_energy"], answer["energy"]) == pytest.approx(
        (0, -0.0178882976), abs=1e-9
    )
    system = system_of(electron_gas={"rs": 1, "spin_orbitals": 114}, electrons=14)
    assert system.reference_energy == pytest.approx(13.60355734, abs=1e-8)


@pytest.mark.parametrize("name", ["molecule", "fourfold", "sites", "gas"])
def test_even_and_odd_functions_give_the_whole_spectrum(name):
    even, odd = (spectrum(case(name, parity)[0]) for parity in ("even", "odd"))
    np.testing.assert_allclose(np.sort([*even, *odd]), spectrum(case(name)[0]), atol=1e-10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hubbard": {"lattice": [[1, 2], [2, 4]], "u": 1}}, "0 sites"),
        ({"hubbard": {"lattice": [[1000, 0], [0, 1000]], "u": 1}}, "limit is 1 to 256"),
        ({"hubbard": {"lattice": [[3, 3]], "u": 1}}, "as many vectors as dimensions"),
        ({"hubbard": {"lattice": [[4]], "u": 1}, "frozen_core": 1}, "do not apply"),
        (
            {"electron_gas": {"rs": 1, "spin_orbitals": 40}, "electrons": 2},
            r"one of \[2, 14, 38, 54",
        ),
        ({"electron_gas": {"rs": 1, "spin_orbitals": 38}}, r"Set system\.electrons"),
    ],
)
def test_bad_models_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        system_of(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"hubbard": {"lattice": [[70, 0, 0], [-3, 1, 0], [-11, 0, 1]], "u": 4}, "electrons": 2},
        {"electron_gas": {"rs": 1, "spin_orbitals": 114}, "electrons": 112},
    ],
    ids=["skew lattice", "nearly full gas"],
)
@pytest.mark.parametrize("parity", [False, "even"])
def test_a_small_sector_is_counted_exactly_however_many_momenta_it_has(keys, parity):
    from fciqmc_cli.ci.spaces import active_space

    system = system_of(time_reversal=parity, **keys)
    assert system.size == len(active_space(system))
