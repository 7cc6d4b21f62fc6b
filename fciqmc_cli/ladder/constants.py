"""Every constant of the ladder, with its reason.

They set what a run costs. None enters the interval, whose constants are in `limit/`.
"""

# The first rung. A state's spread is the sum of its |amplitudes| over the largest.

# Walkers on the leading determinant, were they all within the selected CI. Fewer give mostly noise.
WALKERS_ON_REFERENCE = 150
# Rounding spreads the walkers further. The reference keeps about a tenth of the squared norm with
# so many walkers times spread^2 x (a large spawn).
WALKERS_OVER_NOISE = 0.04
# An enlarged core has less noise, and starts with this share of those walkers.
FIRST_SHARE_OF_ENLARGED = 0.5
# Under this, a step's time goes to Python and not to walkers.
FEWEST_FIRST_WALKERS = 3000
# Without initiators the first rung should be past the annihilation plateau of a small system.
FIRST_WALKERS_WITHOUT_INITIATORS = 3e4
# Guided walkers are cheap to try: too few show a sign problem, or a bias, within one short rung.
# Fewer miss the rare, low local energies, and so end too high. Lifted walkers cost far more each.
FIRST_GUIDED_WALKERS, FIRST_LIFTED_WALKERS = 4000.0, 1000.0
# An extrapolation wants three rungs, so the first leaves this factor to the largest population.
SPAN_OF_THREE_RUNGS = 9
# No limit on walkers or memory lowers the first rung under this.
FEWEST_WALKERS = 300.0

# From rung to rung.

# The ratio of populations: its upper bound until three rungs forecast the goal, and its bounds.
FIRST_RATIO, LEAST_RATIO, MOST_RATIO = 3.0, 2.0, 4.0
# A last rung under a limit is worth climbing only if it is this much larger.
LEAST_LAST_RATIO = 1.3
# On the population that is forecast to reach the goal, since just missing it costs another rung.
MARGIN_ON_FORECAST = 1.2
# Where the interval itself is forecast, a climb may be this short. It needs no margin, since more
# steps mend a near miss.
LEAST_FORESEEN_RATIO = 1.5
# A climb scales the walkers this far towards the new population. New initiators bring the rest.
RISE = 0.85

# Coupled cluster usually bounds the initiator error by this share of G. It joins early, and gets
# all its draws, where the walkers alone leave so many times its bound.
USUAL_BOUND_OF_CORRECTION, GAIN_OF_CORRECTION = 0.06, 2

# The length of a rung.

# The fewest steps: preconditioned, at its largest time step; plain; and plain, in imaginary time.
RUNG_STEPS, PLAIN_RUNG_STEPS, PLAIN_RUNG_TIME = 30, 600, 8.0
# Many coupled spins relax more slowly than that. Their rungs last so many of their own times.
RELAXATION_TIMES = 5
# A guided rung lasts at least so many of the times in which its slowest mode relaxes.
GUIDED_SLOW_TIMES = 10
# Of the core. Each is used in the second half of its time, once its noise has left the walkers.
SNAPSHOTS_IN_A_RUNG = 3
# The most, in multiples of the fewest: to lower the noise, which more walkers do as cheaply; to
# outlast a drift; to outlast one on the last rung; and where only more steps can help.
LONGEST_FOR_NOISE, LONGEST_FOR_DRIFT, LONGEST, LONGEST_WITHOUT_CLIMB = 4, 8, 40, 300
# The same, to lower the noise of guided walkers.
LONGEST_GUIDED = 30
# Guided walkers climb at once if they keep less of their first overlap with the trial function,
# unless its standard deviation is under the second share of it.
LEAST_SIGNAL, STEADY_SIGNAL = 0.25, 0.15
# A drift is harmless if it is under the goal, or the initiator error, divided by these.
GOAL_PER_DRIFT, BIAS_PER_DRIFT = 10, 50

# The core. Its members are initiators whatever their weight, which lowers the error severalfold.

# It has this share of so many walkers, and grows as this power of the population.
CORE_SHARE, CORE_SCALE, CORE_POWER = 0.3, 2e4, 0.75
# Members spawn whatever their weight, so their noise feeds itself. It stays under their signal
# while members x (a large spawn) is under walkers x this.
BEARABLE_SPAWN = 60
# A sector up to this size is taken whole, into the core and the trial function.
WHOLE_SECTOR = 20_000
# The most determinants that the selected CI can name.
LARGEST_PREDICTED = 400_000
# The core may pass the largest of a fixed population's while this share of the memory holds it.
CORE_MEMORY = 0.25

# An enlarged core, for one state of a Hermitian Hamiltonian (steps/solved_core.py).

# It has so many times CORE_SHARE of the walkers. Beyond that it takes more time than they do.
CORE_FACTOR = 6
# In place of BEARABLE_SPAWN, since its members get the mean of many steps' spawns.
BEARABLE_SPAWN_OF_ENLARGED = 150
# Attempts in a step for each member, at least. Fewer would save little beside the core's product.
ATTEMPTS_PER_CORE_ROW = 8
# To choose a member, and to build and use its row for a rung, takes as long as so many attempts.
ATTEMPTS_FOR_A_MEMBER = 800
# Its largest size, since every rank lists it; and the share of the memory for its matrix.
LARGEST_ENLARGED, MEMORY_OF_ENLARGED = 20_000_000, 0.4

# The trial function.

# Terms of H times it: for each walker, and their bounds. Listing them takes a part of a rung.
TRIAL_TERMS_PER_WALKER, TRIAL_TERMS = 30, (3e6, 2e7)
# A rung of so few walkers is too brief to repay more than half of those terms.
BRIEF_RUNG = 5000
# Beside an enlarged core the terms are summed on demand, so a larger one slows every step. It has
# this share of the core, within bounds.
TRIAL_SHARE_OF_ENLARGED, TRIAL_SIZES_OF_ENLARGED = 0.25, (100, 16_000)
# It is built again once it would be this much larger.
TRIAL_GROWTH = 1.9

# A rung that is mostly noise is lost: its walkers are dropped. The noise is spawned by the core.

# For each lost rung, the core's share of the population falls by this factor.
CORE_SETBACK = 2
# The next rung starts with this share of its walkers, since one step multiplies them.
SHARE_AFTER_LOSS = 0.05

# Giving up.

# So many rungs in a row with no bound, over which the non-initiators keep this part of their share.
MOST_FRUITLESS, FRUITLESS_SHARE = 5, 0.9
# A bias of so many times the goal needs more walkers. A smaller one may yet fade with the drift.
FAR_OVER = 3
# A population whose logarithm is this far from its target in most steps does not settle.
ASTRAY = 0.1

# The largest population.

# The share of the memory that a ladder plans to use: of `memory`; of a node's, which others need.
PLANNED_SHARE, PLANNED_SHARE_OF_NODE = 0.9, 0.7
# Bytes for walkers that are allowed even where set-up has taken all the rest.
LEAST_ROOM = 20e6
# Populations are tried against the memory in these ratios: before the first rung; and after a rung,
# up to so many times its population, which is more than any one climb.
COARSE_RATIO, FINE_RATIO, FARTHEST = 1.25, 1.04, 6
# A rung that did not fit after all lowers the limit to its population over this.
RETREAT = 1.4
# No ladder climbs beyond so many walkers for each determinant of its sector, or so many in all if
# that is more. They would take no more memory, so nothing else would end the climb.
FILLED, FILLED_AT_LEAST = 100, 1e6
