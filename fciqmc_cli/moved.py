"""Keeps the import paths of earlier releases working. tests/released/names.txt lists them."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_ROOT = "fciqmc_cli."


def _each(old: str, new: str, modules: str) -> dict[str, str]:
    """For modules that went from one package to another under the same name."""
    return {f"{old}.{name}": f"{new}.{name}" for name in modules.split()}


# A released module, and the modules that now hold what it had. One that still exists is listed
# with the homes of the names that have left it. A home may itself be a key.
HOMES = {
    "analysis.full_ci": "limit.full_ci",
    "analysis.headline": "analysis.advice",
    "analysis.report": "analysis.export",
    "analysis.rungs": "limit.rung",
    "calculation": "",
    **_each("calculation", "job", "display first_walkers interruptions job memory recorder"),
    **_each("calculation", "job", "run setup start stopping"),
    **_each("calculation", "solvers", "check exact markov"),
    "calculation.converge": "ladder.converge",
    "commands.options": "storage.exports",
    "core": "kernel",
    **_each("core", "kernel", "_baseline _avx2"),
    "f12": "corrections.f12",
    **_each("f12", "corrections.f12", "bases correction geminal integrals r12 singles state"),
    **_each("hamiltonian", "ci", "davidson eigensolver electron_choice prediction roots"),
    **_each("hamiltonian", "ci", "selected_ci spaces spin"),
    **_each("hamiltonian", "models", "electron_gas hubbard"),
    "hamiltonian.natural_orbitals": "orbitals.natural",
    **_each("input", "settings", "loader names"),
    "input.settings": "settings.schema method.resolve",
    "input.system_settings": (
        "settings.system system.sector_settings molecules.settings models.hubbard "
        "models.electron_gas"
    ),
    "job.ladder": "ladder.policy",
    "job.picks": "method.resolve method.system_picks ladder.first_rung",
    "job.setup": "job.description",
    "pilot.orbitals": "orbitals.rotation",
    "pilot.race": "pilot.elimination",
    "pyscf_solver": "workflows.pyscf_solver",
    "steps.plan": "method.plan ladder.plan",
    **_each("steps", "method", "sizes survey"),
    "steps.sparse": "hamiltonian.sparse",
    "steps.trial_choice": "trial.selection",
    "steps.walkers": "hamiltonian.sparse",
    **_each("system", "models", "electron_gas fermi_sea hubbard lattice"),
    **_each("system", "molecules", "basis_library basis_sets core_potentials dipole"),
    **_each("system", "molecules", "hartree_fock pyscf_molecule"),
    "system.build": "settings.build",
    "system.from_geometry": "molecules.from_geometry molecules.pyscf_molecule",
    "system.molecular": "system.from_integrals",
    "workflows.converge": "ladder.converge",
}
# By released module: a released name, and its present one in that module or in its homes.
RENAMED = {
    "commands.options": {"writing": "exporting"},
    "hamiltonian.bits": {"time_reversal_functions": "pair_names"},
    "hamiltonian.selected_ci": {"Selection": "Wavefunction"},
    "job.picks": {"with_goal": "resolve", "with_method": "resolve_without_goal"},
    "pilot.race": {"race": "lowest_candidates", "Contest": "Group"},
}


def _key(module: ModuleType) -> str:
    return module.__name__.removeprefix(_ROOT)


def _homes(module: ModuleType) -> list[ModuleType]:
    return [importlib.import_module(_ROOT + x) for x in HOMES.get(_key(module), "").split()]


def _look_up(module: ModuleType, name: str) -> Any:
    """The `__getattr__` of a listed module. Its homes are imported only when a name is missed."""
    if not name.startswith("_"):
        present = RENAMED.get(_key(module), {}).get(name, name)
        if present in vars(module):
            return vars(module)[present]
        for home in _homes(module):
            if hasattr(home, present):
                return getattr(home, present)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


class _RemainingModule(SourceFileLoader):
    """Loads a module that still exists, but has lost some names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_look_up, module)


class MovedModules:
    """A finder for `sys.meta_path`, and the loader of the modules that no longer exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        key = name.removeprefix(_ROOT)
        if not (name.startswith(_ROOT) and (key in HOMES or key in RENAMED)):
            return None
        spec = PathFinder.find_spec(name, path)
        # Under a package that has moved, the path leads to the new module's file.
        if spec and spec.origin and not _has_moved(name.rpartition(".")[0]):
            spec.loader = _RemainingModule(name, spec.origin)
            return spec
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = _homes(module)
        if len(homes) == 1 and _key(module) not in RENAMED:
            sys.modules[module.__name__] = homes[0]
            return
        names = {name for home in homes for name in vars(home) if not name.startswith("_")}
        public = sorted(names.union(RENAMED.get(_key(module), ())))
        vars(module).update(__getattr__=partial(_look_up, module), __all__=public)


def _has_moved(package: str) -> bool:
    return sys.modules[package].__name__ != package
