"""`fciqmc f12`, from sampled density matrices."""

import re
from pathlib import Path

import pytest

from fciqmc_cli.corrections.f12.correction import PARTS, correct
from fciqmc_cli.errors import InputError
from scripts.cases import INPUTS
from tests.corrections.f12.test_equations import GAMMA, Exact
from tests.support.program import fciqmc, fciqmc_json, run

HELIUM = {"molecule": {"atoms": "He 0 0 0", "basis": "cc-pvdz-f12"}}
BRIEF = {"rdm": {"start": 1}, "stop": {"steps": 10}}


def test_sampled_matrices_give_the_exact_corrections_within_their_error_bars():
    basis = {"Li": "sto-3g", "H": "6-31g"}
    system = {"molecule": {"atoms": "Li 0 0 0; H 0 0 1.6", "basis": basis}}
    options = {"walkers": {"target": 3000}, "semistochastic": {"size": 5}, "initiator": False}
    options |= {
        "rdm": {"every": 1},
        "stop": {"steps": 300},
        "propagation": {"preconditioned": True},
    }
    names = [f"{seed}.h5" for seed in range(6)]
    for seed, name in enumerate(names):
        run(system, seed=seed, output={"file": name}, trial={"size": 5}, **options)
    answer = fciqmc_json("f12", *names, "--gamma", GAMMA, "--auxiliary", "6-31g*")
    exact = Exact(system["molecule"]["atoms"], basis, "6-31g*")
    parts = [exact.space.e_tot, exact.r12, exact.singles]
    for name, expected in zip(PARTS, [*parts, sum(parts)], strict=True):
        assert abs(answer[name] - expected) < 4 * answer["errors"][name] < 1e-4, name


def test_a_frozen_core_and_time_reversal():
    molecule = {"atoms": "Be 0 0 0", "basis": "6-31g"}
    system = {"molecule": molecule, "frozen_core": 1, "time_reversal": "even"}
    run(system, rdm={"start": 150}, propagation={"preconditioned": True}, stop={"steps": 300})
    printed = fciqmc("f12", "result.h5", "--gamma", GAMMA, "--auxiliary", "cc-pvdz").stdout
    exact = Exact("Be", "6-31g", "cc-pvdz", frozen=1)
    total = float(re.search(r"total +(\S+)", printed)[1])
    assert total == pytest.approx(exact.space.e_tot + exact.r12 + exact.singles, abs=1e-6)
    assert "no error bar" in printed


def test_results_that_cannot_be_corrected_or_averaged():
    def refused(message, *names, **options):
        with pytest.raises(InputError, match=message):
            correct([Path(name) for name in names], 1.0, **options)

    run(INPUTS / "ne.FCIDUMP", output={"file": "dump.h5"}, **BRIEF)
    refused("no geometry", "dump.h5")
    run(HELIUM, output={"file": "bare.h5"}, stop={"steps": 10})
    refused("rdm: true", "bare.h5")
    run(HELIUM, **BRIEF)
    refused("same seed", "result.h5", "result.h5")
    refused("No auxiliary basis nonsense is known for He", "result.h5", auxiliary="nonsense")
    refused("adds nothing", "result.h5", auxiliary="cc-pvdz-f12")
    run({"molecule": HELIUM["molecule"] | {"basis": "6-31g"}}, output={"file": "small.h5"}, **BRIEF)
    refused("6-31g-optri is known for He. Name one with --auxiliary", "small.h5")
    refused("differ in .*molecule", "result.h5", "small.h5")
    assert "--gamma must" in fciqmc("f12", "result.h5", "--gamma", "nan", status=2).stderr
    arguments = ("f12", "result.h5", "--gamma", 1, "--auxiliary", "../file")
    assert "--auxiliary: expected a name" in fciqmc(*arguments, status=2).stderr


def test_noisy_density_matrices_are_called_so():
    options = {"walkers": {"target": 300}, "semistochastic": False, "trial": False}
    beryllium = {"molecule": {"atoms": "Be 0 0 0", "basis": "6-31g*"}}
    run(beryllium, rdm={"start": 400}, stop={"steps": 400}, **options)
    answer = correct([Path("result.h5")], 1.0, "cc-pvdz")
    assert any("too noisy" in warning for warning in answer["warnings"])
    assert not answer["reliable"]
