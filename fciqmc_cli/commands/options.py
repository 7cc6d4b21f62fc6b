"""Options that several commands share."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fciqmc_cli.errors import InputError

FILE = click.Path(path_type=Path, readable=False)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")


set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY.PATH=VALUE",
    help="Override a key of the input; the value is read as YAML. Repeatable.",
)


def input_options(command: Callable[..., None]) -> Callable[..., None]:
    return click.argument("path", metavar="INPUT", type=FILE)(set_option(command))


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def refuse_bad_exports(exports: dict[str, Path | None], inputs: list[Path]) -> None:
    """Before any long work. `exports` has the file of each option."""
    from fciqmc_cli.analysis.plot import format_of, new_figure
    from fciqmc_cli.storage.exports import refuse_harmful_export

    options: dict[str, str] = {}
    for option, path in exports.items():
        if not path:
            continue
        if (other := options.setdefault(os.path.realpath(path), option)) != option:
            raise InputError(f"{other} and {option} name one file, {path}. Give each its own.")
        refuse_harmful_export(path, inputs)
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Make it first.")
    if plot := exports.get("--plot"):
        format_of(new_figure(1, 1)[0], plot)
