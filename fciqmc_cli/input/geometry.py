"""Atoms and their positions, from Cartesian text, a Z-matrix, an .xyz file or a table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.input.atom_table import Atom, Places, Row, atoms_in, places_from_headings
from fciqmc_cli.input.elements import (
    ATOMIC_NUMBERS,
    GHOST,
    atom_label,
    element_in,
    is_dummy,
    is_force_field_name,
    other_meaning,
    standard_label,
)
from fciqmc_cli.input.text import MOST_CHARACTERS, open_text, unpasted
from fciqmc_cli.input.variables import Variables
from fciqmc_cli.input.zmatrix import zmatrix_positions

_KEY = "system.molecule.atoms"
_MOST_ROWS, _LONGEST_LINE = 1000, 100_000


@dataclass(frozen=True)
class Geometry:
    atoms: list[Atom]  # named as given if PySCF knows the name, but ghosts in one spelling
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    mentions_bohr: bool = False

    @property
    def labels(self) -> list[str]:
        """Each standard label once."""
        return list(dict.fromkeys(str(standard_label(name)) for name, _ in self.atoms))


def read_geometry(given: str | Path, values: Mapping[str, float] | None = None) -> Geometry:
    """`values` are those of the variables that it uses."""
    variables = Variables(values or {})
    geometry = _read(given, variables)
    variables.refuse_unused(str(given) if isinstance(given, Path) else _KEY)
    return geometry


def _read(given: str | Path, variables: Variables) -> Geometry:
    is_file, where = isinstance(given, Path), _KEY
    if isinstance(given, Path):
        where = str(given)
        with open_text(given) as file:
            given = file.read(MOST_CHARACTERS)
    text = unpasted(given, where).translate(quantities.MINUS_SIGNS)
    lines = [
        Row(line, f"{where}, line {number}" if is_file else where)
        for number, line in enumerate(text.split("\n"), 1)
    ]
    for line in (line for line in lines if len(line.text) > _LONGEST_LINE):
        raise InputError(f"{line.where}: a line is over the limit of {_LONGEST_LINE} characters.")
    start = next((n for n, line in enumerate(lines) if line.words), None)
    if start is None:
        raise InputError(f"{where} is empty. Write or copy it again.")

    def with_numbers(rows: list[Row]) -> list[Row]:
        return [replace(row, text=variables.put_into(row.text)) for row in rows]

    if _is_count(lines[start]):
        frame = [*lines[start : start + 2], *with_numbers(lines[start + 2 :])]
        if any(line.is_atom for line in frame[1:]):
            return _from_xyz(frame, where, len(given) == MOST_CHARACTERS)
    entries = [entry for line in lines for entry in _entries(line) if entry.text.strip()]
    rows = [entry for entry in entries if entry.words]
    _refuse_many(rows, where)
    if rows and len(rows[0].words) == 1 and all(len(row.words) < 4 for row in rows[1:2]):
        return _from_zmatrix(rows, where, variables)
    return _from_table(with_numbers(entries), where, is_file)


def _refuse_many(rows: list[Row], where: str) -> None:
    if len(rows) > _MOST_ROWS:
        raise InputError(f"{where} is over the limit of {_MOST_ROWS} atoms. Is it the right one?")


def _is_count(line: Row) -> bool:
    count, *title = line.words
    is_number = bool(re.fullmatch("[0-9]{1,6}", count))
    return is_number and not line.is_atom and not any(map(quantities.is_number, title[:2]))


def _entries(line: Row) -> list[Row]:
    """Splits a line into atoms at semicolons, unless these separate a spreadsheet's cells."""
    cells = [cell.strip(' \t"') for cell in line.text.split(";")]
    numbers = sum(quantities.is_number(cell.replace(",", ".")) for cell in cells)
    is_heading = {"x", "y", "z"} <= {re.split(r"[\W_]", cell.lower())[0] for cell in cells}
    if numbers > 2 or is_heading or line.text.lstrip().startswith("#"):
        return [line]
    return [replace(line, text=atom) for part in line.text.split(";") for atom in _unfolded(part)]


def _unfolded(text: str) -> list[str]:
    """Separates atoms whose line ends were lost, as in `H 0 0 0 H 0 0 1`."""
    words = text.replace(",", " ").split()
    is_regular = all(quantities.is_number(word) == bool(n % 4) for n, word in enumerate(words))
    if len(words) < 8 or len(words) % 4 or not is_regular or re.search(r"\d,\d", text):
        return [text]
    return [" ".join(words[n : n + 4]) for n in range(0, len(words), 4)]


def _from_zmatrix(rows: list[Row], where: str, variables: Variables) -> Geometry:
    for row in rows:
        row.refuse_decimal_commas()
    entries = [" ".join(row.words) for row in rows]
    return _named(zmatrix_positions(entries, where, variables), where)


def _from_table(entries: list[Row], where: str, may_have_title: bool) -> Geometry:
    """Reads a table with no count of atoms. So no line that may be an atom is skipped."""
    start = next((n for n, row in enumerate(entries) if _is_data(row)), None)
    if start is None:
        raise entries[0].fault() if entries else InputError(f"{where} lists no atoms.")
    head, rows = entries[:start], [row for row in entries[start:] if row.words]
    for row in rows:
        row.refuse_decimal_commas()
    head = [row for row in head if re.search(r"\w", row.text)]
    places = places_from_headings(head[-1], rows[0]) if head else None
    for row in head[: -1 if places else None]:
        if row.words and (not may_have_title or row.words[0].capitalize() in ATOMIC_NUMBERS):
            raise row.fault()
    if len(rows[0].words) == 2 and all(re.fullmatch(r"[+-]?\d", x) for x in rows[0].words):
        raise rows[0].fault(
            "a charge and spin go in system.molecule.charge and system.multiplicity"
        )
    return _geometry(rows, places, " ".join(row.text for row in head), where, False)


