# The Hubbard model with ten electrons on a periodic 4 x 4 lattice, in momentum space.
#
#   fciqmc run 03_lattice.yaml
system:
  hubbard: {lattice: [[4, 0], [0, 4]], u: 4}
  electrons: 10
stop: {accuracy: 1e-2}  # in units of the hopping
seed: 1
