"""The second-order triples of CCSD(T) (Raghavachari et al., Chem. Phys. Lett. 157, 479).

    (e_i + e_j + e_k - e_a - e_b - e_c) t_ijk^abc = P(i/jk) P(a/bc) X
    X = sum_e t_jk^ae <ei||bc> - sum_m t_im^bc <ma||jk>

They are made for one triple of holes at a time, since all at once would not fit in memory. So the
Fock matrix is taken as diagonal among the filled orbitals. That suffices for a trial function.
"""

import functools
import itertools

import numpy as np

from fciqmc_cli.coupled_cluster.solution import Solution
from fciqmc_cli.system.system import System

_SMALLEST_GAP = 0.1  # which bounds the amplitudes where the reference's levels are out of order


class Triples:
    def __init__(self, system: System, repulsion: np.ndarray, solution: Solution) -> None:
        self._repulsion, self._solution = repulsion, solution
        filled, unit = system.reference, np.eye(system.orbitals)
        self._spins = np.nonzero(filled)[0]  # of the holes
        self._holes = [self._spins == spin for spin in (0, 1)]
        alphas = int((~filled[0]).sum())
        self._particles = [slice(alphas), slice(alphas, None)]
        self._turns = [solution.turn[x, x] for x in self._particles]
        self._filled = [unit[:, own] for own in filled]
        self._empty = [unit[:, ~own] @ turn for own, turn in zip(filled, self._turns, strict=True)]
        self._left = functools.cache(self._left_factor)
        self._right = functools.cache(self._right_factor)

    def of(self, i: int, j: int, k: int) -> np.ndarray:
        """[a, b, c] for i < j < k, over the system's empty orbitals with those three's spins."""
        s, t, u = spins = self._spins[[i, j, k]].tolist()
        term = functools.cache(lambda *own: self._term((i, j, k), *own))
        total = term(s, t, u) - term(t, s, u).swapaxes(0, 1) + term(u, s, t).transpose(1, 2, 0)
        a, b, c = (self._solution.empty_levels[self._particles[x]].astype("f") for x in spins)
        gaps = a[:, None, None] + (
            b[:, None] + c - float(self._solution.filled_levels[[i, j, k]].sum())
        )
        total /= -np.maximum(gaps, _SMALLEST_GAP)
        for spin in spins:
            total = np.tensordot(total, self._turns[spin], (0, 1))
        return total

    def _term(self, holes: tuple[int, int, int], a: int, b: int, c: int) -> np.ndarray:
        """P(i/jk) X as [a, b, c], for particles of these spins."""
        shape = [len(self._turns[spin]) for spin in (a, b, c)]
        total = np.zeros((shape[0], shape[1] * shape[2]), np.float32)
        for i, j, k in (holes[n:] + holes[:n] for n in range(3)):
            own = int(self._spins[i])
            if (summed := b + c - own) in (0, 1):  # the spin of e and m
                number = i - int(np.argmax(self._holes[own]))
                total += self._left(a, summed)[j, k] @ self._right(own, b, c)[number]
        return total.reshape(shape)

    def _left_factor(self, a: int, summed: int) -> np.ndarray:
        """[j, k, a, e then m]: t_jk^ae and -<ma||jk>."""
        doubles = self._solution.doubles[:, :, self._particles[a], self._particles[summed]]
        integrals = np.zeros((*doubles.shape[:3], self._holes[summed].sum()), np.float32)
        for j, k in itertools.product((0, 1), repeat=2):
            orbitals = (self._filled[summed], self._empty[a], self._filled[j], self._filled[k])
            block = self._antisymmetric(orbitals, (summed, a, j, k)).transpose(2, 3, 1, 0)
            integrals[np.ix_(self._holes[j], self._holes[k])] = -block
        return np.concatenate([doubles, integrals], axis=3)

    def _right_factor(self, i: int, b: int, c: int) -> np.ndarray:
        """[i, e then m, b and c]: <ei||bc> and t_im^bc."""
        summed = b + c - i
        orbitals = (self._empty[summed], self._filled[i], self._empty[b], self._empty[c])
        integrals = self._antisymmetric(orbitals, (summed, i, b, c)).swapaxes(0, 1)
        doubles = self._solution.doubles[..., self._particles[b], self._particles[c]]
        both = np.concatenate([integrals, doubles[np.ix_(self._holes[i], self._holes[summed])]], 1)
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
