"""The Gutzwiller function of gutzwiller/, as a run's trial function."""

import numpy as np

from fciqmc_cli.gutzwiller.function import compiled
from fciqmc_cli.gutzwiller.moves import moves_of
from fciqmc_cli.kernel import native
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.trial_function import Arrays, TrialContext
from fciqmc_cli.trial.on_demand import OnDemandTrial


class GutzwillerTrial(OnDemandTrial):
    name = "a Gutzwiller trial function"

    def parameters(self, context: TrialContext) -> Arrays:
        assert context.plan.gutzwiller
        return context.plan.gutzwiller.arrays

    def amplitudes(self, parameters: Arrays) -> native.Gutzwiller:
        return compiled(self.hamiltonian, parameters)

    def choose(self, context: TrialContext) -> None:
        """Its scale is its own, since the guide says what an amplitude is worth in walkers."""
        self.restore(self.parameters(context), context)

    def restore(self, stored: Arrays, context: TrialContext) -> None:
        walkers, function = context.walkers, self.amplitudes(stored)
        plan, guide, engine = context.plan, context.plan.gutzwiller, walkers.engine
        assert guide

        def install() -> None:
            if not plan.lifts:
                return engine.set_gutzwiller_trial(function, guide.power * plan.is_guided)
            moves = moves_of(self.hamiltonian.system, guide.rate, any(plan.lifts))
            return engine.set_flights(function, moves, plan.lifts)

        walkers.communicator.on_each(install)
        self._stored = {name: x for name, x in stored.items() if name != "flies"}
        if plan.lifts:  # so that a restart takes the same kind of step
            self._stored["flies"] = np.array(True)

    @classmethod
    def describe_plan(cls, plan: Plan) -> str:
        return cls.name + " that guides the walkers" * plan.is_guided
