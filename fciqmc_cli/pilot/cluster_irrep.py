"""The irrep of a state whose local orbitals have no labels."""

import itertools

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.system.system import System


def irrep_shares(guess: System, rotation: np.ndarray, state: SparseVector) -> dict[int, float]:
    """For each irrep, the leading amplitude of the state's part in it, over that of the state.

    `state` is over plain determinants, in the orbitals that `rotation` makes of the guess's.
    """
    assert guess.irrep is not None
    occupied = bits.unpack(state.determinants, guess.orbitals)
    leader = int(np.abs(state.values).argmax())
    operations = np.array(list(itertools.product((0, 1), repeat=3)))[:, ::-1]
    characters = []
    for operation in operations:
        signs = (-1.0) ** (guess.symmetry.charges[0, :, :3] @ operation)
        matrix, overlaps = rotation.T @ (signs[:, None] * rotation), state.values
        for filled in occupied.swapaxes(0, 1):
            orbitals = np.nonzero(filled)[1].reshape(len(filled), -1)
            overlaps = overlaps * np.linalg.det(
                matrix[orbitals[leader]][:, orbitals].swapaxes(0, 1)
            )
        characters.append(overlaps.sum() / state.values[leader])
    shares = (-1.0) ** (operations @ operations.T) @ characters / len(operations)
    home, base = int(guess.symmetry.total(guess.reference)[:3] @ [1, 2, 4]), guess.labels.base
    return {base + ((guess.irrep - base) ^ home ^ n): x for n, x in enumerate(shares.tolist())}
