"""`fciqmc analyse`."""

from pathlib import Path

import click

from fciqmc_cli.commands.options import FILE, json_option, print_json
from fciqmc_cli.errors import InputError, reason


@click.command()
@click.argument("paths", metavar="RESULT...", nargs=-1, required=True, type=FILE)
@click.option(
    "--start",
    type=click.IntRange(min=0),
    metavar="STEP",
    help="First step of the averages. Default: the end of equilibration.",
)
@click.option("--plot", type=FILE, metavar="FILE", help="Plot population, energies and blocking.")
@click.option("--csv", type=FILE, metavar="FILE", help="Export every column.")
@json_option
def analyse(
    paths: tuple[Path, ...], start: int | None, plot: Path | None, csv: Path | None, as_json: bool
) -> None:
    """Print energies with error bars, for finished, killed or running jobs.

    \b
    Example:
      fciqmc analyse ne.h5 --plot ne.png
    """
    from fciqmc_cli.analysis import summary
    from fciqmc_cli.analysis.plot import plot_analyses
    from fciqmc_cli.analysis.report import format_analysis, write_csv
    from fciqmc_cli.storage.result import read_result

    for export in filter(None, (plot, csv)):
        if export.suffix == ".h5" or export.resolve() in [path.resolve() for path in paths]:
            raise InputError(f"Writing {export} could destroy a result. Choose another name.")
    results = [read_result(path) for path in paths]
    analyses = [summary.analyse(result, start) for result in results]
    try:
        if csv:
            write_csv(results, csv)
        if plot:
            plot_analyses(analyses, plot)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or csv or plot}: {reason(error)}."
        ) from None
    if as_json:
        objects = [analysis.as_json() for analysis in analyses]
        print_json(objects if len(objects) > 1 else objects[0])
    else:
        click.echo("\n\n".join(format_analysis(analysis) for analysis in analyses))
