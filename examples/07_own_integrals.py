"""A Hamiltonian from NumPy arrays: an open Hubbard chain with a potential on one end."""

import numpy as np

import fciqmc_cli

sites, repulsion = 6, 4.0
one_body = -np.eye(sites, k=1) - np.eye(sites, k=-1)
one_body[0, 0] = -1.0
two_body = np.zeros((sites,) * 4)  # (pq|rs), in chemists' order
np.fill_diagonal(two_body, repulsion)

settings = {"stop": {"accuracy": 1e-3}, "output": {"file": "chain.h5"}, "seed": 1}
analysis = fciqmc_cli.run_integrals(one_body, two_body, (3, 3), settings, overwrite=True)
energy = analysis.full_ci
print(f"{analysis.state.name}: {energy.value:.6f} +/- {energy.uncertainty:.1g}")
