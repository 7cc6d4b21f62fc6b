# A chain of six hydrogen atoms, stretched until it is strongly correlated.
system:
  molecule:
    atoms: "H 0 0 0; H 0 0 1.8; H 0 0 3.6; H 0 0 5.4; H 0 0 7.2; H 0 0 9"
    basis: sto-3g
walkers: {target: 1000}
# So small that the run is noisy, and with no initiator error: a test of error bars.
semistochastic: {size: 5}
trial: {size: 5}
initiator: false
stop: {error: 5e-4}
