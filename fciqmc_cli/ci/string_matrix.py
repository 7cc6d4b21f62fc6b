"""H over a whole sector, from its alpha and beta strings. No matrix or determinant is stored."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci.spaces import _choices
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native
from fciqmc_cli.system.system import System

_TILE = 128  # rows and columns that are transposed at a time
# Bytes, with the slack of growing lists: of an element between two strings of one spin, of a
# single move from a string, and of a string.
_ELEMENT_BYTES, _LINK_BYTES, _STRING_BYTES = 40, 30, 250
# Seconds for each determinant: for each of its connections, and for each alpha move.
_CONNECTION_SECONDS, _MOVE_SECONDS = 0.35e-9, 2e-9


class StringList(NamedTuple):
    """Of one spin, as csrc/spaces/string_product.hpp reads it."""

    words: np.ndarray
    starts: np.ndarray
    kinds: np.ndarray


class StringCost(NamedTuple):
    size: int  # of a vector
    table_bytes: float
    product_seconds: float


def unpaired(hamiltonian: Hamiltonian) -> Hamiltonian:
    return Hamiltonian(replace(hamiltonian.system, time_reversal=0), hamiltonian.tables)


def string_cost(hamiltonian: Hamiltonian) -> StringCost | None:
    """From the reference's connections. None if the sector is not made of blocks of strings."""
    if hamiltonian.system.gas or hamiltonian.system.has_only_spins:
        return None
    plain = unpaired(hamiltonian)
    system, orbitals = plain.system, plain.system.orbitals
    moved = (bits.unpack(plain.reference_column[0], orbitals) != system.reference).any(axis=2)
    couples_spins = bool(moved.all(axis=1).any())
    moves = [couples_spins * count * (orbitals - count + 1) for count in system.electrons]
    table_bytes = sum(
        math.comb(orbitals, count)
        * (_ELEMENT_BYTES * int((~moved[:, 1 - s]).sum()) + _LINK_BYTES * moves[s] + _STRING_BYTES)
        for s, count in enumerate(system.electrons)
    )
    seconds = _CONNECTION_SECONDS * len(moved) + _MOVE_SECONDS * (moves[0] + 2)
    return StringCost(system.size, table_bytes, system.size * seconds)


class StringMatrix:
    """H less the reference energy. Vectors hold both determinants of a time-reversal pair."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        plain = unpaired(hamiltonian)
        self._parity = hamiltonian.system.time_reversal
        self._alpha, self._beta = _string_lists(plain.system)
        self._heights, self._widths = np.diff(self._alpha.starts), np.diff(self._beta.starts)
        self._offsets = np.r_[0, np.cumsum(self._heights * self._widths)]
        self._alpha_bits = np.bitwise_or.reduce(bits.lone_electrons(plain.system.orbitals)[0])
        budget.require(8 * self._offsets[-1], "the diagonal of the whole sector")
        self._product = native.StringProduct(plain.compiled, self._alpha, self._beta)
        self.diagonal = self._product.diagonal

    def multiply(self, vector: np.ndarray, product: np.ndarray) -> None:
        np.multiply(self.diagonal, vector, out=product)
        self._product.add(vector, product)

    def symmetrise(self, vector: np.ndarray) -> None:
        if not self._parity:
            return
        mirrors = self._blocks_at(
            self.positions(bits.spin_flipped(self.determinants(self._offsets[:-1])))
        )
        for block, mirror in enumerate(mirrors.tolist()):
            if block <= mirror:
                self._average(self._block(vector, block), self._block(vector, mirror).T)

    def _average(self, own: np.ndarray, mirrored: np.ndarray) -> None:
        is_one_block = np.may_share_memory(own, mirrored)
        for row, column in itertools.product(*(range(0, n, _TILE) for n in own.shape)):
            if column <= row or not is_one_block:
                tile = np.s_[row : row + _TILE, column : column + _TILE]
                mean = (own[tile] + self._parity * mirrored[tile]) / 2
                own[tile], mirrored[tile] = mean, self._parity * mean

    def determinants(self, positions: np.ndarray) -> np.ndarray:
        blocks = self._blocks_at(positions)
        rows, columns = np.divmod(positions - self._offsets[blocks], self._widths[blocks])
        alpha, beta = self._alpha, self._beta
        return alpha.words[alpha.starts[blocks] + rows] | beta.words[beta.starts[blocks] + columns]

    def positions(self, determinants: np.ndarray) -> np.ndarray:
        """Of determinants in the sector."""
        alpha = determinants & self._alpha_bits
        rows = find(self._alpha.words, alpha)
        columns = find(self._beta.words, determinants ^ alpha)
        blocks = np.searchsorted(self._alpha.starts, rows, "right") - 1
        rows, columns = rows - self._alpha.starts[blocks], columns - self._beta.starts[blocks]
        return self._offsets[blocks] + rows * self._widths[blocks] + columns

    def _blocks_at(self, positions: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._offsets, positions, "right") - 1

    def _block(self, vector: np.ndarray, block: int) -> np.ndarray:
        first, last = self._offsets[block : block + 2]
        return vector[first:last].reshape(self._heights[block], -1)


def find(listed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index in `listed` of each determinant."""
    order = np.argsort(names := bits.keys(listed))
    return order[np.searchsorted(names, bits.keys(wanted), sorter=order)]


def _string_lists(system: System) -> list[StringList]:
    """A block is named by the charge of its alpha strings."""
    symmetry, everywhere = system.symmetry, np.ones(system.orbitals, bool)
    alpha, beta = (_choices(system, s, everywhere, n) for s, n in enumerate(system.electrons))
    rest = symmetry.total(system.reference) - beta.charges
    names = symmetry.codes(alpha.charges), symmetry.codes(rest)
    blocks = np.intersect1d(*names)
    changes = symmetry.charges[:, :, None] - symmetry.charges[:, None]
    moves = symmetry.codes(np.array([changes[0], -changes[1]]))
    kinds = np.unique(moves, return_inverse=True)[1].reshape(moves.shape)
    lists = []
    for strings, own, own_kinds in zip((alpha, beta), names, kinds, strict=True):
        kept = np.flatnonzero(np.isin(own, blocks))
        kept = kept[np.argsort(own[kept], kind="stable")]
        starts = np.r_[np.searchsorted(own[kept], blocks), len(kept)]
        lists.append(StringList(strings.words[kept], starts, own_kinds))
    return lists
