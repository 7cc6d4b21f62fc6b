"""The point group of a geometry and its axes, which give the irreps their names.

PySCF chooses the axes anew for each geometry. As a rectangle passes through a square, B1u and B2u
change places.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from fciqmc_cli.input.geometry import read_geometry
from fciqmc_cli.molecules.hartree_fock import irrep_names
from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule
from fciqmc_cli.series.point import Point

_S_AND_P = {"default": [[0, [1.0, 1.0]], [1, [1.0, 1.0]]]}
# The digit in the B irreps that go with x, y and z, where those axes may be exchanged.
_DIGITS = {"D2h": "321", "D2": "321", "C2v": "12"}


@dataclass(frozen=True)
class Frame:
    group: str
    axes: list[list[float]]

    @classmethod
    def of(cls, point: Point) -> Self:
        given = point.settings.system.molecule
        assert given
        atoms = read_geometry(given.atoms, given.variables).atoms
        keys = {"atom": atoms, "unit": given.unit, "symmetry": given.symmetry}
        molecule = pyscf_molecule(keys | {"basis": _S_AND_P, "ecp": {}})
        axes = molecule._symm_axes if molecule.symmetry else np.eye(3)
        return cls(molecule.groupname, np.array(axes).tolist())

    def is_like(self, other: "Frame") -> bool:
        return self.group == other.group and all(a == b for a, b in self._renaming(other).items())

    def renamed(self, irrep: int | str, other: "Frame") -> int | str:
        """An irrep of this frame, by Molpro's number or by name, in an `other` of its group."""
        names = [name.lower() for name in irrep_names(self.group)]
        is_number = isinstance(irrep, int) and 1 <= irrep <= len(names)
        name = names[int(irrep) - 1] if is_number else str(irrep).lower()
        moved = name.translate(self._renaming(other)) if name.startswith("b") else name
        return names.index(moved) + 1 if moved != name and name in names else irrep

    def _renaming(self, other: "Frame") -> dict[int, int]:
        digits = _DIGITS.get(self.group, "")
        overlaps = (np.array(self.axes) @ np.array(other.axes).T) ** 2
        order = max(
            itertools.permutations(range(len(digits))),
            key=lambda each: round(sum(overlaps[pair] for pair in enumerate(each)), 6),
        )
        return str.maketrans(digits, "".join(digits[n] for n in order))
