"""Starts or continues a run."""

import contextlib
import gc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fciqmc_cli import budget, clock
from fciqmc_cli.errors import InputError, RunError, StoppedEarly
from fciqmc_cli.job.description import describe, describe_first_rung
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.interruptions import MEMORY_ADVICE, Interruptions, setting_up
from fciqmc_cli.job.job import Job
from fciqmc_cli.job.memory_bound import memory_bound
from fciqmc_cli.job.progress import Progress
from fciqmc_cli.job.reference import with_moved_reference
from fciqmc_cli.job.setup import Setup, set_up_states
from fciqmc_cli.job.start import climb, resume, start_fresh
from fciqmc_cli.job.stopping import describe_stop
from fciqmc_cli.ladder.ceiling import after_overflow
from fciqmc_cli.ladder.policy import Climb
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.state import Precedent
from fciqmc_cli.resources import format_bytes, node_memory
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps.ensemble import Ensemble, Links
from fciqmc_cli.storage.checkpoint import Checkpoint, checkpoint_path, read_checkpoint
from fciqmc_cli.storage.files import is_ours
from fciqmc_cli.storage.lock import Lock
from fciqmc_cli.storage.result import read_result
from fciqmc_cli.system.system import Orbitals

_MOST_OVERESTIMATE = 5  # of the memory
# Called after set-up, with no ensemble, and whenever the steps at one population end.
Watcher = Callable[[list[Setup], Ensemble | None], None]


class Preparation(NamedTuple):
    """What the optimiser of a new run's orbitals is told."""

    method: Method
    precedent: Precedent | None
    restart: bool
    overwrite: bool
    display: Display
    seconds_left: Callable[[], float | None]


Optimise = Callable[[Preparation], Orbitals]


def run(
    settings: Settings,
    communicator: Communicator,
    display: Display,
    restart: bool,
    overwrite: bool,
    started: float | None,
    watch: Watcher = lambda *_: None,
    optimise: Optimise | None = None,
) -> Path:
    """Returns the path of the result. `started` is when the job began, by the monotonic clock."""
    path = settings.output.file
    assert path
    interruptions = Interruptions(settings, communicator, started or clock.now())
    locks: list[Lock] = []  # the root's
    with contextlib.ExitStack() as cleanup:

        def claim_output() -> Checkpoint | None:
            locks.append(Lock(path))
            cleanup.callback(locks[0].release)
            return _inspect_output(path, restart, overwrite)

        saved = communicator.on_root(claim_output)
        if saved and settings.seed is None:
            settings = settings.replaced({"seed": saved.settings["seed"]})
        method = resolve(settings, saved.settings if saved else None)
        _refuse_to_descend(method, saved)
        _refuse_other_states(method, saved)
        precedent = saved.precedent if saved else communicator.on_root(lambda: _precedent(method))
        cleanup.callback(display.close)
        cleanup.enter_context(budget.enforcing(interruptions.budget))
        lock = locks[0] if locks else None
        try:
            if optimise and saved:
                _refuse_other_orbitals(saved)
            elif optimise:
                asked = precedent, restart, overwrite, display, interruptions.seconds_left
                orbitals = optimise(Preparation(method, *asked))
                method = method.replaced({"optimised_orbitals": orbitals})
            run = _Run(settings, method, communicator, display, interruptions, lock, watch)
            run.begin(precedent, saved)
            run.to_the_end()
        except budget.OutOfTime as error:
            raise interruptions.given_up(error) from None
        except budget.OutOfMemory as error:
            raise RunError(f"{error} {MEMORY_ADVICE} The last checkpoint is intact.") from None
    return path


