"""The memory that a population will need: from its plan alone, or from the rung before it.

Only counts enter, never the process's size, so that a restart decides alike.
"""

import math
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from fciqmc_cli.coupled_cluster.cost import Cost
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native
from fciqmc_cli.ladder.constants import TRIAL_GROWTH
from fciqmc_cli.method import footprint
from fciqmc_cli.method.footprint import ELEMENT_BYTES, term_bytes
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.method.sizes import DISTINCT_TERMS, core_row_length
from fciqmc_cli.method.survey import Survey
from fciqmc_cli.resources import release_free_memory, resident_memory
from fciqmc_cli.steps.core_growth import SOLVER_VECTORS, TERMS_PER_MEMBER
from fciqmc_cli.steps.simulation import Simulation
from fciqmc_cli.steps.walkers import (
    MAIL_BYTES,
    ROUTED_TERMS,
    SPAWN_LIST_ALLOWANCE,
    keeps_a_triangle,
)

# Allowances for Python with its libraries. Any excess is rounded up to whole steps.
_INTERPRETER_BYTES, _PYSCF_BYTES, _MPI_BYTES, _OVERHEAD_STEP = 95e6, 62e6, 30e6, 32e6
_ROUNDING_BYTES = 10e6  # of a state's arrays, to whole huge pages
# Bytes of hash index per row of a table; the same once the index is large; and that size.
_INDEX_BYTES, _LARGE_INDEX_BYTES, _LARGE_INDEX = 17, 11, 36e6
# With density matrices: bytes per element of the core's matrix, for the list of pairs; bytes per
# core determinant, for buffered samples (csrc/rdm/density_core.hpp); and the number of three-index
# slices held while the two-body matrix is written.
_PAIR_BYTES, _WAITING_BYTES, _SLABS = 8, 256, 20
_ROUTING_COPIES = 8  # of the terms that are on their way to other ranks
_SORTED_PER_MEMBER = 8  # determinants that are held while an enlarged core is chosen
_OVERSHOOT = 1.25  # of a population over its target
_SPAWN_POWER = 1.1  # of the population, since the initiators' share grows with it
_UNEVEN = 1.05  # the fullest rank, over the mean
_MARGIN = 1.3  # safety factor on the extrapolated size of the core's matrix
_STEP_BYTES, _PAIR_STEP_BYTES = 500, 1200  # a step's columns, as the analysis holds them
_USUAL_STEPS, _MOST_STEPS = 60_000, 2_000_000
_FASTEST_STEP = (20e-6, 5e-9)  # seconds, and more for each walker


@dataclass(frozen=True)
class MemoryEstimate:
    per_node: float  # integrals and tables
    per_rank: float
    distributed: float  # walkers, spawns and the core's matrix, divided among the ranks

    def for_one_rank(self, ranks: int = 1, ranks_on_node: int = 1) -> int:
        return int(self.per_node / ranks_on_node + self.per_rank + self.distributed / ranks)


@dataclass(frozen=True)
class Counts:
    """Of one state, over all ranks."""

    population: float
    attempts: float
    occupied: float
    rows: float  # peak length of the walker list: occupied, plus empty ones spawned onto
    core_size: int
    core_elements: float
    trial_size: int
    trial_terms: float

    @classmethod
    def of(cls, simulation: Simulation) -> "Counts":
        """Collective."""
        walkers, plan, engine = simulation.walkers, simulation.plan, simulation.walkers.engine
        own = np.array([len(engine), engine.core_elements, engine.trial_terms], float)
        occupied, elements, terms = walkers.communicator.sum(own).tolist()
        core, trial = len(walkers.core), simulation.trial.size
        rows = simulation.state.most_rows
        return cls(plan.population, plan.attempts, occupied, rows, core, elements, trial, terms)

    @classmethod
    def at_most(cls, method: Method, plan: Plan, survey: Survey, is_triangle: bool) -> "Counts":
        """Upper bounds: a determinant per walker and per attempt, up to the spawn list's cap."""
        walkers, size = _OVERSHOOT * plan.population * method.replicas, survey.space_size
        occupied, spawned = walkers + plan.core_size, walkers * plan.attempts
        if method.is_guided:  # whose spawn list is never thinned
            spawned = min(spawned, walkers * _MARGIN * survey.most_connections)
        elif not method.initiator or method.initiator.named_rule == "strict":
            thinned = max(SPAWN_LIST_ALLOWANCE, native.SPAWNED_PER_OCCUPIED * occupied)
            spawned = min(spawned, thinned)
        elements = plan.core_size * core_row_length(plan.core_size, survey) / (1 + is_triangle)
        terms = 0 if plan.is_enlarged else plan.trial_size * (survey.most_connections + 1)
        counts = (min(occupied, size), min(occupied + spawned, size), plan.core_size, elements)
        return cls(plan.population, plan.attempts, *counts, plan.trial_size, min(terms, size))

    def grown_to(self, most: "Counts", survey: Survey) -> "Counts":
        """Extrapolates these measured counts to a larger plan, whose upper bounds are `most`."""
        ratio = most.population / self.population
        occupied = (self.occupied - self.core_size) * ratio + max(most.core_size, self.core_size)
        spawned = (self.rows - self.occupied) * ratio**_SPAWN_POWER * most.attempts / self.attempts
        occupied = min(occupied, most.occupied)
        thinned = max(SPAWN_LIST_ALLOWANCE, native.SPAWNED_PER_OCCUPIED * occupied)
        if self.rows - self.occupied <= thinned:
            spawned = min(spawned, thinned)
        grown = replace(most, occupied=occupied)
        if self.rows:  # which older checkpoints lack
            grown = replace(grown, rows=min(occupied + max(spawned, 0), most.rows))
        if self.core_size >= survey.footprint.rows.size > 1:
            rise = core_row_length(most.core_size, survey) / core_row_length(self.core_size, survey)
            elements = self.core_elements * rise * most.core_size / self.core_size
            grown = replace(grown, core_elements=elements)
        if self.trial_terms and most.trial_terms:
            rise = most.trial_size / self.trial_size
            is_kept = rise < TRIAL_GROWTH and most.trial_size < survey.space_size
            terms = self.trial_terms if is_kept else min(self.trial_terms * rise, most.trial_terms)
            grown = replace(grown, trial_terms=terms)
        return grown


