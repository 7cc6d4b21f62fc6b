"""`fciqmc nevpt2`."""

from pathlib import Path
from typing import Any

import click

from fciqmc_cli.commands.options import FILE, json_option, print_json
from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities

_FEWEST_DETERMINANTS = 1000


def _count(text: str) -> int:
    """Takes 1e6 too, as an input does."""
    if (count := quantities.whole_number(text)) < _FEWEST_DETERMINANTS:
        raise ValueError(f"give at least {_FEWEST_DETERMINANTS}")
    return count


@click.command()
@click.argument("path", metavar="RESULT", type=FILE)
@click.option(
    "--accuracy",
    type=float,
    metavar="EH",
    help="Half-width of the correction's 95% interval. Default: 1e-4, or 5e-4 in a large space.",
)
@click.option(
    "--determinants",
    type=_count,
    metavar="N",
    help="The most that a vector may have. Default: 500000.",
)
@click.option("--state", type=click.IntRange(1), default=1, metavar="N", help="Default: 1.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Default: the run's.")
@json_option
def nevpt2(path: Path, state: int, as_json: bool, **given: Any) -> None:
    """Add strongly contracted NEVPT2 to a molecule's active space.

    It needs the result's checkpoint, and runs under MPI too.

    \b
    Example:
      fciqmc nevpt2 n2.h5
    """
    from fciqmc_cli.corrections.nevpt2 import correct
    from fciqmc_cli.nevpt2.correction import Goal
    from fciqmc_cli.parallel import world
    from fciqmc_cli.parallel.leading import led

    goal = Goal(**{name: value for name, value in given.items() if value is not None})
    if goal.accuracy is not None and not 0 < goal.accuracy < 1:
        raise InputError("--accuracy must lie between 0 and 1 Eh; try 5e-4.")
    answer = led(lambda: correct(path, state, goal, (lambda _: None) if as_json else click.echo))
    if world().is_root:
        print_json(answer) if as_json else click.echo(_report(answer))


def _report(answer: dict[str, Any]) -> str:
    from fciqmc_cli.analysis.notation import format_difference
    from fciqmc_cli.analysis.spectrum import Difference

    correction = answer["correction"]
    rows = {
        "Active space": answer["active_space"],
        "Correction": {"value": correction["value"], "uncertainty": 2 * correction["error"]},
        "NEVPT2": answer["total"],
    }
    lines = [f"Warning: {warning}" for warning in answer["warnings"]]
    lines += [f"{name + ':':<14}{format_difference(Difference(**x))}" for name, x in rows.items()]
    level = " (95%)" * (answer["total"]["uncertainty"] is not None)
    return "\n".join(lines) + level + ("" if answer["reliable"] else "  (NOT RELIABLE)")
