"""PySCF's own NEVPT2, for active spaces in which it takes seconds."""

import copy
import math
from typing import Any

import numpy as np

_MOST_TERMS = 1e11
_SLOW_TERMS = 50  # the cost of a term of its n^8 contractions, over one of the three-body matrix


def is_affordable(orbitals: int, electrons: tuple[int, int]) -> bool:
    size = math.prod(math.comb(orbitals, count) for count in electrons)
    return size == 1 or orbitals**6 * (size + _SLOW_TERMS * orbitals**2) <= _MOST_TERMS


def whole_vector_energy(
    casci: Any, orbitals: np.ndarray, energies: np.ndarray, occupied: np.ndarray, vector: np.ndarray
) -> float:
    """`orbitals` are canonical, and `occupied` is [determinant, spin, active orbital]."""
    from pyscf import fci, mrpt

    twin, count = copy.copy(casci), casci.ncas
    twin.fcisolver, twin.mo_coeff, twin.mo_energy = fci.direct_spin1.FCI(), orbitals, energies
    twin.nelecas, twin.verbose = tuple(occupied[0].sum(axis=1).tolist()), 0
    twin.ci = np.zeros([math.comb(count, each) for each in twin.nelecas])
    strings = zip(twin.nelecas, (occupied @ (1 << np.arange(count))).T.copy(), strict=True)
    twin.ci[tuple(fci.cistring.strs2addr(count, *each) for each in strings)] = vector
    theirs = mrpt.NEVPT(twin)
    theirs.canonicalized = True
    return float(theirs.kernel())