class _Run:
    """Jobs, one after another: between them a ladder climbs, or the reference moves."""

    def __init__(
        self,
        given: Settings,
        method: Method,
        communicator: Communicator,
        display: Display,
        interruptions: Interruptions,
        lock: Lock | None,
        watch: Watcher,
    ) -> None:
        self._method, self._communicator, self._display = method, communicator, display
        self._interruptions, self._lock, self._progress = interruptions, lock, Progress()
        self._given, self._watch = given, watch
        self._setups: list[Setup] = []
        self._links: Links | None = None
        self._ensemble: Ensemble | None = None
        self._below: list[Setup] = []  # the previous rung's, to return to if this one does not fit

    def begin(self, precedent: Precedent | None, saved: Checkpoint | None) -> None:
        communicator, is_first = self._communicator, not self._setups
        self._setups, self._below = [], []  # and so frees their tables
        with setting_up():
            self._setups, self._links = _set_up(self._method, communicator, precedent, saved)
        if is_first:
            communicator.on_root(lambda: _refuse_what_cannot_fit(self._setups[0], communicator))
            _announce(self._setups, communicator, self._display, self._interruptions, bool(saved))
            self._watch(self._setups, None)
        # Times the work that each rung repeats, so not set-up.
        self._interruptions.budget.longest_work = 0.0
        with setting_up():
            self._ensemble = _begin(self._setups, self._links, saved, communicator, self._display)

    def to_the_end(self) -> None:
        while True:
            try:
                if not self._make_move():
                    return
                continue
            except budget.OutOfMemory:
                if not (self._below and self._communicator.all_failed()):
                    raise
                if (saved := self._saved()).state.population != self._below[0].plan.population:
                    raise
            self._descend(saved)  # outside `except`, whose traceback keeps the walkers in memory

    def _make_move(self) -> bool:
        assert self._ensemble
        shared = self._display, self._progress, self._interruptions, self._lock
        try:
            move = Job(self._setups, self._ensemble, *shared, self._given).run()
        except (StoppedEarly, RunError):
            self._watch(self._setups, self._ensemble)
            raise
        self._watch(self._setups, self._ensemble)
        if isinstance(move, Climb):
            top = after_overflow(move.target, self._setups[0].plan.population)
            self._below = [replace(each, lowered_top=top) for each in self._setups]
            with budget.long_work(f"The climb to {move.target:g} walkers"):
                self._setups, self._ensemble = _climb(
                    self._setups, self._links, self._ensemble, move, self._display
                )
        elif move is not None:
            self._ensemble = None
            saved = with_moved_reference(self._saved(), self._setups[0], move)
            self._method = self._method.replaced({"seed": self._setups[0].method.seed})
            self.begin(saved.precedent, saved)
        return move is not None

    def _descend(self, saved: Checkpoint) -> None:
        """Returns to the previous rung's checkpoint, after the new rung ran out of memory."""
        self._display.say(
            f"Step {saved.state.step}: that rung does not fit in the memory after all."
        )
        self._setups, self._below, self._ensemble = self._below, [], None
        gc.collect()
        with budget.long_work("The return to the last rung"):
            self._ensemble = _begin(
                self._setups, self._links, saved, self._communicator, self._display
            )

    def _saved(self) -> Checkpoint:
        path = self._method.output.file
        assert path
        return self._communicator.on_root(lambda: read_checkpoint(checkpoint_path(path)))


def _set_up(
    method: Method,
    communicator: Communicator,
    precedent: Precedent | None,
    saved: Checkpoint | None,
) -> tuple[list[Setup], Links | None]:
    """A ladder goes on from the population that its checkpoint has."""
    references = [each.identity["reference"] for each in saved.states] if saved else []
    factor = saved.state.core_factor if saved else None
    setups, links = set_up_states(method, communicator, precedent, references, factor)
    if saved and setups[0].plan.is_ladder:
        population = saved.state.population or saved.settings["walkers"]["target"]
        setups = [
            setup.at(population, each.state.lost_rungs, communicator)
            for setup, each in zip(setups, saved.states, strict=True)
        ]
    return setups, links


def _begin(
    setups: list[Setup],
    links: Links | None,
    saved: Checkpoint | None,
    communicator: Communicator,
    display: Display,
) -> Ensemble:
    if not saved:
        return Ensemble([start_fresh(x, communicator, display) for x in setups], links, display.say)
    simulations = [
        resume(setup, each, communicator, display)
        for setup, each in zip(setups, saved.states, strict=True)
    ]
    transitions = saved.transitions if simulations[0].state.density_from else None
    return Ensemble(simulations, links, display.say, transitions)


