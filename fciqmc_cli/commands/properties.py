"""`fciqmc properties`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fciqmc_cli.commands.options import FILE, json_option, print_json, refuse_bad_exports
from fciqmc_cli.errors import FciqmcError, InputError, StoppedEarly
from fciqmc_cli.input import quantities
from fciqmc_cli.parallel import world

if TYPE_CHECKING:
    from fciqmc_cli.properties.summary import Properties
    from fciqmc_cli.storage.result import Result


@click.command()
@click.argument("path", metavar="RESULT", type=FILE)
@click.option("--state", type=int, default=1, metavar="N", help="Counted from 1, the lowest.")
@click.option("--fragments", metavar="YAML", help="In place of the input's: '{a: [1], b: [2]}'.")
@click.option(
    "--time",
    default="5min",
    metavar="DURATION",
    help="For a further run, if mutual information needs one. Default: 5min. 0 makes none.",
)
@click.option("--csv", type=FILE, metavar="FILE", help="Export every value and its error.")
@click.option("--plot", type=FILE, metavar="FILE", help="Plot them.")
@click.option("--molden", type=FILE, metavar="FILE", help="Write a molecule's natural orbitals.")
@json_option
def properties(
    path: Path,
    state: int,
    fragments: str | None,
    time: str,
    csv: Path | None,
    plot: Path | None,
    molden: Path | None,
    as_json: bool,
) -> None:
    """Print occupations, entropies and correlations, from `rdm`.

    \b
    Example:
      fciqmc properties n2.h5 --plot n2.png --molden n2.molden
    """
    from fciqmc_cli.api import open_result
    from fciqmc_cli.input.yaml_file import Document
    from fciqmc_cli.properties.plot import plot_properties
    from fciqmc_cli.properties.report import format_properties, write_csv
    from fciqmc_cli.properties.summary import read_properties

    try:
        seconds = quantities.seconds(time)
    except ValueError as error:
        raise InputError(f"--time: {error}.") from None
    given: Any = (
        None if fragments is None else Document(fragments, "--fragments", "fragments").value or {}
    )
    states = world().on_root(lambda: len(open_result(path).states))
    if not 1 <= state <= states:
        raise InputError(
            f"--state is {state}, but {path} holds {states}. Count from 1; a run with a larger "
            "`states` holds more."
        )

    def read() -> "Properties":
        found = read_properties(path, state - 1, given)
        _refuse_unfit_exports(found, csv, plot, molden)
        return found

    found = world().on_root(read)
    result = found.stored.analysis.result
    if found.mutual_information is None and result.in_natural_orbitals and seconds > 0:
        failure = _run_further(result, seconds)
        found = world().on_root(read)
        found.warnings.extend([f"The further run: {failure}"] if failure else [])

    def report() -> None:
        if csv:
            write_csv(found, csv)
        if plot:
            plot_properties(found, plot)
        if molden:
            found.write_molden(molden)
        if as_json:
            print_json(found.as_json())
        else:
            click.echo(format_properties(found))

    world().on_root(report)


def _refuse_unfit_exports(
    found: "Properties", csv: Path | None, plot: Path | None, molden: Path | None
) -> None:
    from fciqmc_cli.properties.molden import refuse_unfit_for_molden
    from fciqmc_cli.storage.exports import files_named_in

    inputs = files_named_in(found.stored.analysis.result.settings)
    refuse_bad_exports({"--csv": csv, "--plot": plot, "--molden": molden}, inputs)
    if molden:
        refuse_unfit_for_molden(found.stored)


def _run_further(result: "Result", seconds: float) -> str | None:
    """Returns why it failed. The other properties do not need it."""
    from fciqmc_cli.properties import further_run

    path = further_run.path_for(result)
    if world().on_root(lambda: further_run.has_ended(path)):
        return None
    if world().is_root:
        click.echo(
            f"The run turned its orbitals, so the mutual information needs a further run in the "
            f"input's: {path}, for up to {seconds:g} s. --time 0 skips it.",
            err=True,
        )
    try:
        further_run.run_or_continue(result, seconds, sys.stderr)
    except StoppedEarly:
        return None
    except FciqmcError as error:
        if not world().all_failed():
            raise
        return str(error)
    return None
