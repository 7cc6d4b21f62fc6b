"""The files that RASSCF and its external solver pass each other."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.namelist import read_namelist
from fciqmc_cli.input.text import open_text
from fciqmc_cli.system.from_fcidump import source_from_fcidump
from fciqmc_cli.workflows.active_problem import Problem, Sector, SolvedState
from fciqmc_cli.workflows.molcas_keywords import Keywords, read_keywords

_MOST_ORBITALS = 52  # an index has six digits


@dataclass(frozen=True)
class Question:
    problem: Problem
    keywords: Keywords
    gas: list[dict[str, Any]] | None


def read_question(solver_input: Path) -> Question:
    text, folder = solver_input.read_text(errors="replace"), solver_input.parent
    if not re.search(r"^\s*guga\b", text, re.MULTILINE):
        raise InputError(
            "RASSCF's input needs the keyword GUGA beside NECI. Stop it, and add that."
        )
    keywords = read_keywords(folder / "CleanInput")
    named = re.search(r"FCIDUMP-name\s+(.*\S)", text)
    path = folder / (Path(named[1]).name if named else "FCIDUMP")
    with open_text(path) as file:
        header = read_namelist(file, path, "FCI")
    integrals = source_from_fcidump(path, 8).integrals
    if integrals.orbitals > _MOST_ORBITALS:
        raise InputError(
            f"OpenMolcas reads the density matrices of at most {_MOST_ORBITALS} orbitals."
        )
    electrons, ms2, pairs = (
        header.required("NELEC"),
        header.required("MS2"),
        integrals.layout.index[0],
    )
    sector = Sector(
        ((electrons + ms2) // 2, (electrons - ms2) // 2),
        tuple(integrals.layout.irreps[0].tolist()),
        header.required("ISYM"),  # counted from 0
        ms2 + 1,
        len(keywords.weights),
    )
    two_body = integrals.between(pairs[:, :, None, None], pairs)
    problem = Problem(integrals.one_body[0], two_body, integrals.constant, sector)
    return Question(problem, keywords, _gas(text, integrals.orbitals))


def _gas(text: str, orbitals: int) -> list[dict[str, Any]] | None:
    """OpenMolcas limits the electrons of each space together with those before it."""
    # A line is continued by +++, or from release 24.10 on by a backslash.
    found = re.search(r"GAS-SPEC\s*(LOCAL|CUMULATIVE)?([-\d\s+\\]*)", text)
    if not found:
        return None
    count, *numbers = map(int, re.findall(r"\d+", found[2])) if found[2].strip() else [0]
    if count == 1:  # which limits nothing
        return None
    if not count or not sum(numbers[: 3 * count : 3]) == len(numbers) - 3 * count == orbitals:
        raise InputError(
            f"GAS-SPEC in RASSCF's input for the solver does not divide the {orbitals} active "
            "orbitals among its spaces. Stop RASSCF. Releases 22.10 to 26.06 are understood."
        )
    limits, spaces = np.reshape(numbers[: 3 * count], (-1, 3)), np.array(numbers[3 * count :])
    inside = np.equal if found[1] == "LOCAL" else np.less_equal
    return [
        {
            "orbitals": (np.flatnonzero(inside(spaces, n)) + 1).tolist(),
            "electrons": row[1:].tolist(),
        }
        for n, row in enumerate(limits, 1)
    ]


def write_answer(folder: Path, states: list[SolvedState]) -> None:
    """NEWCYCLE comes last and whole, since RASSCF then reads the others."""
    for root, state in enumerate(states, 1):
        two, (p, q) = state.matrices.two, np.tril_indices(len(state.matrices.one))
        left, right = np.tril_indices(len(p))
        direct, swapped = (two[a[left], b[left], p[right], q[right]] for a, b in ((p, q), (q, p)))
        weights = (2 - (p == q)[right]) / 4
        for name, values in (
            ("DMAT", state.matrices.one[p, q]),
            ("PSMAT", weights * (direct + swapped)),
            ("PAMAT", weights * (direct - swapped)),
        ):
            rows = np.column_stack([np.arange(1, len(values) + 1), values])
            np.savetxt(folder / f"{name}.{root}", rows, "%6d%25.16e")
    partial = folder / "NEWCYCLE.partial"
    partial.write_text(" ".join(f"{state.energy:.12f}" for state in states) + "\n")
    partial.replace(folder / "NEWCYCLE")
