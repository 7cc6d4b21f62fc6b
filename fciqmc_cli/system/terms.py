"""The names of a linear molecule's states, and where they lie in D2h or C2v.

The three bits of an irrep say whether it is odd in x, y and z, and z is the molecule's axis.
"""

import re
from dataclasses import dataclass

LETTERS = ("Sigma", "Pi", "Delta", "Phi", "Gamma", "H", "I")
TURN = 3  # the irrep of Lz
_SPELLED = re.compile(rf"({'|'.join(LETTERS[:5])})\^?([+-]?)_?([gu]?)\^?([+-]?)", re.IGNORECASE)
_PYSCFS = re.compile(r"A([12])([gu])|E([1-6])([gu]?)([xy])", re.IGNORECASE)


@dataclass(frozen=True)
class Term:
    momentum: int  # |Lz|
    parity: str  # g, u, or nothing without a centre of inversion
    is_odd: bool | None  # in y, as Sigma- is. None: either of two degenerate components

    @property
    def name(self) -> str:
        sign = "" if self.momentum else "+-"[bool(self.is_odd)]
        return "_".join(filter(None, (LETTERS[self.momentum], self.parity))) + sign

    @property
    def irreps(self) -> tuple[int, ...]:
        """Of its components, counted from 0. The one that is named comes first."""
        in_plane = self.momentum % 2 ^ TURN * bool(self.is_odd)
        first = in_plane + 4 * (bool(self.parity) and (self.parity == "u") != self.momentum % 2)
        return (first, first ^ TURN) if self.momentum else (first,)


def term_named(name: object) -> Term | None:
    """None for anything else, as for the irreps of D2h and its subgroups."""
    if found := _PYSCFS.fullmatch(text := str(name).lower()):
        if found[1]:
            return Term(0, found[2], found[1] == "2")
        return Term(int(found[3]), found[4], found[5] == "y")
    if not (found := _SPELLED.fullmatch(text)):
        return None
    momentum, sign = LETTERS.index(found[1].title()), found[2] + found[4]
    if len(sign) != (momentum == 0):
        return None
    return Term(momentum, found[3], sign == "-" if sign else None)


def term_of(irrep: int, momentum: int, has_inversion: bool) -> Term:
    return Term(momentum, "gu"[irrep.bit_count() % 2] * has_inversion, bool(irrep & 2))


def least_momentum(irrep: int) -> int:
    """An irrep holds every second |Lz| from this one up."""
    return (irrep & TURN).bit_count() % 2


@dataclass(frozen=True)
class WantedSector:
    """One entry of `system.irrep`, where that is a list or names a term."""

    irrep: int  # in the input's own labels
    term: Term | None = None

    @property
    def momentum(self) -> int | None:
        return self.term.momentum if self.term else None
