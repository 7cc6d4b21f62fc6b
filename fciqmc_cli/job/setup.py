"""From settings to a Hamiltonian and a plan, computed once for all ranks."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.hamiltonian.prediction import Predictor
from fciqmc_cli.input.quantities import MOST_WALKERS
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.job import picks
from fciqmc_cli.job.members import Member, members_of
from fciqmc_cli.job.memory import MemoryEstimate, estimate_memory
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.state import Freedom, Precedent, system_in_its_state
from fciqmc_cli.resources import memory_in_use, memory_limit
from fciqmc_cli.steps.core_choice import fixed_space
from fciqmc_cli.steps.ensemble import Links
from fciqmc_cli.steps.plan import Plan, make_plan
from fciqmc_cli.steps.survey import Survey, survey
from fciqmc_cli.system.system import System

_USABLE_MEMORY = 0.7  # by a ladder's estimate


@dataclass(frozen=True)
class Setup:
    """Of one state."""

    settings: Settings  # with the seed, the time step and the program's other picks filled in
    hamiltonian: Hamiltonian
    survey: Survey
    plan: Plan
    predictor: Predictor  # the root's alone does any work

    def at(self, rung: float, lost_rungs: int, communicator: Communicator) -> "Setup":
        """For another population of its ladder."""
        return replace(self, plan=_plan(self, rung, communicator, lost_rungs))

    @property
    def system(self) -> System:
        return self.hamiltonian.system

    @property
    def memory(self) -> MemoryEstimate:
        return estimate_memory(self.settings, self.plan, self.hamiltonian, self.survey)

    @property
    def warnings(self) -> list[str]:
        return [*self.system.warnings, *self.system.state_warnings, *self.plan.warnings]


def set_up(
    settings: Settings, communicator: Communicator, precedent: Precedent | None = None
) -> Setup:
    """Of the lowest state."""
    return set_up_states(settings, communicator, precedent)[0][0]


def set_up_states(
    settings: Settings,
    communicator: Communicator,
    precedent: Precedent | None = None,
    references: Sequence[dict[str, list[int]]] = (),
    core_factor: int | None = None,
) -> tuple[list[Setup], Links | None]:
    """`references`, one for each state, and `core_factor` come from a run that is continued."""
    is_ladder = settings.stop.accuracy is not None
    settings = picks.with_method(settings) if is_ladder else settings

    def build() -> tuple[System, Tables]:
        is_fresh = isinstance(settings.propagation.start, str)  # a file's walkers have their basis
        freedom = Freedom(pair=is_fresh, economise=is_fresh and is_ladder, states=settings.states)
        preconditioned = settings.propagation.preconditioned
        system, tables = system_in_its_state(settings.system, freedom, preconditioned, precedent)
        _ = system.size  # counted here, it is cached for all ranks
        return system, tables

    hamiltonian = Hamiltonian(*communicator.shared_from_root(build))
    members, links = members_of(hamiltonian, settings, communicator, references)
    findings = communicator.on_root(lambda: _surveys(settings, members, core_factor))
    settings = settings.replaced(communicator.on_root(lambda: _predicted(settings, members)))
    rung = None
    if is_ladder:
        factor = findings[0].core_factor
        rung = communicator.on_root(
            lambda: max(picks.first_population(settings, x.predictor, factor) for x in members)
        )
    plans = communicator.on_root(lambda: [make_plan(settings, each, rung) for each in findings])
    time_step = min(plan.time_step for plan in plans)
    setups = [
        Setup(settings, predictor.hamiltonian, found, replace(plan, level=level), predictor)
        for (predictor, level), found, plan in zip(members, findings, plans, strict=True)
    ]

    walkers = settings.walkers
    resolved: dict[str, float] = {"propagation.time_step": time_step}
    if rung:
        most = communicator.on_root(lambda: _most_walkers(setups[0], communicator))
        resolved["walkers.target"] = most
        rung = min(rung, max(round(most / 9), min(most, 300)))  # room for three
    if "initial" not in walkers.model_fields_set:
        is_full = settings.propagation.start == "cisd" or is_ladder or links
        is_full = is_full or members[0].predictor.has_roots
        target = rung or walkers.target
        resolved["walkers.initial"] = target if is_full else min(walkers.initial, target)
    if settings.seed is None:
        resolved["seed"] = communicator.broadcast(secrets.randbits(32))
    shared = settings.replaced({"propagation.time_step": time_step}) if links else settings
    plans = [_plan(replace(each, settings=shared), rung, communicator) for each in setups]
    settings = settings.replaced(resolved)
    return [
        replace(each, settings=settings, plan=plan)
        for each, plan in zip(setups, plans, strict=True)
    ], links


def _surveys(settings: Settings, members: list[Member], factor: int | None) -> list[Survey]:
    """A higher state makes the lowest's attempts, while its rare spawns stay under two walkers."""
    preconditioned = settings.propagation.preconditioned
    first, *higher = (survey(each.predictor.hamiltonian, preconditioned) for each in members)
    first = replace(first, core_factor=picks.core_factor(settings, members[0].predictor, factor))
    weights = (np.clip(first.large_weight, x.large_weight / 2, x.large_weight) for x in higher)
    return [
        first,
        *(replace(x, large_weight=float(w)) for x, w in zip(higher, weights, strict=True)),
    ]


def _predicted(settings: Settings, members: list[Member]) -> dict[str, float]:
    """The values of `auto` that come from the selected CI."""
    values, propagation = {}, settings.propagation
    if settings.shift.offset == "auto":
        correlation = min(members[0].predictor.selection(0).energy, 0)
        values["shift.offset"] = float(f"{correlation / 2:.2g}")
    follows_trial = settings.stop.accuracy or settings.states > 1
    if follows_trial and propagation.preconditioned and propagation.time_step == "auto":
        values["propagation.time_step"] = min(
            picks.stable_preconditioned_step(predictor, level.smallest_gap)
            for predictor, level in members
        )
    return values


def _plan(
    setup: Setup, rung: float | None, communicator: Communicator, lost_rungs: int = 0
) -> Plan:
    """On the root, since nodes differ in memory."""

    def plan_it() -> Plan:
        plan, core = (
            make_plan(setup.settings, setup.survey, rung, lost_rungs),
            setup.settings.semistochastic,
        )
        plan = replace(plan, level=setup.plan.level)
        if core and core.space in ("cisd", "cas"):  # sizes are known, and a bad CAS shows at once
            size = len(fixed_space(core, plan.core_size, setup.hamiltonian))
            return replace(plan, core_size=size, is_exact=size == setup.system.size)
        return plan

    return communicator.on_root(plan_it)


def _most_walkers(setup: Setup, communicator: Communicator) -> float:
    """That a ladder may use: as given, and as the memory allows."""
    settings, ranks = setup.settings, (communicator.size, communicator.ranks_on_node)
    limit = memory_limit(settings.memory, ranks[1])
    unforeseen = max(memory_in_use(ranks[1], limit) - setup.memory.per_rank, 0)  # a script's, say
    room = _USABLE_MEMORY * limit - unforeseen
    given = "target" in settings.walkers.model_fields_set
    ceiling, fitting = settings.walkers.target if given else MOST_WALKERS, setup.plan.population
    while fitting < ceiling:
        plan = make_plan(settings, setup.survey, larger := float(f"{1.25 * fitting:.2g}"))
        plan = replace(plan, level=setup.plan.level)
        needed = estimate_memory(settings, plan, setup.hamiltonian, setup.survey)
        if needed.for_one_rank(*ranks) > room:
            break
        fitting = larger
    return min(fitting, ceiling)
