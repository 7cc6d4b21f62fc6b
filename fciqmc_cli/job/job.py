"""A job: steps in bursts, and between them the files, the display and the decision to stop."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget, clock
from fciqmc_cli.analysis.summary import Analysis, analyse
from fciqmc_cli.errors import RunError
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.exact_finish import ExactFinish
from fciqmc_cli.job.interruptions import Interruption, Interruptions
from fciqmc_cli.job.outlook import Outlook
from fciqmc_cli.job.progress import Progress
from fciqmc_cli.job.recorder import Recorder
from fciqmc_cli.job.reference import may_move
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.job.stopping import Goal, expected_last_step
from fciqmc_cli.ladder.ceiling import SECTOR
from fciqmc_cli.ladder.policy import Climb, Policy, losses
from fciqmc_cli.resources import format_bytes
from fciqmc_cli.settings.schema import Settings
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
        given: Settings | None = None,
    ) -> None:
        """`given` is the input without the program's picks."""
        setup, simulation = setups[0], ensemble.first
        self._ensemble, self._display, self._interruptions = ensemble, display, interruptions
        self._communicator, self._state = simulation.walkers.communicator, simulation.state
        self._setups, self._setup = setups, setup
        self._stop, self._first_milestone = setup.method.stop, setup.plan.first_milestone
        self._burst_seconds = min(_BURST_SECONDS, setup.method.output.checkpoint_every)
        self._recorder = Recorder(setups, ensemble, lock)
        self._goal = Goal(setup, ensemble)
        self._progress = progress
        self._may_move = may_move(setup, self._state)
        self._rival: Rival | None = None
        self._outlook = Outlook(setups, ensemble, interruptions, display)
        self._exact = ExactFinish(given, setups, ensemble, self._outlook, display)
        self._saved_step = self._state.step
        # A limit on the ladder that more time would not lift.
        self._lasting_limit: str | None = None

    def run(self) -> Climb | np.ndarray | None:
        """Returns early with a ladder's next rung; or, after a checkpoint, with the determinant
        to move the reference to."""
        limits = self._interruptions.budget
        may_be_given_up = limits.deadline is not None or self._interruptions.is_short_of_memory
        limits.save = self._secure if may_be_given_up else None
        try:
            return self._run()
        finally:
            limits.save = None

    def _run(self) -> Climb | np.ndarray | None:
        recorder, burst = self._recorder, 1
        if self._state.step > self._state.rung_from:
            self._watch_reference()
        recorder.begin()
        interruption: Interruption | None = None
        while (verdict := self._verdict()) is not True:
            is_full = interruption and interruption.key == "memory"
            if is_full and (explosion := self._ensemble.explosion()):
                recorder.write_result()  # and the last sound checkpoint stays
                raise explosion
            if isinstance(verdict, Climb) and not interruption:
                late = self._outlook.obstacle_to_climb(verdict, recorder.bytes_to_save)
                interruption = self._communicator.first(late)
            if interruption:
                self._end_early(interruption.key)
                raise interruption.error
            if isinstance(verdict, Climb):
                self._display.say(f"Step {self._state.step}: {verdict.message}")
                needed = format_bytes(self._outlook.memory_at(verdict.target, verdict.lost))
                self._display.say(f"Step {self._state.step}: that rung needs about {needed}.")
                self._progress.note_forecast(verdict.seconds)
                self._save_before_long_work()
                return verdict
            if self._rival and self._is_at_milestone():
                self._display.say(f"Step {self._state.step}: {self._rival.move_in_words}")
                self._save_before_long_work()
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
            cause = self._outlook.obstacle_to_steps(
                burst, self._next_milestone(), recorder.bytes_to_save
            )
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

    def _end_early(self, key: str) -> None:
        """Short of time, only saves: the checkpoint holds the sums of the density matrices too."""
        self._recorder.limited_by = (key == "stop.wall_time" and self._lasting_limit) or key
        can_finish = self._interruptions.can_save(self._recorder.bytes_to_save)
        if self._communicator.broadcast(can_finish):
            self._recorder.finish()
        else:
            self._recorder.save()

    def _secure(self) -> None:
        """Saves before long work, once a step: later calls would find the walkers half changed."""
        if self._state.step > self._saved_step:
            self._take_steps()
            self._save_before_long_work()

    def _save_before_long_work(self) -> None:
        """Marks the result as stopped for wall time, in case the deadline ends the coming work."""
        self._recorder.limited_by = "stop.wall_time" if self._stop.wall_time else None
        self._recorder.save()
        self._recorder.limited_by, self._saved_step = None, self._state.step

    def _milestone_after(self, step: int) -> int:
        origin, first = self._state.rung_from, self._setup.plan.rung_length or self._first_milestone
        return origin + next_milestone(step - origin, first)

    def _is_at_milestone(self) -> bool:
        return self._milestone_after(self._state.step - 1) == self._state.step

    def _next_milestone(self) -> int:
        milestone = self._milestone_after(self._state.step)
        return min(milestone, self._stop.steps or milestone)

    def _watch_reference(self) -> None:
        # Each of several states keeps its leading determinant. Guided walkers need no reference.
        if len(self._setups) > 1 or self._setup.plan.is_guided:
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
            self._recorder.limited_by = "stop.steps" if stop.accuracy else None
            return True
        if self._state.exact:
            return True
        if not (stop.error or stop.accuracy) or not self._is_at_milestone():
            return False

        self._outlook.count()

        def judge() -> tuple[Climb | bool | RunError, bool]:
            analysis = self._analyse(look_for_bias=bool(stop.accuracy))
            try:
                move = self._next_move(analysis) if stop.accuracy else True
                move = self._goal.is_met(analysis) if move is True else move
            except RunError as error:
                return error, self._exact.is_possible()
            return move, self._exact.is_cheaper(analysis, move)

        self._recorder.write_result()
        move, may_solve = self._communicator.on_root(judge)
        if may_solve:
            limited_by = self._recorder.limited_by
            self._save_before_long_work()
            if self._exact.solve():
                return True
            self._recorder.limited_by = limited_by
        if isinstance(move, RunError):  # out of reach, but the walkers may serve a larger run
            self._recorder.finish()
            raise move
        return move

    def _next_move(self, analysis: Analysis) -> Climb | bool:
        ceiling = self._outlook.ceiling(losses(analysis))
        steps = self._state.step - self._state.rung_from
        policy = Policy(self._setup.method, self._setup.plan, ceiling, steps)
        move, before = policy.next_move(analysis), self._recorder.limited_by
        limit = policy.what_fell_short(analysis) if move is True else None
        if limit == SECTOR != before:
            self._display.say(f"Step {self._state.step}: the walkers fill the whole sector.")
        self._recorder.limited_by = limit
        self._lasting_limit = policy.what_no_steps_would_cure(analysis)
        return move

    def _analyse(self, look_for_bias: bool) -> Analysis:
        started = clock.now()
        analysis = analyse(read_result(self._recorder.path), look_for_bias=look_for_bias)
        self._progress.note_analysis(analysis, clock.now() - started)
        return analysis

    def _refresh_progress(self) -> None:
        """A ladder keeps showing its last scheduled analysis, since half a rung says little."""
        if self._progress.wants_analysis and not self._stop.accuracy:
            self._analyse(look_for_bias=False)

    def _advance(self, steps: int) -> None:
        try:
            self._ensemble.advance(steps, _GROWTH_IN_A_BURST)
        except budget.OutOfMemory:  # perhaps on this rank alone
            raise
        except RunError:  # raised by all ranks alike; the steps so far show what went wrong
            self._recorder.append(self._ensemble.take_columns())
            self._recorder.write_result()
            raise
        self._take_steps()

    def _take_steps(self) -> None:
        columns = self._ensemble.take_columns()
        self._recorder.append(columns)
        self._outlook.note_steps(columns)
        if columns[0] and self._communicator.is_root:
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
