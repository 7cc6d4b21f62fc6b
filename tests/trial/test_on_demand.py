"""A kind of trial function that is evaluated on demand, added by one file and one line."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from fciqmc_cli import api
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.kernel import native
from fciqmc_cli.settings.trial_kinds import TRIAL_KINDS
from fciqmc_cli.steps.columns import REPLICA_SUMS
from fciqmc_cli.trial.on_demand import from_occupations
from tests.support import oracle
from tests.support.program import (
    INPUTS,
    agrees,
    assert_same_columns,
    patched,
    run,
    settings_of,
)
from tests.support.slater_trial import DampedSlater
from tests.support.stepping import Bench

ENTRY = "tests.support.slater_trial:DampedSlater"
REGISTER = f"""import sys; sys.path.append({str(INPUTS.parent)!r})
from fciqmc_cli.settings.trial_kinds import TRIAL_KINDS
TRIAL_KINDS["slater"] = {ENTRY!r}
"""
RING = {"hubbard": {"lattice": [[6]], "u": 4, "basis": "site"}}
OPTIONS = {"trial": {"kind": "slater"}, "initiator": False, "semistochastic": {"size": 5}}
OPTIONS |= {"walkers": {"target": 1000, "initial": 1000, "replicas": 2}}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(TRIAL_KINDS, "slater", ENTRY)


def ring_energy():
    hopping = -np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)
    matrix = oracle.hubbard_sites(hopping, 4).matrix(oracle.all_determinants(6, 3, 3))
    return np.linalg.eigvalsh(matrix)[0]


def launch(how, steps, ranks, system=RING, lines=""):
    settings = settings_of(system, stop={"steps": steps}, **OPTIONS)
    Path("input.yaml").write_text(yaml.safe_dump(settings.as_mapping()))
    return patched(REGISTER + lines, "run", "input.yaml", how, ranks=ranks)


def wavy(occupied):
    return np.cos((occupied * np.arange(10).reshape(2, 5) ** 2).sum(axis=(1, 2)))


def named(sums):
    rows = np.ravel(sums)[: 2 * len(REPLICA_SUMS)].reshape(2, -1)
    return dict(zip(REPLICA_SUMS, rows.T, strict=True))


@pytest.mark.parametrize("hermitian", [True, False])
def test_each_step_has_the_dense_numerator_and_denominator(hermitian):
    """Also for walkers that are measured with it as another state's, whose zero lies 0.7 higher."""
    bench = Bench(hermitian=hermitian, walkers={"replicas": 2})
    trial, walkers, others = 2 * wavy(bits.unpack(bench.words, 5)), bench.walkers(), bench.walkers()
    walkers.engine.set_on_demand_trial(from_occupations(wavy, 5), 2)
    walkers.set_core(bench.words[:8])
    for _ in range(5):
        vectors = bench.read(walkers)
        walkers.spawn(bench.time_step, 1, 1, -1)
        walkers.project_core(bench.time_step)
        sums = named(walkers.measure(bench.time_step, -1))
        np.testing.assert_allclose(sums["trial_numerator"], trial @ bench.matrix @ vectors)
        np.testing.assert_allclose(sums["trial_denominator"], trial @ vectors)
        walkers.engine.settle(bench.time_step, [(0, 0, 1)] * 2)
    assert ((vectors != 0) & (bench.vectors == 0)).any(), "no determinant was newly occupied"

    sums = named(others.engine.measure_with_trial_of(walkers.engine, bench.time_step, 0.7))
    expected = (trial @ bench.matrix + 0.7 * trial) @ bench.vectors
    np.testing.assert_allclose(sums["trial_numerator"], expected)
    np.testing.assert_allclose(sums["trial_denominator"], trial @ bench.vectors)


@pytest.mark.parametrize(("ranks", "time_reversal"), [(1, False), (2, "even")])
def test_a_run_has_the_exact_energy_and_restarts_bit_for_bit(ranks, time_reversal):
    """Two ranks exchange determinants at the least imbalance."""

    def until(steps, how):
        eager = "from fciqmc_cli.steps import balance\nbalance._UNEVEN = balance._EVEN = 1"
        done = launch(how, steps, ranks, RING | {"time_reversal": time_reversal}, eager)
        assert done.returncode == 0, done.stderr
        return api.open_result("result.h5"), done.stdout + done.stderr

    whole, log = until(4000, "--overwrite")
    _, built, later = log.partition("built a damped Slater determinant")
    assert built
    assert ranks == 1 or "evened" in later
    trial, projected = whole.estimates["trial"], whole.estimates["projected"]
    assert agrees(trial, ring_energy(), widest=1e-2)
    assert trial.error < projected.error / 2

    columns = {name: x[:2200] for name, x in whole.result.columns.items()}
    assert "built a damped" in until(2000, "--overwrite")[1]
    parts, log = until(2200, "--restart")
    assert "built a damped" not in log
    assert_same_columns(parts.result.columns, columns)


