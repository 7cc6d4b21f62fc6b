"""Samples the density matrices of configuration state functions, which are free of spin."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.hamiltonian.density_layout import DensitySums
from fciqmc_cli.hamiltonian.spin_adapted import integrals_of
from fciqmc_cli.hamiltonian.spin_blocks import SpinBlocks
from fciqmc_cli.kernel import native
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.density import DensitySampler
from fciqmc_cli.steps.function_pairs import drawn_pairs, even_generator
from fciqmc_cli.steps.walkers import Walkers

_SINGLES_IN_256 = 64
_COPIES = 7  # of an array over four orbitals


class SpinFreeSampler(DensitySampler):
    """The core's pairs are too many to visit in every sample. They are visited once for several,
    with each replica's mean amplitudes, which are as independent as those of one step."""

    # Since the last flush: the weight and the energy in the sums, and the core's samples.
    _norm: float
    _energy: float
    _samples: int

    def __init__(self, walkers: Walkers, plan: Plan, seed: int) -> None:
        system = walkers.hamiltonian.system
        budget.require(_COPIES * 8 * system.orbitals**4, "spin-free density matrices")
        super().__init__(walkers, plan, 0.0)
        self._system, self._seed = system, [seed, plan.level.index]
        self._free = native.SpinFreeSums(walkers.hamiltonian.compiled, system.orbitals)
        self._blocks = SpinBlocks(system, self.layout)
        self._generator = even_generator(system, _SINGLES_IN_256)
        self._clear()

    def sample(self, energy: float, step: int = 0) -> list[float]:
        """Returns the norm, and the traces with H and S^2 as `DENSITY_SUMS` has them."""
        walkers, engine, core = self._walkers, self._walkers.engine, self._walkers.own_core_size
        if walkers.core is not self._core:
            self._flush()
        products, functions = engine.state(0) * engine.state(1), engine.determinants()
        outside = core + np.flatnonzero(products[core:])
        self._free.add_pairs(functions[outside], functions[outside], products[outside])
        self._norm += products[core:].sum()
        if len(walkers.core) < self._system.size:
            self._add_drawn_pairs(step)
        trace, self._energy = -self._energy, self._energy_of_sums()
        trace += self._energy
        if len(walkers.core):
            self._core_sums += engine.core_amplitudes.reshape(-1, 2).T
            self._samples += 1
            diagonal = walkers.hamiltonian.compiled.diagonal(functions[:core].copy())
            trace += engine.core_energy() + products[:core] @ diagonal
        norm, trace = walkers.communicator.sum(np.array([products.sum(), trace])).tolist()
        return [norm, trace, norm * self._system.ms2 * (self._system.ms2 + 2) / 4, norm]

    def assign(self, sums: DensitySums | None) -> None:
        self._clear()
        super().assign(sums)

    def _add_drawn_pairs(self, step: int) -> None:
        walkers, rate = self._walkers, self._attempts[1]
        for replica in (0, 1):
            seed = [*self._seed, step, replica]
            for pairs in drawn_pairs(walkers, replica, self._generator, rate, seed):
                places = walkers.engine.find(pairs.bras)
                is_exact = pairs.are_from_core & (places < walkers.own_core_size)
                kept = np.flatnonzero((places >= 0) & (places < len(walkers.engine)) & ~is_exact)
                other = walkers.engine.state(1 - replica)[places[kept]]
                # The other replica samples the same product from its other end. Each end counts
                # in proportion to its attempts, so that no light ket of a heavy bra makes a spike.
                shares = pairs.sizes[kept] / (pairs.sizes[kept] + np.abs(other))
                weights = pairs.weights[kept] * other * shares
                self._free.add_pairs(pairs.bras[kept], pairs.kets[kept], weights)

    def _energy_of_sums(self) -> float:
        constant, one, two = self._operator
        return float(
            constant * self._norm + np.vdot(one, self._free.one) + np.vdot(two, self._free.two)
        )

    @cached_property
    def _operator(self) -> tuple[float, np.ndarray, np.ndarray]:
        integrals = integrals_of(self._system)
        index = integrals.layout.index[0]
        two = np.array([integrals.between(pairs[:, None, None], index) for pairs in index])
        return integrals.constant - self._system.reference_energy, integrals.one_body[0], two

    def _flush(self) -> None:
        if self._samples:
            left, right = self._core_sums[0], self._core_sums[1] / self._samples
            self._free.add_space(self._core, left, right, *self._own_core)
            self._norm += left[slice(*self._own_core)] @ right[slice(*self._own_core)]
        if self._norm or self._free.two.any():
            added = self._blocks.sums_of(self._free, self._norm)
            for total, part in zip(self.sums.arrays, added.arrays, strict=True):
                total += part
        self._clear()

    def _clear(self) -> None:
        for array in (self._free.one, self._free.two, self._free.many):
            array[...] = 0
        self._core, self._own_core = self._walkers.core, self._walkers.own_core_range
        self._core_sums = np.zeros((2, len(self._core)))
        self._norm = self._energy = 0.0
        self._samples = 0


def spin_free_transitions(
    states: Sequence[Walkers], generator: native.Hamiltonian, seed: int, step: int
) -> np.ndarray:
    """As `sample_transitions`, with half of each element for either spin."""
    first, count = states[0], len(states)
    orbitals = first.hamiltonian.system.orbitals
    free = native.SpinFreeSums(first.hamiltonian.compiled, orbitals)
    sample = np.zeros((count, count, orbitals, orbitals))

    def one_body(bras: np.ndarray, kets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        free.one[...] = 0
        free.add_pairs(*(x[weights != 0] for x in (bras, kets, weights)))
        return free.one

    for n, walkers in enumerate(states):
        functions = walkers.engine.determinants().copy()
        for m, other in enumerate(states):
            weights = other.own_amplitudes_of(functions)[:, 1] * walkers.engine.state(0)
            sample[m, n] += one_body(functions, functions, weights)
        for replica in (0, 1):
            for pairs in drawn_pairs(walkers, replica, generator, 1.0, [seed, step, n, replica, 0]):
                for m, other in enumerate(states):
                    theirs = other.own_amplitudes_of(pairs.bras)[:, 1 - replica]
                    shares = pairs.sizes / (pairs.sizes + np.abs(theirs))
                    moves = one_body(pairs.bras, pairs.kets, pairs.weights * theirs * shares)
                    sample[(n, m) if replica else (m, n)] += moves.T if replica else moves
    return first.communicator.sum(np.stack([sample / 2] * 2, axis=2))
