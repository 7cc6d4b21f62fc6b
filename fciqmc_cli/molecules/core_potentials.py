"""The core potential of each kind of atom. Without its own, a valence basis gives nonsense."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.basis_file import read_basis_file
from fciqmc_cli.input.elements import ATOMIC_NUMBERS, GHOST, element_in
from fciqmc_cli.molecules import basis_library as library
from fciqmc_cli.molecules.basis_sets import AtomBasis, entry_for
from fciqmc_cli.molecules.settings import NamesOrFiles

_KEY = "system.molecule.ecp"
# Sets that are filed apart from their potentials: the squashed name, the potential's name, and
# whether every element has one, even where it replaces no electrons.
_FAMILIES = (
    (r"ccecp(he|reg|28|36).*", r"ccecp-\1", True),
    (r"ccecp.*", "ccecp", True),
    (r"bfd.*", "bfd", True),
    (r"(?:aug)?ccp(?:wc)?v[dtq5]zpp", "cc-pvdz-pp", True),
    (r"(?:ma)?def2.*", "def2-ecp", False),
    (r"qavgvszps", "ecp-q-vszp", False),
)
# The share of a bare nucleus's 1s energy that a basis reaches. Valence sets stay below the first,
# but for a few of Li and Be. All-electron sets, even STO-2G, pass the second.
_VALENCE_SHARE, _ALL_ELECTRON_SHARE = 0.85, 0.95
# In units of Z^2. Only all-electron sets go beyond; relativistic ones fall short of the shares.
_TIGHT_EXPONENT = 100


@dataclass(frozen=True)
class Potential:
    source: str | Path
    terms: list[Any]  # as PySCF holds them
    by_name: bool = True  # whether PySCF finds these terms under `source`

    @property
    def is_gth(self) -> bool:
        return isinstance(self.source, str) and library.is_gth(self.source)

    def core_electrons(self, element: str) -> int:
        return ATOMIC_NUMBERS[element] - sum(self.terms[0]) if self.is_gth else self.terms[0]


def core_potentials(
    given: NamesOrFiles, bases: dict[str, AtomBasis], warnings: list[str]
) -> dict[str, Potential]:
    """An element that `given` leaves open gets the potential of its basis."""
    potentials = {}
    unused: dict[str | Path, bool] = {}
    for label, basis in bases.items():
        element = element_in(label)
        wanted = entry_for(given, element) or "auto"
        if label.startswith(GHOST) or wanted == "none":
            continue
        chosen = None if wanted == "auto" else _load(wanted, element)
        if wanted != "auto":
            unused[wanted] = unused.get(wanted, True) and not chosen
            if not chosen and isinstance(given, dict) and wanted != given.get("default"):
                raise _no_such_potential(wanted, element)
        own = _own_potential(basis, element)
        if chosen and own and chosen.core_electrons(element) != own.core_electrons(element):
            warnings.append(
                f"The basis {basis.source} is made for a core of {own.core_electrons(element)} "
                f"electrons on {element}, but {wanted} replaces {chosen.core_electrons(element)}. "
                f"Check {_KEY}."
            )
        if potential := chosen or own:
            potentials[label] = potential
        else:
            warnings += _require_all_electron(basis, element)
    for wanted in (name for name, is_unused in unused.items() if is_unused):
        raise _no_such_potential(wanted, " or ".join(dict.fromkeys(map(element_in, bases))))
    return potentials


def _no_such_potential(source: str | Path, elements: str) -> InputError:
    known = isinstance(source, Path) or library.is_known(source)
    fault = f"has no core potential for {elements}" if known else "is an unknown core potential"
    return InputError(
        f"{_KEY}: {source} {fault}. Name another, such as ccecp or gth-pade, or write auto or none."
    )


def _load(source: str | Path, element: str) -> Potential | None:
    if isinstance(source, Path):
        terms = read_basis_file(source).potentials.get(element, [])
    elif terms := library.named_potential(source, element):
        return Potential(source, terms)
    else:
        terms = library.exchange_potential(source, element)
    return Potential(source, terms, by_name=False) if terms else None


def _family(name: str) -> tuple[str | None, bool]:
    for pattern, potential, for_all in _FAMILIES:
        if match := re.fullmatch(pattern, library.squashed(name)):
            return match.expand(potential), for_all
    return None, False


def _own_potential(basis: AtomBasis, element: str) -> Potential | None:
    if basis.file:
        terms = basis.file.potentials.get(element)
        return Potential(basis.source, terms, by_name=False) if terms else None
    name = library.parent_name(str(basis.source))
    if library.is_gth(name):
        return None
    if terms := library.named_potential(name, element):
        return Potential(name, terms)
    family, for_all = _family(name)
    if not for_all and _core_share(basis.shells, element) > _ALL_ELECTRON_SHARE:
        return None
    return (_load(family, element) if family else None) or _load(name, element)


def _require_all_electron(basis: AtomBasis, element: str) -> list[str]:
    """Refuses a valence basis, whatever its name, and returns a warning for a doubtful one."""
    name = "" if basis.file else library.parent_name(str(basis.source))
    if library.is_gth(name):
        raise InputError(
            f"The basis {basis.source} is made for a GTH core potential, but its name does not say "
            f"which. Set {_KEY} to one that has {element}, such as gth-pade, gth-pbe or gth-hf-rev."
        )
    advice = f"Set {_KEY} to the potential that it was made for, or to none for all electrons."
    if _family(name)[1]:
        raise InputError(f"No core potential of {name} is known for {element}. {advice}")
    charge, share = ATOMIC_NUMBERS[element], _core_share(basis.shells, element)
    tightest = max((row[0] for shell in _s_shells(basis.shells) for row in shell[1:]), default=0)
    if charge < 3 or share > _ALL_ELECTRON_SHARE:
        return []
    fault = f"reaches only {share:.0%} of the 1s energy of {element}"
    if tightest > _TIGHT_EXPONENT * charge**2:
        return [
            f"The basis {basis.source} {fault}, as those for a relativistic Hamiltonian do, and "
            f"this Hamiltonian is not one. Use another basis, or set {_KEY}: none to keep it."
        ]
    message = (
        f"The basis {basis.source} {fault}, so it seems made for a core potential, but it brings "
        f"none. {advice}"
    )
    if share < _VALENCE_SHARE:
        raise InputError(message)
    return [message]


def _s_shells(shells: list[Any]) -> list[Any]:
    """Without the kappa that relativistic sets put before their exponents."""
    return [[0, *(x for x in shell[1:] if np.ndim(x))] for shell in shells if shell[0] == 0]


def _core_share(shells: list[Any], element: str) -> float:
    """The lowest energy of one electron at the bare nucleus, over the exact -Z^2 / 2."""
    from pyscf import gto

    if not (functions := _s_shells(shells)):
        return 0.0
    charge = ATOMIC_NUMBERS[element]
    atom = gto.M(atom=[("He", (0, 0, 0))], basis={"He": functions}, verbose=0)
    values, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    energy = atom.intor("int1e_kin") - charge * atom.intor("int1e_rinv")
    lowest = np.linalg.eigvalsh(orthonormal.T @ energy @ orthonormal)[0]
    return max(0.0, float(-2 * lowest / charge**2))
