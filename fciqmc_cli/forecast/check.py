"""`check`, with a forecast."""

import math
from typing import Any

from fciqmc_cli.errors import InputError
from fciqmc_cli.forecast.projection import needs_of
from fciqmc_cli.forecast.trial_run import try_for
from fciqmc_cli.resources import format_bytes
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.solvers.check import check, findings_of


def check_with_forecast(settings: Settings, seconds: float, started: float) -> dict[str, Any]:
    trial = try_for(seconds, settings, started)
    if not trial.setups:
        raise InputError(
            trial.failure
            or f"Set-up alone takes more than the trial's {seconds:g} s. Raise --try-for, as in "
            "--try-for 10m."
        )
    forecast = needs_of(trial).as_json()
    if trial.scale > 1:  # whose plan was another population's
        return check(settings) | {"forecast": forecast}
    return findings_of(settings, list(map(trial.as_given, trial.setups))) | {"forecast": forecast}


def forecast_lines(forecast: dict[str, Any]) -> list[str]:
    def shown(key: str, words: Any) -> str:
        low, high = forecast[key]
        if high is None:
            return f"over {words(low)}"
        return str(words(low)) if low == high else f"{words(low)} to {words(high)}"

    def hours(seconds: float) -> str:
        value = seconds / 3600
        return f"{value:.{max(1 - math.floor(math.log10(value)), 0)}f}"

    return [
        "Forecast, for one rank:",
        f"  Walkers: {shown('walkers', lambda x: f'{x:.2g}')}",
        f"  Memory: {shown('bytes', format_bytes)}",
        f"  Core-hours: {shown('seconds', hours)} ({shown('seconds', lambda x: f'{x:g} s')})",
        *(f"  {note}" for note in forecast["notes"]),
    ]
