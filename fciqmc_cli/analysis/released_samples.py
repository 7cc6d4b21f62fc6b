"""The measures of initiator error in results of earlier releases, for limit/released.py."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.limit.rung import Rung
from fciqmc_cli.orbitals.locality import SURELY_LOCAL, are_local
from fciqmc_cli.storage.result import Result


def with_released_samples(
    result: Result, rung: Rung, samples: np.ndarray, first: int, last: int
) -> Rung:
    """`samples` has a row for PT2, the squared norm, and its rounded and unrounded light part."""
    if not (sampled := samples[1] > 0).any():
        return rung
    pt2, norm, light, _ = samples[:, sampled].sum(axis=1)
    leading = (result.columns["projected_denominator"][first - 1 : last, 0][sampled] ** 2).sum()
    share = result.leading_part[0] if result.leading_part else 1.0
    # In local orbitals the initiator rule holds the walkers near the reference, whose share then
    # overstates its weight severalfold. A cluster's core spans its spins, which frees them.
    is_local = are_local(result.paired_open_shells, SURELY_LOCAL) and not result.leading_part
    return replace(
        rung,
        pt2=float(pt2 / norm),
        non_initiators=float(light / norm),
        leading_weight=0.0 if is_local else min(float(leading / norm) / share, 1.0),
        enlargement=result.enlargement,
        unrounded=_unrounded_share(samples[:, sampled & np.isfinite(samples[-1])]),
    )


def _unrounded_share(samples: np.ndarray) -> float | None:
    if not samples.size:
        return None
    _, norm, rounded, unrounded = samples.sum(axis=1)
    unrounded = np.clip(unrounded, 0, rounded)
    return float(unrounded / (norm - rounded + unrounded + 1e-300))
