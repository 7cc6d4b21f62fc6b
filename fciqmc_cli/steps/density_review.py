"""Starts the density matrices afresh while the walkers are still relaxing.

Reviews fall due by the count of samples, and a checkpoint holds all that they look at.
"""

from collections.abc import Sequence

from fciqmc_cli.steps.density_history import MOST_BATCHES, Batches, batch_length, tolerance_for
from fciqmc_cli.steps.simulation import Simulation

# A run may end once it has kept this many samples per sample dropped. The next check for drift
# waits for twice as many, so that a run can always end between two checks.
KEPT_PER_DROPPED = 0.25


def samples_of(simulation: Simulation) -> int:
    state = simulation.state
    if not state.density_from:
        return 0
    return (state.step - state.density_from) // simulation.plan.density_every + 1


def samples_dropped(simulation: Simulation) -> int:
    """Samples dropped for drift since the population, core or trial function last changed."""
    state, plan, rdm = simulation.state, simulation.plan, simulation.method.rdm
    assert rdm
    earliest = state.changed_at + plan.density_delay
    earliest = earliest if isinstance(rdm.start, str) else max(rdm.start, state.changed_at)
    return max((state.density_from or 0) - earliest, 0) // plan.density_every


def count_samples(simulations: Sequence[Simulation]) -> None:
    """After a step."""
    for each in simulations:
        has_sampled = each.state.density_from and not each.state.step % each.plan.density_every
        if has_sampled and (density := each.schedule.density):
            density.note_samples(samples_of(each))


def start_afresh_if_drifting(simulations: Sequence[Simulation]) -> bool:
    """Call it before a step. Sums are dropped only if that step samples, so never stay empty."""
    first = simulations[0]
    samples = samples_of(first)
    if (first.state.step + 1) % first.plan.density_every:
        return False
    is_due = samples == MOST_BATCHES * batch_length(samples)
    if not is_due or samples < 2 * KEPT_PER_DROPPED * samples_dropped(first):
        return False
    if not first.walkers.communicator.on_root(lambda: any(map(_drifts, simulations))):
        return False
    for each in simulations:
        assert each.schedule.density
        each.schedule.density.assign(None)
        each.state.density_from = None
    return True


def _drifts(simulation: Simulation) -> bool:
    assert simulation.schedule.density
    batches = Batches.of(simulation.schedule.density.sums.history)
    return bool(batches and batches.drift > tolerance_for(simulation.method.stop.accuracy))
