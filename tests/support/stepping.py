"""Single steps from a fixed vector, beside the dense matrix."""

import numpy as np

from fciqmc_cli.steps.walkers import Walkers, fresh_streams
from tests.support.integrals import random_problem, skewed, write_fcidump
from tests.support.program import as_integers, as_words, simulation_of


class Bench:
    """A small problem with a fixed vector for each replica. Position 0 is the reference."""

    def __init__(self, core=0, time_step=0.04, preconditioned=False, hermitian=True, **sections):
        problem = random_problem(5, (2, 2), irreps=2, coupling=0.2)
        problem = problem if hermitian else skewed(problem)
        system = {"fcidump": write_fcidump(problem), "bra": "auto" if hermitian else "ik"}
        self.time_step, self.core = time_step, core
        propagation = {"time_step": time_step, "preconditioned": preconditioned}
        self.template = simulation_of(system, propagation=propagation, **sections)
        self.hamiltonian = self.template.walkers.hamiltonian
        (reference,) = as_integers(self.hamiltonian.reference[None], 5)
        self.space = sorted(problem.sector(), key=lambda d: d != reference)
        self.words = as_words(self.space, 5)
        size = len(self.space)
        self.matrix = problem.operator().matrix(self.space)
        self.matrix -= self.hamiltonian.system.reference_energy * np.eye(size)
        self.off_diagonal = self.matrix - np.diag(self.matrix.diagonal())

        walkers = self.template.method.walkers
        sizes = [0, 0, 1, 2, 3, 7] if walkers.amplitudes == "integer" else [0, 0, 1, 1.7, 3, 6.4]
        random = np.random.default_rng(5)
        shape = (size, walkers.replicas)
        self.vectors = random.choice(sizes, shape) * random.choice([-1.0, 1.0], shape)
        self.vectors[0] = 2
        self._streams = fresh_streams(3, 0, walkers.replicas)
        self._position = dict(zip(self.words[:, 0].tolist(), range(size), strict=True))

    def walkers(self):
        """Fresh ones each time, on generators that run on."""
        template = self.template
        walkers = Walkers(
            self.hamiltonian, template.method, template.walkers.communicator, self._streams
        )
        filled = self.vectors.any(axis=1)
        walkers.add(self.words[filled], self.vectors[filled])
        if self.core:
            walkers.set_core(self.words[: self.core])
        return walkers

    def spawned(self, core_attempts=1.0, attempts=1.0, energy=-1.0):
        """Walkers in the middle of a step, and the step's sums."""
        walkers = self.walkers()
        walkers.spawn(self.time_step, core_attempts, attempts, energy)
        walkers.project_core(self.time_step)
        return walkers, walkers.measure(self.time_step, energy)

    def read(self, walkers):
        """[determinant, column of its state]"""
        result = np.zeros((len(self.space), walkers.engine.state_columns))
        for determinants, states in walkers.chunks():
            result[[self._position[word] for word in determinants[:, 0].tolist()]] = states
        return result

    def allowed(self, replica):
        """[target, parent]: the elements that the initiator rule keeps."""
        initiator, vector = self.template.method.initiator, self.vectors[:, replica]
        pinned = np.arange(len(vector)) < max(self.core, 1)
        spawns_freely = pinned | (np.abs(vector) > (initiator.threshold if initiator else -1))
        return spawns_freely | (pinned | (vector != 0))[:, None]


def deviations(samples, expected):
    """Of the sample means, in standard errors."""
    error = np.std(samples, axis=0) / np.sqrt(len(samples))
    return (np.mean(samples, axis=0) - expected) / (error + 1e-9)


def is_unbiased(samples, expected):
    moved = np.std(samples, axis=0) > 1e-12  # an event too rare to be seen has no error bar
    unseen = np.abs(np.mean(samples, axis=0) - expected)[~moved].max(initial=0)
    scores = deviations(samples, expected)[moved]
    spread_allowed = 1 + 5 * np.sqrt(2 / len(scores))
    return (
        unseen < 5 / len(samples)
        and np.abs(scores).max() < 4.5
        and np.mean(scores**2) < spread_allowed
    )
