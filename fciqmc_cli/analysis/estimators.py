"""Each estimator as a function of column means.

An estimator is linearised about the means, into a series with the same mean and the same error.
Blocking that series keeps every covariance, and finds the block length for the estimator itself.
"""

import numpy as np

from fciqmc_cli.gutzwiller.lifts import weights_of_middle
from fciqmc_cli.steps.columns import CORRECTION_SAMPLES, Columns

# Candidates for the best estimate, best first.
PREFERENCE = ("trial", "projected")
_OCCASIONAL = ("rdm_energy", "spin_squared")  # zero in the steps between their samples
_RATIOS = (
    *PREFERENCE,
    "variational",
    "variational_pt2",
    "preconditioned",
    "variance",
    *_OCCASIONAL,
)
_NOT_ENERGIES = ("variance", "spin_squared")


def best_estimator(columns: Columns) -> str:
    return next(name for name in PREFERENCE if f"{name}_numerator" in columns)


def columns_between(columns: Columns, first: int, last: int) -> Columns:
    """The columns, and the replicas, that were sampled in every one of these steps."""
    columns = {name: values[first - 1 : last] for name, values in columns.items()}
    replicas = int(np.isfinite(columns["projected_numerator"]).all(axis=0).sum())
    columns = {name: x[:, :replicas] if x.ndim == 2 else x for name, x in columns.items()}
    return {name: values for name, values in columns.items() if np.isfinite(values).all()}


def with_stored_samples(columns: Columns, density_from: int | None) -> Columns:
    """Leaves out samples from before the density matrices' sums were last restarted."""
    names = [f"{name}_denominator" for name in _OCCASIONAL if f"{name}_denominator" in columns]
    return columns | {x: columns[x] * (columns["step"] >= (density_from or 0)) for x in names}


def replica_weights(columns: Columns) -> np.ndarray | None:
    """Replicas count alike, unless they have lifts, from which the energy is extrapolated."""
    return weights_of_middle(columns["lift"][0]) if len(columns.get("lift", ())) else None


def ratio(
    numerator: np.ndarray, denominator: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The ratio of the means, never the mean of the ratios. Replicas are averaged last."""
    scale = denominator.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = numerator.mean(axis=0) / scale
        series = value + (numerator - value * denominator) / scale
    return np.average(series.reshape(len(series), -1), axis=1, weights=weights)


def _ratio_of(name: str, columns: Columns, zero: float) -> np.ndarray:
    """`zero` is subtracted first and added back, to limit rounding error."""
    numerator, denominator = columns[f"{name}_numerator"], columns[f"{name}_denominator"]
    if name in _OCCASIONAL:
        numerator, denominator = numerator[denominator != 0], denominator[denominator != 0]
    if not len(numerator):
        return numerator
    return zero + ratio(numerator - zero * denominator, denominator, replica_weights(columns))


def sampled_series(columns: Columns, reference_energy: float) -> dict[str, np.ndarray]:
    series = {
        name: _ratio_of(name, columns, 0 if name in _NOT_ENERGIES else reference_energy)
        for name in _RATIOS
        if f"{name}_numerator" in columns
    }
    if "variance" in series:  # so far <(H - E_ref)^2>; Blunt, Thom and Scott, equation 27
        correlation = series["variational"] - reference_energy
        series["variance"] -= correlation.mean() * (2 * correlation - correlation.mean())
    sums, overlaps = (columns.get(name, np.zeros(1)) for name in CORRECTION_SAMPLES)
    if overlaps.all() and "trial" in series:
        series["coupled_cluster"] = series["trial"] + ratio(sums, overlaps)
    if "shift" in columns:
        series["shift"] = np.average(columns["shift"], axis=1, weights=replica_weights(columns))
    return {name: values for name, values in series.items() if len(values)}
