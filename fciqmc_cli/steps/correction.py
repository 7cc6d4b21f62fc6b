"""Samples the initiator error with coupled cluster (csrc/estimators/cancelled_spawns.hpp).

It has random numbers of its own, so a run's walkers are the same with it and without.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.coupled_cluster.solution import packed_repulsion, solve
from fciqmc_cli.coupled_cluster.tables import ClusterTables, Layout
from fciqmc_cli.coupled_cluster.triples import Triples
from fciqmc_cli.errors import StoppedEarly
from fciqmc_cli.kernel import native
from fciqmc_cli.steps.state import State
from fciqmc_cli.steps.walkers import Walkers, side_stream
from fciqmc_cli.system.system import System

# Terms in the sample of an amplitude, without triples and with them. Their noise is then small
# beside that of the draws.
_TERMS = {2: 8, 3: 16}
_OVERLAP_TERMS = 300  # determinants in a step's sample of the overlap
# Where (T) is more than this share of the correlation energy, CCSD leaves so wide an interval that
# its noise may grow in step. It then gets fewer draws, down to the least share.
_SMALL_TRIPLES, _LEAST_SHARE = 0.04, 0.05


def share_of_draws(energies: dict[str, float], reference_energy: float) -> float:
    triples = abs(energies["ccsd_t"] - energies["ccsd"])
    small = _SMALL_TRIPLES * abs(energies["ccsd_t"] - reference_energy)
    return max((small / triples) ** 2, _LEAST_SHARE) if triples > small else 1.0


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
        least_square = max(float(engine.state(0) @ engine.state(0)), 1) / _OVERLAP_TERMS
        random = side_stream(seed, step, communicator.rank, 0, 0)
        engine.begin_cancelled_spawning(self._bra, attempts, least_square, random)
        walkers.deliver_spawns()
        return communicator.sum(np.array(engine.finish_cancelled_spawning()))


def _solved(system: System, has_triples: bool) -> tuple[dict[str, float], ClusterTables] | str:
    """Or why that failed. The run can do without it."""
    try:
        repulsion = packed_repulsion(system)
        if not (solution := solve(system, repulsion)):
            return "CCSD does not converge to this state."
        triples = Triples(system, repulsion, solution) if has_triples else None
        return solution.energies, Layout(system, 2 + has_triples).filled_with(solution, triples)
    except StoppedEarly:
        raise
    except Exception as error:
        return f"coupled cluster failed ({type(error).__name__}: {error})."
