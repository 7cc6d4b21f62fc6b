# Benzene in cc-pVDZ: 30 electrons in 108 orbitals. Best estimate: -231.585.
system:
  molecule: {atoms: benzene.xyz, basis: cc-pvdz}
  frozen_core: 6
walkers: {target: 1e6}
stop: {error: 1e-3}
