"""Basis sets and core potentials by name, from PySCF and the Basis Set Exchange."""

import contextlib
import difflib
import functools
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fciqmc_cli.errors import InputError

# PySCF has no one way to say that it cannot do something.
PYSCF_ERRORS = (RuntimeError, LookupError, ValueError, AssertionError, OSError, TypeError)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        yield


def squashed(name: str) -> str:
    """As PySCF compares names."""
    return re.sub(r"[-_ ]", "", name.lower())


def parent_name(name: str) -> str:
    """Of the set that `unc-` uncontracts or `@3s2p` truncates."""
    return re.sub(r"^unc[-_ ]?", "", name, flags=re.IGNORECASE).partition("@")[0]


def is_gth(name: str) -> bool:
    return "gth" in name.lower()


def _shells(name: str, element: str) -> list[Any]:
    from pyscf import gto

    with contextlib.suppress(*PYSCF_ERRORS), quietly():
        return gto.format_basis({element: name})[element]
    return []


def named_shells(name: str, element: str) -> list[Any]:
    parent, scheme = parent_name(name), name.partition("@")[2].lower()
    _refuse_a_namesake(parent)
    whole = _shells(parent, element)
    if not whole:
        if squashed(parent) in _known_names() or all(_shells(parent, x) for x in "HC"):
            raise InputError(
                f"system.molecule.basis: {parent} has no functions for {element}. Give a basis "
                f"for each element, as in {{default: {parent}, {element}: def2-svp}}."
            )
        raise InputError(f"system.molecule.basis: the basis {name} is unknown. {_nearest(parent)}")
    if "@" in name:
        # PySCF leaves a set from the Basis Set Exchange whole, and does not say so.
        kept = sum(len(shell[-1]) - 1 for shell in _shells(f"{parent}@{scheme}", element))
        if not kept or kept != sum(int(count) for count in re.findall(r"[0-9]+", scheme)):
            raise InputError(
                f"system.molecule.basis: {parent} cannot be cut to @{scheme} for {element}. Ask "
                "for functions that it has, as in @2s1p, or write those you want to a basis file."
            )
    shells = whole if name == parent else _shells(name, element)
    if not shells:
        raise InputError(f"system.molecule.basis: the basis {name} is unknown. Try unc-{parent}.")
    return shells


def named_potential(name: str, element: str) -> list[Any]:
    """Empty if there is none of that name for the element."""
    from pyscf.gto import basis

    _refuse_a_namesake(name)
    with contextlib.suppress(*PYSCF_ERRORS), quietly():
        return basis.load_pseudo(name, element) if is_gth(name) else basis.load_ecp(name, element)
    return []


def exchange_potential(name: str, element: str) -> list[Any]:
    """For elements that PySCF's own copy of a set lacks: it fetches only their functions."""
    with contextlib.suppress(ImportError, AttributeError, *PYSCF_ERRORS), quietly():
        from pyscf.gto.basis import bse

        name = _known_names().get(squashed(name), name)
        return bse._ecp_basis(bse.basis_set_exchange.get_basis(name, elements=[element]))[element]
    return []


def is_known(name: str) -> bool:
    from pyscf.gto import basis

    return squashed(name) in _known_names() or squashed(name) in basis.PP_ALIAS


def _refuse_a_namesake(name: str) -> None:
    if Path(name).is_file():  # PySCF would read it in place of its own
        raise InputError(
            f"system.molecule: {name} is also a file in the working folder. Give its path from "
            "the input's folder to use it, or rename it."
        )


@functools.cache
def _known_names() -> dict[str, str]:
    """From the squashed form to one that reads well."""
    from pyscf.gto import basis

    names = {name: name for name in (*basis.ALIAS, *basis.GTH_ALIAS)}
    with contextlib.suppress(ImportError, AttributeError):
        from pyscf.gto.basis.bse import basis_set_exchange

        names |= {squashed(x): x.lower() for x in basis_set_exchange.get_all_basis_names()}
    return names


def _nearest(name: str) -> str:
    names = _known_names()
    if close := difflib.get_close_matches(squashed(name), names, 1, 0.7):
        return f"Did you mean {names[close[0]]}?"
    return "Give a name that PySCF or the Basis Set Exchange knows, or the path of a basis file."
