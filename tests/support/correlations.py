"""The properties of a full-CI vector, by operators and partial traces. No density matrix is made.

Determinants are the oracle's integers.
"""

import itertools

import numpy as np
from pyscf import fci
from scipy.sparse import coo_array
from scipy.special import entr

SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def signs_below(determinants, p):
    return 1.0 - 2 * (np.bitwise_count(determinants & ((1 << p) - 1)) % 2)


class State:
    def __init__(self, orbitals, determinants, amplitudes):
        self.n, self.determinants = orbitals, np.array(determinants, np.int64)
        self.amplitudes = amplitudes

    @classmethod
    def of_pyscf(cls, vector, orbitals, electrons, frozen=0, deleted=0):
        n, core = frozen + orbitals + deleted, (1 << frozen) - 1
        a, b = (fci.cistring.make_strings(range(orbitals), x) << frozen | core for x in electrons)
        return cls(n, (a[:, None] | b << n).ravel(), np.ravel(vector))

    def entropy(self, *orbitals):
        """Moves their spin orbitals to the front, and traces out the rest."""
        rest, own, amplitudes = self.determinants, 0, self.amplitudes
        for p in (p + spin * self.n for p in orbitals for spin in (0, 1)):
            filled = rest >> p & 1
            amplitudes = amplitudes * np.where(filled, signs_below(rest, p), 1)
            rest, own = rest & ~(1 << p), 2 * own + filled
        matrix = coo_array((amplitudes, (own, np.unique(rest, return_inverse=True)[1])))
        return entr(np.linalg.eigvalsh((matrix @ matrix.T).toarray()).clip(0)).sum()

    def products(self, operators):
        """<A B> between Hermitian one-body operators, which are matrices over spin orbitals."""
        rows, reached, values = [], [], []
        for row, operator in enumerate(operators):
            for to, source in np.argwhere(np.abs(operator) > 1e-14).tolist():
                less = self.determinants & ~(1 << source)
                works = (less != self.determinants) & (less >> to & 1 == 0)
                signs = signs_below(less, source) * signs_below(less, to)
                values.append((operator[to, source] * signs * self.amplitudes)[works])
                reached.append((less | 1 << to)[works])
                rows.append(np.full(works.sum(), row))
        columns = np.unique(np.concatenate(reached), return_inverse=True)[1]
        shape = (len(operators), columns.max() + 1)
        vectors = coo_array((np.concatenate(values), (np.concatenate(rows), columns)), shape)
        return (vectors.conj() @ vectors.T).toarray().real

    def of_parts(self, projectors):
        unit, count = np.eye(2 * self.n), len(projectors)
        operators = [np.kron(s, p) for s in (np.eye(2), 2 * SPIN[2]) for p in projectors]
        moments = self.products([*operators, unit / np.bitwise_count(self.determinants[0])])
        electrons, excess = moments[-1, :-1].reshape(2, count)
        spins = sum(self.products([np.kron(s, p) for p in projectors]) for s in SPIN)
        return {
            "electrons": electrons,
            "spin_densities": excess,
            "spin_correlations": spins,
            "charge_correlations": moments[:count, :count] - np.outer(electrons, electrons),
        }

    def of_fragments(self, *lists):
        numbers = np.arange(self.n) + 1
        return self.of_parts([np.diag(np.isin(numbers, each) * 1.0) for each in lists])

    def of_orbitals(self, orbitals):
        """Which count from 1."""
        found = self.of_fragments(*([p] for p in orbitals))
        single = np.array([self.entropy(p - 1) for p in orbitals])
        mutual = np.zeros((len(single),) * 2)
        for (i, p), (j, q) in itertools.combinations(enumerate(orbitals), 2):
            mutual[i, j] = mutual[j, i] = single[i] + single[j] - self.entropy(p - 1, q - 1)
        found["occupations"] = found.pop("electrons")
        return found | {"entropies": single, "mutual_information": mutual}


def state_of(problem, irrep=0, root=0):
    sector = problem.sector(irrep)
    return State(problem.n, sector, np.linalg.eigh(problem.operator().matrix(sector))[1][:, root])


def hubbard_chain(sites, u, electrons):
    hopping, repulsion = -np.eye(sites, k=1) - np.eye(sites, k=-1), np.zeros((sites,) * 4)
    repulsion[(np.arange(sites),) * 4] = u
    solver = fci.direct_spin1.FCI()
    _, vector = solver.kernel(hopping, repulsion, sites, electrons, tol=1e-13, max_cycle=500)
    return State.of_pyscf(vector, sites, electrons)


def heisenberg_ring(sites):
    """S_a . S_b is half the swap of the two spins, less a constant."""
    from scipy.sparse.linalg import eigsh

    ups = fci.cistring.make_strings(range(sites), sites // 2)
    matrix, every = 0, np.arange(len(ups))
    for a, b in ((a, (a + 1) % sites) for a in range(sites)):
        swapped = np.where((ups >> a ^ ups >> b) & 1, ups ^ (1 << a | 1 << b), ups)
        matrix += coo_array((np.ones(len(ups)), (every, np.searchsorted(ups, swapped))))
    vector = eigsh(matrix, 1, which="SA", v0=np.cos(every))[1][:, 0]
    downs = ups ^ ((1 << sites) - 1)
    for p in range(sites):  # from the order of the sites to that of the spin orbitals
        vector = vector * np.where(ups >> p & 1, signs_below(downs, p), 1)
    return State(sites, ups | downs << sites, vector)


def deviations(found, truth):
    """Of each array, in error bars; with those bars."""
    return {
        name: ((getattr(found, name) - x) / found.errors[name], found.errors[name])
        for name, x in truth.items()
    }


def assert_agrees(found, truth, widest, slack=1e-7):
    """An error bar over `widest` would test nothing. `slack` is for the reference's own error."""
    for name, (bars, errors) in deviations(found, truth).items():
        assert errors.max() < widest, name
        assert (np.abs(bars) < 5 + slack / errors).all(), (name, np.abs(bars * errors).max())
