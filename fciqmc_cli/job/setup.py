"""From settings to a Hamiltonian and a plan, computed once for all ranks."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.hamiltonian.density_layout import DensityLayout
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.input.quantities import MOST_WALKERS
from fciqmc_cli.job import picks
from fciqmc_cli.job.members import Member, members_of
from fciqmc_cli.job.memory import (
    Counts,
    MemoryEstimate,
    estimate_memory,
    forecast_memory,
    largest_array_bytes,
    overhead_of,
)
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.state import Freedom, Precedent, system_in_its_state
from fciqmc_cli.resources import memory_limit, peak_memory, resident_memory, sharers_of
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps.core_choice import fixed_space
from fciqmc_cli.steps.ensemble import Links
from fciqmc_cli.steps.footprint import Footprint, RowLaw, measure_rows
from fciqmc_cli.steps.plan import Plan, make_plan
from fciqmc_cli.steps.survey import Survey, survey
from fciqmc_cli.system.system import System

# A ladder plans to use this share of `memory`; or of a node's, which others need too.
_PLANNED_SHARE, _PLANNED_SHARE_OF_NODE = 0.9, 0.7
_LEAST_ROOM = 20e6
_FEWEST_WALKERS = 300.0
_THREE_RUNGS = 9  # times the first population
_SMALL_CORE = 1500  # whose matrix is small even if it is dense


@dataclass(frozen=True)
class Setup:
    """Of one state."""

    settings: Settings  # with the seed, the time step and the program's other picks filled in
    hamiltonian: Hamiltonian
    survey: Survey
    plan: Plan
    predictor: Predictor  # the root's alone does any work
    most_walkers: float = MOST_WALKERS  # that a ladder may use, whatever its forecasts say
    limited_by: str = "walkers.target"  # the key behind that
    peak_memory: int = 0  # of the root, while it set up

    def at(self, rung: float, lost_rungs: int, communicator: Communicator) -> "Setup":
        """For another population of its ladder."""
        settings = self.settings.replaced(
            {"walkers.target": max(rung, self.settings.walkers.target)}
        )
        return replace(self, settings=settings, plan=_plan(self, rung, communicator, lost_rungs))

    def capped_by_memory(self, most_walkers: float) -> "Setup":
        return replace(self, most_walkers=most_walkers, limited_by="memory")

    def plan_for(self, rung: float | None, lost_rungs: int = 0) -> Plan:
        """For forecasts: a core that the input fixes is not listed again."""
        plan = replace(
            make_plan(self.settings, self.survey, rung, lost_rungs), level=self.plan.level
        )
        is_listed = _has_fixed_core(self.settings)
        return replace(plan, core_size=self.survey.footprint.rows.size) if is_listed else plan

    def bound(self, rung: float | None, ranks: int) -> MemoryEstimate:
        plan = self.plan_for(rung) if rung else self.plan
        return estimate_memory(self.settings, plan, self.hamiltonian, self.survey, ranks)

    def forecast(
        self, rung: float, lost_rungs: int, communicator: Communicator, seen: Counts | None = None
    ) -> int:
        """Of a rank's memory, as its limit counts it."""
        plan, ranks = self.plan_for(rung, lost_rungs), communicator.size
        needed = forecast_memory(self.settings, plan, self.hamiltonian, self.survey, ranks, seen)
        return needed.for_one_rank(ranks, self.sharers(communicator))

    def sharers(self, communicator: Communicator) -> int:
        """The ranks among which the limit counts the tables as divided."""
        ranks = communicator.ranks_on_node if communicator.shares_memory else 1
        return sharers_of(self.settings.memory, ranks)

    def planned_memory(self, communicator: Communicator) -> float:
        share = _PLANNED_SHARE if self.settings.memory else _PLANNED_SHARE_OF_NODE
        return share * memory_limit(self.settings.memory, communicator.ranks_on_node)

    @property
    def system(self) -> System:
        return self.hamiltonian.system

    @property
    def memory(self) -> MemoryEstimate:
        return self.bound(None, 1)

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
    is_ladder, earlier_peak = settings.stop.accuracy is not None, peak_memory()
    settings = picks.with_method(settings) if is_ladder else settings

    def build() -> tuple[System, Tables]:
        is_fresh = isinstance(settings.propagation.start, str)  # a file's walkers have their basis
        freedom = Freedom(pair=is_fresh, economise=is_fresh and is_ladder, states=settings.states)
        preconditioned = settings.propagation.preconditioned
        system, tables = system_in_its_state(settings.system, freedom, preconditioned, precedent)
        _ = system.size  # counted here, it is cached for all ranks
        if communicator.size > 1:
            budget.require(largest_array_bytes(tables), "sharing the tables among the ranks")
        return system, tables

    hamiltonian = Hamiltonian(*communicator.shared_from_root(build))
    members, links = members_of(hamiltonian, settings, communicator, references)
    findings = communicator.on_root(
        lambda: _surveys(settings, members, core_factor, communicator.size)
    )
    settings = settings.replaced(communicator.on_root(lambda: _predicted(settings, members)))
    rung = None
    if is_ladder:
        factor = findings[0].core_factor
        rung = communicator.on_root(
            lambda: max(picks.first_population(settings, x.predictor, factor) for x in members)
        )
    has_cap = is_ladder and "target" in settings.walkers.model_fields_set
    cap = settings.walkers.target if has_cap else MOST_WALKERS
    plans = communicator.on_root(lambda: [make_plan(settings, each, rung) for each in findings])
    time_step = min(plan.time_step for plan in plans)
    setups = [
        Setup(settings, predictor.hamiltonian, found, replace(plan, level=level), predictor, cap)
        for (predictor, level), found, plan in zip(members, findings, plans, strict=True)
    ]

    walkers = settings.walkers
    resolved: dict[str, float] = {"propagation.time_step": time_step}
    if rung:
        if factor > 1 and not core_factor:
            factor, rung = communicator.on_root(lambda: _affordable(setups[0], communicator))
            setups = [_with_core_factor(setups[0], factor)]
        sure = communicator.on_root(lambda: _sure_population(setups[0], communicator))
        rung = min(rung, sure, max(round(cap / _THREE_RUNGS), min(cap, _FEWEST_WALKERS)))
        resolved["walkers.target"] = sure
    if "initial" not in walkers.model_fields_set:
        is_full = settings.propagation.start == "cisd" or is_ladder or bool(links)
        is_full = is_full or members[0].predictor.has_roots
        target = rung or walkers.target
        resolved["walkers.initial"] = target if is_full else min(walkers.initial, target)
    if settings.seed is None:
        resolved["seed"] = communicator.broadcast(secrets.randbits(32))
    shared = settings.replaced({"propagation.time_step": time_step}) if links else settings
    plans = [_plan(replace(each, settings=shared), rung, communicator) for each in setups]
    settings = settings.replaced(resolved)
    # A script may have been larger before.
    peak = communicator.broadcast(
        peak_memory() if peak_memory() > earlier_peak else resident_memory()
    )
    return [
        replace(each, settings=settings, plan=plan, peak_memory=peak)
        for each, plan in zip(setups, plans, strict=True)
    ], links


