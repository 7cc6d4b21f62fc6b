"""The trial function: the most populated functions, diagonalised in their own space."""

import numpy as np

from fciqmc_cli.hamiltonian import bits, spaces
from fciqmc_cli.hamiltonian.eigensolver import nearest_state
from fciqmc_cli.steps.walkers import SparseVector, Walkers

_LEAST_OVERLAP = 0.8


def choose_trial(size: int, walkers: Walkers) -> SparseVector:
    populated = walkers.most_populated(size)
    hamiltonian = walkers.hamiltonian

    def diagonalise() -> SparseVector:
        functions = populated.functions
        if size >= hamiltonian.system.size:
            functions = bits.union(functions, spaces.active_space(hamiltonian.system))
        sampled = np.pad(populated.values, (0, len(functions) - len(populated.values)))
        sampled /= np.linalg.norm(sampled)
        vector = nearest_state(hamiltonian, functions, sampled)
        # The small space may favour a state that the walkers do not sample, of another spin, say,
        # or have not reached yet. Any fixed vector is unbiased, so the amplitudes serve instead.
        overlap = vector @ sampled
        return SparseVector(
            functions, np.sign(overlap) * vector if abs(overlap) > _LEAST_OVERLAP else sampled
        )

    return walkers.communicator.on_root(diagonalise)
