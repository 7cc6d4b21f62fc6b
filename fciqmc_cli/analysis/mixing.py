"""Separates the energies of close states that the walkers hold as mixtures.

With trial functions T_m and walker vectors C_n, the matrices <T_m|H|C_n> and <T_m|C_n> give
energies that depend only on the span of the C_n. Their left eigenvectors say which sum of the trial
functions is orthogonal to the other states.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fciqmc_cli.steps.columns import mixed_trial
from fciqmc_cli.storage.result import Result

# A coupling counts if it stands so many standard errors clear of zero, over so many bins. Noise
# alone would push degenerate states apart.
SIGNIFICANCE, BINS = 3, 8
_PARTS = ("numerator", "denominator")


def unmixed(results: list[Result]) -> list[Result]:
    """The results with unmixed `trial` columns. Each rung has its own mixing coefficients."""
    first = results[0]
    if not has_mixing_columns(results):
        return results
    numerators, overlaps = (_matrices(results, part) for part in _PARTS)
    shifted = numerators - first.reference_energy * overlaps
    stretches = [marks[1:] for marks in first.rungs] or [(first.stationary_from or 0, first.steps)]
    mixtures = np.tile(np.eye(len(results)), (first.steps, 1, 1))
    for start, last in stretches:
        settled = slice(start + (last - start) // 4, last)
        if start and settled.stop - settled.start >= BINS:
            mixtures[start - 1 : last] = _left_vectors(shifted[settled], overlaps[settled])
    sums = [np.einsum("tnm,trmn->ntr", mixtures, np.nan_to_num(x)) for x in (numerators, overlaps)]
    parted = []
    for n, each in enumerate(results):
        is_sampled = np.isfinite(each.columns["trial_denominator"])
        new = {
            f"trial_{x}": np.where(is_sampled, y[n], np.nan)
            for x, y in zip(_PARTS, sums, strict=True)
        }
        parted.append(replace(each, columns=each.columns | new))
    return parted


def has_mixing_columns(results: Sequence[Result]) -> bool:
    return any(name.startswith("trial_of") for each in results for name in each.columns)


def binned_matrices(results: Sequence[Result], start: int) -> tuple[np.ndarray, np.ndarray] | None:
    """<T_m|H - E_ref|C_n> and <T_m|C_n> as [bin, replica, m, n], unless samples are too few."""
    numerators, overlaps = (np.nan_to_num(_matrices(results, x)) for x in _PARTS)
    is_between = ~np.eye(len(results), dtype=bool)
    sampled = np.flatnonzero(overlaps[..., is_between].any(axis=(1, 2)))
    if len(sampled) < BINS:
        return None
    sampled = sampled[sampled >= min(start - 1, sampled[-BINS])]  # a mixture changes slowly
    # Off-diagonal elements are sampled every few steps and stored times that interval: undo it.
    weights = np.where(is_between, 1 / np.diff(sampled).min(), 1)
    numerators, overlaps = (weights * _binned(x[sampled]) for x in (numerators, overlaps))
    return numerators - results[0].reference_energy * overlaps, overlaps


def _binned(matrices: np.ndarray) -> np.ndarray:
    return np.array([part.mean(axis=0) for part in np.array_split(np.nan_to_num(matrices), BINS)])


def _matrices(results: Sequence[Result], part: str) -> np.ndarray:
    """[step, replica, m, n], and zero between states that are far apart."""
    absent = np.zeros_like(results[0].columns[f"trial_{part}"])
    elements = [
        [
            each.columns.get(f"{'trial' if m == each.index else mixed_trial(m)}_{part}", absent)
            for each in results
        ]
        for m in range(len(results))
    ]
    return np.array(elements).transpose(2, 3, 0, 1)


def _left_vectors(numerators: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """[n, m]: the share of T_m in the sum for C_n."""
    from scipy.optimize import linear_sum_assignment

    count = overlaps.shape[-1]
    numerators, overlaps = _binned(numerators), _binned(overlaps)
    is_sampled = overlaps.any(axis=(0, 2, 3))  # a replica may have been dropped
    effective = (numerators @ np.linalg.pinv(overlaps))[:, is_sampled].mean(axis=1)
    mean, error = effective.mean(axis=0), effective.std(axis=0, ddof=1) / BINS**0.5
    mean *= (np.abs(mean) > SIGNIFICANCE * error) | np.eye(count, dtype=bool)
    vectors = np.linalg.eig(mean.T)[1].T.real
    seen = vectors @ overlaps[:, is_sampled].mean(axis=(0, 1))
    shares = np.abs(seen) / (np.linalg.norm(seen, axis=1, keepdims=True) + 1e-300)
    vectors = vectors[linear_sum_assignment(-shares.T)[1]]
    return vectors * np.copysign(1, vectors.diagonal())[:, None]
