"""Whole runs against exact energies."""

import pytest

from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import INPUTS, agrees, exact, run

WATER = {"atoms": "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", "basis": "6-31g"}
LIH = {"molecule": {"atoms": "Li 0 0 0; H 0 0 1.6", "basis": "6-31g"}}


@pytest.mark.parametrize(
    ("system", "ranks", "walkers", "energy"),
    [
        (INPUTS / "ne.FCIDUMP", 1, 2e4, -128.6808811317),
        ({"molecule": WATER}, 2, 1e5, -76.1208743459),
    ],
    ids=["neon", "water"],
)
def test_without_initiators_the_energy_is_exact(system, ranks, walkers, energy):
    analysis = run(
        system, ranks, walkers={"target": walkers}, initiator=False, stop={"error": 2e-5}
    )
    assert analysis.reliable
    assert analysis.energy.error < 2e-5
    assert agrees(analysis.energy, energy)
    assert agrees(analysis.estimates["projected"], energy)


@pytest.mark.parametrize(
    ("ranks", "options"),
    [
        (1, {"semistochastic": {"space": "cisd"}}),
        (1, {"semistochastic": {"space": "cas", "cas": [4, 5]}}),
        (1, {"semistochastic": {"space": "iterated", "size": 40}}),
        (1, {"walkers": {"target": 3000, "amplitudes": "integer"}}),
        (2, {"walkers": {"target": 3000, "replicas": 2}, "semistochastic": False}),
        (3, {"walkers": {"target": 3000, "attempts": 30}, "semistochastic": {"size": 40}}),
    ],
    ids=str,
)
def test_every_method_reaches_the_exact_energy(ranks, options):
    problem = random_problem(7, (3, 3), irreps=2, coupling=0.08)
    options = {"walkers": {"target": 3000}, "initiator": False} | options
    options.setdefault("trial", None if "amplitudes" in options["walkers"] else {"size": 5})
    analysis = run(
        write_fcidump(problem), ranks, stop={"steps": 1200 if ranks > 2 else 4000}, **options
    )
    assert agrees(analysis.energy, problem.exact())
    assert agrees(analysis.estimates["shift"], problem.exact(), within=4)
    assert analysis.energy.error < 0.01 * (analysis.result.reference_energy - problem.exact())


@pytest.mark.parametrize(
    ("system", "walkers"),
    [
        ({"hubbard": {"lattice": [[6]], "u": 4}}, 2000),
        ({"hubbard": {"lattice": [[6]], "u": 4, "basis": "site"}}, 4000),
        ({"hubbard": {"lattice": [[6]], "u": 4, "basis": "site"}, "time_reversal": "odd"}, 4000),
        ({"hubbard": {"lattice": [[3, 1], [-1, 3]], "u": 4}, "time_reversal": "even"}, 8000),
        ({"electron_gas": {"rs": 1, "spin_orbitals": 38}, "electrons": 2}, 1000),
        (LIH | {"time_reversal": "even"}, 4000),
        (LIH | {"time_reversal": "odd"}, 4000),
    ],
    ids=str,
)
def test_every_system_reaches_the_exact_energy(system, walkers):
    options = {"walkers": {"target": walkers}, "semistochastic": {"size": 8}, "initiator": False}
    analysis, answer = (
        run(system, stop={"steps": 6000}, trial={"size": 5}, **options),
        exact(**system),
    )
    assert agrees(analysis.energy, answer["energy"])
    assert analysis.energy.error < 0.01 * abs(answer["reference_energy"] - answer["energy"])
