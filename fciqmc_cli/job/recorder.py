"""Keeps a job's result and checkpoint in step. Its methods are collective."""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import h5py

from fciqmc_cli.analysis.parting import parted
from fciqmc_cli.analysis.summary import analyse
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.steps.balance import attempts_by_block
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.steps.diagnostics import leading_determinants, state_of_walkers
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.storage.checkpoint import checkpoint_path, write_checkpoint
from fciqmc_cli.storage.density import store_density, store_history, store_transitions
from fciqmc_cli.storage.files import state_group, store_orbitals
from fciqmc_cli.storage.lock import Lock
from fciqmc_cli.storage.result import ResultWriter, read_result
from fciqmc_cli.system.state_name import StateName

_SHOWN_BY_SOLUTION = ("state", "leading", "warnings")


class _Findings(NamedTuple):
    """The state as the final walkers show it. Until then, as the initial selected CI named it."""

    name: StateName | None
    warning: str | None = None
    leading: Sequence[dict[str, Any]] = ()


class Recorder:
    def __init__(self, setups: list[Setup], ensemble: Ensemble, lock: Lock | None) -> None:
        self._method = setups[0].method
        assert self._method.output.file
        self.path = self._method.output.file
        self.passing_warning: str | None = None
        self.limited_by: str | None = None
        self._setups, self._ensemble, self._lock = setups, ensemble, lock
        self._communicator, self._state = ensemble.first.walkers.communicator, ensemble.first.state
        self._checkpoint = self._communicator.on_root(lambda: checkpoint_path(self.path))
        self._writer = ResultWriter(self.path, self._state.step, len(setups))
        self._saved_at = time.monotonic()
        self._determinants = 0
        self._findings = [_Findings(setup.system.state) for setup in setups]

    @property
    def write_is_due(self) -> bool:
        return self._writer.is_due

    @property
    def checkpoint_is_due(self) -> bool:
        return time.monotonic() >= self._saved_at + self._method.output.checkpoint_every

    @property
    def bytes_to_save(self) -> float:
        """If the job were to end now."""
        walkers = self._ensemble.first.walkers
        row = 8 * (walkers.hamiltonian.compiled.words + walkers.engine.state_columns)
        density = 32 * walkers.hamiltonian.system.orbitals**4 if self._state.density_from else 0
        return self._determinants * row + density * len(self._setups) + self._writer.size

    def begin(self) -> None:
        """A result never exists without a checkpoint, so that any kill can be restarted."""
        if self._state.step == 0:
            self._write_checkpoint()
        self.write_result()

    def append(self, columns: list[Columns]) -> None:
        if columns[0] and self._communicator.is_root:
            self._writer.append(columns)
            self._determinants = sum(int(each["determinants"][-1].sum()) for each in columns)

    def write_result(self) -> None:
        self._communicator.on_root(lambda: self._write(self._describe))

    def save(self) -> float:
        """The result first, so that it reaches as far as the checkpoint. Returns the seconds."""
        started = time.monotonic()
        self.write_result()
        self._write_checkpoint()
        return self._saved_at - started

    def finish(self) -> None:
        """The density matrices are too large to copy with every write, so they come last."""
        self.save()
        simulations = self._ensemble.simulations
        for index, each in enumerate(simulations):
            if each.state.stationary_from and not each.plan.is_guided:  # whose walkers lie apart
                solved = each.schedule.solved_core
                state = each.walkers, solved.state.values if solved else None
                self._findings[index] = _Findings(
                    *state_of_walkers(*state), leading_determinants(*state)
                )
        work = sum(float(attempts_by_block(x.walkers, x.plan).sum()) for x in simulations)
        by_rank = self._communicator.gather_all(work)

        def complete(file: h5py.File) -> None:
            self._describe(file)
            file.attrs["attempts_by_rank"] = by_rank
            self._store_densities(file)

        self._communicator.on_root(lambda: self._write(complete))

    def _store_densities(self, file: h5py.File) -> None:
        for index, each in enumerate(self._ensemble.simulations):
            density, start = each.schedule.density, each.state.density_from
            if density and start and density.sums.norm.any():
                store_density(state_group(file, index), density, self._setups[index].system, start)
        if (sums := self._ensemble.transitions) is not None:
            analysis = analyse(read_result(self.path))
            order = [each.result.index for each in analysis.states]
            sums = parted(sums, analysis.parting.vectors) if analysis.parting else sums
            store_transitions(file, sums, self._setups[0].system, order)

    def _write(self, extra: Callable[[h5py.File], None]) -> None:
        self._verify_lock()
        self._writer.write(extra)

    def _verify_lock(self) -> None:
        assert self._lock  # the root holds it
        self._lock.verify()

    def _describe(self, file: h5py.File) -> None:
        system = self._setups[0].system
        file.attrs.update(
            input=json.dumps(self._method.as_mapping()),
            method=json.dumps(self._method.picks_as_json()),
            run_id=self._state.run_id,
            limited_by=self.limited_by or "",
            named_after=origin.name if (origin := self._method.output.origin) else "",
            hamiltonian_digest=system.identity["integrals"],
        )
        store_orbitals(file, system.molecular_orbitals)
        for index in range(len(self._setups)):
            self._describe_state(state_group(file, index), index)

    def _describe_state(self, group: h5py.Group, index: int) -> None:
        setup, found = self._setups[index], self._findings[index]
        simulation = self._ensemble.simulations[index]
        state = simulation.state
        present = [(state.population, state.stationary_from or 0, state.step)]
        passing = filter(None, (self.passing_warning, found.warning))
        group.attrs.update(
            rungs=json.dumps(state.rungs + present if state.population else []),
            coupled_cluster=json.dumps(state.coupled_cluster),
            system=json.dumps(setup.system.identity),
            reference_energy=setup.system.reference_energy,
            stationary_from=state.stationary_from or 0,
            warnings=json.dumps([*setup.warnings, *passing]),
            state=json.dumps(found.name and found.name.as_json()),
            leading=json.dumps(found.leading),
            solved_core=setup.plan.is_enlarged,
        )
        solution = dict(state.exact)
        if solution:  # what the walkers show no longer counts
            group.attrs.update({x: json.dumps(solution.pop(x)) for x in _SHOWN_BY_SOLUTION})
        group.attrs["exact"] = json.dumps(solution)
        if density := simulation.schedule.density:
            store_history(group, density.sums.history, state.density_from)
        if asymmetry := setup.system.asymmetry:
            group.attrs.update(
                left_scale=asymmetry.left_scale, least_correlation=asymmetry.correlation
            )
        if (guide := setup.method.gutzwiller) and setup.method.is_guided:
            group.attrs["guide"] = json.dumps(
                {"is_open_shell": guide.is_open_shell, "slow_time": guide.slow_time}
            )
        elif setup.system.centres:
            group.attrs["leading_part"] = setup.predictor.leading_part
        if index:
            group.attrs["least_correlation"] = abs(self._setups[0].predictor.first_energy)

    def _write_checkpoint(self) -> None:
        self._communicator.on_root(self._verify_lock)
        write_checkpoint(self._checkpoint, self._ensemble)
        self._saved_at = time.monotonic()
