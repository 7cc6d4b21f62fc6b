"""What a run would do, without running it."""

from dataclasses import replace
from typing import Any

from fciqmc_cli import budget
from fciqmc_cli.job.description import describe, describe_first_rung
from fciqmc_cli.job.interruptions import budget_for, setting_up
from fciqmc_cli.job.memory_bound import memory_bound
from fciqmc_cli.job.setup import Setup, set_up_states
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.settings.schema import Settings


def check(settings: Settings) -> dict[str, Any]:
    with budget.enforcing(budget_for(settings)), setting_up():
        setups, _ = set_up_states(resolve(settings), Communicator())
    return findings_of(settings, setups)


def findings_of(settings: Settings, setups: list[Setup]) -> dict[str, Any]:
    setup, communicator = setups[0], Communicator()
    system, plan = setup.system, setup.plan
    unpaired = replace(system, time_reversal=0)  # the sector as the input has it
    return {
        "description": describe(setups),
        "reference_energy": system.reference_energy,
        **system.sector,
        "state": system.state and system.state.as_json(),
        "determinants": (system if settings.system.given_parity else unpaired).size,
        "time_step": plan.time_step,
        "memory_bytes": memory_bound(setups, communicator),
        "memory_note": describe_first_rung(setup, communicator),
        "method": setup.method.picks_as_json(),
        "settings": setup.method.replaced({"seed": settings.seed}).as_mapping(),
        "warnings": setup.warnings,
    }
