"""Total spin in restricted orbitals: the determinants of a configuration, and S^2."""

import itertools
import math

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.system.system import System


def configurations(determinants: np.ndarray) -> np.ndarray:
    """Each one's spatial occupations, as the determinant with every open shell alpha."""
    flipped = bits.spin_flipped(determinants)
    alphas = np.bitwise_or.reduce(bits.lone_electrons(32 * determinants.shape[-1])[0])
    return (determinants & flipped) | ((determinants | flipped) & alphas)


def count_open_shells(determinants: np.ndarray) -> np.ndarray:
    return (
        np.bitwise_count(determinants ^ bits.spin_flipped(determinants)).sum(axis=1, dtype=int) // 2
    )


def count_couplings(determinants: np.ndarray, ms2: int) -> np.ndarray:
    """How many determinants share each one's configuration."""
    shells, which = np.unique(count_open_shells(determinants), return_inverse=True)
    return np.array([float(math.comb(k, (k - ms2) // 2)) for k in shells.tolist()])[which]


def spin_complete(determinants: np.ndarray, ms2: int, system: System) -> np.ndarray:
    """All the determinants of their configurations."""
    distinct, flips = bits.union(configurations(determinants)), _spin_flips(system.orbitals)
    shells, parts = count_open_shells(distinct), [determinants[:0]]
    for count in np.unique(shells).tolist():
        alike = distinct[shells == count]
        occupied = bits.unpack(alike, system.orbitals)
        opened = np.nonzero(occupied[:, 0] ^ occupied[:, 1])[1].reshape(len(alike), count)
        betas = np.array(list(itertools.combinations(range(count), (count - ms2) // 2)), int)
        changes = np.bitwise_xor.reduce(flips[opened[:, betas]], axis=2)
        parts.append((alike[:, None] ^ changes).reshape(-1, alike.shape[1]))
    return bits.pair_names(np.concatenate(parts), system.time_reversal)


def with_projection(determinants: np.ndarray, ms2: int, orbitals: int) -> np.ndarray:
    """The determinants with just enough open shells flipped to alpha to reach this higher ms2."""
    occupied = bits.unpack(determinants, orbitals)
    alpha, beta = occupied.swapaxes(0, 1)
    needed = (ms2 - alpha.sum(axis=1) + beta.sum(axis=1)) // 2
    turned = beta & ~alpha & ((beta & ~alpha).cumsum(axis=1) <= needed[:, None])
    return bits.pack(occupied ^ turned[:, None])


def without_time_reversal(
    determinants: np.ndarray, sign: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Expands time-reversal pairs: the determinants, each one's pair, and its coefficient there."""
    sources, weights = np.arange(len(determinants)), np.ones(len(determinants))
    if not sign:
        return determinants, sources, weights
    paired = np.flatnonzero(count_open_shells(determinants))
    weights[paired] = math.sqrt(0.5)
    return (
        np.concatenate([determinants, bits.spin_flipped(determinants[paired])]),
        np.r_[sources, paired],
        np.r_[weights, sign * weights[paired]],
    )


class Raising:
    """S+ from some determinants. S^2 is its square, plus M (M + 1).

    It does without scipy.sparse, whose import would take a tenth of a short run.
    """

    def __init__(
        self, determinants: np.ndarray, system: System, orbitals: np.ndarray | None = None
    ) -> None:
        """Of the electrons in `orbitals`, if those are given."""
        unpaired, sources, weights = without_time_reversal(determinants, system.time_reversal)
        alpha, beta = bits.unpack(unpaired, system.orbitals).transpose(1, 0, 2)
        is_counted = True if orbitals is None else np.isin(range(system.orbitals), orbitals)
        row, orbital = np.nonzero(beta & ~alpha & is_counted)
        passed = np.logical_xor.accumulate(alpha ^ beta, axis=1)[row, orbital]
        raised = unpaired[row] ^ _spin_flips(system.orbitals)[orbital]
        distinct, self._targets = np.unique(bits.keys(raised), return_inverse=True)
        self._sources, self._values = sources[row], np.where(passed, -weights[row], weights[row])
        self._shape = len(distinct), len(determinants)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return np.bincount(self._targets, self._values * vector[self._sources], self._shape[0])

    def square_times(self, vector: np.ndarray) -> np.ndarray:
        terms = self._values * (self @ vector)[self._targets]
        return np.bincount(self._sources, terms, self._shape[1])

    def square(self) -> np.ndarray:
        matrix = np.zeros(self._shape)
        np.add.at(matrix, (self._targets, self._sources), self._values)
        return matrix.T @ matrix


def spin_squared(
    system: System, determinants: np.ndarray, bra: np.ndarray, ket: np.ndarray
) -> float:
    """<bra|S^2|ket> / <bra|ket>, which is exact if either has a pure spin."""
    if system.is_spin_adapted:
        return system.ms2 * (system.ms2 + 2) / 4
    raising = Raising(determinants, system)
    alpha, beta = bits.unpack(determinants[0], system.orbitals).sum(axis=1)
    projection = (alpha - beta) / 2
    return float(projection * (projection + 1) + (raising @ bra) @ (raising @ ket) / (bra @ ket))


def projected(determinant: np.ndarray, ms2: int, value: float, system: System) -> SparseVector:
    """A determinant's normalised part with S (S + 1) = value; itself if it has no such part."""
    determinants = bits.union(determinant[None], spin_complete(determinant[None], ms2, system))
    if len(determinants) == 1:
        return SparseVector(determinants, np.ones(1))
    squares, vectors = np.linalg.eigh(Raising(determinants, system).square())
    wanted = vectors[:, np.abs(squares + ms2 * (ms2 + 2) / 4 - value) < 0.1]
    part = wanted @ wanted[0] if np.linalg.norm(wanted[0]) > 1e-6 else np.eye(len(determinants))[0]
    return SparseVector(determinants, part / np.linalg.norm(part))


def part_with_spin(
    system: System, determinants: np.ndarray, vector: np.ndarray, value: float
) -> np.ndarray:
    """Loewdin's projector onto S (S + 1) = value, for a vector over whole configurations."""
    if not len(vector):
        return vector
    raising, ms2 = Raising(determinants, system), system.ms2
    for twice in range(count_open_shells(determinants).max(), abs(ms2) - 1, -2):
        other, is_present = (
            twice * (twice + 2) / 4,
            system.time_reversal in (0, (-1) ** (twice // 2)),
        )
        if is_present and abs(other - value) > 0.1:
            squared = raising.square_times(vector) + ms2 * (ms2 + 2) / 4 * vector
            vector = (squared - other * vector) / (value - other)
    return vector


def nearest_multiplicity(value: float, ms2: int, tolerance: float) -> int | None:
    """2S + 1, if S (S + 1) for a spin that ms2 allows lies within `tolerance` of the value."""
    least = abs(ms2) + 1
    multiplicity = least + 2 * max(round((math.sqrt(max(4 * value + 1, 0)) - least) / 2), 0)
    return multiplicity if abs((multiplicity**2 - 1) / 4 - value) <= tolerance else None


def _spin_flips(orbitals: int) -> np.ndarray:
    """For each orbital, its two bits."""
    return np.bitwise_or.reduce(bits.lone_electrons(orbitals))
