"""The analysis of one result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fciqmc_cli.analysis.blocking import Blocking, block
from fciqmc_cli.analysis.equilibration import drifts, settling_time
from fciqmc_cli.analysis.estimators import PREFERENCE, sampled_series
from fciqmc_cli.errors import InputError
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.storage.result import Result

_FEWEST_STEPS = 100
_SHIFT_DISAGREEMENT_IN_ERROR_BARS = 6
# Initiator error alone can part the two by a fraction of the correlation energy.
_SHIFT_DISAGREEMENT_IN_CORRELATION = 0.25


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    blocking: Blocking | None = None

    @property
    def reliable(self) -> bool:
        return self.blocking is not None and self.blocking.reliable

    def as_json(self) -> dict[str, Any]:
        numbers = {"value": self.value, "error": self.error}
        finite = {key: value if math.isfinite(value) else None for key, value in numbers.items()}
        return finite | {"reliable": self.reliable}


@dataclass(frozen=True)
class Analysis:
    result: Result
    start: int  # the first step in the averages
    best: str
    estimates: dict[str, Estimate]
    doubts: list[str]  # why the error bar cannot be trusted
    remarks: list[str]

    @property
    def energy(self) -> Estimate:
        return self.estimates[self.best]

    @property
    def reliable(self) -> bool:
        return not self.doubts

    @property
    def warnings(self) -> list[str]:
        return self.doubts + self.remarks

    def as_json(self) -> dict[str, Any]:
        energy = self.energy.as_json() | {"reliable": self.reliable}
        return {
            "file": str(self.result.path),
            "reference_energy": self.result.reference_energy,
            "start": self.start,
            "steps": self.result.steps,
            "reliable": self.reliable,
            "warnings": self.warnings,
            "energy": {"estimator": self.best} | energy,
            "estimates": {name: estimate.as_json() for name, estimate in self.estimates.items()},
        }


def analyse(result: Result, start: int | None = None) -> Analysis:
    if not result.steps:
        nothing = {"projected": Estimate(math.nan, math.nan)}
        return Analysis(result, 0, "projected", nothing, ["No step has been stored yet."], [])
    if start is None:
        start = _equilibrated_from(result)
    elif start > result.steps:
        raise InputError(f"--start is {start}, but {result.path} ends at step {result.steps}.")
    start = max(start, 1)

    columns = window(result, start)
    series = sampled_series(columns, result.reference_energy)
    estimates = {name: estimate(values) for name, values in series.items()}
    best = next(name for name in PREFERENCE if name in estimates)
    doubts = _doubts(result, start, columns, series[best], estimates[best])
    if not doubts:
        doubts = _inconsistencies(result, columns, estimates[best], estimates["shift"])
    return Analysis(result, start, best, estimates, doubts, list(result.warnings))


def window(result: Result, start: int) -> Columns:
    """The columns, and the replicas, that were sampled in every step from `start` on."""
    columns = {name: values[start - 1 :] for name, values in result.columns.items()}
    replicas = int(np.isfinite(columns["shift"]).all(axis=0).sum())
    columns = {name: x[:, :replicas] if x.ndim == 2 else x for name, x in columns.items()}
    return {name: values for name, values in columns.items() if np.isfinite(values).all()}


def estimate(series: np.ndarray) -> Estimate:
    if len(series) < 2 or not np.isfinite(series).all():
        return Estimate(float(series.mean()), math.nan)
    blocking = block(series)
    return Estimate(float(series.mean()), blocking.error, blocking)


def _equilibrated_from(result: Result) -> int:
    first = min(result.stationary_from or result.steps // 2 + 1, result.steps)
    series = sampled_series(window(result, first), result.reference_energy)
    energies = [series[name] for name in PREFERENCE if name in series]
    return first + max((settling_time(x) for x in energies if np.isfinite(x).all()), default=0)


def _doubts(
    result: Result, start: int, columns: Columns, series: np.ndarray, energy: Estimate
) -> list[str]:
    longer = "Run longer: raise stop.steps and use --restart."
    if result.stationary_from is None:
        return [f"The population has not settled at its target. {longer}"]
    if start < result.stationary_from:
        return [
            f"The averages begin at step {start}, but the population, the core or the settings "
            f"were changing until step {result.stationary_from}."
        ]
    amplitudes = columns["projected_denominator"]
    if (np.abs(amplitudes.mean(axis=0)) <= amplitudes.std(axis=0)).any():
        return [
            "The reference determinant is often empty or changes sign, so the sign problem is "
            "not under control. Raise walkers.target, use initiators, or change system.reference."
        ]
    if len(series) < _FEWEST_STEPS or not energy.reliable:
        return [f"The run is too short for an error bar: {len(series)} steps averaged. {longer}"]
    if drifts(series):
        return [f"The energy is still drifting. {longer}"]
    return []


def _inconsistencies(
    result: Result, columns: Columns, energy: Estimate, shift: Estimate
) -> list[str]:
    """The shift estimates the same energy by other means, so a gap betrays a fault."""
    population = columns["population"]
    growth = np.log(population[-1] / population[0]).mean() / columns["time_step"].sum()
    gap = shift.value - growth - energy.value
    allowed = _SHIFT_DISAGREEMENT_IN_ERROR_BARS * math.hypot(shift.error, energy.error)
    allowed += _SHIFT_DISAGREEMENT_IN_CORRELATION * abs(energy.value - result.reference_energy)
    if gap >= -allowed - 1e-9:
        return []
    return [
        f"The shift lies {-gap:.2g} Eh below the energy: the population is under the "
        "annihilation plateau, or a lower state is growing. Raise walkers.target, use "
        "initiators, or change system.reference."
    ]
