"""What `--vary` asks for: a name, its values, and the input at each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.settings.loader import load_settings, schema_keys
from fciqmc_cli.settings.schema import Settings

Value = float | int | str
_VARIABLES = "system.molecule.variables."
_MOST_POINTS, _LONGEST_LABEL = 1000, 120
_EXAMPLE = "as in r=1.0:2.0:6 (first, last, count) or system.multiplicity=1,3,5"


@dataclass(frozen=True)
class Variation:
    name: str  # of a variable, or the whole path of a key
    is_variable: bool
    values: tuple[Value, ...]

    @property
    def key(self) -> str:
        return _VARIABLES * self.is_variable + self.name

    def label(self, value: Value) -> str:
        """A part of a file's name. Two values never share one."""
        return f"{self.name}={quote(str(value), safe='+')}"

    def settings_at(self, value: Value, path: Path, overrides: Sequence[str]) -> Settings:
        try:
            return load_settings(path, (*overrides, f"{self.key}={value}"))
        except InputError as error:
            text = str(error).replace(f"--set {self.key}", f"--vary {self.name}")
            raise InputError(text) from None


def read_variation(text: str, path: Path, overrides: Sequence[str]) -> Variation:
    name, equals, listed = (part.strip() for part in text.partition("="))
    if not (equals and listed and re.fullmatch(r"\w+(\.\w+)*", name)):
        raise InputError(f"--vary {text}: write a name and its values, {_EXAMPLE}.")
    if name.partition(".")[0] == "output":
        raise InputError(f"--vary {name}: that changes no energy. Use -o FILE to name the results.")
    bare = name.removeprefix(_VARIABLES)
    is_variable = bare != name or ("." not in name and name not in Settings.model_fields)
    name = _as_in_the_input(bare, path, overrides) if is_variable else name
    try:
        values = [x for word in _words(listed) for x in _values(word, is_variable)]
    except ValueError as error:
        raise InputError(f"--vary {name}: {error}.") from None
    variation = Variation(name, is_variable, tuple(dict.fromkeys(values)))
    if len(values) > _MOST_POINTS:
        raise InputError(f"--vary {name}: a scan has at most {_MOST_POINTS} points.")
    if any(len(variation.label(value)) > _LONGEST_LABEL for value in values):
        raise InputError(f"--vary {name}: a value is too long to name a file. Use a variable.")
    return variation


def _as_in_the_input(name: str, path: Path, overrides: Sequence[str]) -> str:
    molecule = load_settings(path, overrides).system.molecule
    known = {each.lower(): each for each in (molecule and molecule.variables) or ()}
    keys = [".".join(keys) for keys, _ in schema_keys() if keys[-1] == name]
    if name.lower() in known or (molecule and (len(name) < 3 or not keys)):
        return known.get(name.lower(), name)
    raise InputError(
        f"--vary {name}: {path} has no such variable. Give the whole path of a key, such as "
        f"{' or '.join(keys) or 'system.multiplicity'}."
    )


def _words(listed: str) -> list[str]:
    """Splits at commas, but not at those of `6-31g(d,p)` or `[4, 4]`."""
    words, depth = [""], 0
    for character in listed:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            words.append("")
        else:
            words[-1] += character
    if not all(map(str.strip, words)):
        raise ValueError(f"a value is missing. Write them {_EXAMPLE}")
    return [word.strip() for word in words]


def _values(word: str, is_variable: bool) -> list[Value]:
    parts = word.split(":")
    if len(parts) > 1 and all(map(quantities.is_number, parts)):
        *ends, count = map(quantities.number, parts)
        if len(ends) != 2 or count % 1 or not 2 <= count <= _MOST_POINTS:
            raise ValueError(
                f"a range is first:last:count, with 2 to {_MOST_POINTS} points, not {word}"
            )
        # Rounded, so that 1.1 in one range is 1.1 in another, and 0 is 0.
        numbers = [
            float(f"{x:.10g}") * (abs(x) > 1e-12 * max(map(abs, ends)))
            for x in np.linspace(ends[0], ends[1], int(count)).tolist()
        ]
    elif is_variable or quantities.is_number(word):
        if not quantities.is_number(word):
            raise ValueError(f"expected numbers, {_EXAMPLE}, not {word!r}")
        numbers = [quantities.number(word)]
    else:
        return [word]
    return [x + 0.0 if is_variable or x % 1 or abs(x) > 1e15 else int(x) for x in numbers]
