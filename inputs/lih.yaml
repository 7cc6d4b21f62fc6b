# LiH in STO-3G.
system:
  molecule: {atoms: "Li 0 0 0; H 0 0 1.6", basis: sto-3g}
walkers: {target: 1000}
# So small that the run is noisy, and with no initiator error: a test of error bars.
semistochastic: {size: 5}
trial: {size: 5}
initiator: false
stop: {error: 1e-5}
