"""`fciqmc molcas`."""

from pathlib import Path

import click

from fciqmc_cli.commands.options import FILE, set_option


@click.command()
@click.argument("folder", metavar="WORKDIR", type=FILE)
@set_option
def molcas(folder: Path, overrides: tuple[str, ...]) -> None:
    """Serve OpenMolcas's RASSCF as its external solver.

    It ends when that job does.

    \b
    Example:
      pymolcas water.input & fciqmc molcas $WorkDir --set stop.accuracy=1e-4
    """
    from fciqmc_cli.parallel.leading import led
    from fciqmc_cli.settings.loader import mapping_of
    from fciqmc_cli.workflows.molcas import serve

    led(lambda: serve(folder, mapping_of(overrides), click.echo))
