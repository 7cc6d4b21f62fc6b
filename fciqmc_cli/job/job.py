"""A job: steps in bursts, and between them the files, the display and the decision to stop."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli import clock
from fciqmc_cli.analysis.summary import Analysis, analyse
from fciqmc_cli.errors import FciqmcError, RunError
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.interruptions import Interruptions
from fciqmc_cli.job.ladder import Climb, next_move
from fciqmc_cli.job.progress import Progress
from fciqmc_cli.job.recorder import Recorder
from fciqmc_cli.job.reference import may_move
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.job.stopping import Goal, expected_last_step
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.steps.diagnostics import Rival, rival_of_reference
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.steps.schedule import next_milestone
from fciqmc_cli.storage.lock import Lock
from fciqmc_cli.storage.result import read_result

_BURST_SECONDS = 0.2
_LONGEST_BURST = 5000
_GROWTH_IN_A_BURST = 1.08  # of the walker lists, since memory is checked between bursts


@dataclass(frozen=True)
class _Orders:
    """What the clock decides. It never changes the numbers, and all ranks follow the root's."""

    burst: int
    checkpoint: bool
    write: bool


class Job:
    def __init__(
        self,
        setups: list[Setup],
        ensemble: Ensemble,
        display: Display,
        progress: Progress,
        interruptions: Interruptions,
        lock: Lock | None,
    ) -> None:
        setup, simulation = setups[0], ensemble.first
        self._ensemble, self._display, self._interruptions = ensemble, display, interruptions
        self._communicator, self._state = simulation.walkers.communicator, simulation.state
        self._setup = setup
        self._stop, self._first_milestone = setup.settings.stop, setup.plan.first_milestone
        self._burst_seconds = min(_BURST_SECONDS, setup.settings.output.checkpoint_every)
        self._recorder = Recorder(setups, ensemble, lock)
        self._goal = Goal(setup, ensemble)
        self._progress = progress
        self._may_move = may_move(setup, self._state)
        self._rival: Rival | None = None

    def run(self) -> Climb | np.ndarray | None:
        """Returns early with a ladder's next rung; or, after a checkpoint, with the determinant
        to move the reference to."""
        recorder, burst = self._recorder, 1
        if self._state.step > self._state.rung_from:
            self._watch_reference()
        recorder.begin()
        interruption: FciqmcError | None = None
        while (verdict := self._verdict()) is not True:
            if isinstance(interruption, RunError) and (explosion := self._ensemble.explosion()):
                recorder.write_result()  # and the last sound checkpoint stays
                raise explosion
            if interruption:
                recorder.finish()
                raise interruption
            if isinstance(verdict, Climb):
                self._display.say(f"Step {self._state.step}: {verdict.message}")
                self._progress.note_forecast(verdict.seconds)
                recorder.save()
                return verdict
            if self._rival and self._is_at_milestone():
                self._display.say(f"Step {self._state.step}: {self._rival.move_in_words}")
                recorder.save()
                return self._rival.occupied
            milestone = self._next_milestone()
            started, before = clock.now(), self._state.step
            self._advance(min(burst, milestone - before))
            seconds = clock.now() - started
            if self._state.step == milestone:
                self._watch_reference()

            fitting = (self._state.step - before) * self._burst_seconds / max(seconds, 1e-9)
            burst = max(1, int(min(fitting, 2 * burst, _LONGEST_BURST)))
            own = _Orders(burst, recorder.checkpoint_is_due, recorder.write_is_due)
            cause = self._interruptions.cause(seconds, recorder.bytes_to_save)
            orders, interruption = (
                self._communicator.broadcast(own),
                self._communicator.first(cause),
            )
            burst = orders.burst
            if orders.checkpoint and not interruption:
                self._interruptions.note_saving(recorder.save(), recorder.bytes_to_save)
            elif orders.write:
                recorder.write_result()
                self._communicator.on_root(self._refresh_progress)
        recorder.finish()
        return None

    def _milestone_after(self, step: int) -> int:
        origin, first = self._state.rung_from, self._setup.plan.rung_length or self._first_milestone
        return origin + next_milestone(step - origin, first)

    def _is_at_milestone(self) -> bool:
        return self._milestone_after(self._state.step - 1) == self._state.step

    def _next_milestone(self) -> int:
        milestone = self._milestone_after(self._state.step)
        return min(milestone, self._stop.steps or milestone)

    def _watch_reference(self) -> None:
        if self._setup.settings.states > 1:  # each has the pilot's leading determinant
            return
        rival = rival_of_reference(self._ensemble.first.walkers)
        if self._may_move:
            self._rival = rival
            return
        warning = rival.advice if rival else None
        if warning and not self._recorder.passing_warning:
            self._display.say(f"Warning: {warning}")
        self._recorder.passing_warning = warning

    def _verdict(self) -> Climb | bool:
        """Whether the run is done, or a larger population for it."""
        step, stop = self._state.step, self._stop
        if stop.steps and step >= stop.steps:
            return True
        if not (stop.error or stop.accuracy) or not self._is_at_milestone():
            return False

        def judge() -> Climb | bool:
            analysis = self._analyse(look_for_bias=bool(stop.accuracy))
            move = next_move(self._setup, self._state, analysis) if stop.accuracy else True
            return self._goal.is_met(analysis) if move is True else move

        self._recorder.write_result()
        try:
            return self._communicator.on_root(judge)
        except RunError:  # the goal is out of reach, but the walkers may serve a larger run
            self._recorder.finish()
            raise

    def _analyse(self, look_for_bias: bool) -> Analysis:
        started = clock.now()
        analysis = analyse(read_result(self._recorder.path), look_for_bias=look_for_bias)
        self._progress.note_analysis(analysis, clock.now() - started)
        return analysis

    def _refresh_progress(self) -> None:
        """A ladder shows the estimate of its last milestone, since half a rung says little."""
        if self._progress.wants_analysis and not self._stop.accuracy:
            self._analyse(look_for_bias=False)

    def _advance(self, steps: int) -> None:
        try:
            self._ensemble.advance(steps, _GROWTH_IN_A_BURST)
        except RunError:  # raised by all ranks alike; the steps so far show what went wrong
            self._recorder.append(self._ensemble.take_columns())
            self._recorder.write_result()
            raise
        columns = self._ensemble.take_columns()
        self._recorder.append(columns)
        if self._communicator.is_root:
            self._show(columns)

    def _show(self, columns: list[Columns]) -> None:
        state, progress = self._state, self._progress
        rung = len(state.rungs) + 1 if self._stop.accuracy else None
        last = expected_last_step(self._stop, progress.analysis, self._first_milestone)
        if rung:
            last = self._next_milestone()
        needed = None
        if last and (state.grown_at or rung):
            needed = (last - state.step) * sum(x["seconds"].mean() for x in columns)
        allowed = self._interruptions.seconds_left()
        self._display.progress(progress.status(columns[0], rung, needed, allowed))
