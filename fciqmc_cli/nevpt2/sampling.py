"""The energy of a class of perturbers, from a sample of the determinants D that they reach.

A perturber O psi has the norm N = sum_D <D|O|psi>^2, and with
h = sum_D <D|O|psi> <D|[H, O]|psi> it adds -N / (gap + h / N) to the energy. Each D is taken with a
known chance, and its terms are divided by that (Horvitz and Thompson, J. Am. Stat. Assoc. 47, 663).
The chance is 1 for the leading ones, so only the tail brings noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.kernel import native
from fciqmc_cli.nevpt2.perturbers import Block, PerturberClass
from fciqmc_cli.nevpt2.tables import VECTORS, Tables, packed
from fciqmc_cli.parallel import world
from fciqmc_cli.parallel.leading import on_all_ranks

_FIRST_DRAWS, _MOST_DRAWS, _DRAWS_AT_ONCE = 2e4, 1e16, 1 << 20
_SURE = 1.5  # a mean number of draws
_LARGEST_SAMPLE = 2e6  # that is followed by another
_GROWTH = (1.5, 20.0)  # of the draws from one round to the next
_POWER, _MARGIN = 0.9, 1.2  # the variance falls a little faster than the draws rise
_ELEMENTS_AT_ONCE = 1 << 17
_NO_NORM = 1e-14


class Sampled(NamedTuple):
    energies: np.ndarray  # for each vector
    variance: float  # of their mixture
    determinants: int


@dataclass(frozen=True)
class _Task:
    """A block's sample. Its sums are matrices over the strings, or over the perturbers if fewer."""

    strings: np.ndarray
    bras: np.ndarray
    rates: np.ndarray  # for each string: its mean number of draws over the whole vector
    to_perturbers: np.ndarray | None
    slopes: np.ndarray  # [N or h, vector, :, :]: of the mixture of energies, by those matrices


def sampled(
    perturbers: PerturberClass, mixture: np.ndarray, error: float, random: np.random.Generator
) -> Sampled:
    """Within `led`. Takes ever larger samples, until the energies' `mixture` has this error."""
    if not perturbers.blocks:
        return Sampled(np.zeros(VECTORS), 0.0, 0)
    draws = _FIRST_DRAWS
    # The noise is measured by the energy's slopes, which come from the round before.
    sums = _round(perturbers, draws / 2, np.zeros((2, *perturbers.gaps.shape)), random)[0]
    while True:
        slopes = _energies_and_slopes(sums, perturbers.gaps)[1] * mixture[:, None]
        sums, variance, count = _round(perturbers, draws, slopes, random)
        if variance <= error**2 or draws >= _MOST_DRAWS or count >= _LARGEST_SAMPLE:
            return Sampled(_energies_and_slopes(sums, perturbers.gaps)[0], variance, count)
        growth = np.clip(_MARGIN * (variance / error**2) ** _POWER, *_GROWTH)
        draws = min(draws * growth, _MOST_DRAWS)


