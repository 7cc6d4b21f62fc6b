"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import gc
import os
import sys
import traceback

import click

from fciqmc_cli.commands.analyse import analyse
from fciqmc_cli.commands.combine import combine
from fciqmc_cli.commands.deterministic import check, exact, markov
from fciqmc_cli.commands.f12 import f12
from fciqmc_cli.commands.molcas import molcas
from fciqmc_cli.commands.nevpt2 import nevpt2
from fciqmc_cli.commands.properties import properties
from fciqmc_cli.commands.run import converge, run
from fciqmc_cli.commands.scan import scan
from fciqmc_cli.errors import FciqmcError, RunError, StoppedEarly
from fciqmc_cli.parallel import limit_threads, world
from fciqmc_cli.version import VERSION


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="fciqmc")
def cli() -> None:
    """Full configuration interaction quantum Monte Carlo.

    \b
    Example:
      fciqmc run inputs/ne.yaml
    """


for command in (run, analyse, check, exact, markov, converge, f12, molcas, properties):
    cli.add_command(command)
for command in (scan, combine, nevpt2):
    cli.add_command(command)
cli.add_command(
    click.Command("analyze", params=analyse.params, callback=analyse.callback, hidden=True)
)


def main() -> None:
    gc.set_threshold(250_000)  # collections during the imports cost a tenth of a second
    # Or every rank would open the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    limit_threads()
    try:
        cli(prog_name="fciqmc")
    except FciqmcError as error:
        _fail(error)
    except MemoryError:
        _fail(
            RunError(
                "Out of memory. Use more nodes, or lower walkers.target or the core's size. If the "
                "population has exploded, lower propagation.time_step. What was stored is intact."
            )
        )
    except Exception as error:
        if os.environ.get("FCIQMC_TRACEBACK"):
            traceback.print_exc()
        _fail(
            RunError(
                f"Unexpected {type(error).__name__}: {error}. What was stored is intact. Set "
                "FCIQMC_TRACEBACK=1 to see where it happened."
            )
        )
    finally:
        gc.freeze()  # spares the exit its collections


def _fail(error: FciqmcError) -> None:
    """One message if all ranks met the error. Otherwise the rank that did ends the others."""
    communicator = world() if world.cache_info().currsize else None
    if communicator and not communicator.all_failed():
        print(f"Error on rank {communicator.rank}: {error}", file=sys.stderr, flush=True)
        communicator.abort(error.exit_status)
    if not communicator or communicator.is_root:
        print(
            error if isinstance(error, StoppedEarly) else f"Error: {error}",
            file=sys.stderr,
            flush=True,
        )
    sys.exit(error.exit_status)
