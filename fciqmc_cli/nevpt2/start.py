"""What NEVPT2 keeps of a run: its orbitals, and the leading walkers that tell its state."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.step_vectors import in_determinants
from fciqmc_cli.hamiltonian.sparse import SparseVector, largest
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.storage.checkpoint import Checkpoint
from fciqmc_cli.system.state_name import StateName

_KEPT, _EXPANDED = 4000, 50_000  # determinants; the second, from spin-adapted functions


@dataclass(frozen=True)
class Start:
    walkers: list[
        SparseVector
    ]  # largest first: of any lower states of its irrep, and then of this one
    rotation: np.ndarray  # [active orbital, orbital of the walkers]
    time_reversal: int
    spin_penalty: float
    names: list[StateName | None]  # of each of those states
    is_complete: bool  # unlike a generalised active space
    momentum: tuple[int, float] | None  # the |Lz| that a penalty kept, and that penalty

    @classmethod
    def of(cls, saved: Checkpoint, indices: list[int]) -> "Start":
        """`indices` are those of the checkpoint's states up to this one, in order of energy."""
        own, count = saved.states[indices[-1]], saved.identity["orbitals"]
        irrep, penalty = own.identity["irrep"], own.identity.get("momentum_penalty")
        indices = [index for index in indices if saved.states[index].identity["irrep"] == irrep]
        return cls(
            [_leading(saved.states[index]) for index in indices],
            np.eye(count) if saved.rotation is None else saved.rotation,
            own.time_reversal,
            own.identity.get("spin_penalty") or 0.0,
            [saved.states[index].state_name for index in indices],
            not own.identity.get("gas"),
            (dict(own.identity["sectors"])[irrep], penalty) if penalty else None,
        )

    def irreps(self, given: np.ndarray) -> np.ndarray:
        """Of the walkers' orbitals, from those of the active ones. All 0 if they are mixed."""
        own = given[np.abs(self.rotation).argmax(axis=0)]
        return own * (not self.rotation[given[:, None] != own].any())


def _leading(saved: Checkpoint) -> SparseVector:
    """Empty if the leading spin-adapted function alone has too many determinants."""
    found = SparseVector(saved.core[:0], np.zeros(0))
    for determinants, states in saved.walkers(Communicator()):
        found = largest(_KEPT, found, SparseVector(determinants, states[:, 0]))
    if not saved.identity.get("spin_adapted"):
        return found
    costs = spin.count_couplings(found.determinants, saved.identity["ms2"]).cumsum()
    if costs[0] > _KEPT:
        return SparseVector(found.determinants[:0], np.zeros(0))
    kept = SparseVector(*(x[costs <= _EXPANDED] for x in found))
    return largest(_KEPT, in_determinants(kept, saved.identity["orbitals"]))
