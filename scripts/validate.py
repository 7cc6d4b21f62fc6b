"""Runs the cases of docs/validation.md, and writes their tables and plots.

Repeat a command to continue it:

python -m scripts.validate exact-energies hubbard-pt2
"""

import importlib
import pkgutil

import click

from scripts import validation
from scripts.validation.page import CASES
from scripts.validation.runs import FOLDER

for module in pkgutil.iter_modules(validation.__path__):  # each enters its cases
    importlib.import_module(f"{validation.__name__}.{module.name}")


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(names: tuple[str, ...]) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in names or CASES:
        click.echo(f"{name}\n{CASES[name]().publish(name)}")


if __name__ == "__main__":
    main()
