"""The analysis of one result."""

import functools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fciqmc_cli.analysis import trust
from fciqmc_cli.analysis.advice import remarks_on, with_cure
from fciqmc_cli.analysis.blocking import Estimate, estimate
from fciqmc_cli.analysis.equilibration import settling_time
from fciqmc_cli.analysis.estimators import (
    PREFERENCE,
    best_estimator,
    columns_between,
    sampled_series,
    with_stored_samples,
)
from fciqmc_cli.analysis.headline import among_states, ends_on_short_rung, full_ci_of
from fciqmc_cli.analysis.matrices import Flaw, flaws_of, mixing_flaws
from fciqmc_cli.analysis.mixing import unmixed
from fciqmc_cli.analysis.notation import format_estimate, format_full_ci
from fciqmc_cli.analysis.parting import Parting, parting_of
from fciqmc_cli.analysis.reweighting import Reweighting, obstacle, reweight
from fciqmc_cli.analysis.rungs import first_averaged
from fciqmc_cli.analysis.slow_mode import slow_time, with_slow_tail
from fciqmc_cli.analysis.spectrum import ELECTRONVOLTS, Difference, Dipoles, dipoles_of
from fciqmc_cli.errors import InputError
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.storage.result import Result
from fciqmc_cli.system.state_name import StateName

Window = int | Literal["auto"] | None
# In correlation times of the wave function: the shortest block, and the least that is cut.
_BLOCK_IN_SLOW_TIMES, _CUT_IN_SLOW_TIMES = 2.0, 1.5
_MOST_GUIDE_TIMES = 4
_AGREEMENT_IN_ERROR_BARS, _CLEARLY_SHARPER = 3, 2
_NO_STEPS = FullCI(math.nan, (), obstacle="No step has been stored yet.")


