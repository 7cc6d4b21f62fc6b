"""The energy of the largest population, projected onto a coupled-cluster wave function."""

from fciqmc_cli.limit.constants import OF_PRODUCT, UNSEEN
from fciqmc_cli.limit.estimator import Evidence, Limit


class CorrectedRung:
    """Its error is a product: of the wave function's error, and of the walkers'."""

    name = "coupled_cluster"

    def estimate(self, evidence: Evidence) -> Limit | None:
        last = evidence.rungs[-1]
        if not (last.corrected and last.gauge and last.correlation):
            return None
        value, error, ccsd, ccsd_t = last.corrected
        # The walkers and (T) each show a part of what CCSD misses.
        relative = max(abs(value - ccsd), abs(ccsd_t - ccsd)) / last.correlation
        return Limit(value, error, last.gauge * (UNSEEN + OF_PRODUCT * relative))
