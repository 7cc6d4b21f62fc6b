"""What an orbital optimiser asks of a solver, and one run's answer."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.ci import spin
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import leading
from fciqmc_cli.nevpt2.start import Start
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.local_start import SMALL_SECTOR, LocalStart, is_worth_a_look
from fciqmc_cli.solvers.sampling import run_integrals
from fciqmc_cli.storage.checkpoint import Checkpoint, checkpoint_path, read_checkpoint
from fciqmc_cli.storage.density import (
    DensityMatrices,
    read_density_matrices,
    read_transition_matrices,
)
from fciqmc_cli.system.from_arrays import checked_integrals
from fciqmc_cli.system.system import System

LEADING = 1000  # determinants that are kept of a state
_TYPICAL_GAP = 0.5
_EXACT = 1e-8  # an uncertainty that is only rounding


@dataclass(frozen=True)
class Sector:
    electrons: tuple[int, int]
    irreps: tuple[int, ...] | None = None  # of the orbitals, counted from 0
    irrep: int | None = None
    multiplicity: int | None = None
    states: int = 1


@dataclass(frozen=True)
class Problem:
    one_body: np.ndarray
    two_body: np.ndarray  # (pq|rs), with four indices
    constant: float
    sector: Sector

    def energy_of(self, matrices: DensityMatrices) -> float:
        two = np.vdot(self.two_body, matrices.two) / 2
        return float(self.constant + np.vdot(self.one_body, matrices.one) + two)

    def is_cluster(self) -> bool:
        """Whether its open shells form centres, for which local orbitals are plainly better."""
        integrals = checked_integrals(self.one_body, self.two_body, 0.0, None)
        system = System(
            integrals, np.arange(integrals.orbitals) < np.c_[list(self.sector.electrons)]
        )
        if (
            self.sector.states > 1
            or system.size <= SMALL_SECTOR
            or not is_worth_a_look(Hamiltonian(system))
        ):
            return False
        start = LocalStart.of(system)
        return start.is_cluster and start.is_plainly_better()

    def relaxation_from(self, earlier: "Problem", one: np.ndarray) -> float:
        """Roughly what a state of `earlier`, with this one-body matrix, gains by adapting.

        It is the variance of the change in H, by Wick's theorem, over a typical gap.
        """
        change = self.two_body - earlier.two_body
        fock = self.one_body - earlier.one_body
        fock += np.tensordot(change - change.transpose(0, 3, 2, 1) / 2, one)
        occupations, natural = np.linalg.eigh(one / 2)
        filled, empty = (natural * np.sqrt(x.clip(0, 1)) for x in (occupations, 1 - occupations))
        for factor in (empty, filled, empty, filled):
            change = np.tensordot(change, factor, (0, 0))
        return (
            float(2 * ((empty.T @ fock @ filled) ** 2).sum() + 2 * (change**2).sum()) / _TYPICAL_GAP
        )


@dataclass(frozen=True)
class SolvedState:
    energy: float
    analysis: Analysis
    matrices: DensityMatrices
    index: int  # among the states of its run
    transitions: np.ndarray | None  # [ket, spin, p, q] = <this|p+ q|ket>
    start: Start  # for NEVPT2, since later runs overwrite the files
    occupied: np.ndarray  # of the leading determinants, if any are known: [n, spin, orbital]
    amplitudes: np.ndarray

    def is_known_to(self, accuracy: float) -> bool:
        uncertainty = self.analysis.full_ci.uncertainty
        return uncertainty is not None and uncertainty <= max(accuracy, _EXACT)

    def carried(self, earlier: Problem, problem: Problem) -> "SolvedState":
        """To other integrals, to first order."""
        change = problem.energy_of(self.matrices) - earlier.energy_of(self.matrices)
        return replace(self, energy=self.energy + change)


def run_problem(problem: Problem, settings: dict[str, Any], log: TextIO | None = None) -> Analysis:
    """Collective."""
    sector = problem.sector
    integrals = (problem.one_body, problem.two_body, sector.electrons, settings)
    return run_integrals(
        *integrals, constant=problem.constant, irreps=sector.irreps, overwrite=True, log=log
    )


def solved_states(analysis: Analysis) -> list[SolvedState]:
    path: Path = analysis.result.path
    saved, count = read_checkpoint(checkpoint_path(path)), len(analysis.states)
    transitions = read_transition_matrices(path) if count > 1 else [None]
    # Determinants of other orbitals than the caller's would mislead it.
    is_as_given = saved.rotation is None and not saved.identity.get("spin_adapted")
    nothing = np.zeros((0, 2, saved.identity["orbitals"]), bool), np.zeros(0)
    return [
        SolvedState(
            each.best_value,
            each,
            read_density_matrices(path, n),
            n,
            transitions[n],
            Start.of(saved, [x.result.index for x in analysis.states[: n + 1]]),
            *(_leading(saved.states[each.result.index]) if is_as_given else nothing),
        )
        for n, each in enumerate(analysis.states)
    ]


def _leading(saved: Checkpoint) -> tuple[np.ndarray, np.ndarray]:
    """Normalised by the overlap of the replicas, which leaves their noise out."""
    determinants, amplitudes, norm = saved.core[:0], np.zeros((0, 2)), 0.0
    for words, states in saved.walkers(Communicator()):
        norm += states[:, 0] @ states[:, 1]
        determinants, amplitudes = np.r_[determinants, words], np.r_[amplitudes, states[:, :2]]
        kept = leading(amplitudes.prod(axis=1), LEADING)
        determinants, amplitudes = determinants[kept], amplitudes[kept]
    sizes = np.sqrt(np.maximum(amplitudes.prod(axis=1) / norm, 0))
    vector = sizes * np.sign(amplitudes[:, 0] * amplitudes[0, 0])
    unpaired, pairs, weights = spin.without_time_reversal(determinants, saved.time_reversal)
    return bits.unpack(unpaired, saved.identity["orbitals"]), vector[pairs] * weights
