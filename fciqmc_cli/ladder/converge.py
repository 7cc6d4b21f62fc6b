"""A ladder of populations, each starting from the walkers of the one before."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.limit.full_ci import FullCI, limit_of
from fciqmc_cli.parallel import world
from fciqmc_cli.settings.names import with_result_named_after
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.storage.checkpoint import checkpoint_path

_AGREEMENT_IN_ERROR_BARS = 2
# Populations closer than this would agree even with much initiator error left.
_LEAST_RATIO = 2


@dataclass(frozen=True)
class Ladder:
    rungs: dict[float, Analysis]  # by population, rising

    @property
    def full_ci(self) -> FullCI:
        """As for a run to `stop.accuracy`, with the last rung's own bound if that is better."""
        last = list(self.rungs.values())[-1].full_ci
        joint = limit_of(
            [rung for each in self.rungs.values() for rung in each.full_ci.rungs], bias=last.bias
        )
        is_extrapolated = joint.value != last.value
        joint = replace(joint, systematic=joint.systematic + last.unparted, unparted=last.unparted)
        return joint if is_extrapolated else replace(last, rungs=joint.rungs)

    @property
    def converged(self) -> bool:
        return self._verdict()[0]

    @property
    def verdict(self) -> str:
        return self._verdict()[1]

    def _verdict(self) -> tuple[bool, str]:
        *lower, (top, last) = self.rungs.items()
        below = [(walkers, rung) for walkers, rung in lower if walkers * _LEAST_RATIO <= top]
        if not below:
            return False, f"To judge the initiator error, span a factor of {_LEAST_RATIO} or more."
        walkers, other = below[-1]
        if not (last.reliable and other.reliable):
            return False, "The top rungs have no reliable error bars, so nothing can be concluded."
        change = last.energy.value - other.energy.value
        error = math.hypot(last.energy.error, other.energy.error)
        level = abs(change) <= _AGREEMENT_IN_ERROR_BARS * error
        return level, (
            f"From {walkers:g} to {top:g} walkers the energy moves by {change:.2e} +/- "
            f"{error:.1e}: "
            + (
                "the initiator error has levelled off, to that precision."
                if level
                else "the initiator error has not levelled off. Add a rung if that matters."
            )
        )

    def as_json(self) -> dict[str, Any]:
        rungs = [
            {"walkers": walkers, "file": str(rung.result.path)} | rung.as_json()["energy"]
            for walkers, rung in self.rungs.items()
        ]
        return {
            "rungs": rungs,
            "converged": self.converged,
            "verdict": self.verdict,
            "full_ci": self.full_ci.as_json(),
        }


def converge(
    settings: Settings, populations: Sequence[float], run: Callable[[Settings], Analysis]
) -> Ladder:
    """`run` continues a rung from its checkpoint, if there is one."""
    base, start = settings.output.origin or settings.output.file, settings.propagation.start
    assert base
    if accuracy := settings.stop.accuracy:  # the populations are given, so only noise is left
        error = settings.stop.error or accuracy / 4
        settings = settings.replaced({"stop.accuracy": None, "stop.error": error})
    rungs = {}
    for walkers in sorted(set(populations)):
        rung = settings.replaced({"walkers.target": walkers, "propagation.start": start})
        rung = world().on_root(partial(with_result_named_after, rung, base, f".{walkers:.0f}.h5"))
        rungs[walkers] = run(rung)
        start = world().on_root(partial(checkpoint_path, rungs[walkers].result.path))
    return Ladder(rungs)
