"""Atoms and their positions, from text or an .xyz file."""

import re
from pathlib import Path

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.input.text import open_text

_MOST_CHARACTERS = 100_000

Atom = tuple[str, tuple[float, ...]]


def read_atoms(atoms: str | Path) -> list[Atom]:
    if isinstance(atoms, str):
        entries = [entry for entry in re.split(r"[;\n]", atoms) if entry.strip()]
        return [_atom(entry, "system.molecule.atoms") for entry in entries]
    with open_text(atoms) as file:
        lines = file.read(_MOST_CHARACTERS).rstrip().split("\n")
    count = lines[0].strip()
    listed = [(number, line) for number, line in enumerate(lines[2:], 3) if line.strip()]
    if not listed or count != str(len(listed)):
        raise InputError(
            f"{atoms}: an .xyz file has the number of atoms, a comment line, and one line for each "
            f"atom. This one announces {count[:20]!r} and lists {len(listed)}."
        )
    return [_atom(line, f"{atoms}, line {number}") for number, line in listed]


def _atom(entry: str, where: str) -> Atom:
    symbol, *position = entry.replace(",", " ").split() or [""]
    try:
        if len(position) == 3 and re.fullmatch(r"[A-Za-z]{1,2}\d*|\d{1,3}", symbol):
            return symbol, tuple(quantities.number(x) for x in position)
    except ValueError:
        pass
    raise InputError(f"{where}: expected an element and x, y, z, not {entry.strip()[:80]!r}.")
