"""A molecule's two-electron integrals, from its functions to its orbitals, in bounded memory."""

from typing import Any

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.system.integrals import BLOCK_ELEMENTS, PairLayout

_MOST_PASSES = 24
_SHARE_OF_ROOM = 0.9
_BLOCK_BYTES = 3 * 8 * BLOCK_ELEMENTS


def _pairs(count: int) -> int:
    return count * (count + 1) // 2


def repulsion_integrals(molecule: Any) -> np.ndarray:
    """Over its functions, with eightfold symmetry."""
    pairs = _pairs(molecule.nao)
    # What the transformation will add, even with the most symmetry and the most passes.
    later = _pairs(pairs) + 8 * pairs**2 / _MOST_PASSES + _BLOCK_BYTES
    budget.require(8 * _pairs(pairs) + later, f"the integrals over {molecule.nao} functions")
    return budget.waiting_for(lambda: molecule.intor("int2e", aosym="s8"))


def transformed(repulsion: np.ndarray, coefficients: np.ndarray, layout: PairLayout) -> np.ndarray:
    """As `layout` stores them. Short of memory it makes several passes, with the same digits."""
    from pyscf.ao2mo._ao2mo import nr_e2
    from pyscf.lib import unpack_row

    functions, orbitals = coefficients.shape
    _, i, j = layout.members
    packed, width = i * (i + 1) // 2 + j, _pairs(functions)
    block = max(1, BLOCK_ELEMENTS // width)

    def turned(rows: np.ndarray) -> np.ndarray:
        budget.check()
        return nr_e2(rows, coefficients, (0, orbitals, 0, orbitals), "s4", "s2")

    fixed, least = 8 * layout.size + _BLOCK_BYTES, len(packed) // _MOST_PASSES + 1
    budget.require(fixed + 8 * width * least, "transforming the integrals")
    at_once = int(np.clip(_SHARE_OF_ROOM * (budget.room() - fixed) / (8 * width), least, len(i)))
    values, half = np.empty(layout.size), np.empty((at_once, width))
    for first in range(0, len(packed), at_once):
        wanted = packed[first : first + at_once]
        for start in range(0, width, block):
            rows = [unpack_row(repulsion, k) for k in range(start, min(start + block, width))]
            half[: len(wanted), start : start + block] = turned(np.array(rows))[:, wanted].T
        for start in range(0, len(wanted), block):
            for left, row in enumerate(turned(half[: len(wanted)][start:][:block]), first + start):
                right = np.arange(layout.first_of_irrep[left], left + 1)
                values[layout.row_start[left] + right] = row[packed[right]]
    return values
