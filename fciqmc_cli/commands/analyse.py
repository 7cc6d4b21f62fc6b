"""`fciqmc analyse`."""

import os
from pathlib import Path
from typing import Any

import click

from fciqmc_cli.commands.options import FILE, json_option, print_json
from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities


def _steps(option: str, text: str) -> int:
    try:
        steps = quantities.whole_amount(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None
    if not 0 <= steps <= 1e15:
        raise InputError(f"{option} must be a number of steps, not {text}.")
    return steps


@click.command()
@click.argument("paths", metavar="RESULT...", nargs=-1, required=True, type=FILE)
@click.option(
    "--start",
    metavar="STEP",
    help="First step of the averages. Default: the end of equilibration.",
)
@click.option(
    "--reweight",
    metavar="W|auto",
    help="Undo population-control bias, over the last W steps' shifts.",
)
@click.option("--table", is_flag=True, help="A row for each, with its difference from the first.")
@click.option(
    "--plot",
    type=FILE,
    metavar="FILE",
    help="Plot population, energies and blocking; or several results together.",
)
@click.option("--csv", type=FILE, metavar="FILE", help="Export every column.")
@json_option
def analyse(
    paths: tuple[Path, ...],
    start: str | None,
    reweight: str | None,
    table: bool,
    plot: Path | None,
    csv: Path | None,
    as_json: bool,
) -> None:
    """Print energies with error bars, even of a killed or running job.

    \b
    Examples:
      fciqmc analyse ne.h5 --plot ne.png
      fciqmc analyse n2-1.1.h5 n2-1.2.h5 n2-1.3.h5 --table --plot curve.png
    """
    from fciqmc_cli.analysis.comparison import difference_between, format_comparison, have_one_unit
    from fciqmc_cli.analysis.export import write_csv
    from fciqmc_cli.analysis.joint_plot import plot_together
    from fciqmc_cli.analysis.plot import plot_analyses
    from fciqmc_cli.analysis.report import format_analysis
    from fciqmc_cli.api import open_result
    from fciqmc_cli.storage.exports import files_named_in, refuse_harmful_export

    first = None if start is None else _steps("--start", start)
    window: Any = reweight if reweight in (None, "auto") else _steps("--reweight", str(reweight))
    analyses = [open_result(path, start=first, reweight=window) for path in paths]
    text = format_comparison(analyses) if table else "\n\n".join(map(format_analysis, analyses))
    if csv and plot and os.path.realpath(csv) == os.path.realpath(plot):
        raise InputError(f"--csv and --plot both name {csv}. Give each its own file.")
    inputs = [file for each in analyses for file in files_named_in(each.result.settings)]
    for export in filter(None, (csv, plot)):
        refuse_harmful_export(export, inputs)
    if csv:
        write_csv([[each.result for each in analysis.states] for analysis in analyses], csv)
    if plot:
        are_joint = len(analyses) > 1 and have_one_unit(analyses)
        (plot_together if are_joint else plot_analyses)(analyses, plot)
    if not as_json:
        click.echo(text)
        return
    objects = [analysis.as_json() for analysis in analyses]
    for each, analysis in list(zip(objects, analyses, strict=True))[1:] if table else ():
        each["difference"] = difference_between(analysis, analyses[0]).as_json()
    print_json(objects if len(objects) > 1 else objects[0])
