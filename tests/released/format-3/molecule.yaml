system:
  molecule: {atoms: "Li 0 0 0; H 0 0 1.6", basis: sto-3g}
  spin_adapted: true
walkers: {target: 300}
initiator: false
semistochastic: {size: 8}
trial: {size: 5}
rdm: {start: 900}
stop: {steps: 1100}
seed: 1
