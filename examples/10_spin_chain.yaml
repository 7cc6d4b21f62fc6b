# A frustrated ring of 18 spins, as a list of bonds: 1 between neighbours, and 0.5 between second
# neighbours. Its energy is -3/8 for each spin (Majumdar and Ghosh, J. Math. Phys. 10, 1388).
#
#   fciqmc run 10_spin_chain.yaml
system:
  heisenberg:
    bonds: [
      [1, 2], [2, 3], [3, 4], [4, 5], [5, 6], [6, 7], [7, 8], [8, 9], [9, 10],
      [10, 11], [11, 12], [12, 13], [13, 14], [14, 15], [15, 16], [16, 17], [17, 18], [18, 1],
      [1, 3, 0.5], [2, 4, 0.5], [3, 5, 0.5], [4, 6, 0.5], [5, 7, 0.5], [6, 8, 0.5],
      [7, 9, 0.5], [8, 10, 0.5], [9, 11, 0.5], [10, 12, 0.5], [11, 13, 0.5], [12, 14, 0.5],
      [13, 15, 0.5], [14, 16, 0.5], [15, 17, 0.5], [16, 18, 0.5], [17, 1, 0.5], [18, 2, 0.5],
    ]
  multiplicity: 1
stop: {accuracy: 1e-2}  # in units of J
seed: 1
