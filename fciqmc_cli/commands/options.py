"""Options that several commands share."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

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