def _is_data(row: Row) -> bool:
    words = re.split(r"[\s,;|\"]+", row.text) if row.words else []
    return sum(map(quantities.is_number, words)) > 1


def _from_xyz(lines: list[Row], where: str, is_cut: bool) -> Geometry:
    count, comment = int(lines[0].words[0]), lines[1]
    body = [line for line in lines[2:] if line.words]
    if comment.is_atom and sum(line.is_atom for line in body) == count - 1:
        body, comment = [comment, *body], lines[0]
    places = _extended_places(comment) or (places_from_headings(comment, body[0]) if body else None)
    if body[1:] and not places and not _is_data(body[0]):
        places = places_from_headings(body[0], body[1])
        body = body[bool(places) :]
    listed, rest = body[:count], body[count:]
    further = sum(_is_atom_at(line, places) for line in rest)
    if count and further and _is_count(rest[0]):
        frames = 1 + max(1, min(sum(map(_is_count, rest)), further // count))
        raise InputError(
            f"{where} has {frames}{' or more' * is_cut} frames, and a calculation takes one "
            "geometry. Keep only the frame that you want."
        )
    if not count or len(listed) < count or further:
        raise InputError(
            f"{where}: an .xyz file has the number of atoms, a comment line, and one line for each "
            f"atom. This one announces '{count}' and lists {len(listed) + further}."
        )
    _refuse_many(listed, where)
    for row in listed:
        row.refuse_decimal_commas()
    geometry = _geometry(listed, places, comment.text, where, True)
    doubts = {
        f"{where} describes a periodic cell, but its atoms are taken as a lone molecule.": (
            _is_periodic(comment.text)
        ),
        f"{comment.where} looks like an atom, but is taken as the comment: the count is {count}.": (
            comment.is_atom and len(comment.words) == len(listed[0].words)
        ),
    }
    return replace(geometry, warnings=(*geometry.warnings, *filter(doubts.get, doubts)))


def _is_atom_at(row: Row, places: Places | None) -> bool:
    words = row.words
    if places and len(words) > max(places):
        return Row(" ".join(words[n] for n in places), "").is_atom
    return row.is_atom


def _geometry(
    rows: list[Row], places: Places | None, comment: str, where: str, is_counted: bool
) -> Geometry:
    atoms, doubts = atoms_in(rows, places, comment, is_counted)
    geometry = _named(atoms, where)
    mentions_bohr = bool(re.search(r"(?<![a-z])bohrs?\b", comment, re.IGNORECASE))
    return replace(geometry, warnings=(*doubts, *geometry.warnings), mentions_bohr=mentions_bohr)


def _named(atoms: list[Atom], where: str) -> Geometry:
    named: list[Atom] = []
    renamed: dict[str, str] = {}
    for name, position in atoms:
        if label := standard_label(name):
            named.append((label if label.startswith(GHOST) else name, position))
        elif label := atom_label(name):
            named.append((renamed.setdefault(name, label), position))
        elif not is_dummy(name):
            raise InputError(
                f"{where}: {name[:20]!r} is not an element. Write a symbol such as O, a label "
                "such as H2, or a ghost such as ghost-He."
            )
    if not named:
        raise InputError(f"{where} has only dummy atoms. Add the real ones.")
    meanings = ", ".join(f"{name} is {label}" for name, label in renamed.items())
    notes = (f"Among the atoms, {meanings}",) if renamed else ()
    # Apart from the names of hydrogens and of water's atoms, these may be mistyped symbols.
    doubts = [
        f"{where}: {name} is no element, and is taken as {label}. Write {label} if that is meant."
        for name, label in renamed.items()
        if is_force_field_name(name) and label != "H" and name[1] not in "Ww"
    ]
    return Geometry(named, (*doubts, *_doubts_on_names([name for name, _ in atoms], where)), notes)


def _doubts_on_names(names: list[str], where: str) -> tuple[str, ...]:
    """CA is calcium, but a carbon among the names of a force field."""
    name = next(filter(other_meaning, names), None)
    if not name:
        return ()
    element, other = element_in(name).capitalize(), other_meaning(name)
    advice = f"Write {element} or {other}."
    if any(map(is_force_field_name, names)):
        raise InputError(
            f"{where}: among these labels, {name} may be {element} or {other}. {advice}"
        )
    is_organic = {"C", "N"} & {element_in(each) for each in names}
    return (f"{where}: {name} is taken as {element}. {advice}",) if is_organic else ()


def _extended_places(comment: Row) -> Places | None:
    """An extended .xyz file names its columns in the comment line."""
    match = re.search(r'\bProperties\s*=\s*"?((?:\w+:[SRIL]:[0-9]{1,3}:?)+)', comment.text, re.I)
    if not match:
        return None
    starts, column = {}, 0
    for name, width in re.findall(r"(\w+):\w:(\d+)", match[1]):
        starts[name.lower()] = column
        column += int(width)
    element, x = starts.get("species", starts.get("z")), starts.get("pos")
    if element is None or x is None:
        raise InputError(f"{comment.where}: Properties must name the columns species and pos.")
    return element, x, x + 1, x + 2


def _is_periodic(comment: str) -> bool:
    if flags := re.search(r'\bpbc\s*=\s*"([^"]*)"', comment, re.IGNORECASE):
        return "T" in flags[1].upper()
    return bool(re.search(r"\bLattice\s*=", comment, re.IGNORECASE))
