"""The second-order triples of CCSD(T) (Raghavachari et al., Chem. Phys. Lett. 157, 479).

    (e_i + e_j + e_k - e_a - e_b - e_c) t_ijk^abc = P(i/jk) P(a/bc) X
    X = sum_e t_jk^ae <ei||bc> - sum_m t_im^bc <ma||jk>

They are made for one triple of holes at a time, since all at once would not fit in memory. Their
coupling back to the doubles is the transpose of that linear map, and is summed on the way.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from fciqmc_cli.coupled_cluster.solution import Solution, is_closed_shell
from fciqmc_cli.system.system import System

_SMALLEST_GAP = 0.1  # which bounds the amplitudes where the reference's levels are out of order


def _cyclic(holes: tuple[int, ...]) -> list[tuple[int, ...]]:
    return [holes[n:] + holes[:n] for n in range(3)]


class Triples:
    def __init__(self, system: System, repulsion: np.ndarray, solution: Solution) -> None:
        self._repulsion, self._solution = repulsion, solution
        self._is_closed_shell = is_closed_shell(system)
        filled, unit = system.reference, np.eye(system.orbitals)
        self._spins = np.nonzero(filled)[0]  # of the holes
        self._holes, self._particles = (
            [slice(0, alphas), slice(alphas, alphas + betas)]
            for alphas, betas in (filled.sum(axis=1), (~filled).sum(axis=1))
        )
        self._filled, self._empty = (
            [unit[:, own] @ levels.turn[x, x] for own, x in zip(side, places, strict=True)]
            for side, levels, places in (
                (filled, solution.filled, self._holes),
                (~filled, solution.empty, self._particles),
            )
        )
        self._left = functools.cache(self._left_factor)
        self._right = functools.cache(self._right_factor)
        self._pairs = functools.cache(self._pair_factor)
        self._singles, self._doubles = map(np.zeros_like, (solution.singles, solution.doubles))

    def of(self, i: int, j: int, k: int) -> np.ndarray:
        """[a, b, c] for i < j < k, over the empty levels with those three's spins."""
        s, t, u = spins = self._spins[[i, j, k]].tolist()
        term = functools.cache(lambda *own: self._term((i, j, k), *own))
        total = term(s, t, u) - term(t, s, u).swapaxes(0, 1)
        total += term(u, s, t).transpose(1, 2, 0)
        a, b, c = (self._solution.empty.energies[self._particles[x]].astype("f") for x in spins)
        below = float(self._solution.filled.energies[[i, j, k]].sum())
        gaps = (below - a)[:, None, None] - (b[:, None] + c)
        total /= np.minimum(gaps, -_SMALLEST_GAP, out=gaps)
        orders = {(t, s, u): -total.swapaxes(0, 1)} if s != t else {}
        for own, block in (
            orders | {(u, s, t): total.transpose(2, 0, 1), (s, t, u): total}
        ).items():
            self._couple_back((i, j, k), own, block.reshape(len(block), -1))
        return total

    def coupling(self) -> tuple[np.ndarray, np.ndarray]:
        """H T3 |0> on the singles and doubles, once `of` has been asked for each triple of holes.

        For a closed shell, those with most spins alpha stand for the others too.
        """
        doubles = self._doubles - self._doubles.swapaxes(0, 1)
        both = self._singles, doubles - doubles.swapaxes(2, 3)
        if self._is_closed_shell:
            one, two = (x + np.roll(x, np.array(x.shape) // 2, range(x.ndim)) for x in both)
            return one, two
        return both

    def _with_summed_spin(
        self, holes: tuple[int, int, int], pair: int
    ) -> Iterator[tuple[int, ...]]:
        """P(i/jk), each with the spin of i and that of e and m. `pair` counts beta in b and c."""
        for i, j, k in _cyclic(holes):
            if (summed := pair - (own := int(self._spins[i]))) in (0, 1):
                yield i, j, k, own, summed

    def _term(self, holes: tuple[int, int, int], a: int, b: int, c: int) -> np.ndarray:
        """P(i/jk) X as [a, b, c], for particles of these spins."""
        shape = [self._empty[spin].shape[1] for spin in (a, b, c)]
        total = np.zeros((shape[0], shape[1] * shape[2]), np.float32)
        for i, j, k, own, summed in self._with_summed_spin(holes, b + c):
            total += (
                self._left(a, summed)[j, k] @ self._right(own, b, c)[i - self._holes[own].start]
            )
        return total.reshape(shape)

    def _couple_back(
        self, holes: tuple[int, int, int], spins: tuple[int, ...], block: np.ndarray
    ) -> None:
        """The transpose of `_term`, and the terms in <jk||bc> and f_ia. `block` is [a, b and c]."""
        (a, b, c), (of_a, of_b, of_c) = spins, (self._particles[x] for x in spins)
        share = 0.5 if b == c else 1.0  # since like spins list each pair twice
        for i, j, k, own, summed in self._with_summed_spin(holes, b + c):
            count = self._empty[summed].shape[1]
            to_particles = self._right(own, b, c)[i - self._holes[own].start, :count]
            self._doubles[j, k, of_a, self._particles[summed]] += share * (block @ to_particles.T)
            to_holes = share * self._left(a, summed)[j, k, :, count:].T
            target = self._doubles[i, self._holes[summed], of_b, of_c]
            target += (to_holes @ block).reshape(target.shape)
        for i, j, k in _cyclic(holes):
            if self._spins[i] == a:
                self._singles[i, of_a] += share * (block @ self._pairs(b, c)[j, k].ravel())
                target = self._doubles[j, k, of_b, of_c]
                target += (share * self._solution.fock[i, of_a] @ block).reshape(target.shape)

    def _pair_factor(self, b: int, c: int) -> np.ndarray:
        """[j, k, b, c]: <jk||bc>."""
        return self._over_hole_pairs(self._empty[b], self._empty[c], (b, c))

    def _over_hole_pairs(self, p: np.ndarray, q: np.ndarray, spins: tuple[int, int]) -> np.ndarray:
        """[j, k, p, q]: <jk||pq>, for orbitals p and q of these spins."""
        found = np.zeros((len(self._spins),) * 2 + (p.shape[1], q.shape[1]), np.float32)
        for j, k in itertools.product((0, 1), repeat=2):
            orbitals = (self._filled[j], self._filled[k], p, q)
            found[self._holes[j], self._holes[k]] = self._antisymmetric(orbitals, (j, k, *spins))
        return found

    def _left_factor(self, a: int, summed: int) -> np.ndarray:
        """[j, k, a, e then m]: t_jk^ae and -<ma||jk>."""
        doubles = self._solution.doubles[:, :, self._particles[a], self._particles[summed]]
        integrals = self._over_hole_pairs(self._empty[a], self._filled[summed], (a, summed))
        return np.concatenate([doubles, integrals], axis=3)

    def _right_factor(self, i: int, b: int, c: int) -> np.ndarray:
        """[i, e then m, b and c]: <ei||bc> and t_im^bc."""
        summed = b + c - i
        orbitals = (self._empty[summed], self._filled[i], self._empty[b], self._empty[c])
        integrals = self._antisymmetric(orbitals, (summed, i, b, c)).swapaxes(0, 1)
        doubles = self._solution.doubles[..., self._particles[b], self._particles[c]]
        both = np.concatenate([integrals, doubles[self._holes[i], self._holes[summed]]], 1)
        return both.reshape(*both.shape[:2], -1)

    def _antisymmetric(
        self, orbitals: tuple[np.ndarray, ...], spins: tuple[int, ...]
    ) -> np.ndarray:
        """<pq||rs>, for the orbitals and the spin of each index."""
        from pyscf import ao2mo

        shape = [x.shape[1] for x in orbitals]
        total = np.zeros(shape, np.float32)
        for sign, order in ((1, (0, 2, 1, 3)), (-1, (0, 3, 1, 2))):
            if spins[order[0]] == spins[order[1]] and spins[order[2]] == spins[order[3]]:
                block = ao2mo.incore.general(
                    self._repulsion, [orbitals[n] for n in order], compact=False
                )
                total += sign * block.reshape([shape[n] for n in order]).transpose(
                    np.argsort(order)
                )
        return total
