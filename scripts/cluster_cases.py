"""Model clusters of a few magnetic centres and bridging ligands, and their exact energies."""

import functools
import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pyscf import ao2mo, fci
from pyscf.tools import fcidump
from scipy import sparse
from scipy.sparse.linalg import eigsh

# The orbitals of each centre and the ligands', and the electrons beyond half-filled centres.
SHAPES: list[tuple[tuple[int, ...], int, int]] = [((4, 4), 2, 0), ((3, 3), 5, 0), ((5, 3), 2, 0)]
SHAPES += [((3, 3, 3), 1, 0), ((4, 5), 2, 1), ((3, 3, 2), 2, 0), ((5, 5), 1, 0), ((3, 4), 4, 0)]


@dataclass(frozen=True, eq=False)
class Cluster:
    sizes: tuple[int, ...]
    one_body: np.ndarray
    two_body: np.ndarray
    electrons: int

    @property
    def orbitals(self) -> int:
        return len(self.one_body)

    def turned(self, seed: int) -> "Cluster":
        """To random orbitals."""
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=self.one_body.shape))[0]
        two = ao2mo.restore(1, ao2mo.full(self.two_body, turn), self.orbitals)
        return replace(self, one_body=turn.T @ self.one_body @ turn, two_body=two)

    def written(self, path: Path) -> Path:
        arguments = self.one_body, self.two_body, self.orbitals, self.electrons
        fcidump.from_integrals(str(path), *arguments, ms=self.electrons % 2, tol=1e-13)
        return path

    @functools.cache  # noqa: B019
    def lowest(self, ms2: int) -> tuple[float, np.ndarray]:
        """Of that projection, by Lanczos from a random vector, which no symmetry misleads."""
        matrix = self._matrix((self.electrons + ms2) // 2, (self.electrons - ms2) // 2)
        start = np.random.default_rng(0).normal(size=matrix.shape[0])
        energies, vectors = eigsh(matrix, 1, which="SA", v0=start, tol=1e-8, ncv=30)
        return float(energies[0]), vectors[:, 0]

    def _matrix(self, alpha: int, beta: int) -> sparse.csr_array:
        """From second quantisation, in PySCF's order. It is sparse until the orbitals turn."""
        alphas, betas = _hops(self.orbitals, alpha), _hops(self.orbitals, beta)
        hops = {x: sparse.kronsum(betas[x], alphas[x], "csr") for x in alphas}
        one = self.one_body - np.einsum("pqqs->ps", self.two_body) / 2
        matrix = sum(one[pair] * hop for pair, hop in hops.items() if one[pair])
        for pair, hop in hops.items():
            if (row := self.two_body[pair]).any():
                matrix += hop @ sum(row[x] / 2 * hops[x] for x in hops if row[x])
        return matrix


def _hops(orbitals: int, electrons: int) -> dict[tuple[int, int], sparse.csr_array]:
    """p+ q between the strings of one spin."""
    p, q, bra, sign = np.moveaxis(fci.cistring.gen_linkstr_index(range(orbitals), electrons), 2, 0)
    ket, found = np.indices(p.shape)[0], {}
    for a, b in itertools.product(range(orbitals), repeat=2):
        own = (p == a) & (q == b)
        found[a, b] = sparse.csr_array((1.0 * sign[own], (bra[own], ket[own])), (len(p), len(p)))
    return found


def model_cluster(
    sizes: tuple[int, ...], ligands: int, extra: int = 0, hopping: float = 0.07, seed: int = 0
) -> Cluster:
    """Kanamori's interaction on each centre, with a d shell's strengths, and random hopping."""
    random, count = np.random.default_rng(seed), sum(sizes) + ligands
    site = np.r_[np.repeat(range(len(sizes)), sizes), len(sizes) + np.arange(ligands)]
    is_metal, is_same = site < len(sizes), site[:, None] == site
    exchange = 0.025 * is_same * ~np.eye(count, dtype=bool)
    repulsion = np.where(is_same, np.where(is_metal, 0.7, 0.4), 0.15) - 2 * exchange
    two = np.zeros((count,) * 4)
    for p, q in itertools.product(range(count), repeat=2):
        two[p, q, p, q] = two[p, q, q, p] = exchange[p, q]
        two[p, p, q, q] = repulsion[p, q]
    # Moving an electron from a ligand to a centre costs about 0.3.
    filling = np.where(is_metal, 1, 2)
    levels = np.where(is_metal, 0.3, 0.1) - repulsion @ filling + random.normal(0, 0.02, count)
    hops = random.normal(size=(count, count)) * np.where(is_metal[:, None] != is_metal, 1, 0.15)
    hops = hopping * np.triu(hops * ~is_same)
    return Cluster(sizes, np.diag(levels) + hops + hops.T, two, int(filling.sum()) + extra)
