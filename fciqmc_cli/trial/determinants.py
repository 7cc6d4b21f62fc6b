"""A trial function that is a short expansion in determinants, with a correction beyond them."""

import numpy as np

from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.trial_function import Arrays, TrialContext, TrialFunction
from fciqmc_cli.steps.walkers import Walkers
from fciqmc_cli.trial.selection import choose_trial

# In walkers. Lighter terms of the correction cancel too little noise to repay their look-ups.
LEAST_CORRECTION = 0.2


class DeterminantExpansion(TrialFunction):
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        super().__init__(hamiltonian)
        self.vector = SparseVector(hamiltonian.reference[None][:0], np.zeros(0))

    @property
    def is_installed(self) -> bool:
        return self.size > 0

    @property
    def size(self) -> int:
        return len(self.vector.values)

    def choose(self, context: TrialContext) -> None:
        size, walkers = context.plan.trial_size, context.walkers
        vector = choose_trial(size, walkers, context.energy, context.predicted, context.predictor)
        self._install(vector, context)

    def stored(self) -> Arrays:
        """The correction follows from these and the plan."""
        return {"functions": self.vector.determinants, "vector": self.vector.values}

    def restore(self, stored: Arrays, context: TrialContext) -> None:
        self._install(SparseVector(stored["functions"], stored["vector"]), context)

    def is_outgrown(self, plan: Plan) -> bool:
        return plan.trial_size >= (1 if plan.is_exact else plan.trial_growth) * self.size + 1

    def keep_for_rung(self, context: TrialContext) -> None:
        """Nothing in it depends on the population."""

    def redistribute(self, walkers: Walkers) -> None:
        install_expansion(walkers, self.vector)

    @classmethod
    def describe_plan(cls, plan: Plan) -> str:
        return f"a trial function of up to {plan.trial_size}"

    def describe(self) -> str:
        return f"a trial function of {self.size}"

    def _install(self, vector: SparseVector, context: TrialContext) -> None:
        self.vector = vector
        install_expansion(context.walkers, vector)


def install_expansion(
    walkers: Walkers, vector: SparseVector, correction: SparseVector | None = None
) -> None:
    """Gives the engine a trial function T, whose coefficients are in walkers.

    Without a `correction`, all of H T is listed, and gives the first-order one. With it, that list
    is not needed, and <T|H|D> is summed when D is first occupied.
    """
    engine, communicator = walkers.engine, walkers.communicator
    if correction is not None:
        is_own = walkers.owns(vector.determinants)
        communicator.on_each(lambda: engine.set_summed_trial(*vector, is_own))
        engine.set_trial_correction(*_own_part(walkers, correction))
        return
    engine.begin_listed_trial(*_own_part(walkers, vector))
    if communicator.size == 1:
        engine.add_to_listed_trial(*vector, multiply=True)
    else:
        for terms in walkers.own_terms(walkers.hamiltonian.adjoint, vector):
            engine.add_to_listed_trial(*terms, multiply=False)
    own = engine.finish_listed_trial()
    energy = communicator.sum(np.array([own]))[0] / (vector.values @ vector.values)
    # A determinant that was too light to be in T can be no heavier than most of those in it.
    most = max(float(np.median(np.abs(vector.values))), 1.0)
    engine.correct_listed_trial(energy, LEAST_CORRECTION, most)


def _own_part(walkers: Walkers, vector: SparseVector) -> SparseVector:
    is_own = walkers.owns(vector.determinants)
    return SparseVector(vector.determinants[is_own], vector.values[is_own])
