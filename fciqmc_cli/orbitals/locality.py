"""Whether orbitals are local, as judged from a low determinant in them.

In canonical orbitals a low determinant pairs nearly all the electrons that its ms2 allows. In
orbitals on separate atoms or sites, each holds one electron, and many opposite spins stay unpaired.
"""

import numpy as np

from fciqmc_cli.system.search import open_shells

# Excess open shells. Two may be an open-shell singlet in any orbitals, and four a stretched
# double bond.
LIKELY_LOCAL, SURELY_LOCAL = 4, 6


def excess_open_shells(occupied: np.ndarray) -> int:
    """The singly occupied orbitals of [spin, orbital], beyond those that its ms2 needs."""
    return open_shells(occupied) - abs(int(occupied[0].sum()) - int(occupied[1].sum()))


def are_local(excess: int, threshold: int = LIKELY_LOCAL) -> bool:
    """`excess` is `excess_open_shells` of the reference, or of another low determinant."""
    return excess >= threshold


def is_like_a_lattice(occupied: np.ndarray) -> bool:
    """Whether most orbitals hold one electron, and their spins are opposed."""
    excess = excess_open_shells(occupied)
    return excess >= SURELY_LOCAL and 2 * excess > occupied.shape[1]
