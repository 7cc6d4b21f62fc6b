"""The method follows from the values of the keys, and never from which of them were typed."""

import json
import re
from pathlib import Path

import h5py
import pytest
import yaml

from fciqmc_cli import api
from fciqmc_cli.settings.loader import load_settings
from fciqmc_cli.settings.system import SOURCES
from fciqmc_cli.solvers.check import check
from scripts.cases import INPUTS
from tests.support.integrals import MEDIUM, write_fcidump
from tests.support.program import assert_same_columns, fciqmc, run, settings_of

REFERENCE = (INPUTS.parent / "docs/input.md").read_text()
DEFAULTS = dict(re.findall(r"^\| \**`([\w.]+)`\** \|[^|]*\| `(.*?)` \|", REFERENCE, re.MULTILINE))
WATER = {"atoms": "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469", "basis": "sto-3g"}
RING = {"hubbard": {"lattice": [[6]], "u": 4}}
NEON = {"fcidump": str(INPUTS / "ne.FCIDUMP")}
BASES = {
    "ladder": {"system": NEON, "stop": {"accuracy": 1e-3, "steps": 2}},
    "no goal": {"system": {"molecule": WATER}},
    "fixed": {"system": RING, "stop": {"steps": 20}},
    "density": {"system": RING, "rdm": True, "stop": {"accuracy": 1e-3, "steps": 5}},
    "adaptive": {"system": RING, "shift": {"adaptive": True}, "stop": {"accuracy": 1, "steps": 5}},
    "integer": {"system": RING, "walkers": {"amplitudes": "integer"}, "stop": {"steps": 20}},
}


def is_beside(key, base):
    """Not in a section that the input lacks, nor over a value that it gives."""
    *outer, last = key.split(".")
    for name in outer:
        if name not in base and name in (*SOURCES, "active_space", "rdm"):
            return False
        base = base.get(name, {}) if isinstance(base.get(name), dict) else {}
    return last not in base


@pytest.mark.parametrize("name", BASES)
def test_a_default_that_is_written_out_changes_nothing(name):
    def result(*overrides):
        return api.run(load_settings(Path("in.yaml"), overrides), overwrite=True).result

    Path("in.yaml").write_text(yaml.safe_dump(BASES[name] | {"seed": 1, "memory": "4GB"}))
    plain, keys = result(), [key for key in DEFAULTS if is_beside(key, BASES[name])]
    assert len(keys) > 25
    overrides = [f"{key}={DEFAULTS[key]}" for key in keys]
    in_turn = [[x] for x in overrides] if name in ("ladder", "fixed") else []
    for written in (overrides, *in_turn):
        typed = result(*written)
        assert_same_columns(typed.columns, plain.columns)
        assert typed.method == plain.method, written


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("propagation.preconditioned", False),
        ("propagation.start", "reference"),
        ("system.time_reversal", False),
        ("system.orbitals", "given"),
        ("walkers.initial", 100),
        ("walkers.target", 1e5),
        ("walkers.replicas", 2),
        ("shift.offset", 0),
    ],
)
def test_a_value_that_is_given_is_kept_and_is_no_pick(key, value):
    Path("in.yaml").write_text(yaml.safe_dump(BASES["ladder"] | {"shift": {"adaptive": True}}))
    answer, (section, name) = (
        check(load_settings(Path("in.yaml"), [f"{key}={value}"])),
        key.split("."),
    )
    assert answer["settings"][section][name] == value
    assert key not in [pick["key"] for pick in answer["method"]]


@pytest.mark.parametrize(
    "keys", [{"shift": {"damping": 0.1}}, {"propagation": {"time_step": 0.01}}]
)
def test_a_value_that_only_the_plain_step_takes_is_given_that_step(keys):
    picks = check(settings_of(RING, stop={"accuracy": 1e-3}, **keys))["method"]
    (step,) = (pick for pick in picks if pick["key"] == "propagation.preconditioned")
    ((section, given),) = keys.items()
    assert step["value"] is False
    assert f"{section}.{next(iter(given))}" in step["reason"]


def test_check_shows_the_picks_that_the_result_stores():
    Path("in.yaml").write_text(yaml.safe_dump(BASES["ladder"] | {"seed": 1, "memory": "1GB"}))
    shown = fciqmc("check", "in.yaml").stdout
    fciqmc("run", "in.yaml")
    with h5py.File("in.h5") as file:
        picks = json.loads(file.attrs["method"])
    values = {pick["key"]: pick["value"] for pick in picks}
    assert (values["propagation.preconditioned"], values["system.time_reversal"]) == (True, "even")
    for pick in picks:
        assert re.search(rf"{pick['key']}: .*{re.escape(pick['reason'])}", shown)


def test_a_restart_keeps_a_ladder_on_its_plain_step():
    dump, plain = write_fcidump(MEDIUM), {"propagation": {"preconditioned": False}}
    whole = run(dump, stop={"accuracy": 1e-9, "steps": 20}, **plain).result
    run(dump, stop={"accuracy": 1e-9, "steps": 10}, **plain)
    parts = run(dump, restart=True, stop={"accuracy": 1e-9, "steps": 20}).result
    assert_same_columns(parts.columns, whole.columns)


def test_a_fixed_population_may_start_from_the_selected_ci():
    def first_energy(start):
        keys = {"walkers": {"target": 2000}, "propagation": {"start": start}, "stop": {"steps": 1}}
        columns = run(NEON, **keys).result.columns
        return columns["projected_numerator"][0, 0] / columns["projected_denominator"][0, 0]

    exact = -128.6808811317  # PySCF's FCI
    assert abs(first_energy("selected_ci") - exact) < 0.01 < first_energy("reference") - exact
