"""Whether the density matrices have converged. A right energy does not show that."""

import math
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.analysis.parting import Parting
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.steps.density_history import FEWEST_SAMPLES, SIGNIFICANCE, Batches, tolerance_for
from fciqmc_cli.storage.result import Result
from fciqmc_cli.system.state_name import spin_squared_of

_ERROR_BARS = 4
# What initiator error and noise may leave in a sound run, in units of an element's tolerance.
_FLAW, _NOISE = 10, 10
_ROUNDING = 1e-8
_LONGER = "Run longer: raise stop.steps and use --restart."
_MORE = "Use more walkers, or a tighter stop.accuracy."


@dataclass(frozen=True)
class Flaw:
    text: str
    is_passing: bool = False  # whether more steps are known to lessen it
    is_lasting: bool = False  # whether they are known not to, within any usual run


def flaws_of(
    result: Result, estimates: dict[str, Estimate], best: str, limit: FullCI
) -> list[Flaw]:
    if not result.settings["rdm"]:
        return []
    if "rdm_energy" not in estimates:
        return [Flaw(f"No density matrices have been sampled yet. {_LONGER}", True)]
    tolerance, batches = _tolerance(result), Batches.of(result.density_history)
    loose = max(tolerance, tolerance_for(None))
    passing = _too_few(result, batches) or _drift(batches, tolerance)
    found = [
        _impure_spin(result, estimates.get("spin_squared"), _FLAW * loose),
        _other_energy(estimates["rdm_energy"], estimates[best], limit, loose),
        _broken_traces(result),
    ]
    if batches:
        found += [
            _spin_density(result, batches, _FLAW / 2 * loose),
            _impossible_occupations(result, batches, _FLAW / 2 * loose),
            None if passing else _noise(batches, _NOISE * loose),
        ]
    advice = "" if passing else f" {_MORE}"
    flaws = [Flaw(f"The density matrices {text}{advice}") for text in found if text]
    flaws += _unparted(result)
    return [Flaw(f"The density matrices {passing} {_LONGER}", True), *flaws] if passing else flaws


def mixing_flaws(result: Result, parting: Parting) -> list[Flaw]:
    """Warns if a state's density matrices are mixed with a close state's.

    Unmixing them would need two-body transition matrices, which are not sampled.
    """
    if any(result.index in pair for pair in parting.unresolved):
        text = (
            "The density matrices and dipoles may be of any mixture of this state and another, "
            "which is too close for the run to tell apart. Sums over both are unaffected. Use more "
            "walkers, or part them by symmetry."
        )
    elif (angle := parting.angle(result.index)) > _harmless_angle(result):
        text = (
            f"The density matrices are of a mixture: a close state has an amplitude of {angle:.2g} "
            "in them. Energies, dipoles and transition matrices, whose diagonal holds the one-body "
            "matrices, are unmixed. A later rdm.start lessens it slowly."
        )
    else:
        return []
    return [Flaw(text, is_lasting=True)]


def _tolerance(result: Result) -> float:
    return tolerance_for(result.settings.get("stop", {}).get("accuracy"))


def _harmless_angle(result: Result) -> float:
    return _FLAW * max(_tolerance(result), tolerance_for(None))


def _unparted(result: Result) -> list[Flaw]:
    """Warns of a close state that was not run. Its amplitude a adds about 2 a^2 gap to E."""
    time = result.columns["time_step"][: result.density_from].sum()
    angles = [
        math.sqrt(x.effect / (2 * abs(x.gap) + x.effect))
        * math.exp(-max(x.gap - x.uncertainty, 0) * time)
        for x in (result.state.close if result.state else ())
        if x.effect
    ]
    if max(angles, default=0) <= _harmless_angle(result):
        return []
    text = (
        "The density matrices may be of a mixture: another state of the same spin and symmetry "
        "lies close, and the run has not parted them. Raise `states`."
    )
    return [Flaw(text, is_lasting=True)]


def _too_few(result: Result, batches: Batches | None) -> str | None:
    """The files of earlier releases have samples, but no batches."""
    sampled = result.columns["rdm_energy_denominator"][(result.density_from or 1) - 1 :]
    if batches or (result.density_history is None and np.count_nonzero(sampled) >= FEWEST_SAMPLES):
        return None
    return "have too few samples to show that they have converged."


def _drift(batches: Batches | None, tolerance: float) -> str | None:
    if not (batches and batches.drift > tolerance):
        return None
    return (
        "have not converged: early and late samples disagree, and an element may be off by "
        f"{batches.drift:.1g} or more."
    )


def _noise(batches: Batches, allowed: float) -> str | None:
    error = batches.error.max()
    return f"are noisy: an element has an error bar of {error:.1g}." if error > allowed else None


def _error_of(estimate: Estimate) -> float:
    return estimate.error if math.isfinite(estimate.error) else 0.0


def _impure_spin(result: Result, found: Estimate | None, allowed: float) -> str | None:
    """Where the state's spin has no name, any pure one will do."""
    if not (found and result.state):
        return None
    wanted = spin_squared_of(result.settings.get("system", {}).get("multiplicity"))
    wanted = result.state.spin_squared if wanted is None else wanted
    if wanted is None:
        lowest = abs(result.state.ms2) / 2
        spin = lowest + max(round(math.sqrt(max(found.value, 0) + 0.25) - 0.5 - lowest), 0)
        wanted = spin * (spin + 1)
    if not abs(found.value - wanted) > allowed + 3 * _error_of(found):
        return None
    return f"have <S^2> = {found.value:.3f}, not {wanted:g}: the spin is impure."


def _other_energy(own: Estimate, energy: Estimate, limit: FullCI, tolerance: float) -> str | None:
    """The density matrices' energy may differ from the run's only by the initiator error."""
    known = abs(limit.value - energy.value) + limit.uncertainty if limit.uncertainty else 0
    allowed = max(limit.accuracy or 0, tolerance) + known
    gap = own.value - energy.value
    if not abs(gap) > allowed + _ERROR_BARS * math.hypot(_error_of(own), _error_of(energy)):
        return None
    return f"give an energy (rdm_energy) that is {gap:+.2g} from the run's."


def _broken_traces(result: Result) -> str | None:
    if result.trace_defect <= _ROUNDING:
        return None
    return f"miss a trace or a partial trace by {result.trace_defect:.1g}."


def _spin_density(result: Result, batches: Batches, allowed: float) -> str | None:
    """With ms2 0, turning all spins over leaves a state of pure spin as it is."""
    if not (result.state and result.state.ms2 == 0 and "spin_squared_numerator" in result.columns):
        return None
    spin = Batches(batches.values[:, 0] - batches.values[:, 1], batches.weights)
    if not (np.abs(spin.mean) > allowed + SIGNIFICANCE * spin.error).any():
        return None
    return f"have a spin density of up to {np.abs(spin.mean).max():.2g}, though ms2 is 0."


def _impossible_occupations(result: Result, batches: Batches, allowed: float) -> str | None:
    """Natural occupations lie between 0 and 1, unless the Hamiltonian is non-Hermitian."""
    occupations = np.linalg.eigvalsh(batches.mean[:2])
    excess = max(-occupations.min(), occupations.max() - 1)
    if result.left_scale is not None or not excess > allowed:
        return None
    return f"have a natural spin orbital whose occupation lies {excess:.1g} outside 0 to 1."
