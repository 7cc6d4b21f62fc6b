"""Small sectors with much degeneracy or close states, and their spectra by dense matrices.

The orbitals' symmetries are known here, to split the matrices, whether or not the input shows them.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf
from pyscf.tools import fcidump
from scipy.linalg import eigvalsh, expm

_SAME_LEVEL = 1e-8
_SHELLS = ("p", "d", "f", "f", "sp", "pp", "ds", "dp", "fs", "dsp", "dd", "fp", "fd")
_DIATOMICS = ("C C", "C C", "B N", "B C", "B B", "C N", "N N", "O O", "Be O", "Li F", "Be C")
_LATTICES = {
    **{f"ring of {n}": [(p, (p + 1) % n) for p in range(n)] for n in range(4, 11)},
    **{f"complete graph of {n}": list(itertools.combinations(range(n), 2)) for n in (4, 5, 6)},
    "cube": [(p, p ^ bit) for p in range(8) for bit in (1, 2, 4)],
    "octahedron": [(p, q) for p in range(6) for q in range(p) if p - q != 3],
    "prism": [(p, p // 3 * 3 + (p + 1) % 3) for p in range(6)] + [(p, p + 3) for p in range(3)],
    "wheel": [(p, (p + 1) % 6) for p in range(6)] + [(p, 6) for p in range(6)],
    "3 x 3 torus": [(p, q) for p in range(9) for q in ((p + 3) % 9, p // 3 * 3 + (p + 1) % 3)],
    "2 x 4 ladder": [(p, p + 2) for p in range(6)] + [(p, p + 1) for p in range(0, 8, 2)],
}


@dataclass(frozen=True, eq=False)
class Sector:
    """Every irrep of some electrons in some orbitals."""

    name: str
    one_body: np.ndarray
    two_body: np.ndarray
    irreps: np.ndarray  # from 0, and multiplying by XOR
    electrons: int
    constant: float = 0.0
    form: str = "no labels"  # or "labels", or "rotated"
    multiplicity: int | None = None

    def __str__(self) -> str:
        spin = f"multiplicity {self.multiplicity}" if self.multiplicity else "any spin"
        return f"{self.name}, {self.electrons} electrons, {self.form}, {spin}"

    @property
    def spins(self) -> range:
        """Twice each."""
        most = min(self.electrons, 2 * len(self.irreps) - self.electrons)
        return range(self.electrons % 2, most + 1, 2)

    def system(self, folder: Path) -> dict[str, Any]:
        """The `system` section. A file with labels leaves the irrep open."""
        one, two, count = self.one_body, self.two_body, len(self.irreps)
        if self.form == "rotated":
            angles = np.random.default_rng(count).normal(0, 0.3, (count, count))
            turn = expm(angles - angles.T)
            one, two = turn.T @ one @ turn, ao2mo.restore(1, ao2mo.full(two, turn), count)
        labels, path = self.irreps + 1 if self.form == "labels" else None, folder / "FCIDUMP"
        arguments = (one, two, count, self.electrons, self.constant, self.electrons % 2, labels)
        fcidump.from_integrals(str(path), *arguments, tol=1e-13)
        path.write_text(path.read_text().replace("ISYM=1,", ""))
        return {"fcidump": path} | (
            {"multiplicity": self.multiplicity} if self.multiplicity else {}
        )

    @functools.cache  # noqa: B019
    def levels(self, ms2: int, irrep: int) -> np.ndarray:
        """The whole spectrum of that projection."""
        if ms2 not in self.spins:
            return np.zeros(0)
        count, electrons = len(self.irreps), self._electrons(ms2)
        is_inside = self._irreps_of_determinants(ms2) == irrep
        if not is_inside.any():
            return np.zeros(0)
        arguments = self.one_body, self.two_body, count, electrons
        diagonal = fci.direct_spin1.make_hdiag(*arguments) + 1e6 * ~is_inside
        matrix = fci.direct_spin1.pspace(*arguments, diagonal, int(is_inside.sum()))[1]
        return eigvalsh(matrix) + self.constant

    def lowest(self, ms2: int, irrep: int | None = None) -> float:
        """Of the spin ms2 / 2: the first level that the next projection lacks."""
        if irrep is None:
            return min(self.lowest(ms2, each) for each in range(8))
        own, higher = self.levels(ms2, irrep), self.levels(ms2 + 2, irrep)
        lacking = np.abs(own - np.r_[higher, [np.inf] * (len(own) - len(higher))]) > _SAME_LEVEL
        return float(own[lacking][0]) if lacking.any() else math.inf

    @property
    def ground(self) -> float:
        ms2 = self.spins[0]
        return min(self.levels(ms2, irrep).min(initial=math.inf) for irrep in range(8))

    @property
    def largest_matrix(self) -> float:
        ms2 = self.multiplicity - 1 if self.multiplicity else self.spins[0]
        if math.prod(math.comb(len(self.irreps), n) for n in self._electrons(ms2)) > 1e6:
            return math.inf
        return int(np.bincount(self._irreps_of_determinants(ms2)).max())

    def _electrons(self, ms2: int) -> tuple[int, int]:
        return (self.electrons + ms2) // 2, (self.electrons - ms2) // 2

    def _irreps_of_determinants(self, ms2: int) -> np.ndarray:
        lists = (fci.cistring.gen_occslst(range(len(self.irreps)), n) for n in self._electrons(ms2))
        alpha, beta = (np.bitwise_xor.reduce(self.irreps[x], axis=1) for x in lists)
        return (alpha[:, None] ^ beta).ravel()


def ion(random: np.random.Generator) -> Sector:
    """Shells of Gaussians on one centre, the first of them open. One in four has a cubic field."""
    letters = str(random.choice(_SHELLS))
    sizes = random.uniform(0.5, 2) * 0.3 ** np.arange(len(letters))
    basis = [["spdf".index(x), [4 * a, 0.4], [a, 0.7]] for x, a in zip(letters, sizes, strict=True)]
    atom = gto.M(atom="Ne", basis={"Ne": basis}, symmetry="D2h", verbose=0)
    momenta = np.repeat(atom._bas[:, gto.ANG_OF], np.diff(atom.ao_loc))
    exponents = np.repeat([atom.bas_exp(n)[-1] for n in range(atom.nbas)], np.diff(atom.ao_loc))
    order = np.argsort(-exponents, kind="stable")  # PySCF sorts shells by angular momentum
    overlap = atom.intor("int1e_ovlp")[np.ix_(order, order)]
    orbitals = np.eye(atom.nao)[:, order] @ np.linalg.inv(np.linalg.cholesky(overlap)).T
    irreps = np.zeros(atom.nao, int)
    for irrep, adapted in zip(atom.irrep_id, atom.symm_orb, strict=True):
        irreps[np.abs(adapted).sum(axis=1) > 0.5] = irrep
    two_body = ao2mo.restore(1, ao2mo.full(atom, orbitals), atom.nao)

    is_open = exponents[order] == exponents.max()
    electrons = int(random.integers(2, max(2 * is_open.sum() - 1, 7)))
    filling = np.minimum(electrons - 1, 2 * is_open.sum()) / is_open.sum() * is_open
    field = np.einsum("ppqq,q", two_body, filling) - np.einsum("pqqp,q", two_body, filling) / 2
    one_body = np.diag(random.choice([0.02, 0.1, 0.4]) * ~is_open - field)
    name = f"{letters} shells"
    if random.random() < 0.25:
        quartic = np.einsum("xxxxpq", atom.intor("int1e_rrrr").reshape(3, 3, 3, 3, atom.nao, -1))
        is_alike = (momenta[:, None] == momenta) & (exponents[:, None] == exponents)
        cubic = orbitals.T @ (quartic * is_alike * exponents**2) @ orbitals
        one_body, name = one_body + 10 ** random.uniform(-3, -1) * cubic, f"{name} in a cubic field"
    return Sector(name, one_body, two_body, irreps[order], min(electrons, 2 * atom.nao - 2))


def valence_space(first: str, second: str, length: float, charge: int = 0) -> Sector:
    """Of two atoms from Li to Ne, in STO-3G."""
    atoms = f"{first} 0 0 0; {second} 0 0 {length:.3f}"
    molecule = gto.M(atom=atoms, charge=charge, spin=None, symmetry=True, verbose=0)
    molecule.build(symmetry_subgroup="D2h" if first == second else "C2v")
    field = scf.RHF(molecule).run(chkfile=None, max_cycle=15)
    casci = mcscf.CASCI(field, 8, molecule.nelectron - 4)
    (one_body, constant), two_body = casci.get_h1eff(), ao2mo.restore(1, casci.get_h2eff(), 8)
    irreps, name = np.array(field.get_orbsym())[2:], f"{first}{second} at {length:.3f}"
    return Sector(name, one_body, two_body, irreps, molecule.nelectron - 4, constant)


def diatomic(random: np.random.Generator) -> Sector:
    """At the one of a few bond lengths where two levels are closest."""
    first, second = str(random.choice(_DIATOMICS)).split()
    charge, bond = int(random.choice([0, 0, 0, 1])), random.uniform(1.3, 2.1)

    def gap(sector: Sector) -> float:
        return float(np.diff(sector.levels(sector.spins[0], 0)[:2])[0])

    lengths = bond + np.array([-0.15, 0, 0.15])
    return min((valence_space(first, second, length, charge) for length in lengths), key=gap)


def lattice(random: np.random.Generator) -> Sector:
    """A Hubbard model, in its sites or in the eigenvectors of its hopping."""
    name = str(random.choice(list(_LATTICES)))
    count, u = np.max(_LATTICES[name]) + 1, float(random.choice([1, 4, 8, 20]))
    hopping, repulsion = np.zeros((count, count)), np.zeros((count,) * 4)
    hopping[tuple(np.transpose(_LATTICES[name]))] = -1
    hopping, repulsion[(np.arange(count),) * 4] = np.minimum(hopping, hopping.T), u
    if is_delocalised := random.random() < 0.5:
        levels, waves = np.linalg.eigh(hopping)
        hopping, repulsion = np.diag(levels), ao2mo.restore(1, ao2mo.full(repulsion, waves), count)
    name = f"{name} at U = {u:g}, in {'waves' if is_delocalised else 'sites'}"
    return Sector(
        name, hopping, repulsion, np.zeros(count, int), int(random.integers(3, count + 3))
    )


def degenerate_sector(seed: int, number: int, largest_matrix: int) -> Sector:
    """Half are ions. One in four leaves its spin open."""
    kind, random = (ion, lattice, ion, diatomic)[number % 4], np.random.default_rng([seed, number])
    while True:
        sector = kind(random)
        forms = ["labels", "no labels", "rotated"][kind is lattice :]
        ms2 = int(random.choice(sector.spins[: random.choice([2, 8])]))
        multiplicity = ms2 + 1 if random.random() < 0.75 else None
        sector = replace(sector, form=str(random.choice(forms)), multiplicity=multiplicity)
        if sector.largest_matrix <= largest_matrix:
            return sector
