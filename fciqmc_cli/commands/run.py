"""`fciqmc run`."""

import sys
from pathlib import Path

import click

from fciqmc_cli.commands.options import FILE, input_options
from fciqmc_cli.parallel import world


@click.command()
@input_options
@click.option("--restart", is_flag=True, help="Continue from the checkpoint, if there is one.")
@click.option("--overwrite", is_flag=True, help="Replace an existing result.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="The result file.")
def run(
    path: Path, overrides: tuple[str, ...], restart: bool, overwrite: bool, output: Path | None
) -> None:
    """Run a calculation and print its energy. INPUT is a YAML file or an FCIDUMP.

    \b
    Examples:
      fciqmc run inputs/ne.yaml
      mpiexec -n 8 fciqmc run FCIDUMP --set walkers.target=1e6 --restart
    """
    from fciqmc_cli.analysis.report import format_analysis
    from fciqmc_cli.analysis.summary import analyse
    from fciqmc_cli.calculation import run as calculation
    from fciqmc_cli.calculation.display import Display, display_for
    from fciqmc_cli.input.loader import load_settings
    from fciqmc_cli.storage.result import read_result

    communicator = world()
    settings = communicator.on_root(lambda: load_settings(path, overrides))
    if output:
        settings = settings.replaced({"output.file": output})
    display = display_for(sys.stdout) if communicator.is_root else Display()
    result = calculation.run(settings, communicator, display, restart, overwrite)
    if communicator.is_root:
        click.echo(format_analysis(analyse(read_result(result))))
