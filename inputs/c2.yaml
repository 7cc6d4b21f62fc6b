# C2 in cc-pVQZ at equilibrium: 8 electrons in 108 orbitals.
system:
  molecule: {atoms: "C 0 0 0; C 0 0 1.24253", basis: cc-pvqz}
  frozen_core: 2
walkers: {target: 1.75e5}
