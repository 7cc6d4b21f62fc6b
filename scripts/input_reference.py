"""Prints docs/input.md from the schema. `make docs` runs it."""

import ast
import inspect
import itertools
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic.fields import FieldInfo

from fciqmc_cli.input.fields import Section, Switchable
from fciqmc_cli.settings.loader import kinds_in, schema_keys
from fciqmc_cli.settings.schema import NEED_REALS

INTRODUCTION = """\
# Input reference

<!-- Written by `make docs` from fciqmc_cli/settings. -->

An input is a YAML file, or an FCIDUMP alone. Only `system` is required. `--set key.path=value`
overrides any key, and `fciqmc check` shows what each `auto` becomes, and why.
Paths are relative to the YAML file.
Energies are in hartree, and orbitals are numbered from 1.

| Kind | Forms |
|---|---|
| Number | `100000`, `100_000`, `1e5`, `1d5`. Decimals follow a point, never a comma. |
| Walkers, steps | Also `20,000`, `20 000`, `20k`, `1.5M`. `20.000` is ambiguous, and refused. |
| Switch | `true`, `yes`, `on`, `false`, `no`, `off` |
| Duration | `90s`, `15min`, `1h30min`, `2d`; Slurm's `30:00`, `11:50:00`, `1-12:00:00`; seconds |
| Size | `4GB` (10^9 bytes); `4GiB` or `4G` (2^30); bytes |

An unknown or repeated key is an error. A key with no value takes its default,
and writing a default out changes nothing.
[Systems](systems.md) lists the limits.
"""
_KINDS = {bool: "a switch", int: "an integer", float: "a number", Path: "a path"}


def _default(key: str, field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if Switchable in field.metadata:
        return "`auto`" if key in NEED_REALS else "`true`" if field.default else "`false`"
    if field.default is None or isinstance(field.default, Section):
        return ""
    return f"`{field.default:g}`" if type(field.default) is float else f"`{field.default}`".lower()


def _choices(key: str, field: FieldInfo) -> str:
    kinds = list(kinds_in(field.annotation))
    literals = [x for x in kinds if typing.get_origin(x) is typing.Literal]
    words = [f"`{word}`".lower() for literal in literals for word in typing.get_args(literal)]
    words = list(dict.fromkeys(words))
    if words:
        return ", ".join(words + [f"or {name}" for kind, name in _KINDS.items() if kind in kinds])
    if Switchable in field.metadata:
        return "`auto`, " * (key in NEED_REALS) + "`true`, `false`, or its keys"
    return "`true`, `false`" * (field.annotation is bool)


def _meanings(section: type[Section]) -> Iterator[tuple[FieldInfo, str]]:
    """The docstrings under the keys. Pydantic would read them at the start of every run."""
    sources = (inspect.getsource(x) for x in section.__mro__ if issubclass(x, Section))
    classes = (x for x in ast.parse("".join(sources)).body if isinstance(x, ast.ClassDef))
    for pair in itertools.pairwise(line for each in classes for line in each.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=text)):
                yield section.model_fields[key], " ".join(str(text).split())
    for inner in section.__subclasses__():
        yield from _meanings(inner)


def input_reference() -> str:
    lines = [INTRODUCTION, "| Key | Choices | Default | Meaning |", "|---|---|---|---|"]
    meanings = {id(field): text for field, text in _meanings(Section)}
    for path, field in schema_keys():
        name = f"`{'.'.join(path)}`"
        name = name if path[1:] else f"**{name}**"
        meaning = meanings.get(id(field), "")
        choices, default = _choices(path[-1], field), _default(path[-1], field)
        lines.append(f"| {name} | {choices} | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(input_reference(), end="")
