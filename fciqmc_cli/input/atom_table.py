"""Rows of an element and x, y, z: with spaces, tabs, commas or semicolons, and further columns."""

import csv
import itertools
import re
from dataclasses import dataclass

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.input.atom_columns import column_of_x, is_bare
from fciqmc_cli.input.elements import ATOMIC_NUMBERS, atom_label, element_in

Atom = tuple[str, tuple[float, ...]]
Places = tuple[int, int, int, int]  # of the element, x, y and z

_ELEMENT_HEADINGS = ("elem", "sym", "species", "atomic", "atom", "name", "label")
_ADVICE = "Keep only the element and x, y, z, or head the columns, as in `element code x y z`"
_OF_VARIABLES = (
    "a name needs its value in system.molecule.variables, and takes a sign but no arithmetic"
)


@dataclass(frozen=True)
class Row:
    text: str
    where: str

    @property
    def words(self) -> list[str]:
        """An empty cell between others stays, so that those after it keep their columns."""
        text = re.split(r"(?:^|\s)[#!]", self.text, maxsplit=1)[0].replace("*^", "e")
        separator = next((mark for mark in ";|," if mark in text), None)
        if not separator:
            return [word.strip("\"'") or word for word in text.split()]
        try:
            cells = next(csv.reader([text.strip()], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = text.split(separator)
        words = [word for cell in cells for word in cell.split() or [""]]
        filled = [n for n, word in enumerate(words) if word]
        return words[filled[0] : filled[-1] + 1] if filled else []

    def fault(self, why: str = "") -> InputError:
        others = [word for word in self.words[1:] if not quantities.is_number(word)]
        if not why and len(self.words) == 4 and re.search("[A-Za-z]", "".join(others)):
            why = _OF_VARIABLES
        found = f"expected an element and x, y, z, not {self.text.strip()[:80]!r}"
        return InputError(f"{self.where}: {found}{': ' * bool(why)}{why}.")

    @property
    def is_atom(self) -> bool:
        words = self.words
        named = any(atom_label(word) for word in words[:2])
        return named and len(words) > 3 and sum(map(quantities.is_number, words[1:])) > 2

    def refuse_decimal_commas(self) -> None:
        text = re.split(r"\s[#!]", self.text, maxsplit=1)[0]
        words = re.split(r"[\s;|=\"]+", text.strip())
        split = (word for word in words if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", word))
        if (word := next(split, None)) and (len(words) > 2 or "=" in text):
            raise self.fault(quantities.decimal_comma_advice(word))


def places_from_headings(heading: Row, first: Row) -> Places | None:
    """As in `atom,x,y,z`, or `No.  Element  X (Å)  Y (Å)  Z (Å)`."""
    text = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|/\w+", "", heading.text.lstrip("#! "))
    if re.search("[,;|]", text):  # a cell is one heading
        text = re.sub(r"(?<=\w) +(?=\w)", "_", text)
    names = [name.lower() for name in Row(text, "").words]
    words = first.words
    shift = len(words) - len(names)  # a column of row numbers may have no heading
    if shift not in (0, 1) or (shift and not is_bare(words[0])):
        return None
    axes = [
        [n + shift for n, name in enumerate(names) if re.fullmatch(rf"(pos_?)?{axis}(_.*)?", name)]
        for axis in "xyz"
    ]
    if not all(axes):
        return None
    x, y = axes[0][0], axes[1][0]
    z = next((n for n in axes[2] if n > y), axes[2][0])  # an earlier Z is the atomic number
    others = [n for n, word in enumerate(words) if n not in (x, y, z) and atom_label(word)]
    lettered = [n for n in others if not quantities.is_number(words[n])]
    headed = [
        n
        for start in (*_ELEMENT_HEADINGS, "z")
        for n in lettered or others
        if n >= shift and names[n - shift].startswith(start)
    ]
    element = headed or lettered or (others if len(others) == 1 else [])
    return (element[0], x, y, z) if element else None


def atoms_in(
    rows: list[Row], places: Places | None, comment: str, is_counted: bool
) -> tuple[list[Atom], list[str]]:
    """The atoms, with a warning if the columns had to be guessed.

    If the file gives a count of atoms, no row can hold two of them.
    """
    if places:
        return [_atom_at(row, places) for row in rows], []
    element = _column_of_elements(rows)
    names, numbers = zip(*(_name_and_numbers(x, element, is_counted) for x in rows), strict=True)
    longest = max(range(len(rows)), key=lambda n: len(numbers[n]))
    row = rows[longest]
    if len(numbers[longest]) > 3 and "," in row.text and not any("." in x.text for x in rows):
        raise row.fault("if these are decimal commas, write points in their place")
    nuclei = [ATOMIC_NUMBERS.get(element_in(atom_label(name) or ""), 0) for name in names]
    try:
        x, is_sure = column_of_x(list(numbers), nuclei, comment)
    except ValueError as error:
        raise row.fault(f"{error}. {_ADVICE}") from None
    atoms = [
        (name, tuple(map(quantities.number, words[x : x + 3])))
        for name, words in zip(names, numbers, strict=True)
    ]
    doubt = (
        f"{row.where}: of {row.text.strip()[:80]!r}, x, y, z are taken to be "
        f"{' '.join(numbers[longest][x : x + 3])}, and so for every atom. {_ADVICE}."
    )
    return atoms, [] if is_sure else [doubt]


def _atom_at(row: Row, places: Places) -> Atom:
    words = row.words
    try:
        return words[places[0]], tuple(quantities.number(words[n]) for n in places[1:])
    except (ValueError, IndexError):
        raise row.fault() from None


def _column_of_elements(rows: list[Row]) -> int:
    """The second, if the first numbers the atoms."""
    table = [row.words for row in rows]
    if not all(
        len(words) > 4 and re.fullmatch(r"\d{1,9}(\.0*|[:)])?", words[0]) for words in table
    ):
        return 0
    if not any(quantities.is_number(words[1]) for words in table):
        return 1
    if not all(atom_label(words[1]) for words in table) or all(x[0] == x[1] for x in table):
        return 0
    numbers = [int(re.split(r"\D", words[0])[0]) for words in table]
    if numbers == list(range(len(rows))) or (numbers == list(range(1, len(rows) + 1)) and rows[2:]):
        return 1
    raise rows[0].fault("either of the first two columns may be the atomic number. Write symbols")


def _name_and_numbers(row: Row, element: int, is_counted: bool) -> tuple[str, list[str]]:
    name, *words = row.words[element:] or [""]
    if words[3:] and re.fullmatch(r"(?!nan|inf)[A-Za-z][\w*']*", words[0], re.IGNORECASE):
        if quantities.is_number(name) or atom_label(words[0]) not in (None, atom_label(name)):
            raise row.fault(f"it names two elements. {_ADVICE}")
        del words[0]  # a label, or an atom's type
    numbers = list(itertools.takewhile(quantities.is_number, words))
    rest = words[len(numbers) :]
    if len(numbers) < 3 or (rest[:1] == [""] and len(numbers) > 3):
        raise row.fault()
    holds_another = any(map(quantities.is_number, rest)) or (len(numbers) > 6 and not element)
    if holds_another and not is_counted:
        raise row.fault("put each atom on a line of its own, or `;` between atoms")
    return name, numbers
