# The uniform electron gas: 14 electrons in 114 plane waves.
system:
  electron_gas: {rs: 1.0, spin_orbitals: 114}
  electrons: 14
walkers: {target: 1e5}
