"""The interval's fitted constants. G is a rung's `gauge`, and docs/accuracy.md has the formula."""

# The initiator error is at most so many times G. It comes near that only with many electrons in
# delocalised orbitals, or in local ones.
MOST_ERROR = 1.5
# Nor is it more than so many times (the non-initiators' weight x the correlation energy).
OF_WEIGHT = 9
# Errors of both signs may cancel, in the rungs or in a correction, and hide this share of G.
UNSEEN = 0.02
# The error falls as about this power of G.
POWER = 1.25
# The share of an extrapolation that may be wrong.
OF_EXTRAPOLATION = 0.3
# Two relative errors, as of the walkers and of coupled cluster, leave so many times their product.
OF_PRODUCT = 3
# A rung that drifts may have so many times as far still to go.
DRIFT_LEFT = 2
# With more of the squared norm on non-initiators, a rung is noise.
MOST_NON_INITIATORS = 0.99
# Parts add at this power: between the sum, for a sure bias, and that of squares, for a random one.
POWER_OF_PARTS = 1.5
