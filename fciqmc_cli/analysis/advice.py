"""What to change when a run falls short. It names the key that was really the limit."""

import re

from fciqmc_cli.analysis.full_ci import FullCI
from fciqmc_cli.storage.result import Result

_CURES = {
    "memory": "`memory` was the limit: raise it or use more nodes, and continue with --restart.",
    "walkers.target": "walkers.target was the limit: raise it, and continue with --restart.",
    "stop.steps": "stop.steps was the limit: raise it, and continue with --restart.",
    "stop.wall_time": "stop.wall_time was the limit: continue with --restart.",
}
_HARMLESS = 1e-6
_UNFINISHED = "Continue with --restart."
# The last sentence of a doubt, where it asks for more steps or more walkers.
_GENERAL_ADVICE = re.compile(r"(Run longer|Raise walkers\.target, or).*$")


def _limited_by(result: Result) -> str | None:
    return getattr(result, "limited_by", None)


def with_cure(text: str, result: Result) -> str:
    """A doubt, whose advice gives way to the limit that the job is known to have met."""
    key = _limited_by(result)
    return _GENERAL_ADVICE.sub(_CURES[key], text) if key in _CURES else text


def remarks_on(result: Result, limit: FullCI, doubts: list[str]) -> list[str]:
    if limit.obstacle:
        why = "The error bar is not reliable." if limit.obstacle in doubts else limit.obstacle
        return [f"The distance to the full-CI energy cannot be bounded. {with_cure(why, result)}"]
    return _on_close_states(limit) + _on_the_goal(result, limit.attainable)


def _on_close_states(limit: FullCI) -> list[str]:
    if limit.unparted < max((limit.uncertainty or 0) / 4, _HARMLESS):
        return []
    missed = ", so stop.accuracy is not reached" * (limit.reached is False)
    return [
        "Another state of the same spin and symmetry lies close, and the walkers may hold a "
        f"mixture. The interval covers both, which adds {limit.unparted:.1g}{missed}. To part "
        "them, use stop.accuracy with the defaults, or raise `states`."
    ]


def _on_the_goal(result: Result, limit: FullCI) -> list[str]:
    if limit.reached is False:
        return [
            f"stop.accuracy of {limit.accuracy:g} is not reached. That may take about "
            f"{limit.walkers_needed:.1g} walkers. "
            + _CURES.get(_limited_by(result) or "", _UNFINISHED)
        ]
    return []