@dataclass(frozen=True)
class Analysis:
    result: Result
    start: int  # the first step in the averages
    best: str
    estimates: dict[str, Estimate]
    doubts: list[str]  # why the error bar cannot be trusted
    remarks: list[str] = field(default_factory=list)
    fault: str | None = None  # the first of `doubts`, if more steps will not cure it
    reweighting: Reweighting | None = None
    full_ci: FullCI = _NO_STEPS
    shortest_block: float = 1  # in steps, set by the wave function's correlation time
    higher: tuple["Analysis", ...] = ()  # the other states; set on the lowest alone
    excitation: Difference | None = None  # from the lowest state
    dipoles: Dipoles | None = None
    flaws: tuple[Flaw, ...] = ()  # of the density matrices; `remarks` has their words
    parting: Parting | None = None  # of the stored density matrices of several states

    def __repr__(self) -> str:
        lines = [f"Analysis of {self.result.path}, {self.result.steps} steps"]
        for each in self.states:
            name = each.state.name if each.state else "state"
            lines.append(f"  {name}: full_ci {format_full_ci(each.full_ci)}")
        doubt = "" if self.reliable else ", not reliable"
        lines.append(f"  energy {format_estimate(self.energy)} ({self.best}{doubt})")
        return "\n".join(lines + [f"  Warning: {warning}" for warning in self.warnings])

    def _repr_html_(self) -> str:
        from fciqmc_cli.analysis.notebook import analysis_as_html

        return analysis_as_html(self)

    def plot(self, path: Path | str | None = None) -> Any:
        """The matplotlib figure of `fciqmc analyse --plot`, also saved if there is a `path`."""
        from fciqmc_cli.analysis.plot import plot_analyses

        return plot_analyses([self], None if path is None else Path(path))

    @property
    def states(self) -> tuple["Analysis", ...]:
        return (self, *self.higher)

    @property
    def leading(self) -> list[dict[str, Any]]:
        return self.result.leading

    @property
    def energy(self) -> Estimate:
        return self.estimates[self.best]

    @property
    def best_value(self) -> float:
        """That of `full_ci`, if it has one."""
        return self.full_ci.value if math.isfinite(self.full_ci.value) else self.energy.value

    @property
    def state(self) -> StateName | None:
        return self.result.state

    @property
    def averaged(self) -> Columns:
        """The part of the columns that is in the averages."""
        return _columns_from(self.result, self.start)

    def blocks_in_first(self, share: float) -> int:
        """The energy's independent blocks in this share of the averages, judged by that alone."""
        last = self.start + int(share * (self.result.steps - self.start))
        columns = columns_between(self.result.columns, self.start, last)
        series = sampled_series(columns, self.result.reference_energy)
        slow = _slow_steps(self.result, columns, series["projected"])
        shortest = _shortest_block(series["projected"], slow)
        blocking = estimate(series[best_estimator(columns)], shortest).blocking
        return blocking.blocks if blocking else 0

    @property
    def reliable(self) -> bool:
        return not self.doubts

    @property
    def warnings(self) -> list[str]:
        others = (
            f"State {number}: {warning}"
            for number, each in enumerate(self.higher, 2)
            for warning in each.warnings
            if warning not in self.remarks
        )
        return [*self.doubts, *self.remarks, *others]

    def as_json(self) -> dict[str, Any]:
        states = [replace(each, higher=())._own_json() for each in self.states]
        whole = {"file": str(self.result.path), "steps": self.result.steps}
        return whole | self._own_json() | {"states": states}

    def _own_json(self) -> dict[str, Any]:
        estimates = {name: each.as_json() for name, each in self.estimates.items()}
        if self.reweighting:
            estimates["reweighted"]["window"] = self.reweighting.window
        answer = {
            "reference_energy": self.result.reference_energy,
            "start": self.start,
            "reliable": self.reliable,
            "warnings": self.warnings,
            "energy": {"estimator": self.best} | estimates[self.best] | {"reliable": self.reliable},
            "estimates": estimates,
            "full_ci": self.full_ci.as_json(),
            "coupled_cluster": self.result.coupled_cluster,
            "state": self.state and self.state.as_json(),
            "leading": self.leading,
        }
        if self.excitation:
            answer["excitation_ev"] = self.excitation.scaled(ELECTRONVOLTS).as_json()
        if dipoles := self.dipoles:
            answer["dipole"] = [x.as_json() for x in dipoles.own]
            answer["squared_transition_dipoles"] = [
                x.as_json() for x in dipoles.squared_transitions
            ]
        if self.dipoles and self.excitation:
            strength = self.dipoles.oscillator_strength(self.excitation.value)
            answer["oscillator_strength"] = strength.as_json()
        if self.result.settings["rdm"]:
            answer["rdm_converged"] = not any(each.flaws for each in self.states)
        occupations = self.result.natural_occupations
        return answer | ({"natural_occupations": occupations} if occupations else {})


def analyse(
    result: Result, start: int | None = None, window: Window = None, look_for_bias: bool = True
) -> Analysis:
    """`window` asks for the reweighted energy, which is then the best estimate."""
    if result.exact and window is None:
        return _with_solution(_analyse_state(replace(result, higher=()), start, None, False))
    if not result.higher:
        return _analyse_state(result, start, window, look_for_bias)
    results = [replace(result, higher=()), *result.higher]
    found = [_analyse_state(each, start, window, look_for_bias, True) for each in unmixed(results)]
    energies, sampled_from = [each.best_value for each in found], result.density_from or 1
    if result.density_from:
        stored = parting_of(results, energies, sampled_from)
        found = [_with_parting(each, stored) for each in found]
    if all(math.isfinite(each.energy.value) for each in found):
        found.sort(key=lambda each: each.best_value)
    irreps = [each.state and each.state.irrep for each in found]
    places = (irreps[:n].count(irrep) for n, irrep in enumerate(irreps))
    states = [x for x, n in zip(found, places, strict=True) if n < result.settings["states"]]
    order = [each.result.index for each in states]
    first = max(sampled_from, *(each.start for each in found))
    parting = parting_of(results, energies, first) if result.density_from else None
    shortest = max(each.shortest_block for each in found)
    for n, each in enumerate(states):
        gap = Difference.between(each.full_ci, states[0].full_ci) if n else None
        dipoles = dipoles_of(results, order[: n + 1], first, shortest, parting) if parting else None
        states[n] = replace(each, excitation=gap, dipoles=dipoles)
    return replace(states[0], higher=tuple(states[1:]))


