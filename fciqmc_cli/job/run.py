"""Starts or continues a run."""

import contextlib
from pathlib import Path

from fciqmc_cli import clock
from fciqmc_cli.errors import InputError
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.job.description import describe
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.interruptions import Interruptions
from fciqmc_cli.job.job import Job
from fciqmc_cli.job.ladder import Climb
from fciqmc_cli.job.picks import with_goal
from fciqmc_cli.job.progress import Progress
from fciqmc_cli.job.reference import with_moved_reference
from fciqmc_cli.job.setup import Setup, set_up_states
from fciqmc_cli.job.start import climb, resume, start_fresh
from fciqmc_cli.job.stopping import describe_stop
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.state import Precedent
from fciqmc_cli.resources import format_bytes, node_memory
from fciqmc_cli.steps.ensemble import Ensemble, Links
from fciqmc_cli.storage.checkpoint import Checkpoint, checkpoint_path, read_checkpoint
from fciqmc_cli.storage.files import is_ours
from fciqmc_cli.storage.lock import Lock
from fciqmc_cli.storage.result import read_result

_MOST_OVERESTIMATE = 5  # of the memory


def run(
    settings: Settings,
    communicator: Communicator,
    display: Display,
    restart: bool,
    overwrite: bool,
    started: float | None,
) -> Path:
    """Returns the path of the result. `started` is when the job began, by the monotonic clock."""
    path = settings.output.file
    assert path
    interruptions = Interruptions(settings, communicator, started or clock.now())
    locks: list[Lock] = []  # the root's
    with contextlib.ExitStack() as cleanup:

        def claim_output() -> Checkpoint | None:
            _refuse_unusable_path(settings, path)
            locks.append(Lock(path))
            cleanup.callback(locks[0].release)
            return _inspect_output(path, restart, overwrite)

        saved = communicator.on_root(claim_output)
        if saved and settings.seed is None:
            settings = settings.replaced({"seed": saved.settings["seed"]})
        settings = with_goal(settings, saved.settings if saved else None)
        _refuse_to_descend(settings, saved)
        _refuse_other_states(settings, saved)
        precedent = saved.precedent if saved else communicator.on_root(lambda: _precedent(settings))
        setups, links = _set_up(settings, communicator, precedent, saved)
        communicator.on_root(lambda: _refuse_what_cannot_fit(setups[0], communicator))
        _announce(setups, communicator, display, interruptions.memory_limit)

        cleanup.callback(display.close)
        ensemble = _begin(setups, links, saved, communicator, display)
        shared = display, Progress(), interruptions, locks[0] if locks else None
        while (move := Job(setups, ensemble, *shared).run()) is not None:
            if isinstance(move, Climb):
                setups, ensemble = _climb(setups, links, ensemble, move, display)
                continue
            del ensemble
            saved = communicator.on_root(lambda: read_checkpoint(checkpoint_path(path)))
            saved = with_moved_reference(saved, setups[0], move)
            settings = settings.replaced({"seed": setups[0].settings.seed})
            setups, links = _set_up(settings, communicator, saved.precedent, saved)
            ensemble = _begin(setups, links, saved, communicator, display)
    return path


def _set_up(
    settings: Settings,
    communicator: Communicator,
    precedent: Precedent | None,
    saved: Checkpoint | None,
) -> tuple[list[Setup], Links | None]:
    """A ladder goes on from the population that its checkpoint has."""
    references = [each.identity["reference"] for each in saved.states] if saved else []
    factor = saved.state.core_factor if saved else None
    setups, links = set_up_states(settings, communicator, precedent, references, factor)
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
        simulations.append(climb(raised[-1], simulation, display, lost))
    return raised, Ensemble(simulations, links, display.say)


def _refuse_other_states(settings: Settings, saved: Checkpoint | None) -> None:
    if saved and (before := saved.settings.get("states", 1)) != settings.states:
        raise InputError(
            f"states is {settings.states}, but {saved.path} was made with {before}. Restore it, or "
            "give this run its own output.file."
        )


def _refuse_to_descend(settings: Settings, saved: Checkpoint | None) -> None:
    reached = saved.state.population if saved else None
    is_capped = settings.stop.accuracy and "target" in settings.walkers.model_fields_set
    if reached and is_capped and settings.walkers.target < reached:
        raise InputError(
            f"walkers.target is {settings.walkers.target:g}, but the ladder is already at "
            f"{reached:g} walkers. Raise it, or start again with --overwrite."
        )


def _refuse_what_cannot_fit(setup: Setup, communicator: Communicator) -> None:
    needed = setup.memory.for_one_rank(communicator.size, communicator.ranks_on_node)
    share = node_memory() / communicator.ranks_on_node
    if not setup.settings.memory and needed > _MOST_OVERESTIMATE * share:
        raise InputError(
            f"This run may need {format_bytes(needed)} for each rank, which has "
            f"{format_bytes(share)}. Lower walkers.target, or use more nodes. To insist, set "
            "`memory`: the run then stops with a checkpoint near that limit."
        )


def _refuse_unusable_path(settings: Settings, path: Path) -> None:
    inputs = [settings.system.fcidump, settings.propagation.start]
    if path.is_dir() or any(isinstance(x, Path) and x.resolve() == path.resolve() for x in inputs):
        raise InputError(f"{path} is a folder or an input. Give output.file or -o another name.")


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


def _precedent(settings: Settings) -> Precedent | None:
    start = settings.propagation.start
    return read_checkpoint(start).precedent if isinstance(start, Path) and is_ours(start) else None


def _announce(
    setups: list[Setup], communicator: Communicator, display: Display, limit: int
) -> None:
    setup = setups[0]
    needed = setup.memory.for_one_rank(communicator.size, communicator.ranks_on_node)
    for line in describe(setups):
        display.say(line)
    display.say(
        f"Memory: up to {format_bytes(needed)} of {format_bytes(limit)} for each rank, on "
        f"{communicator.size}"
    )
    too_much = ["The run may outgrow its memory, and would then stop with a checkpoint."]
    for warning in setup.warnings + too_much * (needed > limit):
        display.say(f"Warning: {warning}")
    display.say(f"Seed {setup.settings.seed}. {describe_stop(setup.settings.stop)}")
