# H2 in STO-3G at twice its bond length: two determinants, for population-control bias.
# Exact: -1.0110069492. These settings are the Markov chain of Vigor et al.
system:
  molecule: {atoms: "H 0 0 0; H 0 0 1.4244", basis: sto-3g}
walkers: {target: 30, initial: 30, amplitudes: integer}
propagation: {time_step: 0.1}
shift: {damping: 0.05, interval: 1, forcing: 0}
initiator: false
stop: {steps: 1e6}
