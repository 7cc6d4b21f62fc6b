"""From an input file and `--set` options to settings, or to an error that says where and why."""

import difflib
import re
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.input.fields import Section
from fciqmc_cli.input.text import MOST_CHARACTERS, KeyPath, open_text
from fciqmc_cli.settings.names import with_result_named_after
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.settings.system import SOURCES

if typing.TYPE_CHECKING:
    from fciqmc_cli.input.yaml_file import Document

_LONGEST = 600  # of a message, which may quote the input
_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


def load_settings(path: Path, overrides: Sequence[str] = ()) -> Settings:
    """`path` is a YAML file or an FCIDUMP. The result's `output.file` is always set."""
    with open_text(path) as file:
        text = file.read(MOST_CHARACTERS + 1)
    places: dict[KeyPath, str] = {}
    if re.search(r"^[^\S\n]*[&$]FCI\b", text, re.IGNORECASE | re.MULTILINE):
        given = {"system": {"fcidump": path.name}}
    else:
        document = _document(text, str(path))
        places = {keys: f"{path}, line {line}" for keys, line in document.lines.items()}
        given = {} if document.value is None else document.value
        if not isinstance(given, dict):
            raise InputError(
                f"{path} is neither YAML with a `system:` section nor an FCIDUMP, which starts "
                "with &FCI."
            )
    for override in overrides:
        keys = _apply_override(given, override)
        places = {inner: at for inner, at in places.items() if inner[: len(keys)] != keys}
        places[keys] = f"--set {override}"
    system = given.get("system")
    if not text.strip() and not (isinstance(system, dict) and system.keys() & SOURCES):
        raise InputError(
            f"{path} is empty. Write or copy it again, as YAML with a `system:` section or as an "
            "FCIDUMP."
        )

    def place(keys: KeyPath) -> str:
        outer = (keys[:length] for length in range(len(keys), 0, -1))
        return next((places[inner] for inner in outer if inner in places), str(path))

    settings = validate(given, path.parent, place)
    return settings if settings.output.file else with_result_named_after(settings, path)


def mapping_of(overrides: Sequence[str]) -> dict[str, Any]:
    """The keys of `--set` options alone."""
    given: dict[str, Any] = {}
    for override in overrides:
        _apply_override(given, override)
    return given


def validate(
    given: Mapping[str, Any],
    folder: Path = Path(),
    place: Callable[[KeyPath], str] = lambda _: "settings",
) -> Settings:
    try:
        return Settings.model_validate(dict(given), context={"folder": folder})
    except ValidationError as error:
        # A mistyped key is the cause of the missing one that comes with it.
        faults = error.errors()
        faults = [fault for fault in faults if fault["type"] == "extra_forbidden"] or faults
        lines = (f"{place(_keys(fault))}: {_explain(fault)[:_LONGEST]}" for fault in faults[:10])
        raise InputError("\n".join(lines)) from None


def schema_keys(
    section: type[Section] = Settings, outer: KeyPath = ()
) -> Iterator[tuple[KeyPath, FieldInfo]]:
    for name, field in section.model_fields.items():
        yield (*outer, name), field
        for kind in kinds_in(field.annotation):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield from schema_keys(kind, (*outer, name))


def kinds_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from kinds_in(argument)


def _apply_override(given: dict[str, Any], override: str) -> KeyPath:
    name, equals, text = override.partition("=")
    keys = tuple(name.strip().split("."))
    if not equals or not all(keys):
        raise InputError(f"--set {override}: write key.path=value, as in walkers.target=1e6.")
    for key in keys[:-1]:
        if not isinstance(given.get(key), dict):
            given[key] = {}
        given = given[key]
    is_number = re.fullmatch(r"[0-9][0-9.e+-]{0,30}", text)  # which YAML would leave as it is
    given[keys[-1]] = text if is_number else _document(text, f"--set {name}", keys[-1]).value
    return keys


def _document(text: str, source: str, key: str = "") -> "Document":
    """An FCIDUMP and a few numbers need no YAML, and are spared its import."""
    from fciqmc_cli.input.yaml_file import Document

    return Document(text, source, key)


def _keys(fault: ErrorDetails) -> KeyPath:
    return tuple(str(key) for key in fault["loc"])


def _without_places(keys: KeyPath) -> KeyPath:
    """Drops the indices from a path that leads through a list of sections."""
    return (*(key for key in keys[:-1] if not key.isdigit()), *keys[-1:])


# What other programs call it.
_OTHER_NAMES = {
    "avas": "system.active_space.atomic_orbitals",
    "casscf": "system.active_space.optimise",
    "x2c": "system.molecule.relativity: x2c",
}


def _nearest_key(keys: KeyPath) -> str:
    """A close spelling in the same section, else in another, else the section's keys."""
    valid, keys = [path for path, _ in schema_keys()], _without_places(keys)
    siblings = [path for path in valid if path[:-1] == keys[:-1]]
    word = keys[-1].lower().rpartition(".")[2][:100]
    if word in _OTHER_NAMES:
        return f"Did you mean {_OTHER_NAMES[word]}?"
    for candidates, cutoff in ((siblings, 0.75), (valid, 0.85), (siblings, 0.5)):
        if close := difflib.get_close_matches(word, [path[-1] for path in candidates], 1, cutoff):
            nearest = next(path for path in candidates if path[-1] == close[0])
            return f"Did you mean {'.'.join(nearest)}?"
    return f"The keys here are {', '.join(path[-1] for path in siblings)}."


def _spin_advice(key: str, value: object) -> str:
    """For `spin`, and for `multiplicity` in the wrong place."""
    word = str(value).lower()
    try:
        number = _MULTIPLETS.index(word) if word in _MULTIPLETS else quantities.number(word)
    except ValueError:
        number = -1
    if word not in _MULTIPLETS:  # a half must be S
        number = number - 1 if key == "multiplicity" else 2 * number if number % 1 else number
    if number % 1 or number < 0:
        return "Set system.multiplicity, which is 2S + 1, or system.ms2, which PySCF calls spin."
    return (
        f"Write system.multiplicity: {number + 1:g} for that total spin, or system.ms2: "
        f"{number:g} for its projection alone, which PySCF calls spin."
    )


def _explain(fault: ErrorDetails) -> str:
    keys = _keys(fault)
    name = ".".join(keys)
    if fault["type"] == "extra_forbidden":
        if re.fullmatch(r"system(\.molecule)?\.(multiplicity|spin)", name, re.IGNORECASE):
            return f"unknown key {name}. {_spin_advice(keys[-1].lower(), fault['input'])}"
        return f"unknown key {name}. {_nearest_key(keys)}"
    if fault["type"] == "missing":
        return f"{name} is required; add it."
    if fault["type"] == "model_type":
        inner = [
            path[-1] for path, _ in schema_keys() if path == _without_places((*keys, path[-1]))
        ]
        message = f"expected keys under it ({', '.join(inner)}), not {fault['input']!r}"
    elif fault["type"] == "tuple_type":
        message = f"expected a list in square brackets, not {fault['input']!r}"
    elif fault["type"] == "value_error":
        message = fault["msg"].removeprefix("Value error, ")
    else:
        message = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']}"
    return f"{name}: {message}." if name else f"{message}."