class _Solved(Estimate):
    """Its error is a bound, which needs no blocking."""

    @property
    def reliable(self) -> bool:
        return True


def _with_solution(sampled: Analysis) -> Analysis:
    """The sector was solved exactly, so doubts about the walkers no longer matter."""
    result = sampled.result
    energy, bound = result.exact["energy"], result.exact["uncertainty"]
    accuracy, rungs = result.settings["stop"]["accuracy"], sampled.full_ci.rungs
    return replace(
        sampled,
        best="exact",
        estimates=sampled.estimates | {"exact": _Solved(energy, bound)},
        doubts=[],
        remarks=list(result.warnings),
        fault=None,
        full_ci=FullCI(energy, rungs, systematic=bound, accuracy=accuracy, method="exact"),
    )


def _with_parting(analysis: Analysis, parting: Parting) -> Analysis:
    flaws = mixing_flaws(analysis.result, parting)
    remarks = analysis.remarks + [flaw.text for flaw in flaws]
    return replace(analysis, parting=parting, flaws=(*analysis.flaws, *flaws), remarks=remarks)


def _analyse_state(
    result: Result, start: int | None, window: Window, look_for_bias: bool, has_others: bool = False
) -> Analysis:
    cannot_reweight = obstacle(result.settings)
    if window is not None and cannot_reweight:
        raise InputError(f"{result.path} cannot be reweighted: {cannot_reweight}. Drop --reweight.")
    if not result.steps:
        nothing = {"projected": Estimate(math.nan, math.nan)}
        return Analysis(result, 0, "projected", nothing, ["No step has been stored yet."])
    is_brief = start is None and window is None and ends_on_short_rung(result)
    if is_brief:
        start = first_averaged(*result.rungs[-1][1:])
    elif start is None:
        start = _equilibrated_from(result)
    elif start > result.steps:
        raise InputError(f"--start is {start}, but {result.path} ends at step {result.steps}.")
    start = max(start, 1)

    columns = _columns_from(result, start)
    series = sampled_series(columns, result.reference_energy)
    slow = _slow_steps(result, columns, series["projected"])
    shortest, steps = _shortest_block(series["projected"], slow), len(series["projected"])
    # The density matrices' series skip steps, so their shortest block has fewer samples.
    estimates = {name: estimate(x, shortest * (len(x) / steps)) for name, x in series.items()}
    estimates = {name: with_slow_tail(x, series[name], columns) for name, x in estimates.items()}
    best = best_estimator(columns)
    doubt, fault = trust.doubt(result, start, columns, best, series, estimates, slow, shortest)
    doubts, remarks = [doubt] if doubt else [], list(result.warnings)

    reweighting, bias = None, 0.0
    reweighted = functools.partial(
        reweight, columns, best, result.reference_energy, estimates["projected"], shortest
    )
    if window is not None:
        reweighting = reweighted(None if isinstance(window, str) else window)
        best, estimates["reweighted"] = "reweighted", reweighting.energy
        doubts = doubts or trust.reweighting_doubts(reweighting)
        remarks += trust.reweighting_remarks(reweighting)
    elif look_for_bias and not doubts and not cannot_reweight:
        tried = reweighted()
        bias = abs(tried.correction.value)
        remarks += trust.bias_remarks(tried)

    if result.guide and best == "trial" and not fault and _shift_is_sharper(estimates, doubts):
        best = "shift"
    limit = full_ci_of(result, start, best, estimates, doubts, fault, bias)
    if has_others:
        limit = among_states(limit)
    if is_brief and not fault and limit.uncertainty is not None and doubts:
        doubts, last = [], limit.rungs[-1]
        estimates[best] = replace(estimates[best], error=max(last.error, estimates[best].error))
        if last.corrected and (corrected := estimates.get("coupled_cluster")):
            estimates["coupled_cluster"] = replace(
                corrected, error=max(last.corrected.error, corrected.error)
            )
    if (
        limit.uncertainty is None
        and result.settings["initiator"]
        and "trial" in series
        and not doubts
    ):
        remarks += trust.initiator_remarks(series, shortest)
    flaws = flaws_of(result, estimates, best, limit)
    remarks += [with_cure(flaw.text, result) for flaw in flaws]
    remarks = remarks_on(result, limit, doubts) + remarks
    doubts = [with_cure(text, result) for text in doubts]
    is_asked_for = (result.settings.get("trial") or {}).get("kind") == "coupled_cluster"
    if is_asked_for and best == "trial" and "coupled_cluster" in estimates:
        best = "coupled_cluster"
    return Analysis(
        result,
        start,
        best,
        estimates,
        doubts,
        remarks,
        doubt if fault else None,
        reweighting,
        limit,
        shortest,
        flaws=tuple(flaws),
    )


