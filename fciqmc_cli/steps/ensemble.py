"""All the states of a run, in step with each other. Each has a walker list of its own."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from fciqmc_cli.errors import RunError
from fciqmc_cli.kernel import native
from fciqmc_cli.steps.balance import rebalance
from fciqmc_cli.steps.columns import REPLICA_SUMS, Columns, mixed_trial
from fciqmc_cli.steps.density_review import count_samples, start_afresh_if_drifting
from fciqmc_cli.steps.function_pairs import even_generator
from fciqmc_cli.steps.orthogonality import Constraints, orthogonalise
from fciqmc_cli.steps.schedule import next_milestone
from fciqmc_cli.steps.simulation import Simulation
from fciqmc_cli.steps.spin_free import spin_free_transitions
from fciqmc_cli.steps.transitions import dipole_columns, dipole_names, sample_transitions

_TRIAL, _OVERLAP = map(REPLICA_SUMS.index, ("trial_numerator", "trial_denominator"))
_FEW_DETERMINANTS = 1e5
_MIXING_EVERY = 3  # steps between samples of <T_m|H|C_n>, unless preconditioned


@dataclass(frozen=True)
class Links:
    """What ties several states together."""

    constraints: Constraints
    mixing: list[list[int]]  # for each state, those whose trial functions it is measured with too
    dipole: np.ndarray | None  # the operator, if dipoles are sampled


class Ensemble:
    def __init__(
        self,
        simulations: Sequence[Simulation],
        links: Links | None,
        log: Callable[[str], None],
        transitions: np.ndarray | None = None,
    ) -> None:
        self.simulations, self.first = list(simulations), simulations[0]
        self.transitions = transitions  # sums, as steps/transitions.py samples them
        self._links, self._log = links, log
        self._walkers = [each.walkers for each in simulations]
        self._rows: list[list[dict[str, float | np.ndarray]]] = [[] for _ in simulations]

    def advance(self, steps: int, most_growth: float = math.inf) -> None:
        """Ends sooner if the walker lists grow by that factor."""
        most = most_growth * max(sum(x.determinants for x in self.simulations), _FEW_DETERMINANTS)
        for _ in range(steps):
            if self.first.state.density_from:
                self._review_matrices()
            if self._links:
                self._step(self._links)
            else:
                self.first.advance(1)
            if self.first.method.rdm:
                count_samples(self.simulations)
            if sum(each.determinants for each in self.simulations) > most:
                return

    def explosion(self) -> RunError | None:
        """If a population is far over its target."""
        return next(filter(None, (each.watchdog.explosion() for each in self.simulations)), None)

    def take_columns(self) -> list[Columns]:
        """Each state's, of the steps that all have made since the last call."""
        taken = [each.take_columns() for each in self.simulations]
        steps = len(self._rows[0] if self._links else taken[0].get("step", ()))
        for columns, rows in zip(taken, self._rows, strict=True):
            columns |= {name: np.array([row[name] for row in rows]) for name in (rows or [{}])[0]}
            rows.clear()
        return [{name: x[:steps] for name, x in columns.items() if steps} for columns in taken]

    def _step(self, links: Links) -> None:
        step = self.first.state.step
        if step == next_milestone(step - 1, self.first.plan.first_milestone // 5):
            self._rebalance()
        for each in self.simulations:
            each.schedule.before_step()
        self._share_changes()
        started = perf_counter()
        rows = self._sample_transitions(links)
        for index, (each, row) in enumerate(zip(self.simulations, rows, strict=True)):
            each.step(functools.partial(self._measure_mixing, index, links.mixing[index], row))
        self._share_changes()
        is_large = self.first.method.is_preconditioned
        if is_large or step % links.constraints.steps_between(self.first.plan.time_step) == 0:
            orthogonalise(self._walkers, links.constraints)
        share = (perf_counter() - started) / len(rows)  # some of the work is between states
        for kept, row in zip(self._rows, rows, strict=True):
            kept.append(row | {"seconds": share})

    def _review_matrices(self) -> None:
        if start_afresh_if_drifting(self.simulations):
            self.transitions = None
            self._log(f"Step {self.first.state.step}: the density matrices were still relaxing.")

    def _share_changes(self) -> None:
        """No state is averaged while another is changing."""
        changed_at = max(each.state.changed_at for each in self.simulations)
        for each in self.simulations:
            each.state.changed_at = changed_at

    def _rebalance(self) -> None:
        if done := rebalance([(each.walkers, each.plan, each.trial) for each in self.simulations]):
            self._log(f"Step {self.first.state.step}: {done}")

    def _measure_mixing(
        self, index: int, others: list[int], row: dict[str, float | np.ndarray]
    ) -> None:
        walkers, time_step = self._walkers[index], self.first.plan.time_step
        zero = walkers.hamiltonian.system.reference_energy
        every = 1 if self.first.method.is_preconditioned else _MIXING_EVERY
        is_due = self.simulations[index].state.step % every == 0
        for other in others:
            theirs, sums = self._walkers[other], np.zeros((walkers.replicas, len(REPLICA_SUMS)))
            if is_due and self.simulations[other].trial.is_installed:
                lift = theirs.hamiltonian.system.reference_energy - zero
                sums = every * walkers.engine.measure_with_trial_of(theirs.engine, time_step, lift)
                walkers.communicator.sum(sums)
            row[f"{mixed_trial(other)}_numerator"] = sums[:, _TRIAL] + zero * sums[:, _OVERLAP]
            row[f"{mixed_trial(other)}_denominator"] = sums[:, _OVERLAP]

    @functools.cached_property
    def _singles(self) -> native.Hamiltonian:
        return even_generator(self._walkers[0].hamiltonian.system, 256)

    def _sample_transitions(self, links: Links) -> list[dict[str, float | np.ndarray]]:
        """In the steps that sample every state's own density matrices."""
        first, count = self.first, len(self.simulations)
        if not first.method.rdm:
            return [{} for _ in range(count)]
        system = first.walkers.hamiltonian.system
        sample = None
        is_due = [each.schedule.density_due() for each in self.simulations]
        if not all(each.state.density_from for each in self.simulations):
            self.transitions = None
        elif all(is_due):
            assert first.method.seed is not None
            seed, step = first.method.seed, first.state.step
            if system.is_spin_adapted:
                sample = spin_free_transitions(self._walkers, self._singles, seed, step)
            else:
                sample = sample_transitions(self._walkers, seed, step)
            self.transitions = sample if self.transitions is None else self.transitions + sample
        if links.dipole is None:
            return [{} for _ in range(count)]
        if sample is None:
            return [dict.fromkeys(dipole_names(count), 0.0) for _ in range(count)]
        electrons = sum(system.electrons)
        return [{**dipole_columns(sample, links.dipole, n, electrons)} for n in range(count)]