def test_a_ladder_keeps_it_from_rung_to_rung_and_across_a_restart():
    def until(steps, restart=False):
        stop, options = {"accuracy": 1e-5, "steps": steps}, OPTIONS | {"walkers": {"target": 1e5}}
        return run(RING, restart=restart, stop=stop, **options | {"initiator": True}).result

    whole = until(150)
    assert len(whole.rungs) > 1
    until(100)
    assert_same_columns(until(150, restart=True).columns, whole.columns)


def test_a_restart_may_change_the_kind():
    run(RING, stop={"steps": 2000}, **OPTIONS | {"trial": {"size": 5}})
    analysis = run(RING, restart=True, stop={"steps": 6000}, **OPTIONS)
    assert agrees(analysis.estimates["trial"], ring_energy(), widest=1e-2)


def test_what_the_function_raises_within_a_step_reaches_the_caller():
    bench, is_broken = Bench(), False

    def function(occupied):
        if is_broken:
            raise KeyError("the function's own")
        return wavy(occupied)

    walkers = bench.walkers()
    walkers.engine.set_on_demand_trial(from_occupations(function, 5), 1)
    walkers.spawn(bench.time_step, 1, 1, -1)
    is_broken = True
    with pytest.raises(KeyError, match="the function's own"):
        walkers.engine.settle(bench.time_step, [(0, 0, 1)])


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x: np.ones(len(x) + 1), ValueError, "shape"),
        (lambda x: np.full(len(x), np.nan), ValueError, "not finite"),
        (lambda x: np.full(len(x), 1j), TypeError, "complex"),
    ],
)
def test_unusable_amplitudes_are_refused_and_leave_no_trial_function(function, error, message):
    walkers = Bench(walkers={"replicas": 2}).walkers()
    with pytest.raises(error, match=message):
        walkers.engine.set_on_demand_trial(native.Amplitudes.from_function(function, 1), 1)
    sums = named(walkers.measure(1, 0))
    np.testing.assert_array_equal(sums["trial_numerator"], sums["projected_numerator"])


def test_an_error_on_one_rank_ends_both():
    lines = """
from fciqmc_cli.errors import RunError
from fciqmc_cli.parallel import world
from tests.support import slater_trial
make, calls = slater_trial.from_occupations, iter(range(10**9))
def failing(function, orbitals):
    def wrapped(occupied):
        if world().rank == 1 and next(calls) > 20:
            raise RunError("no amplitude here")
        return function(occupied)
    return make(wrapped, orbitals)
slater_trial.from_occupations = failing
"""
    done = launch("--overwrite", 4000, 2, lines=lines)
    assert done.returncode != 0
    assert "Error on rank 1" in done.stderr
    assert "no amplitude here" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_function_of_another_symmetry_is_refused(monkeypatch):
    def odd(occupied):
        return occupied[:, 0, 0].astype(float) - occupied[:, 1, 0]

    monkeypatch.setattr(DampedSlater, "amplitudes", lambda *_: from_occupations(odd, 6))
    with pytest.raises(RunError, match="no overlap with a damped Slater determinant"):
        run(RING | {"time_reversal": "even"}, stop={"steps": 4000}, **OPTIONS)


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (
            {"kind": "jastrow"},
            "trial.kind.*auto or determinants or coupled_cluster or gutzwiller or slater",
        ),
        ({"kind": "slater", "size": 5}, "size does not go with kind: slater"),
    ],
)
def test_the_input_is_checked_against_the_registered_kinds(trial, message):
    with pytest.raises(InputError, match=message):
        settings_of(RING, trial=trial)


def test_naming_the_default_kind_changes_nothing():
    named, unnamed = (
        run(RING, stop={"accuracy": 1e-3}, trial={"kind": kind}).result.columns
        for kind in ("determinants", "auto")
    )
    assert_same_columns(named, unnamed)
