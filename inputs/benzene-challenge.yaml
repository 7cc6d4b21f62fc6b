# Benzene in cc-pVDZ at the blind challenge's geometry. Its correlation energy is -863(1) mEh.
system:
  molecule: {atoms: benzene-challenge.xyz, basis: cc-pvdz}
  frozen_core: 6
stop: {accuracy: 1e-2}