def _surveys(
    settings: Settings, members: list[Member], factor: int | None, ranks: int
) -> list[Survey]:
    """A higher state makes the lowest's attempts, while its rare spawns stay under two walkers."""
    preconditioned = settings.propagation.preconditioned
    found = [survey(each.predictor.hamiltonian, preconditioned) for each in members]
    factor = picks.core_factor(settings, members[0].predictor, factor, len(members))
    footprint = _footprint(settings, members, found[0], ranks)
    first, *higher = (replace(each, footprint=footprint) for each in found)
    first = replace(first, core_factor=factor)
    weights = (np.clip(first.large_weight, x.large_weight / 2, x.large_weight) for x in higher)
    return [
        first,
        *(replace(x, large_weight=float(w)) for x, w in zip(higher, weights, strict=True)),
    ]


def _footprint(settings: Settings, members: list[Member], found: Survey, ranks: int) -> Footprint:
    predictor, core, states = members[0].predictor, settings.semistochastic, len(members)
    hamiltonian, rows = predictor.hamiltonian, RowLaw()
    if core and _has_fixed_core(settings):
        size = make_plan(settings, found).core_size
        rows = measure_rows(hamiltonian, fixed_space(core, size, hamiltonian))
    elif settings.stop.accuracy or _has_large_spaces(make_plan(settings, found)):
        rows = measure_rows(hamiltonian, predictor.state(0)[0])
    density = 8 * DensityLayout(hamiltonian.system).size if settings.rdm else 0
    overhead = overhead_of(settings, hamiltonian, ranks, states)
    room = max(memory_limit(settings.memory) - overhead - states * density, _LEAST_ROOM)
    return Footprint(overhead, room / states, states, rows, density)


def _has_fixed_core(settings: Settings) -> bool:
    core = settings.semistochastic
    return bool(core and (core.space == "cisd" or core.cas))


def _has_large_spaces(plan: Plan) -> bool:
    return max(plan.core_size, plan.trial_size) > _SMALL_CORE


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


def _with_core_factor(setup: Setup, factor: int) -> Setup:
    return replace(setup, survey=replace(setup.survey, core_factor=factor))


def _affordable(setup: Setup, communicator: Communicator) -> tuple[int, float]:
    """The largest core factor with room for three rungs, and its first population.

    With fewer walkers an enlarged core gives mostly noise, and a tighter goal a worse answer.
    """
    for factor in range(setup.survey.core_factor, 0, -1):
        first = picks.first_population(setup.settings, setup.predictor, factor)
        top = min(_THREE_RUNGS * first, setup.most_walkers)
        least = min(first, picks.walkers_for_core(setup.predictor, factor))
        needed = _with_core_factor(setup, factor).forecast(top, 0, communicator)
        if top >= _THREE_RUNGS * least and needed <= setup.planned_memory(communicator):
            break
    return factor, first


def _sure_population(setup: Setup, communicator: Communicator) -> float:
    """That a ladder has room for, as far as is known before its rungs have been measured.

    Where nearly all is taken before there are walkers, fewer would not help.
    """
    fitting, planned = _FEWEST_WALKERS, setup.planned_memory(communicator)
    room = max(planned, setup.forecast(fitting, 0, communicator) + _LEAST_ROOM)
    while fitting < setup.most_walkers:
        if setup.forecast(larger := float(f"{1.25 * fitting:.2g}"), 0, communicator) > room:
            break
        fitting = larger
    return min(fitting, setup.most_walkers)
