"""The kinds of system whose full-CI energy can be had. `prepare` gives the `system` section and it.

Molecules are FCIDUMPs that PySCF writes, with its FCI energy. A model's is by `fciqmc exact`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import ao2mo, cc, fci, gto, lo, mcscf, scf
from pyscf.tools import fcidump
from scipy.linalg import hadamard

from fciqmc_cli.settings.loader import validate
from fciqmc_cli.solvers.exact import exact

_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


@dataclass(frozen=True)
class Molecule:
    atoms: str
    basis: str
    frozen: int = 0
    orbitals: int | None = None  # the lowest so many are active
    ms2: int = 0
    charge: int = 0
    local: bool = False
    published: float | None = None

    def prepare(self, dump: Path, natural: bool = False) -> tuple[dict[str, Any], float]:
        keys = {"basis": self.basis, "spin": self.ms2, "charge": self.charge, "verbose": 0}
        molecule = gto.M(atom=self.atoms, symmetry=not self.local, **keys)
        molecule.build(symmetry_subgroup=_SUBGROUPS.get(molecule.topgroup))
        solver = scf.RHF(molecule).run(chkfile=None, conv_tol=1e-10)
        order = np.lexsort((solver.mo_energy.round(8), -solver.mo_occ))
        orbitals = (
            lo.orth_ao(molecule, "lowdin") if self.local else np.array(solver.mo_coeff)[:, order]
        )
        count = self.orbitals or molecule.nao - self.frozen
        electrons = tuple(n - self.frozen for n in molecule.nelec)
        labels = np.zeros(count, int)
        if molecule.symmetry and molecule.groupname != "C1":
            labels = np.array(solver.get_orbsym())[order][self.frozen : self.frozen + count]
        if natural:
            orbitals, labels = _natural_orbitals(solver, self.frozen)
        casci = mcscf.CASCI(solver, count, electrons)
        (one_body, constant), two_body = casci.get_h1eff(orbitals), casci.get_h2eff(orbitals)
        fcidump.from_integrals(
            str(dump), one_body, two_body, count, electrons, constant, None, labels + 1
        )
        irrep = int(np.bitwise_xor.reduce(labels[electrons[1] : electrons[0]], initial=0))
        system = {"fcidump": str(dump)} | ({"irrep": irrep + 1} if self.ms2 else {})
        if self.published:
            return system, self.published
        if self.local:  # the same energy, sooner
            one_body, two_body = casci.get_h1eff()[0], casci.get_h2eff()
        return system, constant + _fci(one_body, two_body, electrons, labels, irrep)


def _natural_orbitals(solver: Any, frozen: int) -> tuple[np.ndarray, np.ndarray]:
    """Of CCSD, by falling occupation; and the irreps of those that are not frozen."""
    density = cc.CCSD(solver, frozen=frozen).run().make_rdm1()[frozen:, frozen:]
    orbitals, labels = np.array(solver.mo_coeff), np.array(solver.get_orbsym())[frozen:]
    active, occupations = orbitals[:, frozen:], np.zeros(len(labels))
    for alike in (labels == label for label in np.unique(labels)):
        occupations[alike], rotation = np.linalg.eigh(density[np.ix_(alike, alike)])
        active[:, alike] = active[:, alike] @ rotation
    order = np.argsort(-occupations, kind="stable")
    return np.hstack([orbitals[:, :frozen], active[:, order]]), labels[order]


def _fci(h: np.ndarray, g: np.ndarray, electrons: Any, labels: np.ndarray, irrep: int) -> float:
    solver = (
        fci.direct_spin0_symm if electrons[0] == electrons[1] else fci.direct_spin1_symm
    ).FCI()
    options = {"orbsym": labels, "wfnsym": irrep, "tol": 1e-9, "max_cycle": 600, "max_space": 30}
    energy, _ = solver.kernel(h, g, len(h), electrons, **options)
    if not solver.converged:
        raise SystemExit("PySCF's FCI did not converge")
    return float(energy)


@dataclass(frozen=True)
class Copies:
    """Closed-shell molecules that do not interact: many electrons, whose exact energies add."""

    molecule: Molecule
    count: int
    spread: bool = False  # each orbital over all of them, as the canonical ones of a large molecule

    def prepare(self, dump: Path) -> tuple[dict[str, Any], float]:
        system, energy = self.molecule.prepare(dump)
        one = fcidump.read(str(dump), verbose=False)
        shares = hadamard(self.count) / self.count**0.5 if self.spread else np.eye(self.count)
        overlaps = np.einsum("fa,fb,fc,fd->abcd", shares, shares, shares, shares).round(14)
        fcidump.from_integrals(
            str(dump),
            np.kron(one["H1"], np.eye(self.count)),
            np.kron(ao2mo.restore(1, one["H2"], one["NORB"]), overlaps),
            *(self.count * one[key] for key in ("NORB", "NELEC", "ECORE")),
            orbsym=np.repeat(one["ORBSYM"], self.count),
        )
        return system, self.count * energy


@dataclass(frozen=True)
class Hubbard:
    lattice: list[list[int]]
    u: float
    electrons: int
    basis: str
    published: float | None = None

    def prepare(self, _: Path) -> tuple[dict[str, Any], float]:
        model = {"lattice": self.lattice, "u": self.u, "basis": self.basis}
        system = {"hubbard": model, "electrons": self.electrons}
        return system, self.published or exact(validate({"system": system}))["energy"]


@dataclass(frozen=True)
class Gas:
    rs: float
    spin_orbitals: int
    electrons: int
    ms2: int = 0

    def prepare(self, _: Path) -> tuple[dict[str, Any], float]:
        gas = {"rs": self.rs, "spin_orbitals": self.spin_orbitals}
        system = {"electron_gas": gas, "electrons": self.electrons, "ms2": self.ms2}
        return system, exact(validate({"system": system}))["energy"]


Known = Molecule | Copies | Hubbard | Gas