def _energies_and_slopes(sums: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    norms, commutators = sums
    typical = commutators.sum(axis=1) / np.maximum(norms.sum(axis=1), _NO_NORM)
    own = commutators / np.maximum(norms, _NO_NORM)
    active = np.where(norms > _NO_NORM, own, typical[:, None])
    inverse = 1 / (gaps + active)
    return -(norms * inverse).sum(axis=1), np.array([-inverse - active * inverse**2, inverse**2])


def _round(
    perturbers: PerturberClass, draws: float, slopes: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, float, int]:
    """[N or h, vector, level], the variance, and the size of the sample."""
    blocks = perturbers.blocks
    sizes = [(block.coefficients**2).sum(axis=1) for block in blocks]
    scale = draws / sum(each.sum() for each in sizes)
    tasks = [
        _task(perturbers, block, scale * size, slopes[..., block.levels], random)
        for block, size in zip(blocks, sizes, strict=True)
    ]
    operators = perturbers.creators, perturbers.annihilators
    matrices, variance = on_all_ranks(_sums, perturbers.tables, operators, tasks)
    sums = np.zeros(slopes.shape)
    for block, task, found in zip(blocks, tasks, matrices, strict=True):
        if task.to_perturbers is None:
            own = ((found @ block.coefficients) * block.coefficients).sum(axis=2)
        else:
            own = np.diagonal(found, axis1=2, axis2=3)
        np.add.at(sums.T, block.levels, own.T)
    return sums, variance, sum(len(task.bras) for task in tasks)


def _task(
    perturbers: PerturberClass,
    block: Block,
    rates: np.ndarray,
    slopes: np.ndarray,
    random: np.random.Generator,
) -> _Task:
    bras, values = _drawn(perturbers, block.strings, rates, random), block.coefficients
    if len(values) < values.shape[1]:
        matrices = np.array([[(values * x) @ values.T for x in kind] for kind in slopes])
        return _Task(block.strings, bras, rates, None, matrices)
    return _Task(block.strings, bras, rates, values, slopes[..., None] * np.eye(values.shape[1]))


def _drawn(
    perturbers: PerturberClass, strings: np.ndarray, rates: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """What the strings reach, if each acts on each determinant a Poisson number of times.

    Where the mean of that number is large, it acts just once.
    """
    tables = perturbers.tables
    lone = packed(np.eye(len(tables.one_body), dtype=bool))[strings]
    created = lone[:, 0] * np.uint64(perturbers.creators)
    removed = np.bitwise_or.reduce(lone[:, 1 : 1 + perturbers.annihilators], axis=1)
    shares = np.abs(tables.amplitudes[:, -1])
    light, below = np.searchsorted(shares, _sure_shares(rates)), np.r_[0, shares.cumsum()]
    heavy, chosen = len(shares) - light, random.poisson(rates * below[light])
    ends = np.flatnonzero(np.diff((heavy + chosen).cumsum() // _DRAWS_AT_ONCE)) + 1
    found = [tables.determinants[:0]]
    for piece in np.split(np.arange(len(rates)), ends):
        by_chance, surely = np.repeat(piece, chosen[piece]), np.repeat(piece, heavy[piece])
        drawn = np.searchsorted(below[1:], below[light[by_chance]] * random.random(len(by_chance)))
        from_end = np.arange(len(surely)) - np.searchsorted(surely, surely)
        kets, which = tables.determinants[np.r_[drawn, -1 - from_end]], np.r_[by_chance, surely]
        out, into = removed[which], created[which]
        is_allowed = ((kets & out == out) & ((kets ^ out) & into == 0)).all(axis=1)
        if is_allowed.any():
            found.append(bits.union((kets ^ out | into)[is_allowed]))
    return bits.union(*found) if found[1:] else found[0]


def _sure_shares(rates: np.ndarray) -> np.ndarray:
    """For each string: from which share of the vector on it surely acts on a determinant."""
    return _SURE / np.maximum(rates, 1e-300)


def _chances(shares: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """That `_drawn` finds each bra, given [bra, string]: the share of the ket that leads to it."""
    return np.where((shares >= _sure_shares(rates)).any(axis=1), 1.0, -np.expm1(-shares @ rates))


def _sums(
    tables: Tables, operators: tuple[int, int], tasks: list[_Task]
) -> tuple[list[np.ndarray], float]:
    """Collective."""
    communicator, matrices, variance = world(), [], np.zeros(1)
    for task in tasks:
        kernel = native.Perturbers(tables, *operators, task.strings)
        own = task.bras[communicator.rank :: communicator.size].copy()
        found, step = np.zeros(task.slopes.shape), 1 + _ELEMENTS_AT_ONCE // len(task.strings)
        for first in range(0, len(own), step):
            plain, commuted = kernel.project(own[first : first + step])
            chances = _chances(np.abs(plain[-1]), task.rates)
            sides = plain[:-1], commuted[:-1]
            both = np.array(
                sides if task.to_perturbers is None else [x @ task.to_perturbers for x in sides]
            )
            weighted = both[0] / chances[:, None]
            found += weighted.swapaxes(1, 2) @ both
            effects = ((weighted @ task.slopes) * both).sum(axis=(0, 1, 3))
            variance += (1 - chances) @ effects**2
        matrices.append(communicator.sum(found.ravel()).reshape(found.shape))
    return matrices, float(communicator.sum(variance)[0])
