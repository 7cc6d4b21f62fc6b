"""What coupled cluster would cost, from the counts of orbitals alone, so that restarts agree."""

from dataclasses import dataclass
from math import inf

import numpy as np

from fciqmc_cli.coupled_cluster.solution import irreps_of, is_closed_shell
from fciqmc_cli.system.system import System

# Times are in spawning attempts: to import PySCF and iterate on the smallest system, and for each
# of PySCF's multiplications.
_FIXED, _PER_PRODUCT = 2e7, 0.01
_ITERATIONS = 15
_OPEN_SHELL_TIME, _OPEN_SHELL_MEMORY = 3, 3
_PYSCF_BYTES, _BYTES_PER_TUPLE = 90e6, 120
# In arrays of orbitals^4 and of (filled x empty)^2 numbers.
_INTEGRAL_COPIES, _AMPLITUDE_COPIES = 1.5, 50


@dataclass(frozen=True)
class Cost:
    """Of CCSD(T)."""

    attempts: float
    passing_bytes: float  # on the root, while PySCF runs
    lasting_bytes: float  # the library, and the singles and doubles
    triples_bytes: float  # that a wave function with triples takes besides


def _tuple_counts(spins: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """[how many are beta, their irrep], of the sets of three among these spin orbitals."""
    counts, all_irreps = np.zeros((4, 4, 8)), np.arange(8)
    counts[0, 0, 0] = 1
    for spin, irrep in zip(spins, irreps, strict=True):
        counts[1:, spin:] += counts[:-1, : 4 - spin][..., all_irreps ^ irrep]
    return counts[3]


def _triples_bytes(system: System) -> float:
    """The amplitudes and the lists of three particles. A closed shell stores half."""
    holes, particles = (
        _tuple_counts(np.nonzero(side)[0], irreps_of(system)[side])
        for side in (system.reference, ~system.reference)
    )
    count = (holes * particles).sum() / (1 + is_closed_shell(system))
    return float(4 * count + _BYTES_PER_TUPLE * particles.sum()) if count else inf


def cost_of(system: System) -> Cost:
    filled = max(system.electrons)
    empty, is_open = system.orbitals - min(system.electrons), not is_closed_shell(system)
    iteration = filled**2 * empty**4 + 6 * (filled * empty) ** 3
    products = _ITERATIONS * iteration + filled**3 * empty**3 * system.orbitals
    numbers = _INTEGRAL_COPIES * system.orbitals**4 + _AMPLITUDE_COPIES * (filled * empty) ** 2
    return Cost(
        (_FIXED + _PER_PRODUCT * products) * (_OPEN_SHELL_TIME if is_open else 1),
        8 * numbers * (_OPEN_SHELL_MEMORY if is_open else 1),
        _PYSCF_BYTES + 6 * (filled * empty) ** 2,
        _triples_bytes(system),
    )
