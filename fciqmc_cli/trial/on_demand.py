"""The base of trial functions that have an amplitude T(D) on any determinant D.

When D is first occupied, the kernel evaluates T on D and on all that D connects to. It keeps T(D)
and <T|H|D> until D is empty again.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from fciqmc_cli.errors import RunError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.trial_function import Arrays, TrialContext, TrialFunction
from fciqmc_cli.steps.walkers import Walkers

# T is scaled to the walkers on so many of the most populated determinants.
_SCALED_ON = 1000
# A cosine between T and those walkers that is no more than the rounding of a zero.
_NO_OVERLAP = 1e-10


class OnDemandTrial(TrialFunction):
    """A kind sets `name`, and implements `parameters` and `amplitudes`."""

    name: ClassVar[str]  # for the log, with its article: "a Slater trial function"

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        super().__init__(hamiltonian)
        self._stored: Arrays = {}

    @abstractmethod
    def parameters(self, context: TrialContext) -> Arrays:
        """Finds the arrays that define T. All ranks call it, and then take the root's answer.

        A checkpoint holds them, so a restart does not look for them again.
        """

    @abstractmethod
    def amplitudes(self, parameters: Arrays) -> native.Amplitudes:
        """T, with any norm and sign: a compiled function, or one made by `from_occupations`.

        For a restart to be exact, T(D) must not depend on the batch that D comes in.
        """

    @property
    def is_installed(self) -> bool:
        return bool(self._stored)

    @property
    def size(self) -> int:
        return 0

    def choose(self, context: TrialContext) -> None:
        walkers = context.walkers
        parameters = walkers.communicator.broadcast(self.parameters(context))
        amplitudes = self.amplitudes(parameters)
        scale = self._scale_to(walkers, amplitudes)
        _install(walkers, amplitudes, scale)
        self._stored = {f"parameter_{name}": np.asarray(x) for name, x in parameters.items()}
        self._stored["scale"] = np.array(scale)

    def stored(self) -> Arrays:
        return self._stored

    def restore(self, stored: Arrays, context: TrialContext) -> None:
        parameters = {k.removeprefix("parameter_"): x for k, x in stored.items() if k != "scale"}
        _install(context.walkers, self.amplitudes(parameters), float(stored["scale"]))
        self._stored = stored

    def is_outgrown(self, plan: Plan) -> bool:
        return False

    def keep_for_rung(self, context: TrialContext) -> None:
        """Nothing in T depends on the population."""

    def redistribute(self, walkers: Walkers) -> None:
        """Every rank has the whole of T, and has evaluated it on the determinants that came."""

    @classmethod
    def describe_plan(cls, plan: Plan) -> str:
        return cls.name

    def describe(self) -> str:
        return self.name

    def _scale_to(self, walkers: Walkers, amplitudes: native.Amplitudes) -> float:
        """By least squares. Running means of <T|C> then keep their sign when T is replaced."""
        determinants, sampled = walkers.most_populated(_SCALED_ON)

        def fit() -> float:
            values = amplitudes.at(self.hamiltonian.compiled, determinants)
            largest = np.abs(values).max(initial=0)
            values /= largest or 1  # whose squares might underflow
            overlap = values @ sampled
            if abs(overlap) <= _NO_OVERLAP * np.linalg.norm(values) * np.linalg.norm(sampled):
                raise RunError(
                    f"The walkers have no overlap with {self.name}, which may have another "
                    "symmetry than their state. Set trial.kind: determinants."
                )
            return float(overlap / (values @ values) / largest)

        return walkers.communicator.on_root(fit)


def _install(walkers: Walkers, amplitudes: native.Amplitudes, scale: float) -> None:
    walkers.communicator.on_each(lambda: walkers.engine.set_on_demand_trial(amplitudes, scale))


def from_occupations(
    function: Callable[[np.ndarray], np.ndarray], orbitals: int
) -> native.Amplitudes:
    """`function` takes booleans [determinant, spin, orbital], and returns each one's amplitude.

    A determinant's alpha electrons come before its beta electrons, each in rising order.
    """

    def of_words(determinants: np.ndarray) -> np.ndarray:
        try:
            return function(bits.unpack(determinants, orbitals))
        except RunError as error:
            # A job takes a step's RunError to be raised on all ranks, and would wait for them.
            raise RuntimeError(str(error)) from error

    return native.Amplitudes.from_function(of_words, bits.word_count(orbitals))
