"""Systems whose full-CI energy is known, each far too large for the core to take whole."""

import json
import math
from pathlib import Path
from typing import Any

from scripts.known_energies import Copies, Gas, Hubbard, Known, Molecule

_BOHR = 0.52917721092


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
_METHANE = "C 0 0 0; H 0.63 0.63 0.63; H -0.63 -0.63 0.63; H -0.63 0.63 -0.63; H 0.63 -0.63 -0.63"
_HYDROGEN_CYANIDE = "H 0 0 -1.07; C 0 0 0; N 0 0 1.16"
_BERYLLIUM = Molecule("Be 0 0 0", "sto-3g", 1)
_BERYLLIUM_HYDRIDE = Molecule("Be 0 0 0; H 0 0 1.33; H 0 0 -1.33", "sto-3g", 1)
_HYDROGEN = Molecule(_chain(2, 1.3), "sto-3g")
_NITROGEN = Molecule(_pair("N", "N", 1.1), "sto-3g", 4)
# docs/validation.md and docs/performance.md give the sources of the published energies.
CHROMIUM = Molecule(_pair("Cr", "Cr", 1.5), "Ahlrichs VDZ", 12, published=-2086.42095)
# These two energies come from our own ladders, to about 2e-5 and 3e-4, so they serve only to judge
# when a run is close.
CARBON_MONOXIDE = Molecule(_pair("C", "O", 1.128), "cc-pvdz", 2, published=-113.05583)
OZONE = Molecule("O 0 0 0; O 0 1.0885 0.6672; O 0 -1.0885 0.6672", "6-31g", 3, published=-224.6072)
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
    "4 Be spread": Copies(Molecule("Be 0 0 0", "6-31g", 1), 4, spread=True),
    "8 Be spread": Copies(_BERYLLIUM, 8, spread=True),
    "16 Be": Copies(_BERYLLIUM, 16),
    "8 H2 spread": Copies(Molecule(_chain(2, 1.0), "6-31g"), 8, spread=True),
    "16 H2 spread": Copies(Molecule(_chain(2, 0.74), "sto-3g"), 16, spread=True),
    "16 H2 at 1.3 spread": Copies(_HYDROGEN, 16, spread=True),
    "32 H2 at 1.3": Copies(_HYDROGEN, 32),
    "2 N2 spread": Copies(Molecule(_pair("N", "N", 1.1), "6-31g", 2, 12), 2, spread=True),
    "4 N2 spread": Copies(_NITROGEN, 4, spread=True),
    "8 N2": Copies(_NITROGEN, 8),
    "4 H2O spread": Copies(Molecule(_bent("O", 1.0, 104.5), "sto-3g", 1), 4, spread=True),
    "4 H2O 6-31G spread": Copies(Molecule(_bent("O", 0.96, 104.5), "6-31g", 1), 4, spread=True),
    "16 H2 6-31G spread": Copies(Molecule(_chain(2, 0.74), "6-31g"), 16, spread=True),
    "8 Be all spread": Copies(Molecule("Be 0 0 0", "sto-3g"), 8, spread=True),
}
# These were run before the last rules were fixed, and were in view when those were chosen.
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
    "HCN": Molecule(_HYDROGEN_CYANIDE, "6-31g", 2, 12),
    "NH3 stretched": Molecule(_pyramid("N", 1.5, 0.6), "6-31g", 1, 12),
    "H12 at 1.3": Molecule(_chain(12, 1.3), "sto-3g"),
    "Hubbard 13, 10, k": Hubbard([[3, 2], [-2, 3]], 4, 10, "momentum"),
    "Gas 7 dilute": Gas(5, 66, 7, 7),
    "Gas 6": Gas(2, 66, 6),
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
    "16 He spread": Copies(Molecule("He 0 0 0", "6-31g"), 16, spread=True),
    "8 LiH spread": Copies(Molecule(_pair("Li", "H", 1.6), "sto-3g", 1), 8, spread=True),
    "8 Mg spread": Copies(Molecule("Mg 0 0 0", "sto-3g", 5), 8, spread=True),
    "4 BH spread": Copies(Molecule(_pair("B", "H", 1.23), "sto-3g", 1), 4, spread=True),
    "2 HF spread": Copies(Molecule(_pair("F", "H", 0.92), "6-31g", 1), 2, spread=True),
    "2 CO spread": Copies(Molecule(_pair("C", "O", 1.13), "sto-3g", 2), 2, spread=True),
    "4 H4 spread": Copies(Molecule(_chain(4, 1.1), "sto-3g"), 4, spread=True),
    "8 H4": Copies(Molecule(_chain(4, 1.1), "sto-3g"), 8),
    "4 NH3": Copies(Molecule(_pyramid("N", 0.94, 0.38), "sto-3g", 1), 4),
    "10 F2": Copies(Molecule(_pair("F", "F", 1.41), "sto-3g", 6), 10),
    "SiH2": Molecule(_bent("Si", 1.52, 92), "cc-pvdz", 5),
    "HCl": Molecule(_pair("Cl", "H", 1.27), "cc-pvdz", 5),
    "H3O+": Molecule(_pyramid("O", 0.94, 0.3), "6-31g", 1, charge=1),
    "NH2-": Molecule(_bent("N", 1.03, 102), "cc-pvdz", 1, 17, charge=-1),
    "CN-": Molecule(_pair("C", "N", 1.18), "6-31g", 2, 14, charge=-1),
    "NO+ stretched": Molecule(_pair("N", "O", 1.4), "6-31g", 2, 14, charge=1),
    "F2": Molecule(_pair("F", "F", 1.41), "6-31g", 2, 14),
    "F2 stretched": Molecule(_pair("F", "F", 2.0), "6-31g", 2, 14),
    "SH": Molecule(_pair("S", "H", 1.34), "cc-pvdz", 5, ms2=1),
    "BH2": Molecule(_bent("B", 1.18, 129), "6-31g*", ms2=1),
    "NF triplet": Molecule(_pair("N", "F", 1.32), "6-31g", 2, 13, ms2=2),
    "H12 at 0.8": Molecule(_chain(12, 0.8), "sto-3g"),
    "H13 at 1.5": Molecule(_chain(13, 1.5), "sto-3g", ms2=1),
    "H12 local at 1.6": Molecule(_chain(12, 1.6), "sto-3g", local=True),
    "Hubbard ring 14, 10, weak, k": Hubbard([[14]], 2, 10, "momentum"),
    "Hubbard 13, 10, strong, k": Hubbard([[3, 2], [-2, 3]], 8, 10, "momentum"),
    "Hubbard ring 12, weak, sites": Hubbard([[12]], 3, 10, "site"),
    "Gas 8 dense": Gas(0.5, 38, 8),
    "8 H2 at 1.4 spread": Copies(Molecule(_chain(2, 1.4), "6-31g"), 8, spread=True),
    "16 H2 at 1.0 spread": Copies(Molecule(_chain(2, 1.0), "sto-3g"), 16, spread=True),
    "4 BeH2 spread": Copies(_BERYLLIUM_HYDRIDE, 4, spread=True),
    "2 NH3 spread": Copies(Molecule(_pyramid("N", 1.0, 0.4), "sto-3g", 1), 2, spread=True),
    "2 H6 spread": Copies(Molecule(_chain(6, 1.2), "sto-3g"), 2, spread=True),
    "2 Ne spread": Copies(Molecule("Ne 0 0 0", "cc-pvdz", 1), 2, spread=True),
    "8 F2 spread": Copies(Molecule(_pair("F", "F", 1.41), "sto-3g", 6), 8, spread=True),
    "6 BeH2": Copies(_BERYLLIUM_HYDRIDE, 6),
    "4 H6": Copies(Molecule(_chain(6, 1.2), "sto-3g"), 4),
    "3 HF": Copies(Molecule(_pair("F", "H", 1.2), "6-31g", 1), 3),
    "CH2-": Molecule(_bent("C", 1.12, 103), "6-31g*", 1, 16, ms2=1, charge=-1),
    "NH2+ triplet": Molecule(_bent("N", 1.03, 150), "cc-pvdz", 1, 21, ms2=2, charge=1),
    "PH triplet": Molecule(_pair("P", "H", 1.42), "cc-pvdz", 5, ms2=2),
    "AlH3": Molecule(_pyramid("Al", 1.58, 0.05), "6-31g*", 5, 18),
    "SH- stretched": Molecule(_pair("S", "H", 1.9), "cc-pvdz", 5, 15, charge=-1),
    "H2O at 1.2": Molecule(_bent("O", 1.2, 100), "6-31g*", 1, 15),
    "SiO": Molecule(_pair("Si", "O", 1.51), "6-31g", 6, 13),
    "P2": Molecule(_pair("P", "P", 1.89), "6-31g", 10, 13),
    "BO": Molecule(_pair("B", "O", 1.2), "6-31g", 2, 13, ms2=1),
    "H12 at 1.15": Molecule(_chain(12, 1.15), "sto-3g"),
    "H11 local at 1.7": Molecule(_chain(11, 1.7), "sto-3g", ms2=1, local=True),
    "Hubbard ring 14, 10, 3, k": Hubbard([[14]], 3, 10, "momentum"),
    "Hubbard 13, 10, 6, k": Hubbard([[3, 2], [-2, 3]], 6, 10, "momentum"),
    "Gas 8 at 2": Gas(2, 38, 8),
    "8 He spread": Copies(Molecule("He 0 0 0", "cc-pvdz"), 8, spread=True),
    "8 H2 at 0.8 spread": Copies(Molecule(_chain(2, 0.8), "6-31g"), 8, spread=True),
    "4 H4 at 1.4 spread": Copies(Molecule(_chain(4, 1.4), "sto-3g"), 4, spread=True),
    "4 LiH spread": Copies(Molecule(_pair("Li", "H", 2.2), "6-31g", 1), 4, spread=True),
    "4 AlH spread": Copies(Molecule(_pair("Al", "H", 1.65), "sto-3g", 5), 4, spread=True),
    "2 H2O spread": Copies(Molecule(_bent("O", 1.1, 104.5), "6-31g", 1, 10), 2, spread=True),
    "2 BH3 spread": Copies(Molecule(_pyramid("B", 1.19, 0.05), "sto-3g", 1), 2, spread=True),
    "2 P2 spread": Copies(Molecule(_pair("P", "P", 1.89), "sto-3g", 10), 2, spread=True),
    "12 Mg": Copies(Molecule("Mg 0 0 0", "sto-3g", 5), 12),
    "6 BH": Copies(Molecule(_pair("B", "H", 1.3), "sto-3g", 1), 6),
    "4 CO": Copies(Molecule(_pair("C", "O", 1.2), "sto-3g", 2), 4),
    "5 H2O": Copies(Molecule(_bent("O", 1.3, 104.5), "sto-3g", 1), 5),
}
HELD_OUT: dict[str, Known] = {
    "NH4+": Molecule(_METHANE.replace("C", "N").replace("0.63", "0.59"), "6-31g", 1, charge=1),
    "SiH4": Molecule(_METHANE.replace("C", "Si").replace("0.63", "0.85"), "6-31g", 5),
    "OH- stretched": Molecule(_pair("O", "H", 1.3), "cc-pvdz", 1, charge=-1),
    "HF+": Molecule(_pair("F", "H", 1.0), "cc-pvdz", 1, ms2=1, charge=1),
    "H2F+": Molecule(_bent("F", 0.96, 112), "cc-pvdz", 1, 18, charge=1),
    "H2O at 0.9": Molecule(_bent("O", 0.9, 120), "cc-pvdz", 1, 19),
    "PH2": Molecule(_bent("P", 1.42, 92), "cc-pvdz", 5, 19, ms2=1),
    "CH3+": Molecule(_pyramid("C", 1.09, 0.02), "cc-pvdz", 1, 23, charge=1),
    "CS": Molecule(_pair("C", "S", 1.54), "6-31g", 6, 14),
    "PN": Molecule(_pair("P", "N", 1.49), "6-31g", 6, 14),
    "CF": Molecule(_pair("C", "F", 1.27), "6-31g", 2, 14, ms2=1),
    "HNC": Molecule("H 0 0 -1.0; N 0 0 0; C 0 0 1.17", "6-31g", 2, 14),
    "H12 at 1.45": Molecule(_chain(12, 1.45), "sto-3g"),
    "H13 at 0.9": Molecule(_chain(13, 0.9), "sto-3g", ms2=1),
    "H12 local at 1.1": Molecule(_chain(12, 1.1), "sto-3g", local=True),
    "Hubbard ring 14, 10, 5, k": Hubbard([[14]], 5, 10, "momentum"),
    "Hubbard 13, 10, weak, k": Hubbard([[3, 2], [-2, 3]], 3, 10, "momentum"),
    "Hubbard 2x6, 8, sites": Hubbard([[2, 0], [0, 6]], 4, 8, "site"),
    "Gas 6 dilute": Gas(4, 66, 6),
    "2 H2S spread": Copies(Molecule(_bent("S", 1.34, 92), "6-31g", 5, 9), 2, spread=True),
    "2 BF spread": Copies(Molecule(_pair("B", "F", 1.26), "sto-3g", 2), 2, spread=True),
    "4 H4 at 0.9 spread": Copies(Molecule(_chain(4, 0.9), "sto-3g"), 4, spread=True),
    "4 HF spread": Copies(Molecule(_pair("F", "H", 1.1), "6-31g", 1, 7), 4, spread=True),
    "8 H2 at 1.2 spread": Copies(Molecule(_chain(2, 1.2), "6-31g"), 8, spread=True),
    "3 N2": Copies(Molecule(_pair("N", "N", 1.2), "sto-3g", 2), 3),
    "4 CH4": Copies(Molecule(_METHANE, "sto-3g", 1), 4),
    "SiH3": Molecule(_pyramid("Si", 1.41, 0.46), "6-31g*", 5, 18, ms2=1),
    "OH+ triplet": Molecule(_pair("O", "H", 1.03), "cc-pvdz", 1, ms2=2, charge=1),
    "H2S stretched": Molecule(_bent("S", 2.0, 92), "6-31g*", 5, 15),
    "AlF": Molecule(_pair("Al", "F", 1.65), "6-31g", 6, 15),
    "SO triplet": Molecule(_pair("S", "O", 1.48), "6-31g", 6, 13, ms2=2),
    "N2 at 1.8": Molecule(_pair("N", "N", 1.8), "6-31g", 2, 14),
    "CO+": Molecule(_pair("C", "O", 1.12), "6-31g", 2, 14, ms2=1, charge=1),
    "H8 6-31G at 1.7": Molecule(_chain(8, 1.7), "6-31g"),
    "H11 local at 1.35": Molecule(_chain(11, 1.35), "sto-3g", ms2=1, local=True),
    "Hubbard 13, 10, 5, k": Hubbard([[3, 2], [-2, 3]], 5, 10, "momentum"),
    "Hubbard 3x4, 10, sites": Hubbard([[3, 0], [0, 4]], 8, 10, "site"),
    "Gas 8 at 4": Gas(4, 38, 8),
    "2 SiH2 spread": Copies(Molecule(_bent("Si", 1.52, 92), "6-31g", 5, 10), 2, spread=True),
    "2 CS spread": Copies(Molecule(_pair("C", "S", 1.54), "sto-3g", 6), 2, spread=True),
    "2 HCN spread": Copies(Molecule(_HYDROGEN_CYANIDE, "sto-3g", 2), 2, spread=True),
    "2 LiF spread": Copies(Molecule(_pair("Li", "F", 1.56), "6-31g", 1, 10), 2, spread=True),
    "3 Ar": Copies(Molecule("Ar 0 0 0", "6-31g*", 5), 3),
    "4 HCl spread": Copies(Molecule(_pair("Cl", "H", 1.5), "6-31g", 5), 4, spread=True),
    "4 SiH2 spread": Copies(Molecule(_bent("Si", 1.52, 92), "sto-3g", 5), 4, spread=True),
    "4 H6 at 1.0 spread": Copies(Molecule(_chain(6, 1.0), "sto-3g"), 4, spread=True),
    "4 Ne spread": Copies(Molecule("Ne 0 0 0", "6-31g", 1), 4, spread=True),
    "3 PH3": Copies(Molecule(_pyramid("P", 1.19, 0.77), "sto-3g", 5), 3),
    "2 N2 at 1.35": Copies(Molecule(_pair("N", "N", 1.35), "6-31g", 2, 10), 2),
    "5 H4 at 1.5": Copies(Molecule(_chain(4, 1.5), "sto-3g"), 5),
    "Be2 at 2.8": Molecule(_pair("Be", "Be", 2.8), "cc-pvdz", 2),
    "LiH2-": Molecule("Li 0 0 0; H 0 0 1.75; H 0 0 -1.75", "cc-pvdz", charge=-1),
    "MgO": Molecule(_pair("Mg", "O", 1.75), "6-31g", 6, 13),
    "NH stretched": Molecule(_pair("N", "H", 1.7), "cc-pvdz", 1, ms2=2),
}
SYSTEMS = TUNED | SEEN | HELD_OUT
# In the site basis, or in local orbitals.
ON_SITES = [
    name
    for name, known in SYSTEMS.items()
    if getattr(known, "basis", None) == "site" or getattr(known, "local", False)
]


def prepared(name: str, folder: Path) -> tuple[dict[str, Any], float]:
    """The `system` section and the exact energy, which are kept in `folder`."""
    known = SYSTEMS[name]
    stem = folder.resolve() / "".join(x if x.isalnum() else "-" for x in name)
    record = stem.with_suffix(".json")
    if not (record.exists() and json.loads(record.read_text())[0] == repr(known)):
        folder.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps([repr(known), *known.prepare(stem.with_suffix(".FCIDUMP"))]))
    return tuple(json.loads(record.read_text())[1:])
