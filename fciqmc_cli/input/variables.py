"""Named numbers in a geometry. As in a Z-matrix, case does not matter."""

import re
from collections.abc import Mapping

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities

_NAME = r"[A-Za-z][A-Za-z0-9_]{0,30}"
_WORD = re.compile(rf"(?<=[\s,;|])([+-]?)({_NAME})(?![^\s,;|])")


def checked_variables(given: object) -> dict[str, float]:
    if not isinstance(given, dict):
        raise ValueError(f"expected names with numbers, as in {{r: 1.1}}, not {given!r}")
    seen: dict[str, str] = {}
    for name in given:
        if not isinstance(name, str) or not re.fullmatch(_NAME, name):
            raise ValueError(f"expected a name such as r or angle_1, not {name!r}")
        if seen.setdefault(name.lower(), name) != name:
            raise ValueError(f"{seen[name.lower()]} and {name} are the same; keep one")
    return {name: quantities.number(value) for name, value in given.items()}


class Variables:
    """Notes which are used, since one that is not would give a scan of equal geometries."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = {name.lower(): value for name, value in values.items()}
        self._unused = {name.lower(): name for name in values}

    def take(self, name: str) -> float | None:
        self._unused.pop(name.lower(), None)
        return self._values.get(name.lower())

    def put_into(self, row: str) -> str:
        """Every word but the first, which is the element, and those of a comment."""

        def number(word: re.Match[str]) -> str:
            before = row[: word.start()]
            is_coordinate = before.strip() and not re.search(r"(?:^|\s)[#!]", before)
            value = self.take(word[2]) if is_coordinate else None
            return word[0] if value is None else repr((-value if word[1] == "-" else value) + 0.0)

        return _WORD.sub(number, row)

    def refuse_unused(self, where: str) -> None:
        for name in self._unused.values():
            raise InputError(
                f"{where} does not use the variable {name}. Write it in place of a number, as in "
                f'"N 0 0 0; N 0 0 {name}", or remove it from system.molecule.variables.'
            )
