"""Commands that store no result."""

from pathlib import Path
from typing import Any

import click

from fciqmc_cli import clock
from fciqmc_cli.commands.options import input_options, json_option, print_json
from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities

_TRIAL_SECONDS = 45  # which leaves time to start and to end within a minute


@click.command()
@input_options
@click.option(
    "--forecast", is_flag=True, help="Try the run, and give the walkers, memory and time it needs."
)
@click.option("--try-for", metavar="TIME", help="The length of that trial. Default: 45 s.")
@json_option
def check(
    path: Path, overrides: tuple[str, ...], forecast: bool, try_for: str | None, as_json: bool
) -> None:
    """Show how an input is read and what a run would need. Writes nothing.

    \b
    Examples:
      fciqmc check FCIDUMP --set system.frozen_core=2
      fciqmc check inputs/n2.yaml --forecast
    """
    import yaml

    from fciqmc_cli.forecast.check import check_with_forecast, forecast_lines
    from fciqmc_cli.resources import format_bytes
    from fciqmc_cli.settings.loader import load_settings
    from fciqmc_cli.solvers import check as calculation

    started, seconds = clock.now(), _trial_seconds(try_for, forecast)
    given = load_settings(path, overrides)
    answer = check_with_forecast(given, seconds, started) if forecast else calculation.check(given)
    if as_json:
        return print_json(answer)
    settings = yaml.safe_dump(
        answer["settings"], sort_keys=False, default_flow_style=None, width=100
    )
    memory = format_bytes(answer["memory_bytes"]) + answer["memory_note"]
    lines = [*answer["description"], f"Memory on one rank: up to {memory}"]
    lines += [f"Warning: {warning}" for warning in answer["warnings"]]
    lines += ["", "Picked by the program:", *map(_pick_in_words, answer["method"])]
    lines += ["", "Resolved settings:", settings.rstrip()]
    lines += ["", *forecast_lines(answer["forecast"])] if forecast else []
    return click.echo("\n".join(lines))


def _trial_seconds(text: str | None, forecast: bool) -> float:
    try:
        seconds = quantities.seconds(text or _TRIAL_SECONDS)
    except ValueError as error:
        raise InputError(f"--try-for: {error}.") from None
    if (text and not forecast) or seconds <= 0:
        raise InputError("--try-for goes with --forecast, and takes a time such as 5m.")
    return seconds


def _pick_in_words(pick: dict[str, Any]) -> str:
    value = pick["value"]
    shown = f"{value:g}" if isinstance(value, float) else str(value).lower()
    return f"  {pick['key'] + ': ' + shown:<36}{pick['reason']}"


@click.command()
@input_options
@json_option
def exact(path: Path, overrides: tuple[str, ...], as_json: bool) -> None:
    """Diagonalise a sector, of up to about 10^8 determinants in 8 GB.

    \b
    Example:
      fciqmc exact inputs/h2o.yaml
    """
    from fciqmc_cli.analysis.spectrum import ELECTRONVOLTS
    from fciqmc_cli.settings.loader import load_settings
    from fciqmc_cli.solvers import exact as calculation
    from fciqmc_cli.system.state_name import StateName

    answer = calculation.exact(load_settings(path, overrides))
    if as_json:
        return print_json(answer)
    for warning in answer["warnings"]:
        click.echo(f"Warning: {warning}")
    click.echo("\n".join(StateName.from_json(answer["state"]).lines()))
    click.echo(f"Determinants: {answer['determinants']}")
    click.echo(f"Reference energy: {answer['reference_energy']:.10f}")
    click.echo(f"Energy: {answer['energy']:.10f}")
    for number, (energy, state) in enumerate(
        zip(answer["energies"], answer["states"], strict=True), 1
    ):
        if number > 1:
            gap = ELECTRONVOLTS * (energy - answer["energy"])
            click.echo(f"State {number}: {energy:.10f}, {gap:.6f} eV higher; {state['name']}")
    return None


@click.command()
@input_options
@json_option
def markov(path: Path, overrides: tuple[str, ...], as_json: bool) -> None:
    """Solve the Markov chain of two determinants, to show its bias.

    \b
    Example:
      fciqmc markov inputs/h2.yaml --set walkers.target=60
    """
    from fciqmc_cli.settings.loader import load_settings
    from fciqmc_cli.solvers import markov as calculation

    answer = calculation.markov(load_settings(path, overrides))
    if as_json:
        return print_json(answer)
    lines = [f"Warning: {warning}" for warning in answer["warnings"]]
    lines += [
        f"{key:<12}{answer[key]:.8f}" for key in ("population", "shift", "projected", "exact")
    ]
    return click.echo("\n".join(lines))
