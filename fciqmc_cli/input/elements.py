"""The names that atoms go by: symbols, atomic numbers, labels such as H2, and ghosts."""

import re

_TABLE = """
H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb
Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr
Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
ATOMIC_NUMBERS = {symbol: number for number, symbol in enumerate(_TABLE.split(), 1)}
GHOST = "ghost-"
_GHOST_SPELLINGS = r"(?:ghost[-_:]?|x[-_:]?|@)(\w+)|gh\((\w+)\)|(\w+)(?:-bq|:)"


def standard_label(name: str) -> str | None:
    """The name in a form such as O, H2 or ghost-He. None if it names no element."""
    if plain := _plain_label(name):
        return plain
    ghost = re.fullmatch(_GHOST_SPELLINGS, name, re.IGNORECASE)
    inner = "".join(ghost.groups("")) if ghost else ""
    plain = None if inner.isdigit() else _plain_label(inner)
    return plain and GHOST + plain


def atom_label(name: str) -> str | None:
    """`standard_label` for the looser names of geometries too: D, OW, H_a, C(1), 13C and 8.0."""
    if label := standard_label(name):
        return label
    if is_force_field_name(name):
        return name[0]
    if re.fullmatch(r"[DT][0-9]*", name):
        return "H"
    if re.fullmatch(r"[0-9]{1,3}\.0*", name):
        return _plain_label(name.partition(".")[0])
    marked = re.fullmatch(r"([A-Za-z]{1,2})(?:[0-9]+[a-z]|[0-9]*(?:_\w+|\(\w+\)|['*]+))", name)
    numbered = re.fullmatch(r"[0-9]{1,3}([A-Z][a-z]?)", name)
    is_ghost = re.search("bq|gh", name, re.IGNORECASE)  # in a spelling that we do not know
    return _plain_label(match[1]) if (match := marked or numbered) and not is_ghost else None


def is_force_field_name(name: str) -> bool:
    """As OW, HW1 or CB: a light element, and a letter that makes no other of it."""
    pattern = r"(?![CNOSP]H|CI|Sl)[HCNOSP][A-Za-z][0-9]*"  # not a group, or a misread Cl or Si
    return bool(re.fullmatch(pattern, name)) and not _plain_label(name)


def other_meaning(name: str) -> str | None:
    """The element that a force field would mean by a name such as CA or HG1."""
    match = re.fullmatch(r"(C[ADEMNORS]|H[EFGOS]|N[ABDEHO]|O[GS]|P[AB]|S[GCEMN])[0-9]*", name)
    return name[0] if match else None


def _plain_label(name: str) -> str | None:
    if re.fullmatch(r"[0-9]{1,3}", name):
        return next((x for x, number in ATOMIC_NUMBERS.items() if number == int(name)), None)
    match = re.fullmatch(r"([A-Za-z]{1,2})[0-9]*", name)
    return name.capitalize() if match and match[1].capitalize() in ATOMIC_NUMBERS else None


def element_in(label: str) -> str:
    """The element of a standard label. For a ghost, the one whose functions it has."""
    return label.removeprefix(GHOST).rstrip("0123456789")


def is_dummy(name: str) -> bool:
    """A mere point, with neither charge nor functions."""
    return bool(re.fullmatch(r"(?:xx?|bq)[0-9]*", name, re.IGNORECASE))
