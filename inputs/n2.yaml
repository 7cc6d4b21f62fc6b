# N2 in cc-pVDZ at equilibrium: 10 electrons in 26 orbitals.
system:
  molecule: {atoms: "N 0 0 0; N 0 0 2.118", unit: bohr, basis: cc-pvdz}
  frozen_core: 2
walkers: {target: 1e5}
