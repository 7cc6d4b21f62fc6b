"""Moves blocks of the hash between ranks when the work is uneven."""

from collections.abc import Iterator, Sequence

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.trial_function import TrialFunction
from fciqmc_cli.steps.walkers import CHUNK, Walkers

# The busiest rank's attempts over the mean: where rebalancing starts, and where it stops.
_UNEVEN, _EVEN = 1.04, 1.005


def attempts_by_block(walkers: Walkers, plan: Plan) -> np.ndarray:
    """This rank's expected attempts in the next step."""
    inside, outside, most, skip_reference = walkers.rates(plan.core_attempts, plan.attempts)
    work, start = np.zeros(len(walkers.block_owners)), 0
    guide = walkers.engine.guide()
    for determinants, states in walkers.chunks():
        position = start + np.arange(len(determinants))
        rates = np.where(position < walkers.own_core_size, inside, outside)
        rates[position < (walkers.holds_reference and skip_reference)] = 0
        if guide is not None:
            rates *= guide[position]
        weights = np.minimum(rates[:, None] * np.abs(states[:, : walkers.replicas]), most).sum(
            axis=1
        )
        work += np.bincount(walkers.blocks(determinants), weights, len(work))
        start += len(determinants)
    return work


def even_owners(
    work: np.ndarray, owners: np.ndarray, ranks: int, fixed: Sequence[int] | int
) -> np.ndarray:
    """Repeatedly gives the idlest rank the largest block that the busiest can spare."""
    owners, loads = owners.copy(), np.bincount(owners, work, ranks)
    movable = (work > 0) & ~np.isin(np.arange(len(work)), fixed)
    stuck = np.zeros(ranks, bool)  # ranks whose remaining blocks are all too large
    while not stuck.all():
        busiest, idlest = np.where(stuck, -1, loads).argmax(), loads.argmin()
        if loads[busiest] <= _EVEN * loads.mean():
            break
        fits = movable & (owners == busiest) & (work <= (loads[busiest] - loads[idlest]) / 2)
        if not fits.any():
            stuck[busiest] = True
            continue
        block = np.where(fits, work, 0).argmax()
        owners[block], movable[block] = idlest, False
        loads[[busiest, idlest]] += -work[block], work[block]
    return owners


def rebalance(states: Sequence[tuple[Walkers, Plan, TrialFunction]]) -> str | None:
    """Returns a line for the log if blocks moved. A determinant has one owner in all states."""
    walkers = states[0][0]
    communicator, ranks = walkers.communicator, walkers.communicator.size
    if ranks == 1:
        return None
    work = communicator.sum(np.sum([attempts_by_block(*x[:2]) for x in states], axis=0))

    def imbalance(owners: np.ndarray) -> float:
        return float(np.bincount(owners, work, ranks).max() * ranks / work.sum())

    if not work.any() or (before := imbalance(walkers.block_owners)) < _UNEVEN:
        return None
    fixed = walkers.blocks(np.array([x.hamiltonian.reference for x, _, _ in states])).tolist()
    owners = communicator.on_root(lambda: even_owners(work, walkers.block_owners, ranks, fixed))
    if before / imbalance(owners) < (1 + _UNEVEN) / 2:
        return None
    for each, _, trial in states:
        _move(each, trial, owners)
    after = imbalance(owners)
    return f"evened the busiest rank's work from {before:.2f} to {after:.2f} of the mean."


@budget.long_work("Evening out the ranks")
def _move(walkers: Walkers, trial: TrialFunction, owners: np.ndarray) -> None:
    """What leaves is set to zero here, and the next step clears it away."""
    communicator, engine = walkers.communicator, walkers.engine
    walkers.block_owners[:] = owners

    def leaving() -> Iterator[SparseVector]:
        for number, (determinants, states) in enumerate(walkers.chunks()):
            gone = np.flatnonzero(walkers.owners(determinants) != communicator.rank)
            for column in range(engine.state_columns):
                engine.state(column)[number * CHUNK + gone] = 0
            yield SparseVector(determinants[gone], states[gone])

    for determinants, states in list(walkers.to_owners(leaving(), engine.state_columns)):
        walkers.add(determinants, states)
    if len(walkers.core):
        snapshot = walkers.core_snapshot
        walkers.set_core(walkers.core)
        walkers.set_core_snapshot(snapshot)
    if trial.is_installed:
        trial.redistribute(walkers)
