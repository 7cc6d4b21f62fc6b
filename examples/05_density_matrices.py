"""The natural occupations of water, from its one-body density matrix."""

import numpy as np

import fciqmc_cli

water = {"atoms": "O; H 1 r; H 1 r 2 104.5; r = 0.96", "basis": "6-31g"}
settings = {
    "system": {"molecule": water, "frozen_core": 1},
    "rdm": {"samples": 20},  # `True` would sample until there are blocked error bars
    "stop": {"accuracy": 1e-3},
    "output": {"file": "water.h5"},
    "seed": 1,
}
analysis = fciqmc_cli.run(settings, overwrite=True)
for warning in analysis.warnings:  # among them, any failed check of the matrices
    print("Warning:", warning)

matrices = fciqmc_cli.read_density_matrices("water.h5")
occupations = np.linalg.eigvalsh(matrices.one)[::-1]
print("Natural occupations:", occupations.round(4))
