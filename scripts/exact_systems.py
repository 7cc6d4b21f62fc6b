"""Systems whose full-CI energy is known, each far too large for the core to take whole.

Molecules are FCIDUMPs that PySCF writes, with its FCI energy. A model's is by `fciqmc exact`.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import cc, fci, gto, lo, mcscf, scf
from pyscf.tools import fcidump

from fciqmc_cli.input.loader import validate
from fciqmc_cli.solvers.exact import exact

_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_BOHR = 0.52917721092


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


def _pair(first: str, second: str, bond: float) -> str:
    return f"{first} 0 0 0; {second} 0 0 {bond}"


def _bent(centre: str, bond: float, angle: float) -> str:
    y, z = (bond * f(math.radians(angle / 2)) for f in (math.sin, math.cos))
    return f"{centre} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"


def _chain(count: int, spacing: float) -> str:
    return "; ".join(f"H 0 0 {n * spacing}" for n in range(count))


def _pyramid(centre: str, radius: float, height: float) -> str:
    turns = (2 * math.pi * n / 3 for n in range(3))
    return f"{centre} 0 0 {height}; " + "; ".join(
        f"H {radius * math.cos(x)} {radius * math.sin(x)} 0" for x in turns
    )


_WATER = 1.84345 * _BOHR
_SQUARE = [[4, 0], [0, 4]]
Known = Molecule | Hubbard | Gas
# docs/validation.md and docs/performance.md give the sources of the published energies.
CHROMIUM = Molecule(_pair("Cr", "Cr", 1.5), "Ahlrichs VDZ", 12, published=-2086.42095)
TUNED: dict[str, Known] = {
    "H2O": Molecule(_bent("O", _WATER, 110.565), "cc-pvdz", published=-76.2418601),
    "H2O doubled": Molecule(_bent("O", 2 * _WATER, 110.565), "cc-pvdz", published=-75.951665),
    "N2": Molecule(_pair("N", "N", 2.118 * _BOHR), "cc-pvdz", published=-109.282173),
    "N2 stretched": Molecule(_pair("N", "N", 4.2 * _BOHR), "cc-pvdz", published=-108.97011),
    "Ne": Molecule("Ne 0 0 0", "cc-pvdz"),
    "H2O 6-31G": Molecule(_bent("O", 0.96, 104.5), "6-31g", 1),
    "HF stretched": Molecule(_pair("F", "H", 2.0), "cc-pvdz", 1, 13),
    "OH": Molecule(_pair("O", "H", 0.97), "cc-pvdz", 1, 15, ms2=1),
    "CH2 triplet": Molecule(_bent("C", 1.08, 134), "6-31g*", 1, ms2=2),
    "CO": Molecule(_pair("C", "O", 1.13), "6-31g", 2, 12),
    "CN stretched": Molecule(_pair("C", "N", 1.6), "6-31g", 2, 12, ms2=1),
    "NH3": Molecule(_pyramid("N", 0.94, 0.38), "6-31g", 1, 12),
    "H12 at 1.0": Molecule(_chain(12, 1.0), "sto-3g"),
    "H12 at 1.6": Molecule(_chain(12, 1.6), "sto-3g"),
    "H11 local": Molecule(_chain(11, 1.5), "sto-3g", ms2=1, local=True),
    "Hubbard 4x4, 10, k": Hubbard(_SQUARE, 4, 10, "momentum", -19.5809375254),
    "Hubbard ring 14, 6, k": Hubbard([[14]], 6, 6, "momentum"),
    "Hubbard ring 12, sites": Hubbard([[12]], 4, 10, "site"),
    "Gas 7 polarised": Gas(2, 66, 7, 7),
    "Gas 8": Gas(1, 38, 8),
    "H12 local": Molecule(_chain(12, 1.8), "sto-3g", local=True),
    "Hubbard ring 14, 6, sites": Hubbard([[14]], 2, 6, "site"),
    "Hubbard 2x6, sites": Hubbard([[2, 0], [0, 6]], 8, 12, "site"),
    "H11 local at 1.2": Molecule(_chain(11, 1.2), "sto-3g", ms2=1, local=True),
    "Hubbard ring 12, half, sites": Hubbard([[12]], 6, 12, "site"),
    "Hubbard 3x4, 6, sites": Hubbard([[3, 0], [0, 4]], 4, 6, "site"),
}
# No rule was tuned on these, but they were run before the last rules were fixed.
SEEN: dict[str, Known] = {
    "C2": Molecule(_pair("C", "C", 1.24253), "cc-pvdz", published=-75.7319604),
    "C2 valence": Molecule(_pair("C", "C", 1.24253), "cc-pvdz", 2, published=-75.728557),
    "BH": Molecule(_pair("B", "H", 1.23), "cc-pvdz"),
    "BeH2": Molecule("Be 0 0 0; H 0 0.2 1.4; H 0 0.2 -1.3", "6-31g*"),
    "CH2 singlet": Molecule(_bent("C", 1.11, 102), "6-31g*", 1),
    "NH2": Molecule(_bent("N", 1.02, 103), "cc-pvdz", 1, 15, ms2=1),
    "NH triplet": Molecule(_pair("N", "H", 1.04), "cc-pvdz", 1, ms2=2),
    "H2O+": Molecule(_bent("O", 1.0, 109), "cc-pvdz", 1, 15, ms2=1, charge=1),
    "H2S": Molecule(_bent("S", 1.34, 92), "6-31g*", 5, 13),
    "HCl stretched": Molecule(_pair("Cl", "H", 2.4), "cc-pvdz", 5, 13),
    "BeO": Molecule(_pair("Be", "O", 1.33), "6-31g", 2, 13),
    "LiF": Molecule(_pair("Li", "F", 1.9), "6-31g", 2, 13),
    "BN triplet": Molecule(_pair("B", "N", 1.33), "6-31g", 2, 13, ms2=2),
    "NO": Molecule(_pair("N", "O", 1.15), "6-31g", 2, 12, ms2=1),
    "CO stretched": Molecule(_pair("C", "O", 1.6), "6-31g", 2, 12),
    "HCN": Molecule("H 0 0 -1.07; C 0 0 0; N 0 0 1.16", "6-31g", 2, 12),
    "NH3 stretched": Molecule(_pyramid("N", 1.5, 0.6), "6-31g", 1, 12),
    "H12 at 1.3": Molecule(_chain(12, 1.3), "sto-3g"),
    "Hubbard 13, 10, k": Hubbard([[3, 2], [-2, 3]], 4, 10, "momentum"),
    "Gas 7 dilute": Gas(5, 66, 7, 7),
    "Gas 6": Gas(2, 66, 6),
}
_METHANE = "C 0 0 0; H 0.63 0.63 0.63; H -0.63 -0.63 0.63; H -0.63 0.63 -0.63; H 0.63 -0.63 -0.63"
HELD_OUT: dict[str, Known] = {
    "HF": Molecule(_pair("F", "H", 0.92), "cc-pvdz", 1),
    "HF at 1.6": Molecule(_pair("F", "H", 1.6), "cc-pvdz", 1),
    "OH-": Molecule(_pair("O", "H", 0.96), "cc-pvdz", 1, charge=-1),
    "H2O at 1.4": Molecule(_bent("O", 1.4, 104.5), "cc-pvdz", 1, 17),
    "PH3": Molecule(_pyramid("P", 1.19, 0.77), "6-31g*", 5, 16),
    "CH4": Molecule(_METHANE, "6-31g", 1),
    "CH": Molecule(_pair("C", "H", 1.12), "cc-pvdz", ms2=1),
    "CH3": Molecule(_pyramid("C", 1.07, 0.1), "6-31g*", 1, 18, ms2=1),
    "NH2 stretched": Molecule(_bent("N", 1.5, 103), "cc-pvdz", 1, 18, ms2=1),
    "BH3": Molecule(_pyramid("B", 1.19, 0.05), "cc-pvdz", 1, 22),
    "Be2": Molecule(_pair("Be", "Be", 2.45), "6-31g"),
    "C2 at 1.4": Molecule(_pair("C", "C", 1.4), "6-31g", 2),
    "N2 at 1.5": Molecule(_pair("N", "N", 1.5), "6-31g", 2, 15),
    "O2": Molecule(_pair("O", "O", 1.21), "6-31g", 2, 14, ms2=2),
    "BF": Molecule(_pair("B", "F", 1.26), "6-31g", 2, 15),
    "C2H2": Molecule("H 0 0 -1.66; C 0 0 -0.6; C 0 0 0.6; H 0 0 1.66", "6-31g", 2, 15),
    "H8 6-31G": Molecule(_chain(8, 1.2), "6-31g"),
    "H13 at 1.2": Molecule(_chain(13, 1.2), "sto-3g", ms2=1),
    "Hubbard ring 14, 10, k": Hubbard([[14]], 4, 10, "momentum"),
    "Hubbard 3x4, 10, k": Hubbard([[3, 0], [0, 4]], 6, 10, "momentum"),
    "H11 local at 2.0": Molecule(_chain(11, 2.0), "sto-3g", ms2=1, local=True),
    "H12 local at 1.4": Molecule(_chain(12, 1.4), "sto-3g", local=True),
    "Hubbard 3x4, half, sites": Hubbard([[3, 0], [0, 4]], 10, 12, "site"),
    "Hubbard ring 12, 8, sites": Hubbard([[12]], 8, 8, "site"),
    "Hubbard 2x6, 10, sites": Hubbard([[2, 0], [0, 6]], 5, 10, "site"),
    "Gas 10": Gas(1, 38, 10),
    "Gas 8 dilute": Gas(3, 38, 8),
}
SYSTEMS = TUNED | SEEN | HELD_OUT


def prepared(name: str, folder: Path) -> tuple[dict[str, Any], float]:
    """The `system` section and the exact energy, which are kept in `folder`."""
    known = SYSTEMS[name]
    stem = folder.resolve() / "".join(x if x.isalnum() else "-" for x in name)
    record = stem.with_suffix(".json")
    if not (record.exists() and json.loads(record.read_text())[0] == repr(known)):
        folder.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps([repr(known), *known.prepare(stem.with_suffix(".FCIDUMP"))]))
    return tuple(json.loads(record.read_text())[1:])
