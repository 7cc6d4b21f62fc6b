"""A ladder's large core, solved by itself: its state is the trial function.

Most members of such a core hold far less than a walker. What the other walkers spawn onto them in
one step is then mostly noise, which they would spawn back out, and which would so feed itself. They
get the running mean of those spawns instead. That has the same steady state, with a few times less
noise, so the core can be as many times larger.
"""

import numpy as np

from fciqmc_cli.ci.wavefunction import are_among_largest
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.walkers import Walkers


class SolvedCore:
    """It lasts until the walkers' next `set_core`. Making one is collective."""

    def __init__(
        self, walkers: Walkers, plan: Plan, state: SparseVector, inflow: np.ndarray | None = None
    ) -> None:
        """`state` is normalised. It and the mean `inflow` may list the core in any order."""
        self._walkers, self._plan, own = walkers, plan, slice(*walkers.own_core_range)

        def in_order(values: np.ndarray) -> np.ndarray:
            is_kept = np.array_equal(state.determinants, walkers.core)
            return values if is_kept else bits.values_at(walkers.core, state.determinants, values)

        vector = in_order(state.values)
        self.state, self._own = SparseVector(walkers.core, vector), vector[own]
        diagonal = walkers.hamiltonian.compiled.diagonal(walkers.core[own])
        self._image = walkers.core_times(self._own) + diagonal * self._own
        self.energy = float(walkers.communicator.sum(np.array([self._own @ self._image]))[0])
        self._mean = np.zeros(len(self._own)) if inflow is None else in_order(inflow)[own].copy()
        self._inflow = np.zeros(len(self._own))
        # The other walkers' coupling to the heaviest members is summed. To the rest it is sampled.
        is_heavy = are_among_largest(vector, plan.trial_size)
        self._light = np.where(is_heavy[own], 0, self._own)
        walkers.engine.set_outer_trial(walkers.core[is_heavy], vector[is_heavy])

    def mean_inflow(self) -> np.ndarray:
        """Collective. In the order of `state`."""
        return np.concatenate(self._walkers.communicator.gather_all(self._mean))

    def redistributed(self) -> "SolvedCore":
        """Collective. Once load balancing has given members to other ranks."""
        return SolvedCore(self._walkers, self._plan, self.state, self.mean_inflow())

    def take_inflow(self) -> tuple[float, float]:
        """Called when the spawns have landed, and before the core's own part is added.

        Returns what this rank must add to the engine's <T|H|C> and <T|C>.
        """
        engine, size = self._walkers.engine, len(self._own)
        self._inflow[:], amplitudes = engine.spawned()[:size], engine.state(0)[:size]
        sampled = -(self._light @ self._inflow) / self._plan.time_step
        return float(self._image @ amplitudes + sampled), float(self._own @ amplitudes)

    def average_inflow(self, steps: int, scale: float) -> None:
        """Puts the mean in the place of this step's spawns, which is the last of so many.

        A step's weight rises with its number, so that the first ones are soon forgotten. `scale` is
        the factor that the step will give to all walkers.
        """
        self._mean += 2 / (min(steps, self._plan.rung_length) + 1) * (self._inflow - self._mean)
        self._walkers.engine.spawned()[: len(self._mean)] += self._mean - self._inflow
        self._mean *= scale
