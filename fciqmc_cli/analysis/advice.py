"""What to change when a run falls short. It names the key that was really the limit."""

import re

from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.storage.result import Result

_UNFINISHED = "Continue with --restart."
_CURES = {
    "signal": _UNFINISHED,
    "memory": "`memory` was the limit: raise it or use more nodes, and continue with --restart.",
    "walkers.target": "walkers.target was the limit: raise it, and continue with --restart.",
    "stop.steps": "stop.steps was the limit: raise it, and continue with --restart.",
    "stop.wall_time": "stop.wall_time was the limit: continue with --restart.",
}
_HARMLESS = 1e-6
# The last sentence of a doubt, where it asks for more steps or for more walkers.
_MORE_STEPS, _MORE_WALKERS = re.compile(r"Run longer.*$"), re.compile(r"Raise walkers\.target.*$")


def with_cure(text: str, result: Result) -> str:
    """The warning, with its general advice replaced by the limit that really ended the job."""
    if (key := result.limited_by) not in _CURES:
        return text
    if result.rungs:  # a ladder raises its own population
        text = _MORE_WALKERS.sub(_CURES[key], text)
    return text if key == "walkers.target" else _MORE_STEPS.sub(_CURES[key], text)


def remarks_on(result: Result, limit: FullCI, doubts: list[str]) -> list[str]:
    if limit.obstacle:
        why = "The error bar is not reliable." if limit.obstacle in doubts else limit.obstacle
        return [f"The distance to the full-CI energy cannot be bounded. {with_cure(why, result)}"]
    return _on_close_states(result, limit) + _on_the_goal(result, limit.attainable)


def _on_close_states(result: Result, limit: FullCI) -> list[str]:
    if limit.unparted < max((limit.uncertainty or 0) / 4, _HARMLESS):
        return []
    missed = ", so stop.accuracy is not reached" * (limit.reached is False)
    if result.is_lifted:
        return [
            "The energy is extrapolated from two Hamiltonians without a sign problem, which adds "
            f"{limit.unparted:.1g} to the interval{missed}."
        ]
    if result.state and result.state.centres:
        return [
            "Other states of these centres lie too close to part. The interval covers them, which "
            f"adds {limit.unparted:.1g}{missed}."
        ]
    return [
        "Another state of the same spin and symmetry lies close, and the walkers may hold a "
        f"mixture. The interval covers both, which adds {limit.unparted:.1g}{missed}. To part "
        "them, raise `states`, or ask for a stop.accuracy under that."
    ]


def _on_the_goal(result: Result, limit: FullCI) -> list[str]:
    if limit.reached is False and result.limited_by == "sector":
        return [
            f"stop.accuracy of {limit.accuracy:g} is not reached, though the walkers fill the "
            "whole sector. Loosen it, or use `fciqmc exact`."
        ]
    if limit.reached is False:
        return [
            f"stop.accuracy of {limit.accuracy:g} is not reached. That may take about "
            f"{limit.walkers_needed:.1g} walkers. "
            + _CURES.get(result.limited_by or "", _UNFINISHED)
        ]
    return []
