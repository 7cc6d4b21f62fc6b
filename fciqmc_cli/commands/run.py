"""`fciqmc run` and `fciqmc converge`."""

import importlib.util
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fciqmc_cli.commands.options import FILE, input_options, json_option, print_json
from fciqmc_cli.errors import InputError, StoppedEarly
from fciqmc_cli.input import quantities
from fciqmc_cli.parallel import world

if TYPE_CHECKING:
    from fciqmc_cli.settings.schema import Settings

STARTED = time.monotonic()
output_option = click.option("-o", "--output", type=FILE, metavar="FILE", help="The result file.")


def _load(path: Path, overrides: tuple[str, ...], output: Path | None) -> "Settings":
    from fciqmc_cli.settings.loader import load_settings

    settings = world().on_root(lambda: load_settings(path, overrides))
    settings = settings.replaced({"output.file": output}) if output else settings
    assert settings.output.file
    if settings.output.file.resolve() == path.resolve():
        raise InputError(f"The result would replace the input {path}. Use -o FILE.")
    return settings


@click.command()
@input_options
@click.option("--restart", is_flag=True, help="Continue from the checkpoint, if there is one.")
@click.option("--overwrite", is_flag=True, help="Replace an existing result.")
@output_option
def run(
    path: Path, overrides: tuple[str, ...], restart: bool, overwrite: bool, output: Path | None
) -> None:
    """Run a calculation and print its energy. INPUT is a YAML file or an FCIDUMP.

    \b
    Examples:
      fciqmc run inputs/ne.yaml
      mpiexec -n 8 fciqmc run FCIDUMP --set walkers.target=1e6 --restart
    """
    from fciqmc_cli import api
    from fciqmc_cli.analysis.report import format_analysis

    settings = _load(path, overrides, output)
    try:
        analysis = api.run(
            settings, restart=restart, overwrite=overwrite, log=sys.stdout, started=STARTED
        )
    except StoppedEarly as stop:
        if world().is_root and stop.analysis:
            click.echo(format_analysis(stop.analysis))
        raise
    if world().is_root:
        click.echo(format_analysis(analysis))


def _populations(text: str) -> list[float]:
    try:
        populations = [float(quantities.whole_amount(word)) for word in text.split(",")]
    except ValueError as error:
        raise InputError(f"--walkers: {error}.") from None
    if not 1 <= min(populations) <= max(populations) <= quantities.MOST_WALKERS:
        raise InputError(
            f"--walkers: populations run from 1 to {quantities.MOST_WALKERS:g}, as in 1e4,1e5,1e6."
        )
    return populations


@click.command()
@input_options
@click.option("--walkers", required=True, metavar="N,N,...", help="The populations.")
@click.option(
    "--plot", type=FILE, metavar="FILE", help="Default: the result's name, ending .converge.png."
)
@output_option
@json_option
def converge(
    path: Path,
    overrides: tuple[str, ...],
    walkers: str,
    plot: Path | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Climb a ladder of populations, to show the initiator error.

    Each rung has its own result, and runs to the input's `stop`. Repeat the command to continue.

    \b
    Example:
      fciqmc converge inputs/n2.yaml --walkers 1e4,1e5,1e6
    """
    from fciqmc_cli import api
    from fciqmc_cli.analysis.notation import format_estimate, format_full_ci
    from fciqmc_cli.analysis.plot import plot_ladder
    from fciqmc_cli.ladder import converge as calculation
    from fciqmc_cli.storage.exports import files_named_in, refuse_harmful_export

    settings, log = _load(path, overrides, output), sys.stderr if as_json else sys.stdout
    if plot:
        inputs = [path, *files_named_in(settings.as_mapping())]
        world().on_root(lambda: refuse_harmful_export(plot, inputs))
    ladder = calculation.converge(
        settings,
        _populations(walkers),
        lambda rung: api.run(rung, restart=True, log=log, started=STARTED),
    )
    if not world().is_root:
        return
    if as_json:
        print_json(ladder.as_json())
    else:
        for population, rung in ladder.rungs.items():
            doubt = "" if rung.reliable else "  (not reliable)"
            click.echo(f"{population:>12g} walkers  {format_estimate(rung.energy)}{doubt}")
        click.echo(ladder.verdict)
        click.echo(f"Full CI: {ladder.full_ci.obstacle or format_full_ci(ladder.full_ci)}")
    first = next(iter(ladder.rungs.values())).result
    if plot or importlib.util.find_spec("matplotlib"):
        stem = first.path.stem.rpartition(".")[0]  # without the population
        picture = plot or first.path.with_name(f"{stem}.converge.png")
        plot_ladder(ladder.full_ci, picture, first.energy_unit)
