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
        value, error, ccsd, ccsd_t, with_triples, drift = last.corrected
        # The walkers show a part of what the wave function misses. So does the next order: (T), or
        # beyond it the product of the triples' error with themselves.
        own, next_order = ccsd, abs(ccsd_t - ccsd)
        if with_triples is not None:
            own, next_order = with_triples, OF_PRODUCT * next_order**2 / last.correlation
        relative = max(abs(value - own), next_order) / last.correlation
        return Limit(value, error, last.gauge * (UNSEEN + OF_PRODUCT * relative), drift)
