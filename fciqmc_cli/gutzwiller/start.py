"""The first walkers of a guided run: samples of its Gutzwiller function."""

import math

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.gutzwiller.function import compiled
from fciqmc_cli.gutzwiller.optimisation import MOVES_PER_SITE, Guide
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector, summed

_MOST_SAMPLES, _DISCARDED_SWEEPS = 100_000, 5


def first_walkers(
    guide: Guide, hamiltonian: Hamiltonian, walkers: float, seed: int
) -> SparseVector:
    """Amplitudes whose mean is T, on determinants drawn from |T| times the Jastrow factor."""
    function, chains = compiled(hamiltonian, guide.arrays), guide.samples.copy()
    random, samples = np.random.default_rng(seed), []
    count = math.ceil(min(walkers, _MOST_SAMPLES))
    for _ in range(_DISCARDED_SWEEPS + math.ceil(count / len(chains))):
        budget.check()
        moves = MOVES_PER_SITE * hamiltonian.system.orbitals
        function.wander(chains, moves, 1, int(random.integers(2**63)))
        samples.append(chains.copy())
    determinants = np.concatenate(samples)[-count:]
    logarithms, signs = function.measure(determinants, False)
    amplitudes = np.sign(signs) * np.exp(-logarithms)
    population = np.exp((guide.power - 1) * logarithms).sum()
    return summed(SparseVector(determinants, amplitudes * walkers / population))
