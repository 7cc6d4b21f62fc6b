# The half-filled Hubbard model on a tilted square of 18 sites.
system:
  hubbard: {lattice: [[3, 3], [3, -3]], u: 4}
walkers: {target: 2.5e5}
stop: {error: 1e-3}
