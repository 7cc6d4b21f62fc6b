"""The basis of each kind of atom, from what `system.molecule.basis` gives."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.basis_file import BasisFile, read_basis_file
from fciqmc_cli.input.elements import GHOST, element_in, standard_label
from fciqmc_cli.molecules.basis_library import named_shells
from fciqmc_cli.molecules.settings import NamesOrFiles


@dataclass(frozen=True)
class AtomBasis:
    source: str | Path
    shells: list[Any]
    file: BasisFile | None = None


def entry_for(given: Any, label: str) -> Any:
    """Of one value or a mapping: under the label, else the element, else `default`."""
    if not isinstance(given, Mapping):
        return given
    entries = {standard_label(key) or key.lower(): value for key, value in given.items()}
    keys = (label, label.rstrip("0123456789"), element_in(label), "default")
    return next((entries[key] for key in keys if key in entries), None)


def atom_bases(given: NamesOrFiles, labels: list[str]) -> dict[str, AtomBasis]:
    read, bases = functools.cache(read_basis_file), {}
    for label in labels:
        source, element = entry_for(given, label), element_in(label)
        if isinstance(source, str):
            bases[label] = AtomBasis(source, named_shells(source, element))
        elif source and element in read(source).shells:
            bases[label] = AtomBasis(source, read(source).shells[element], read(source))
        else:
            raise InputError(
                f"{source or 'system.molecule.basis'} has no functions for {element}. Add them "
                "under that symbol."
            )
    return bases


def basis_argument(given: NamesOrFiles, bases: dict[str, AtomBasis]) -> Any:
    """For PySCF. It stays as given, which restarts compare, unless PySCF would misread that."""
    if isinstance(given, str):
        return given
    if isinstance(given, dict) and all(isinstance(x, str) for x in given.values()):
        own = {standard_label(key) for key in given}
        # For a label such as H2, PySCF prefers the default to the entry of its element.
        misread = "default" in given and any(
            label not in own and basis.source != given["default"] for label, basis in bases.items()
        )
        plain = all(key == "default" or standard_label(key) for key in given)
        if plain and not misread and not any(GHOST in str(x) for x in (*bases, *own)):
            return given
    return {label: x.shells if x.file else x.source for label, x in bases.items()}


def cartesian_warnings(bases: dict[str, AtomBasis]) -> list[str]:
    """For files that were written for Cartesian functions, where that makes a difference."""
    paths = [
        basis.source
        for basis in bases.values()
        if basis.file and basis.file.says_cartesian and any(x[0] > 1 for x in basis.shells)
    ]
    return [
        f"{path} says that its functions are Cartesian, but they are taken as spherical. Set "
        "system.molecule.cartesian to true or false."
        for path in dict.fromkeys(paths)
    ]
