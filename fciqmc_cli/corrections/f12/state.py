"""A correlated state, in its natural orbitals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.storage.density import DensityMatrices
from fciqmc_cli.system.system import Orbitals


@dataclass(frozen=True)
class NaturalState:
    """The active orbitals come first, then the frozen ones."""

    orbitals: np.ndarray  # [atomic orbital, orbital]
    occupations: np.ndarray  # from 0 to 2
    irreps: np.ndarray  # of the active orbitals
    two: np.ndarray  # active and spin-summed, [p, q, r, s] = <p+ r+ s q>

    @property
    def active(self) -> int:
        return len(self.two)

    @cached_property
    def cumulant(self) -> np.ndarray:
        """In the order of `two`."""
        one = np.diag(self.occupations[: self.active])
        product = np.multiply.outer(one, one)
        return self.two - product + product.transpose(0, 3, 2, 1) / 2


def natural_state(orbitals: Orbitals, matrices: DensityMatrices) -> NaturalState:
    if matrices.deleted:
        raise InputError("f12 needs every virtual orbital. Run without system.active_space.")
    frozen = matrices.frozen[0]
    active = np.setdiff1d(np.arange(len(orbitals.irreps)), frozen)
    irreps, one = orbitals.irreps[active], matrices.one
    rotation, occupations = np.zeros_like(one), np.zeros(len(one))
    for irrep in np.unique(irreps):
        block = np.ix_(*[irreps == irrep] * 2)
        occupations[irreps == irrep], rotation[block] = np.linalg.eigh(one[block])
    two = matrices.two
    for _ in range(4):
        two = np.tensordot(two, rotation, (0, 0))
    coefficients = orbitals.coefficients
    return NaturalState(
        np.hstack([coefficients[:, active] @ rotation, coefficients[:, frozen]]),
        np.r_[occupations, np.full(len(frozen), 2.0)],
        irreps,
        two,
    )


class PairMatrix:
    """A matrix between pairs of active orbitals, kept as the blocks that symmetry allows."""

    def __init__(self, elements: np.ndarray, irreps: np.ndarray) -> None:
        labels = np.bitwise_xor.outer(irreps, irreps).ravel()
        square = elements.reshape(len(labels), -1)
        pairs = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self._blocks = [(each, square[np.ix_(each, each)]) for each in pairs]

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        """Acts on the first two of three axes."""
        flat = values.reshape(-1, values.shape[2])
        product = np.empty(flat.shape)
        for pairs, block in self._blocks:
            product[pairs] = block @ flat[pairs]
        return product.reshape(values.shape)
