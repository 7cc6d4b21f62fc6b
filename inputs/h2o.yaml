# Water in 6-31G, all electrons. Exact: -76.1208743.
system:
  molecule:
    atoms: O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692
    basis: 6-31g
walkers: {target: 5e4}
stop: {error: 1e-5}
