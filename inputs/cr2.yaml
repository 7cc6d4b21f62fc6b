# Cr2 in Ahlrichs' SV basis: 24 electrons in 30 orbitals. Converging it takes about 2e8 walkers.
system:
  molecule: {atoms: "Cr 0 0 0; Cr 0 0 1.5", basis: Ahlrichs VDZ}
  frozen_core: 12
  time_reversal: even
walkers: {target: 1e6}
stop: {error: 1e-3}
