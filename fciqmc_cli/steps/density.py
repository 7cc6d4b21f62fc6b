"""Samples the density matrices (Blunt et al., J. Chem. Phys. 142, 184107, section V C)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fciqmc_cli.hamiltonian.density_layout import DensityLayout, DensitySums
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.correlations import correlations_of, has_correlations, projectors_of
from fciqmc_cli.steps.density_history import batch_length, with_total
from fciqmc_cli.steps.walkers import Walkers

# A sample makes this share of a step's spawning attempts, so that it costs less than a step.
_ATTEMPT_SHARE = 0.25


class DensitySampler:
    def __init__(self, walkers: Walkers, plan: Plan, shift_offset: float) -> None:
        self.layout = DensityLayout(walkers.hamiltonian.system)
        self.sums = self.layout.zeros()
        self._walkers, self._offset = walkers, shift_offset
        self._attempts = (_ATTEMPT_SHARE * plan.core_attempts, _ATTEMPT_SHARE * plan.attempts)
        walkers.engine.set_density(self.layout, *self.sums.arrays)

    def sample(self, energy: float, step: int = 0) -> list[float]:
        """After the core has been projected, since that gathers its amplitudes.

        Returns those of the step's last sums that the engine does not measure itself.
        """
        walkers = self._walkers
        # (E - offset) / (E - H_00), kept finite while the energy is still near the reference's.
        own = walkers.hamiltonian.reference_diagonal
        excess = self._offset - own
        share = 1 - excess / min(energy - own, -abs(excess) / 10) if excess else 1
        walkers.engine.add_exact_density(walkers.reference_amplitudes(), share)
        for replica in (0, 1):
            walkers.engine.begin_density_spawning(replica, walkers.rates(*self._attempts)._asdict())
            walkers.deliver_spawns()
        return []

    def _flush(self) -> None:
        self._walkers.engine.flush_density()

    def assign(self, sums: DensitySums | None) -> None:
        self._flush()
        for index, array in enumerate(self.sums.arrays):
            array[...] = sums.arrays[index] if sums else 0
        history, correlations = (sums.history, sums.correlations) if sums else (None, None)
        self.sums = replace(self.sums, history=history, correlations=correlations)

    def note_samples(self, count: int) -> None:
        """After each sample, with their number so far. The root keeps the history."""
        if count % batch_length(count):
            return
        self._flush()
        communicator, layout = self._walkers.communicator, self.layout
        if has_correlations(self._walkers.hamiltonian.system):
            self._note_correlations(count)
        norm, changes, one_body = (communicator.sum(x.copy()) for x in self.sums.arrays[:3])
        if not (communicator.is_root and norm[0]):
            return
        small = DensitySums(norm, changes, one_body, np.zeros(0), np.zeros(0))
        ones = [norm * layout.one_body(small, spin) for spin in (0, 1)]
        pairs = layout.occupations(small).reshape(2, len(ones[0]), 2, -1)
        blocks = [*ones, pairs[0, :, 1], (pairs[0, :, 0] + pairs[1, :, 1]) / 2]
        history = with_total(self.sums.history, count, np.r_[norm, np.ravel(blocks)])
        self.sums = replace(self.sums, history=history)

    def _note_correlations(self, count: int) -> None:
        communicator = self._walkers.communicator
        total = communicator.sum(self._correlations(communicator.on_root(lambda: self._projectors)))
        if communicator.is_root:
            history = with_total(self.sums.correlations, count, total)
            self.sums = replace(self.sums, correlations=history)

    def _correlations(self, projectors: np.ndarray) -> np.ndarray:
        """Of this rank's sums."""
        system = self._walkers.hamiltonian.system
        return correlations_of(system, self.layout, self.sums, projectors).as_row(self.sums.norm[0])

    @cached_property
    def _projectors(self) -> np.ndarray:
        return projectors_of(self._walkers.hamiltonian.system)

    def correlation_batches(self) -> np.ndarray:
        """On the root, after `collect`: a row for each. The last takes in the latest samples."""
        total, history = self._correlations(self._projectors), self.sums.correlations
        ends = [] if history is None else history[history[:, 0] != 0][:-1]
        return np.diff([*ends, total], axis=0, prepend=0)

    def collect(self) -> None:
        """Moves all ranks' sums to the root. Call it before they are read."""
        self._flush()
        communicator = self._walkers.communicator
        for array in self.sums.arrays:
            communicator.sum_on_root(array)
        if not communicator.is_root:
            self.assign(None)
