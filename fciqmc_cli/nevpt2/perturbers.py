"""The classes of perturbers (Angeli, Cimiraglia and Malrieu, J. Chem. Phys. 117, 9138).

A perturber is the part of H psi with given core orbitals emptied and virtual ones filled. Within
the active space it is a sum of strings of operators, acting on psi.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.nevpt2.integrals import SpinIntegrals
from fciqmc_cli.nevpt2.tables import NEGLIGIBLE, Tables

_ELEMENTS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Block:
    """The strings that change the spin and the irrep alike, and the perturbers made of them."""

    strings: np.ndarray  # [string, (p, q, r)], as the kernel takes them
    coefficients: np.ndarray  # [string, perturber]
    levels: np.ndarray  # perturbers that differ only in their spins share one energy


@dataclass(frozen=True)
class PerturberClass:
    tables: Tables
    creators: int
    annihilators: int
    blocks: list[Block]
    gaps: np.ndarray  # [vector, level]: the part of each denominator from the orbital energies


class Classes:
    """All but the one that leaves the active space alone, one at a time."""

    def __init__(self, integrals: SpinIntegrals, irreps: np.ndarray, energies: np.ndarray) -> None:
        """`irreps` are of the active orbitals, and `energies` are [vector, orbital]."""
        self._integrals, self._irreps = integrals, np.tile(irreps, 2)
        self._costs = np.tile(energies, 2)  # of filling a virtual orbital, or emptying a core one
        self._costs[:, integrals.core] *= -1

    def of(self, electrons: Tables, holes: Tables) -> Iterator[PerturberClass]:
        """The costliest to sample come last."""
        x = self._integrals
        for tables, free, others in ((holes, x.core, x.virtual), (electrons, x.virtual, x.core)):
            # Two particles go to `free` orbitals: one from `others`, or both from active ones.
            triples, pairs = _tuples(free, free, others), _tuples(free, free)
            triples, pairs = triples[:, triples[0] < triples[1]], pairs[:, pairs[0] < pairs[1]]
            yield self._class(tables, (0, 1), triples, 2, lambda q, e, f, c: x.two(e, f, c, q))
            yield self._class(tables, (0, 2), pairs, 2, x.two)

        def from_core_to_virtual(p: np.ndarray, q: np.ndarray, *outer: np.ndarray) -> np.ndarray:
            r, i = outer
            return x.two(r, p, i, q) + x.one(r, i) * (p == q) / electrons.particles

        yield self._class(electrons, (1, 1), _tuples(x.virtual, x.core), 1, from_core_to_virtual)
        yield self._of_one_particle(holes, x.one_of_holes, x.core)
        yield self._of_one_particle(electrons, x.one, x.virtual)

    def _of_one_particle(
        self, tables: Tables, one: Callable[..., np.ndarray], free: np.ndarray
    ) -> PerturberClass:
        """It goes from the active orbitals to a `free` one, and another may move among them."""
        x, count = self._integrals, tables.particles
        hopping = np.zeros((2 * x.orbitals,) * 2)
        hopping[np.ix_(free, x.active)] = one(free[:, None], x.active)
        if count == 1:
            return self._class(tables, (0, 1), free[None], 1, lambda q, e: hopping[e, q])

        def coefficient(p: np.ndarray, q: np.ndarray, r: np.ndarray, e: np.ndarray) -> np.ndarray:
            # The sum over p of p+ p q is (count - 1) q, so that one kind of string serves.
            alone = hopping[e, q] * (p == r) - hopping[e, r] * (p == q)
            return x.two(e, p, q, r) + alone / (count - 1)

        return self._class(tables, (1, 2), free[None], 1, coefficient)

    def _class(
        self,
        tables: Tables,
        operators: tuple[int, int],
        outer: np.ndarray,
        filled: int,
        coefficient: Callable[..., np.ndarray],
    ) -> PerturberClass:
        """`outer` is [orbital, perturber], of which the first `filled` orbitals gain a particle.

        `coefficient` takes the orbitals of a string, creator first, and then those of `outer`.
        """
        (creators, annihilators), x = operators, self._integrals
        inner = _tuples(*[np.arange(len(x.active))] * sum(operators))
        inner = inner[:, inner[-2] < inner[-1]] if annihilators == 2 else inner
        spins, outer_spins = x.active[inner] // x.orbitals, outer // x.orbitals
        lost = spins[creators:].sum(axis=0) - spins[:creators].sum(axis=0)
        gained = outer_spins[:filled].sum(axis=0) - outer_spins[filled:].sum(axis=0)
        spatial = np.ravel_multi_index(
            tuple(np.sort(outer % x.orbitals, axis=0)), [x.orbitals] * len(outer)
        )
        _, firsts, levels = np.unique(spatial, return_index=True, return_inverse=True)
        kinds, blocks = 8 * lost + np.bitwise_xor.reduce(self._irreps[inner]), []
        for kind in np.unique(kinds):
            own, members = inner[:, kinds == kind], np.flatnonzero(gained == kind // 8)
            values = _in_pieces(coefficient, x.active[own], outer[:, members])
            if (is_present := (np.abs(values) > NEGLIGIBLE).any(axis=0)).any():
                strings = np.pad(own, ((1 - creators, 2 - annihilators), (0, 0))).T.copy()
                blocks.append(Block(strings, values[:, is_present], levels[members[is_present]]))
        gaps = self._costs[:, outer[:, firsts]].sum(axis=1)
        return PerturberClass(tables, creators, annihilators, blocks, gaps)


def _tuples(*ranges: np.ndarray) -> np.ndarray:
    """[position, tuple]."""
    return np.array([each.ravel() for each in np.meshgrid(*ranges, indexing="ij")])


def _in_pieces(
    coefficient: Callable[..., np.ndarray], inner: np.ndarray, outer: np.ndarray
) -> np.ndarray:
    pieces = np.array_split(outer, 1 + inner[0].size * outer[0].size // _ELEMENTS_AT_ONCE, axis=1)
    return np.hstack([coefficient(*inner[:, :, None], *piece) for piece in pieces])
