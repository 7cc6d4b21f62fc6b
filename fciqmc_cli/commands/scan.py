"""`fciqmc scan`."""

import sys
from pathlib import Path

import click

from fciqmc_cli.commands.options import (
    FILE,
    input_options,
    json_option,
    print_json,
    refuse_bad_exports,
)
from fciqmc_cli.commands.run import STARTED
from fciqmc_cli.errors import InputError
from fciqmc_cli.parallel import world


@click.command()
@input_options
@click.option(
    "--vary",
    required=True,
    multiple=True,
    metavar="NAME=VALUES",
    help="A variable of the geometry, or any key; with FIRST:LAST:COUNT, or a list.",
)
@click.option("--nevpt2", is_flag=True, help="Add NEVPT2 to each point, for the table and fits.")
@click.option("--overwrite", is_flag=True, help="Run every point afresh.")
@click.option("--csv", type=FILE, metavar="FILE", help="Export the table.")
@click.option("--plot", type=FILE, metavar="FILE", help="Plot the energies, and any fit.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="The name that the results share.")
@json_option
def scan(
    path: Path,
    overrides: tuple[str, ...],
    vary: tuple[str, ...],
    nevpt2: bool,
    overwrite: bool,
    csv: Path | None,
    plot: Path | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Run a curve or a spin ladder, with one result for each point.

    Repeat the command to continue, or with more values to add points.

    \b
    Examples:
      fciqmc scan n2.yaml --vary r=1.0:1.2:5 --plot n2.png
      fciqmc scan dimer.yaml --vary system.multiplicity=1,3,5
    """
    from fciqmc_cli.series.findings import findings_of
    from fciqmc_cli.series.plot import plot_scan
    from fciqmc_cli.series.report import format_scan, write_csv
    from fciqmc_cli.series.scan import Scan
    from fciqmc_cli.storage.exports import files_named_in

    if len(vary) > 1:
        raise InputError("A scan varies one thing. Fix the others with --set, and use -o FILE.")
    series = world().on_root(
        lambda: Scan.planned(path, overrides, vary[0], output, overwrite, nevpt2)
    )
    inputs = [x for point in series.points for x in files_named_in(point.settings.as_mapping())]
    exports = {"--csv": csv, "--plot": plot}
    world().on_root(lambda: refuse_bad_exports(exports, [path, series.journal.path, *inputs]))
    ending = series.run(sys.stderr if as_json else sys.stdout, STARTED)

    def report() -> None:
        findings = findings_of(series)
        print_json(findings.as_json()) if as_json else click.echo(format_scan(findings))
        if csv:
            write_csv(findings, csv)
        if plot and findings.finished:
            plot_scan(findings, plot)

    world().on_root(report)
    if ending:
        raise ending
