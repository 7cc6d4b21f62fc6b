"""What a run asks of a trial function T, which gives the energy <T|H|C> / <T|C> of the walkers C.

The kinds of trial function are in trial/.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.core_choice import Prediction
from fciqmc_cli.steps.walkers import Walkers

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class TrialContext:
    """What a trial function may be made from."""

    walkers: Walkers
    plan: Plan
    predictor: Predictor  # the selected CI; for the root rank alone
    predicted: Prediction  # its leading determinants, on all ranks
    energy: float  # an estimate of the eigenvalue, less the reference energy


class TrialFunction(ABC):
    """Of one state, for a whole job. All ranks call the methods that take walkers or a context.

    It is first chosen when the walkers have equilibrated, or as a ladder's rung begins. It is
    chosen again if they outgrow the core, and at a rung for which it `is_outgrown`.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        """Raises an InputError if this kind does not suit the system."""
        self.hamiltonian = hamiltonian

    @property
    @abstractmethod
    def is_installed(self) -> bool:
        """Whether the walkers' engine has it. Until then the reference serves as T."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many determinants it lists, for the forecast of memory."""

    @abstractmethod
    def choose(self, context: TrialContext) -> None:
        """Finds T, on the scale and with the sign of the walkers, and installs it."""

    @abstractmethod
    def stored(self) -> Arrays:
        """What a checkpoint must hold for `restore` to give the same T, to the last bit."""

    @abstractmethod
    def restore(self, stored: Arrays, context: TrialContext) -> None:
        """Installs the T that was stored, perhaps by another number of ranks."""

    @abstractmethod
    def is_outgrown(self, plan: Plan) -> bool:
        """Whether a rung with this plan should choose T again."""

    @abstractmethod
    def keep_for_rung(self, context: TrialContext) -> None:
        """Called in place of `choose` at a rung that keeps T."""

    @abstractmethod
    def redistribute(self, walkers: Walkers) -> None:
        """Called after load balancing has given determinants to other ranks."""

    @classmethod
    @abstractmethod
    def describe_plan(cls, plan: Plan) -> str:
        """For the log, before T is chosen: "a trial function of up to 500"."""

    @abstractmethod
    def describe(self) -> str:
        """For the log, after it is chosen: "a trial function of 487"."""
