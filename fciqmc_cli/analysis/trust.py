"""Reasons not to believe an error bar, and things that a user should know beside it."""

import math

import numpy as np

from fciqmc_cli.analysis.blocking import Estimate, estimate
from fciqmc_cli.analysis.equilibration import drifts
from fciqmc_cli.analysis.reweighting import Reweighting
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.storage.result import Result
from fciqmc_cli.system.state_name import spin_squared_of

_FEWEST_STEPS = 100
# In correlation times of the wave function. A shorter run underestimates that time too.
_FEWEST_SLOW_TIMES = 36
_DISAGREEMENT_IN_ERROR_BARS = 6
# Initiator error alone can part shift and energy by a fraction of the correlation energy.
_DISAGREEMENT_IN_CORRELATION = 0.25
_GAP_IN_ERROR_BARS = 4
_SPIN_LOST = 0.2  # of <S^2>
_LONGER = "Run longer: raise stop.steps and use --restart."
_MORE_WALKERS = "Raise walkers.target, use initiators, or change system.reference."


def doubt(
    result: Result,
    start: int,
    columns: Columns,
    best: str,
    series: dict[str, np.ndarray],
    estimates: dict[str, Estimate],
    slow_time: float,
    shortest_block: float,
) -> tuple[str | None, bool]:
    """The first reason for doubt, and whether it is a fault that more steps will not cure."""
    if result.stationary_from is None:
        return f"The population has not settled at its target. {_LONGER}", False
    if start < result.stationary_from:
        return (
            f"The averages begin at step {start}, but the population, the core or the settings "
            f"were changing until step {result.stationary_from}."
        ), False
    if _has_lost_its_spin(result, estimates):
        return f"The walkers do not have the spin of system.multiplicity. {_MORE_WALKERS}", True
    steps = len(series[best])
    too_short = f"The run is too short for an error bar: {steps} steps averaged. {_LONGER}"
    if steps < _FEWEST_STEPS:
        return too_short, False
    if fault := sign_problem(columns, best) or _stray_shift(result, columns, best, estimates):
        return fault, True
    # The better a trial function, the less it shows of slow change in the walkers.
    witnesses = {best, "projected"} if math.isfinite(estimates["projected"].error) else {best}
    has_blocks = all(estimates[name].reliable for name in witnesses)
    if not has_blocks or steps < _FEWEST_SLOW_TIMES * slow_time:
        return too_short, False
    is_drifting = any(drifts(series[name], shortest_block) for name in witnesses)
    return (f"The energy is still drifting. {_LONGER}" if is_drifting else None), False


def _has_lost_its_spin(result: Result, estimates: dict[str, Estimate]) -> bool:
    wanted = spin_squared_of(result.settings.get("system", {}).get("multiplicity"))
    if wanted is None:
        return False
    found = estimates.get("spin_squared")
    is_far = found is not None and abs(found.value - wanted) > _SPIN_LOST + 3 * found.error
    return is_far or bool(result.state and result.state.spin_squared != wanted)


def sign_problem(columns: Columns, best: str) -> str | None:
    overlaps = columns[f"{best}_denominator"]
    if (np.abs(overlaps.mean(axis=0)) > overlaps.std(axis=0)).all():
        return None
    return (
        "The overlap with the reference or trial function is often zero or changes sign, so the "
        f"sign problem is not under control. {_MORE_WALKERS}"
    )


def _stray_shift(
    result: Result, columns: Columns, best: str, estimates: dict[str, Estimate]
) -> str | None:
    """The shift estimates the same energy by other means, so a gap betrays a fault."""
    energy, shift, population = estimates[best], estimates["shift"], columns["population"]
    growth = np.log(population[-1] / population[0]).mean() / columns["time_step"].sum()
    gap = energy.value - (shift.value - growth)
    allowed = _DISAGREEMENT_IN_ERROR_BARS * math.hypot(shift.error, energy.error)
    if not gap > allowed + _DISAGREEMENT_IN_CORRELATION * abs(
        energy.value - result.reference_energy
    ):
        return None
    return (
        f"The shift lies {gap:.2g} below the energy: the population is under the annihilation "
        f"plateau, or a lower state is growing. {_MORE_WALKERS}"
    )


def initiator_remarks(series: dict[str, np.ndarray], shortest_block: float) -> list[str]:
    """Both estimators are exact for the true state, so a gap betrays initiator error.

    The gap is not quoted, since it would be taken for the size of that error.
    """
    gap = estimate(series["projected"] - series["trial"], shortest_block)
    if not abs(gap.value) > _GAP_IN_ERROR_BARS * gap.error:
        return []
    return [
        "The trial and projected energies disagree, so there is initiator error, which no error "
        "bar includes. They may share most of it, so it can be tens of times their gap. To "
        "find its size, use stop.accuracy."
    ]


def bias_remarks(reweighting: Reweighting) -> list[str]:
    correction, plain = reweighting.correction, reweighting.curve[0]
    if abs(correction.value) <= max(plain.error / 2, 2.5 * correction.error):
        return []
    return [
        f"Population control biases the energy by about {-correction.value:.1e}, beside an error "
        f"bar of {plain.error:.1e}. Use `fciqmc analyse --reweight auto`, or more walkers."
    ]


def reweighting_doubts(reweighting: Reweighting) -> list[str]:
    if reweighting.energy.reliable:
        return []
    return [f"The run is too short for a reweighting window of {reweighting.window}. {_LONGER}"]


def reweighting_remarks(reweighting: Reweighting) -> list[str]:
    if reweighting.levelled_off:
        return []
    return [
        f"The energy has not been seen to level off by a window of {reweighting.window} steps, so "
        "some population-control bias may remain."
    ]
