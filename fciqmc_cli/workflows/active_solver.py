"""Solves one active space after another, so that an orbital optimiser converges despite noise.

Once the integrals change too little for a new run to tell, the last density matrices are given
again, with their energy for the new integrals. The optimiser then sees a smooth function.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from fciqmc_cli.errors import InputError
from fciqmc_cli.parallel.leading import on_all_ranks
from fciqmc_cli.pilot.state import OTHER_ORBITALS
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.settings.schema import StopSettings
from fciqmc_cli.storage.checkpoint import checkpoint_path
from fciqmc_cli.workflows.active_problem import Problem, SolvedState, run_problem, solved_states

_FIRST_SAMPLES, _MOST_SAMPLES = 20, 320
# No new run is made if the state would gain less than this share of the accuracy by relaxing to the
# new integrals: at first, and at most, if noise stalls the optimiser.
_NEGLECTED, _MOST_NEGLECTED = 0.05, 0.4
_NEGLECTED_WITHOUT_NOISE = 1e-8
_STALLED = 0.8  # progress has stalled if the relaxation energy stays over this share of the last
# Errors in the orbitals cost only their square, so until those settle, a run may miss the accuracy
# by this factor.
_ROUGH = 30
_WARM = 0.05  # the most relaxation for which earlier walkers are a good start
_MOST_UNWANTED = 12

Wanted = Callable[[SolvedState], bool]


@dataclass(frozen=True)
class Method:
    """What every run of an orbital optimisation shares. `settings` holds further input keys."""

    folder: Path
    settings: dict[str, Any]
    accuracy: float
    error: float | None
    walkers: float | None
    seed: int | None
    log: TextIO | None
    is_ladder: bool = True  # otherwise the population is fixed, and `stop` says when a run ends


@dataclass(frozen=True)
class _Sample:
    problem: Problem
    states: list[SolvedState]
    is_rough: bool


class ActiveSolver:
    """Call it within `led`."""

    def __init__(self) -> None:
        self.runs = 0
        self._last: _Sample | None = None
        self.begin()

    def begin(self, is_optimising: bool = False) -> None:
        self._is_optimising = self._is_rough = is_optimising
        self._runs_before = self.runs  # which may have had another goal, or other limits
        self._relaxation = math.inf  # before the last run, over the accuracy
        self._samples, self._neglected, self._unwanted = _FIRST_SAMPLES, _NEGLECTED, 0

    @property
    def has_rough_answer(self) -> bool:
        return bool(self._last and self._last.is_rough)

    def expect_the_end(self) -> None:
        """The optimiser may stop at any answer from now on, so none may be rough."""
        if self._is_rough:
            self._is_rough, self._relaxation = False, math.inf

    def solve(
        self, problem: Problem, method: Method, wanted: Wanted | None = None
    ) -> tuple[list[SolvedState], list[str]]:
        """The lowest states that are `wanted`, and new warnings."""
        last, relaxation = self._last, math.inf
        if last and _are_alike(last.problem, problem):
            ones = (state.matrices.one for state in last.states)
            relaxation = max(problem.relaxation_from(last.problem, one) for one in ones)
            may_serve = self._is_optimising and not last.is_rough and self.runs > self._runs_before
            if may_serve and relaxation < self._negligible(method):
                return [state.carried(last.problem, problem) for state in last.states], []
        if self._is_optimising and (self._is_rough or not self.has_rough_answer):
            self._note_progress(relaxation, method)
        slack = _ROUGH if self._is_rough and method.is_ladder else 1
        states, warnings = self._sampled(
            problem, method, slack, relaxation < _WARM, wanted or (lambda _: True)
        )
        self._last = _Sample(problem, states, slack > 1)
        return states, [] if slack > 1 else [x for x in warnings if x != OTHER_ORBITALS]

    def _negligible(self, method: Method) -> float:
        assert self._last
        is_exact = all(x.is_known_to(0) for x in self._last.states)
        is_stalled = self._neglected > _NEGLECTED
        if is_exact and not is_stalled:
            return min(_NEGLECTED_WITHOUT_NOISE, self._neglected * method.accuracy)
        return self._neglected * method.accuracy

    def _note_progress(self, relaxation: float, method: Method) -> None:
        before, self._relaxation = self._relaxation, relaxation / method.accuracy
        is_stalled = _STALLED * before < self._relaxation < _ROUGH
        if self._is_rough:
            self._is_rough = not is_stalled and self._relaxation > _MOST_NEGLECTED
            self._relaxation = self._relaxation if self._is_rough else math.inf
        elif is_stalled:
            self._samples = min(2 * self._samples, _MOST_SAMPLES)
            self._neglected = min(2 * self._neglected, _MOST_NEGLECTED)

    def _sampled(
        self, problem: Problem, method: Method, slack: float, is_warm: bool, wanted: Wanted
    ) -> tuple[list[SolvedState], list[str]]:
        count = problem.sector.states
        while True:
            settings = self._settings(problem, method, slack, is_warm)
            method.folder.mkdir(parents=True, exist_ok=True)
            analysis = on_all_ranks(run_problem, problem, settings, log=method.log)
            self.runs += 1
            states = list(filter(wanted, solved_states(analysis)))
            if len(states) >= count:
                return states[:count], analysis.warnings
            self._unwanted, is_warm = self._unwanted + count - len(states), False
            if self._unwanted > _MOST_UNWANTED:
                raise InputError(
                    f"Over {_MOST_UNWANTED} states of other angular momenta lie below the one that "
                    "was asked for. Use the subgroup D2h or C2v, and ask for it as a higher root."
                )

    def _settings(
        self, problem: Problem, method: Method, slack: float, is_warm: bool
    ) -> dict[str, Any]:
        sector = problem.sector
        is_free = method.is_ladder and not (method.settings.get("system") or {}).get("gas")
        orbitals = "optimised" if is_free and problem.is_cluster() else "given"
        system: dict[str, Any] = {"multiplicity": sector.multiplicity, "orbitals": orbitals}
        system["ms2"] = sector.electrons[0] - sector.electrons[1]
        system["irrep"] = None if sector.irrep is None else sector.irrep + 1
        ours: dict[str, Any] = {
            "system": system,
            "walkers": {"target": method.walkers},
            "propagation": {},
            "rdm": {"samples": self._samples} if method.is_ladder else {},
            "stop": {},
            "seed": None if method.seed is None else method.seed + self.runs,
        }
        for name, section in method.settings.items():
            merges = isinstance(section, dict) and isinstance(ours.get(name), dict)
            if merges:  # `auto` leaves the solver's own choices as they are
                given = {key: x for key, x in section.items() if x != "auto"}
                section = section | ours[name] | given
            ours[name] = section
        if method.is_ladder:
            ours["stop"]["accuracy"] = slack * method.accuracy
            ours["stop"]["error"] = method.error and slack * method.error
        if is_warm and self._last and not method.is_ladder:
            ours["propagation"]["start"] = checkpoint_path(
                self._last.states[0].analysis.result.path
            )
        result = method.folder / f"call-{self.runs % 2}.h5"
        return ours | {"states": sector.states + self._unwanted, "output": {"file": result}}


def stop_in(settings: dict[str, Any]) -> StopSettings:
    """As given, without defaults."""
    return validate({"system": {"fcidump": "FCIDUMP"}, "stop": settings.get("stop") or {}}).stop


def fixes_population(stop: StopSettings) -> bool:
    """A wall time alone is a limit, not a goal."""
    return not stop.accuracy and bool(stop.steps or stop.error)


def _are_alike(first: Problem, second: Problem) -> bool:
    return (first.sector, first.one_body.shape) == (second.sector, second.one_body.shape)