def overhead_of(method: Method, hamiltonian: Hamiltonian, ranks: int, states: int) -> float:
    """Of this process without walkers, but with the buffers in which ranks exchange them."""
    allowed = _INTERPRETER_BYTES + _array_bytes(hamiltonian.tables)
    allowed += _PYSCF_BYTES * bool(method.system.molecule) + _MPI_BYTES * (ranks > 1)
    release_free_memory()
    excess = _OVERHEAD_STEP * max(math.ceil((resident_memory() - allowed) / _OVERHEAD_STEP), 0)
    mail = MAIL_BYTES * (2 + method.shift.adaptive) * (ranks > 1)
    return allowed + excess + states * mail


def estimate_memory(
    method: Method, plan: Plan, hamiltonian: Hamiltonian, survey: Survey, ranks: int = 1
) -> MemoryEstimate:
    """An upper bound."""
    counts = Counts.at_most(method, plan, survey, keeps_a_triangle(hamiltonian, ranks))
    counts = replace(counts, core_elements=_MARGIN * counts.core_elements)
    parts = _Parts(method, plan, hamiltonian, survey, ranks)
    history = _steps_allowed(method, plan) * step_bytes(method) * plan.level.count
    passing = max(parts.selection(1.0), parts.whole_matrices(), parts.momentary(counts)) + history
    return parts.estimate(parts.lasting(counts) + parts.matrix(counts), passing, counts)


def forecast_memory(
    method: Method,
    plan: Plan,
    hamiltonian: Hamiltonian,
    survey: Survey,
    ranks: int,
    seen: Counts | None = None,
) -> MemoryEstimate:
    """Of a rung, without margins. `seen` are the counts of the one before."""
    counts = Counts.at_most(method, plan, survey, keeps_a_triangle(hamiltonian, ranks))
    counts = seen.grown_to(counts, survey) if seen else counts
    parts = _Parts(method, plan, hamiltonian, survey, ranks)
    # The last rung's core is dropped before the selected CI grows.
    selecting = parts.selection(DISTINCT_TERMS) - parts.matrix(counts) / ranks
    passing = max(parts.momentary(counts), selecting)
    return parts.estimate(parts.lasting(counts) + parts.matrix(counts), passing, counts)


def _steps_allowed(method: Method, plan: Plan) -> float:
    """The steps that the bound allows for. A longer run prints a new bound when it gets there."""
    stop, (fixed, per_walker) = method.stop, _FASTEST_STEP
    ends = [stop.steps] if stop.steps else []
    if stop.wall_time and not plan.is_ladder:
        ends.append(int(stop.wall_time / (fixed + per_walker * plan.population)))
    return min(*ends, _MOST_STEPS) if ends else _USUAL_STEPS


def step_bytes(method: Method) -> int:
    return _STEP_BYTES if method.replicas == 1 else _PAIR_STEP_BYTES


