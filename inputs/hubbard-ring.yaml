# The half-filled Hubbard ring of six sites. Exact: -3.6687062.
system:
  hubbard: {lattice: [[6]], u: 4}
walkers: {target: 1000}
# So small that the run is noisy, and with no initiator error: a test of error bars.
semistochastic: {size: 5}
trial: {size: 5}
initiator: false
stop: {error: 2e-3}
