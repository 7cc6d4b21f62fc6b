"""Samples the initiator error with coupled cluster (csrc/estimators/cancelled_spawns.hpp).

It has random numbers of its own, so a run's walkers are the same with it and without.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.coupled_cluster.wave_function import WaveFunction, wave_function
from fciqmc_cli.errors import StoppedEarly
from fciqmc_cli.kernel import native
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.state import State
from fciqmc_cli.steps.walkers import Walkers, side_stream
from fciqmc_cli.system.system import System

# Terms in the sample of an amplitude, without triples and with them. Their noise is then small
# beside that of the draws.
_TERMS = {2: 8, 3: 64}
# Determinants in a step's sample of the overlap: so many at least, or this share of the draws.
_OVERLAP_TERMS, _OVERLAP_SHARE = 300, 0.01
_SHARE_OF_A_CHECK = 0.03  # of the draws, where coupled cluster would not narrow the interval


def draws_per_walker(method: Method, plan: Plan, state: State) -> float:
    if method.asks_for_coupled_cluster or state.needs_correction:
        return plan.correction_attempts
    return _SHARE_OF_A_CHECK * plan.correction_attempts * plan.is_correction_cheap


class Correction:
    """Of one state, for a whole job. Its methods are collective."""

    def __init__(self, has_triples: bool) -> None:
        self._has_triples, self._was_tried = has_triples, False
        self._bra: native.Amplitudes | None = None

    def prepare(self, walkers: Walkers, state: State, say: Callable[[str], None]) -> None:
        """Solves the coupled-cluster equations, the first time. `state` gets their energies."""
        if self._was_tried:
            return
        with budget.long_work("Coupled cluster"):
            started, system = perf_counter(), walkers.hamiltonian.system
            found = walkers.communicator.shared_from_root(
                lambda: _solved(system, self._has_triples)
            )
        self._was_tried = True
        if isinstance(found, str):
            say(f"{found} The walkers alone give the limit.")
            return
        if state.coupled_cluster and state.coupled_cluster.keys() != found.energies.keys():
            state.changed_at = state.step  # a restart's memory has let triples come or go
        state.coupled_cluster, tables = found
        largest = tables.largest_cluster
        self._bra = native.Amplitudes.of_clusters(tables, largest, _TERMS[largest])
        ranks = "singles, doubles and triples" if largest == 3 else "singles and doubles"
        energy, seconds = state.coupled_cluster["ccsd_t"], perf_counter() - started
        say(f"CCSD(T) gave {energy:.6f} in {seconds:.1f} s. Its {ranks} now correct the energy.")

    def sample(self, walkers: Walkers, attempts: float, seed: int, step: int) -> np.ndarray:
        """The kernel's three sums, over all ranks. They are zero without a wave function."""
        if not self._bra:
            return np.zeros(3)
        communicator, engine = walkers.communicator, walkers.engine
        # Each rank's own norm serves, since the sample is unbiased whatever this is.
        own = engine.state(0)
        terms = max(_OVERLAP_SHARE * attempts * float(np.abs(own).sum()), _OVERLAP_TERMS)
        least_square = max(float(own @ own), 1) / terms
        random = side_stream(seed, step, communicator.rank, 0, 0)
        engine.begin_cancelled_spawning(self._bra, attempts, least_square, random)
        walkers.deliver_spawns()
        return communicator.sum(np.array(engine.finish_cancelled_spawning()))


def _solved(system: System, has_triples: bool) -> WaveFunction | str:
    """Or why that failed. The run can do without it."""
    try:
        return wave_function(system, has_triples) or "CCSD does not converge to this state."
    except StoppedEarly:
        raise
    except Exception as error:
        return f"coupled cluster failed ({type(error).__name__}: {error})."
