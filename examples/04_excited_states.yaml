# The three lowest 1A1 states of water.
#
#   fciqmc run 04_excited_states.yaml
system:
  molecule:
    atoms: "O; H 1 r; H 1 r 2 104.5; r = 0.96"
    basis: 6-31g
  frozen_core: 1
  multiplicity: 1
  irrep: A1
states: 3
stop: {accuracy: 2e-3}
seed: 1
