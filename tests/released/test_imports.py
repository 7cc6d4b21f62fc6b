"""The import paths of the releases, which fciqmc_cli/moved.py keeps."""

import importlib
import pickle
from pathlib import Path

import pytest

from fciqmc_cli import moved
from fciqmc_cli.ci import spaces
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.corrections.f12 import geminal

LINES = Path(__file__).with_name("names.txt").read_text().splitlines()
RELEASED = [line.split(":") for line in LINES if not line.startswith("#")]


def imported(module):
    return importlib.import_module(f"fciqmc_cli.{module}")


def test_every_released_function_and_class_imports():
    missing = []
    for module, names in RELEASED:
        found = imported(module)
        kept = (name for name in names.split() if not name.startswith("-"))
        missing += [f"{module}.{name}" for name in kept if not hasattr(found, name)]
    assert not missing


def test_every_entry_of_the_tables_leads_somewhere():
    for module, homes in moved.HOMES.items():
        if not module.endswith("_avx2"):  # which not every processor can load
            assert all(map(imported, [module, *homes.split()]))
    for module, names in moved.RENAMED.items():
        for old, new in names.items():
            assert getattr(imported(module), old) is getattr(imported(module), new)


def test_an_old_path_gives_the_same_object_and_no_copy():
    assert imported("hamiltonian.spaces") is spaces
    assert imported("f12.geminal") is geminal
    assert pickle.loads(b"cfciqmc_cli.hamiltonian.selected_ci\nSelection\n.") is Wavefunction


def test_a_module_that_was_split_gives_all_its_names_to_a_star():
    names = {}
    exec("from fciqmc_cli.input.system_settings import *", names)
    assert names.keys() >= {"SystemSettings", "HubbardSettings", "Reference", "MOST_ORBITALS"}


@pytest.mark.parametrize("module", ["input.system_settings", "steps.walkers", "calculation"])
def test_an_unknown_name_is_still_an_error(module):
    with pytest.raises(AttributeError, match="no_such_name"):
        imported(module).no_such_name  # noqa: B018


@pytest.mark.parametrize(
    ("module", "name", "members"),
    [
        ("steps.plan", "Plan", "pt2_every enlargement core_has_stalled predicts_correction"),
        ("steps.walkers", "Walkers", "unrounded_norm"),
    ],
)
def test_a_released_class_keeps_the_members_that_no_run_needs(module, name, members):
    assert set(dir(getattr(imported(module), name))) >= set(members.split())
