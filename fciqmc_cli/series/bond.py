"""The bond length and the harmonic frequency of a diatomic molecule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import constants

from fciqmc_cli.analysis.spectrum import Difference
from fciqmc_cli.input.elements import ATOMIC_NUMBERS, GHOST, element_in, standard_label
from fciqmc_cli.input.geometry import read_geometry
from fciqmc_cli.series.minimum import Minimum, minimum_of
from fciqmc_cli.series.point import Point

WAVENUMBERS = constants.value("hartree-inverse meter relationship") / 100  # per cm, in a hartree
_BOHR = constants.value("Bohr radius") / constants.angstrom
_DALTON = 1 / constants.value("electron mass in u")
# Over this relative uncertainty of the frequency, a linear propagation of errors means little.
_ROUGHEST = 0.5


@dataclass(frozen=True)
class Bond:
    minimum: Minimum
    unit: str  # of the length
    masses: tuple[float, ...]  # in daltons

    @property
    def length(self) -> Difference:
        return Difference(float(self.minimum.fit.values[0]), float(self.minimum.uncertainties[0]))

    @property
    def frequency(self) -> Difference:
        """Per centimetre."""
        reduced = _DALTON / sum(1 / mass for mass in self.masses)
        scale = WAVENUMBERS * (_BOHR if self.unit == "angstrom" else 1) / math.sqrt(reduced)
        root = Difference(float(self.minimum.fit.values[1]), float(self.minimum.uncertainties[1]))
        return root.scaled(scale)


def diatomic(point: Point) -> tuple[list[str], float] | None:
    """Its elements and their distance."""
    molecule = point.settings.system.molecule
    atoms = read_geometry(molecule.atoms, molecule.variables).atoms if molecule else []
    labels = [str(standard_label(name)) for name, _ in atoms]
    if len(atoms) != 2 or any(label.startswith(GHOST) for label in labels):
        return None
    return sorted(map(element_in, labels)), math.dist(atoms[0][1], atoms[1][1])


def bond_of(points: Sequence[Point]) -> Bond | str | None:
    """Of finished points of one state; or why there is none; None unless a bond is varied."""
    pairs = [pair for point in points if (pair := diatomic(point))]
    if len(pairs) < max(len(points), 1) or any(pair[0] != pairs[0][0] for pair in pairs):
        return None
    curve = {
        round(distance, 9): point.total
        for point, (_, distance) in zip(points, pairs, strict=True)
        if point.is_bounded
    }
    if len({round(distance, 9) for _, distance in pairs}) < 2:
        return None
    if len(curve) < 3:
        return "they need three distances whose energies have a bound, and better five."
    minimum = minimum_of(list(curve), list(curve.values()))
    if not minimum:
        lowest = min(curve, key=lambda distance: curve[distance].value)
        return f"the points enclose no minimum. Add some on both sides of {lowest:g}."
    if minimum.uncertainties[1] > _ROUGHEST * minimum.fit.values[1]:
        if minimum.from_form[1] > minimum.from_energies[1]:
            return f"too few points lie near the minimum. Add some about {minimum.fit.centre:g}."
        return "the energies are too uncertain. Lower stop.accuracy, or spread the points wider."
    from pyscf.data.elements import COMMON_ISOTOPE_MASSES

    masses = tuple(COMMON_ISOTOPE_MASSES[ATOMIC_NUMBERS[element]] for element in pairs[0][0])
    molecule = points[0].settings.system.molecule
    assert molecule
    return Bond(minimum, molecule.unit, masses)
