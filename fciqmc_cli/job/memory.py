"""The memory that a run will need."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.density_layout import DensityLayout
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.kernel import native
from fciqmc_cli.steps.plan import Plan
from fciqmc_cli.steps.sizes import CORE_ELEMENT_BYTES, core_row_length, trial_bytes_per_term
from fciqmc_cli.steps.survey import Survey
from fciqmc_cli.steps.walkers import SPAWN_LIST_ALLOWANCE

_INTERPRETER_BYTES = 90e6
_INDEX_BYTES = 17  # for each row of the table: its share of a bucket, and its slot
_PREDICTION_TERMS = 30  # of the selected CI's first-order space, for each member of the core
# With density matrices: for each element, its share of the list of pairs; for each determinant, the
# amplitudes of the samples that wait (csrc/rdm/density_core.hpp).
_PAIR_BYTES, _WAITING_BYTES = 4, 256


@dataclass(frozen=True)
class MemoryEstimate:
    per_node: float  # integrals and tables
    per_rank: float
    distributed: float  # walkers, spawns and the core's matrix, divided among the ranks

    def for_one_rank(self, ranks: int = 1, ranks_on_node: int = 1) -> int:
        return int(self.per_node / ranks_on_node + self.per_rank + self.distributed / ranks)


def estimate_memory(
    settings: Settings, plan: Plan, hamiltonian: Hamiltonian, survey: Survey
) -> MemoryEstimate:
    """On the high side: it allows a determinant for every walker."""
    system, size = hamiltonian.system, hamiltonian.system.size
    replicas, key_bytes = settings.walkers.replicas, 8 * bits.word_count(system.orbitals)
    population = plan.population * replicas
    occupied = min(population + plan.core_size, size)
    thinned = max(SPAWN_LIST_ALLOWANCE, native.SPAWNED_PER_OCCUPIED * occupied)
    spawned = min(population * plan.attempts * replicas / 4, thinned, size - occupied)
    row_bytes = key_bytes + 8 * replicas**2 + _INDEX_BYTES
    column_bytes = 8 * (2 + replicas * (3 if settings.shift.adaptive else 1))
    usual_core = plan.core_size / plan.enlargement  # what is added to it has short rows
    row_length = core_row_length(usual_core, survey)
    trial_terms = plan.trial_size * survey.connections
    if plan.predicts_correction:
        trial_terms = _PREDICTION_TERMS * plan.core_size
    density = 8 * DensityLayout(system).size if settings.rdm else 0
    pair_bytes, waiting_bytes = (_PAIR_BYTES, _WAITING_BYTES) if settings.rdm else (0, 0)
    core_bytes = 8 * key_bytes + 50 + waiting_bytes
    states = plan.level.count
    return MemoryEstimate(
        per_node=_array_bytes(hamiltonian.tables),
        per_rank=_INTERPRETER_BYTES + states * (plan.core_size * core_bytes + 2 * density),
        distributed=states
        * (
            (occupied + spawned) * row_bytes
            + occupied * column_bytes
            + min(trial_terms, size) * trial_bytes_per_term(survey.words)
            + plan.core_size * row_length * (CORE_ELEMENT_BYTES + pair_bytes)
        ),
    )


def _array_bytes(holder: Any) -> int:
    if is_dataclass(holder):
        return sum(_array_bytes(getattr(holder, field.name)) for field in fields(holder))
    return holder.nbytes if isinstance(holder, np.ndarray) else 0
