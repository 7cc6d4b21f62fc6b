"""Draws pairs of spin-adapted functions for density matrices, evenly over all excitations."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.hamiltonian.spin_adapted import integrals_of, spin_adapted_tables
from fciqmc_cli.kernel import native
from fciqmc_cli.steps.walkers import Walkers
from fciqmc_cli.system.system import System

_AT_ONCE = 1 << 16


class Pairs(NamedTuple):
    """On the rank that owns the bra."""

    bras: np.ndarray
    kets: np.ndarray
    weights: np.ndarray  # the ket's amplitude, over the attempts that are expected to find the bra
    sizes: np.ndarray  # of the ket's amplitude
    are_from_core: np.ndarray


def even_generator(system: System, singles_in_256: int) -> native.Hamiltonian:
    """H's own would never draw a pair whose element vanishes."""
    own = integrals_of(system)
    even = replace(own, one_body=np.ones_like(own.one_body), two_body=np.ones_like(own.two_body))
    return replace(spin_adapted_tables(system, even), singles_in_256=singles_in_256).compile()


def drawn_pairs(
    walkers: Walkers, replica: int, generator: native.Hamiltonian, rate: float, seed: list[int]
) -> Iterator[Pairs]:
    """Collective. Each walker makes `rate` attempts."""
    random, words = np.random.default_rng([*seed, walkers.communicator.rank]), generator.words
    amplitudes, functions = walkers.engine.state(replica), walkers.engine.determinants()
    ends = np.floor(rate * np.abs(amplitudes).cumsum() + random.random())

    def pieces() -> Iterator[SparseVector]:
        total = int(ends[-1]) if len(ends) else 0
        for first in range(0, total, _AT_ONCE):
            parents = np.searchsorted(ends, np.arange(first, min(first + _AT_ONCE, total)), "right")
            uniforms = random.bit_generator.random_raw(len(parents))
            bras, chances = native.propose(generator, functions[parents], uniforms)
            bras, parents, chances = (x[chances > 0] for x in (bras, parents, chances))
            weights = np.sign(amplitudes[parents]) / (rate * chances)
            about = [weights, np.abs(amplitudes[parents]), parents < walkers.own_core_size]
            kets = functions[parents].view(float)
            yield SparseVector(bras, np.hstack([kets, np.array(about).T]))

    for bras, rows in walkers.to_owners(pieces(), words + 3):
        weights, sizes, are_from_core = rows[:, words:].T
        yield Pairs(bras, rows[:, :words].copy().view(np.uint64), weights, sizes, are_from_core > 0)