@dataclass(frozen=True)
class _Parts:
    """In bytes, for one state."""

    method: Method
    plan: Plan
    hamiltonian: Hamiltonian
    survey: Survey
    ranks: int

    def estimate(self, distributed: float, passing: float, counts: Counts) -> MemoryEstimate:
        tables, states = _array_bytes(self.hamiltonian.tables), self.plan.level.count
        own = self.survey.footprint.overhead - tables + states * self._on_every_rank(counts)
        uneven = _UNEVEN if self.ranks > 1 else 1
        return MemoryEstimate(tables, own + passing, uneven * states * distributed)

    def lasting(self, counts: Counts) -> float:
        """The walkers with their spawns, and H times the trial function."""
        method, words = self.method, self.survey.words
        replicas, rule = method.replicas, method.initiator
        is_coherent = bool(rule and rule.named_rule != "strict")
        channels = replicas * (1 + (is_coherent or bool(rule and replicas == 2)) + is_coherent)
        columns = 2 + replicas * (3 if method.shift.adaptive else 1)
        return (
            self._table(counts.rows, channels)
            + counts.occupied * 8 * (columns + 0.5)
            + self.ranks * footprint.sparse_sum_bytes(counts.trial_terms / self.ranks, words)
        )

    def matrix(self, counts: Counts) -> float:
        is_paired = self.method.replicas == 2 and not self.hamiltonian.system.is_hermitian
        pairs = _PAIR_BYTES / (1 if keeps_a_triangle(self.hamiltonian, self.ranks) else 2)
        return counts.core_elements * (
            ELEMENT_BYTES * (1 + is_paired) + pairs * bool(self.method.rdm)
        )

    def selection(self, distinct: float) -> float:
        if self.plan.is_enlarged:
            size, words = self.plan.core_size, self.survey.words
            reached = min(distinct * TERMS_PER_MEMBER * size, self.survey.space_size) / self.ranks
            sorting = _SORTED_PER_MEMBER * size * term_bytes(words)
            return max(footprint.sparse_sum_bytes(reached, words) + 4 * reached, sorting)
        sizes = (self._diagonalised, self.plan.is_ladder, self.survey.words, self.survey.space_size)
        if self.plan.is_ladder and self._diagonalised == footprint.diagonalised_for(0, True):
            return 0  # set-up has made it
        sides = 1 if self.hamiltonian.system.is_hermitian else 2
        return sides * footprint.passing_selection_bytes(*sizes, distinct)

    def whole_matrices(self) -> float:
        """H in the selected CI's or trial space, which is stored only if memory allows."""
        size = min(max(self._diagonalised, self.plan.trial_size), self.survey.space_size)
        if self.method.propagation.start == "cisd":
            size = max(size, self.survey.connections)
        elements = size * core_row_length(size, self.survey)
        dense = 48 * min(size, 800) ** 2
        return max(elements * ELEMENT_BYTES + 600 * size, dense)

    def momentary(self, counts: Counts) -> float:
        """The most that is held for a moment: to build the core, in a step, or to store."""
        system, words = self.hamiltonian.system, self.survey.words
        lists = 8 * words + 20 + 12 * (max(system.electrons) + 2)  # csrc/spaces/neighbours.hpp
        moments: list[float] = [counts.core_size * lists * (1 + abs(system.time_reversal))]
        if self.plan.is_enlarged:  # the solver's vectors, their images and a few more
            moments.append(8 * (2 * SOLVER_VECTORS + 8) * counts.core_size / self.ranks)
        if self._coupled_cluster:
            moments.append(self._coupled_cluster.passing_bytes)
        if self.ranks > 1:
            moments.append(
                _ROUTING_COPIES * min(counts.trial_terms, ROUTED_TERMS) * term_bytes(words)
            )
        if self.method.rdm:
            is_turned = system.rotation is not None or not system.is_hermitian
            whole = system.orbitals * (1 + (not system.is_hermitian)) * is_turned
            slabs = 8 * system.orbitals**3 * (_SLABS + whole)
            moments.append(slabs + self.survey.footprint.density_bytes)
        return max(moments)

    @property
    def _coupled_cluster(self) -> Cost | None:
        cost = self.survey.coupled_cluster
        return cost if self.plan.correction_attempts and isinstance(cost, Cost) else None

    @property
    def _diagonalised(self) -> int:
        size = self.plan.prediction_for(max(self.plan.core_size, self.plan.trial_size))
        return footprint.diagonalised_for(size, self.plan.is_ladder)

    def _on_every_rank(self, counts: Counts) -> float:
        survey, replicas = self.survey, self.method.replicas
        member: float = 16 * survey.words + 24 * replicas + _WAITING_BYTES * bool(self.method.rdm)
        member += 16 * self.plan.is_ladder  # the core's snapshot
        member += (16 + 48 / self.ranks) * self.plan.is_enlarged  # steps/solved_core.py
        sizes = (self._diagonalised, self.plan.is_ladder, survey.words, survey.space_size)
        cost = self._coupled_cluster
        return (
            _ROUNDING_BYTES
            + counts.core_size * member
            + footprint.kept_selection_bytes(*sizes)
            + self._table(survey.connections, 1)
            + survey.footprint.density_bytes
            + (cost.lasting_bytes if cost else 0)
            + (cost.triples_bytes if cost and self.plan.has_triples else 0)
        )

    def _table(self, rows: float, channels: int) -> float:
        large = max(_LARGE_INDEX_BYTES * rows, _LARGE_INDEX * self.ranks)
        return rows * 8 * (self.survey.words + channels) + min(_INDEX_BYTES * rows, large)


def _array_sizes(holder: Any) -> list[int]:
    if is_dataclass(holder):
        return [n for field in fields(holder) for n in _array_sizes(getattr(holder, field.name))]
    return [holder.nbytes] if isinstance(holder, np.ndarray) else []


def _array_bytes(holder: Any) -> int:
    return sum(_array_sizes(holder))


def largest_array_bytes(holder: Any) -> int:
    return max(_array_sizes(holder))
