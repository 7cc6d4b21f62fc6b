# N2 in cc-pVDZ, pulled apart: strongly correlated.
system:
  molecule: {atoms: "N 0 0 0; N 0 0 10.4", unit: bohr, basis: cc-pvdz}
  frozen_core: 2
  time_reversal: even
walkers: {target: 1e5}