def _climb(
    setups: list[Setup], links: Links | None, ensemble: Ensemble, move: Climb, display: Display
) -> tuple[list[Setup], Ensemble]:
    raised, simulations = [], []
    for index, (setup, simulation) in enumerate(zip(setups, ensemble.simulations, strict=True)):
        lost, communicator = move.lost.get(index, 0), simulation.walkers.communicator
        raised.append(setup.at(move.target, simulation.state.lost_rungs + lost, communicator))
        simulation.state.needs_correction = move.needs_correction
        simulations.append(climb(raised[-1], simulation, display, lost))
    return raised, Ensemble(simulations, links, display.say)


def _refuse_other_states(method: Method, saved: Checkpoint | None) -> None:
    if saved and (before := saved.settings.get("states", 1)) != method.states:
        raise InputError(
            f"states is {method.states}, but {saved.path} was made with {before}. Restore it, or "
            "give this run its own output.file."
        )


def _refuse_other_orbitals(saved: Checkpoint) -> None:
    if not (saved.orbitals and saved.orbitals.are_optimised):
        raise InputError(
            f"{saved.path} was made without system.active_space.optimise. Remove that, or give "
            "this run its own output.file."
        )


def _refuse_to_descend(method: Method, saved: Checkpoint | None) -> None:
    reached = saved.state.population if saved else None
    if reached and method.most_walkers < reached:
        raise InputError(
            f"walkers.target is {method.most_walkers:g}, but the ladder is already at "
            f"{reached:g} walkers. Raise it, or start again with --overwrite."
        )


def _refuse_what_cannot_fit(setup: Setup, communicator: Communicator) -> None:
    ranks = communicator.size
    needed = setup.bound(None, ranks).for_one_rank(ranks, communicator.ranks_on_node)
    share = node_memory() / communicator.ranks_on_node
    if not setup.method.memory and needed > _MOST_OVERESTIMATE * share:
        raise InputError(
            f"This run may need {format_bytes(needed)} for each rank, which has "
            f"{format_bytes(share)}. Lower walkers.target, or use more nodes. To insist, set "
            "`memory`: the run then stops with a checkpoint near that limit."
        )


def _inspect_output(path: Path, restart: bool, overwrite: bool) -> Checkpoint | None:
    """The checkpoint to continue from, if there is one and it is wanted."""
    checkpoint = checkpoint_path(path)
    if restart and checkpoint.exists():
        saved = read_checkpoint(checkpoint)
        result = read_result(path) if saved.state.step and path.exists() else None
        stored = result.steps if result and result.run_id == saved.state.run_id else 0
        if stored < saved.state.step:
            raise InputError(
                f"{checkpoint} is at step {saved.state.step}, but {path} holds {stored} steps of "
                "that run. Put back the result that belongs to it, or start again with --overwrite."
            )
        return saved
    existing = next((file for file in (path, checkpoint) if file.exists()), None)
    if existing and not overwrite:
        how = "It has no checkpoint to restart from" if restart else "Continue it with --restart"
        raise InputError(f"{existing} exists. {how}; replace it with --overwrite; or use -o FILE.")
    return None


def _precedent(method: Method) -> Precedent | None:
    start = method.start_file
    return read_checkpoint(start).precedent if start and is_ours(start) else None


def _announce(
    setups: list[Setup],
    communicator: Communicator,
    display: Display,
    limits: Interruptions,
    is_restart: bool,
) -> None:
    setup, limit = setups[0], limits.memory_limit
    limits.promised_memory = bound = communicator.on_root(
        lambda: memory_bound(setups, communicator)
    )
    # Before anything is counted, a high rung's forecast is several times too large.
    rung = "" if is_restart else describe_first_rung(setup, communicator)
    for line in describe(setups):
        display.say(line)
    display.say(
        f"Memory: up to {format_bytes(bound)} of {format_bytes(limit)} for each rank, on "
        f"{communicator.size}{rung}"
    )
    needed = setup.bound(None, communicator.size).for_one_rank(
        communicator.size, setup.sharers(communicator)
    )
    may_outgrow = needed > limit and not setup.plan.is_ladder
    too_much = ["The run may outgrow its memory, and would then stop with a checkpoint."]
    for warning in setup.warnings + too_much * may_outgrow:
        display.say(f"Warning: {warning}")
    display.say(f"Seed {setup.method.seed}. {describe_stop(setup.method.stop)}")