def _shift_is_sharper(estimates: dict[str, Estimate], doubts: list[str]) -> bool:
    """As where the trial function is poor. While its overlap is steady, the shift is the energy."""
    shift, trial = estimates["shift"], estimates["trial"]
    agrees = abs(shift.value - trial.value) < _AGREEMENT_IN_ERROR_BARS * trial.error
    return (
        agrees and _CLEARLY_SHARPER * shift.error < trial.error and (shift.reliable or bool(doubts))
    )


def _columns_from(result: Result, start: int) -> Columns:
    columns = columns_between(result.columns, start, result.steps)
    return with_stored_samples(columns, result.density_from)


def _slow_steps(result: Result, columns: Columns, projected: np.ndarray) -> float:
    """Under a guide, it is kept near the time in which the guide's own slowest term relaxes.

    T's share of the walkers is constant if there is no sign problem, and among degenerate states it
    wanders without end, and without moving the energy.
    """
    seen = slow_time(columns, projected)
    if not (seen and (known := result.guide.get("slow_time"))):
        return seen
    least = known / columns["time_step"][-1]
    return float(np.clip(seen, least, _MOST_GUIDE_TIMES * least))


def _shortest_block(projected: np.ndarray, slow: float) -> float:
    """Fast noise may hide a part as slow as the wave function, or as the projected energy."""
    blocking = estimate(projected).blocking
    length = (blocking.chosen_length or 0) if blocking else 0
    return max(_BLOCK_IN_SLOW_TIMES * slow, length / 2)


def _equilibrated_from(result: Result) -> int:
    begun = result.rungs[-2][2] if len(result.rungs) > 1 else 0  # earlier rungs differ
    first = min(result.stationary_from or (begun + result.steps) // 2 + 1, result.steps)
    series = sampled_series(_columns_from(result, first), result.reference_energy)
    # Without forcing, nothing has steered the shift to its place beforehand.
    watched = PREFERENCE if result.settings["shift"]["forcing"] else (*PREFERENCE, "shift")
    energies = [series[name] for name in watched if name in series]
    seen = max((settling_time(x) for x in energies if np.isfinite(x).all()), default=0)
    # The last change disturbed the slow mode too, whether or not that shows above the noise.
    slow = _slow_steps(result, _columns_from(result, first + seen), series["projected"][seen:])
    hidden = min(int(_CUT_IN_SLOW_TIMES * slow), (result.steps - first) // 4)
    return first + max(seen, hidden)
