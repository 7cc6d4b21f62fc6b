"""The uncertainty of a weighted sum of energies."""

import math
from collections.abc import Iterable, Sequence

from fciqmc_cli.limit.full_ci import FullCI


def weighted_sum(weights: Iterable[float], limits: Sequence[FullCI]) -> FullCI:
    """Of separate runs. Their noise adds in quadrature; their biases may conspire."""
    terms = [(float(w), x) for w, x in zip(weights, limits, strict=True) if w]
    return FullCI(
        math.fsum(w * x.value for w, x in terms),
        (),
        statistical=math.hypot(*(w * x.statistical for w, x in terms)),
        systematic=sum(abs(w) * x.systematic for w, x in terms),
        obstacle=next((x.obstacle for _, x in terms if x.obstacle), None),
    )
