# Water from its geometry. PySCF makes the integrals.
#
#   fciqmc run 02_molecule.yaml
system:
  molecule:
    atoms: "O; H 1 r; H 1 r 2 104.5; r = 0.96"
    basis: 6-31g
  frozen_core: 1
stop: {accuracy: 5e-4}
seed: 1
