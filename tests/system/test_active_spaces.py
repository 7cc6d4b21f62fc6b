"""`system.active_space` and `system.gas`."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyscf import gto, mcscf, scf

import fciqmc_cli
from fciqmc_cli import InputError
from fciqmc_cli.ci.spaces import active_space
from tests.support import oracle
from tests.support.integrals import MEDIUM, write_fcidump
from tests.support.program import agrees, as_integers, exact, run, system_of

WATER = {"atoms": "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", "basis": "6-31g"}
SPACES = {
    "doubles": [([1, 2, 3], [4, 6]), ([4, 5, 6, 7], [0, 2])],
    "core hole": [([1], [0, 1]), ([2, 3, 4, 5, 6, 7], [0, 6])],
    "apart": [([1, 5], [2, 2]), ([2, 3, 4, 6, 7], [4, 4])],
    "cumulative": [([1, 2], [2, 4]), ([1, 2, 3, 4], [5, 6]), ([5, 6, 7], [0, 6])],
}


def keys_of(spaces, **more):
    gas = [{"orbitals": orbitals, "electrons": limits} for orbitals, limits in spaces]
    return {"fcidump": str(write_fcidump(MEDIUM)), "irrep": 1, "gas": gas} | more


def admitted(spaces):
    def fits(determinant, orbitals, limits):
        return (
            limits[0]
            <= sum(p % 7 + 1 in orbitals for p in oracle.occupied(determinant))
            <= limits[1]
        )

    return [d for d in MEDIUM.sector() if all(fits(d, *space) for space in spaces)]


def levels(spaces):
    return np.linalg.eigvalsh(MEDIUM.operator().matrix(admitted(spaces)))


@pytest.mark.parametrize("name", SPACES)
def test_gas_energies_are_those_of_the_restricted_matrix(name):
    keys, energies = keys_of(SPACES[name]), levels(SPACES[name])
    assert energies[0] > MEDIUM.exact() + 1e-4
    assert exact(**keys)["energy"] == pytest.approx(energies[0], abs=1e-9)
    sizes = {"semistochastic": {"size": 10}, "trial": {"size": 5}, "walkers": {"target": 2000}}
    analysis = run(keys, states=2, initiator=False, stop={"steps": 4500}, **sizes)
    for state, energy in zip(analysis.states, energies, strict=False):
        assert agrees(state.energy, energy)
        assert 1e-9 < state.energy.error < 2e-4


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_ladder_with_a_spin_and_natural_orbitals_obeys_the_limits(ranks):
    keys = keys_of(SPACES["doubles"], multiplicity=1, orbitals="natural")
    limit = run(keys, ranks, semistochastic={"size": 10}, stop={"accuracy": 1e-4}).full_ci
    assert abs(limit.value - levels(SPACES["doubles"])[0]) <= limit.uncertainty <= 1e-4
    with pytest.raises(InputError, match="gas was"):
        run(keys_of(SPACES["apart"]), restart=True)


space = st.tuples(
    st.lists(st.integers(1, 7), min_size=1, unique=True),
    st.lists(st.integers(0, 6), min_size=2, max_size=2).map(sorted),
)


@given(st.lists(space, min_size=1, max_size=3), st.sampled_from([False, "even"]))
def test_any_spaces_are_counted_and_listed(spaces, parity):
    spaces = [*spaces, ([1, 2, 3, 4, 5, 6, 7], [6, 6])]
    assume(expected := admitted(spaces))
    if parity:
        expected = {min(d, d >> 7 | (d & 127) << 7) for d in expected}
    system = system_of(**keys_of(spaces, time_reversal=parity))
    assert sorted(as_integers(active_space(system), 7)) == sorted(expected)
    assert system.size == len(expected)


@pytest.mark.parametrize("orbitals", [6, [2, 4, 5, 6, 7, 9]])
def test_an_active_space_is_pyscfs_casci(orbitals):
    field = scf.RHF(gto.M(atom=WATER["atoms"], basis="6-31g", verbose=0)).run(conv_tol=1e-12)
    casci = mcscf.CASCI(field, 6, 6)
    casci.kernel(field.mo_coeff if orbitals == 6 else casci.sort_mo(orbitals))
    keys = {"molecule": WATER, "active_space": {"electrons": 6, "orbitals": orbitals}}
    analysis = run(keys, rdm={"samples": 5})
    assert analysis.full_ci.value == pytest.approx(casci.e_tot, abs=1e-7)
    duals = field.get_ovlp() @ field.mo_coeff
    whole = fciqmc_cli.read_density_matrices("result.h5").with_frozen_core()
    assert whole.one.diagonal() == pytest.approx(
        (duals.T @ casci.make_rdm1() @ duals).diagonal(), abs=1e-5
    )


@pytest.mark.parametrize(
    ("spaces", "more", "message"),
    [
        ([([1, 2, 3], [4, 6])], {}, r"no space for the orbitals \[4, 5, 6, 7\]"),
        ([([1, 2, 3, 4, 5, 6, 7], [0, 2])], {}, "No determinant of 6"),
        ([([1, 2, 3, 4, 5, 6, 8], [0, 6])], {}, "from 1 to 7"),
        ([([1], [2, 1])], {}, r"gas\.0: electrons must be \[fewest, most\]"),
        ([], {"gas": [{"orbital": [1]}]}, r"Did you mean system\.gas\.orbitals"),
        ([], {"gas": None, "active_space": {"electrons": 3, "orbitals": 4}}, "closed shells"),
        ([], {"gas": None, "active_space": {"electrons": 2, "orbitals": [3, 3]}}, "different"),
    ],
)
def test_bad_spaces_are_refused(spaces, more, message):
    with pytest.raises(InputError, match=message):
        system_of(**keys_of(spaces, **more))
