"""From a method to a Hamiltonian and a plan, computed once for all ranks."""

import json
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.hamiltonian.density_layout import DensityLayout
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.job.members import Member, members_of
from fciqmc_cli.job.memory import (
    Counts,
    MemoryEstimate,
    estimate_memory,
    forecast_memory,
    largest_array_bytes,
    overhead_of,
)
from fciqmc_cli.ladder import first_rung
from fciqmc_cli.ladder.ceiling import Ceiling, highest, planned_memory, surely_fitting
from fciqmc_cli.ladder.constants import LEAST_ROOM, WHOLE_SECTOR
from fciqmc_cli.ladder.plan import make_plan
from fciqmc_cli.method import system_picks
from fciqmc_cli.method.footprint import Footprint, RowLaw, measure_rows
from fciqmc_cli.method.guidance import (
    system_on_sites,
    with_freedom_to_guide,
    with_guidance,
    with_guide_of_local_orbitals,
    with_gutzwiller,
)
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.method.resolve import resolve_without_goal
from fciqmc_cli.method.survey import Survey, survey
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.state import Precedent, system_in_its_state
from fciqmc_cli.resources import memory_limit, peak_memory, resident_memory, sharers_of
from fciqmc_cli.settings.fragments import Fragments, fragment_members
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps.core_choice import fixed_space
from fciqmc_cli.steps.ensemble import Links
from fciqmc_cli.system.system import System

_SMALL_CORE = 1500  # whose matrix is small even if it is dense


@dataclass(frozen=True)
class Setup:
    """Of one state."""

    method: Method
    hamiltonian: Hamiltonian
    survey: Survey
    plan: Plan
    predictor: Predictor  # the root's alone does any work
    lowered_top: Ceiling | None = None  # once a rung has not fitted in the memory
    peak_memory: int = 0  # of the root, while it set up

    @property
    def settings(self) -> Method:
        """Its name in earlier releases."""
        return self.method

    @property
    def system(self) -> System:
        return self.hamiltonian.system

    @property
    def first_energy(self) -> float:
        """Of the predicted state, relative to the reference energy."""
        guide = self.method.gutzwiller if self.method.is_guided else None
        return guide.energy if guide else self.predictor.first_energy

    @property
    def top(self) -> Ceiling:
        """Of a ladder, whatever the forecasts of its memory say."""
        return self.lowered_top or highest(self.method, self.system.size)

    @property
    def memory(self) -> MemoryEstimate:
        return self.bound(None, 1)

    @property
    def warnings(self) -> list[str]:
        return [*self.system.warnings, *self.system.state_warnings, *self.plan.warnings]

    def at(self, rung: float, lost_rungs: int, communicator: Communicator) -> "Setup":
        """For another population of its ladder."""
        method = self.method.replaced({"walkers.target": max(rung, self.method.population)})
        return replace(self, method=method, plan=_plan(self, rung, communicator, lost_rungs))

    def plan_for(self, rung: float | None, lost_rungs: int = 0) -> Plan:
        """For forecasts: a core that the input fixes is not listed again."""
        plan = replace(make_plan(self.method, self.survey, rung, lost_rungs), level=self.plan.level)
        listed = self.survey.footprint.rows.size
        return replace(plan, core_size=listed) if self.method.has_listed_core else plan

    def bound(self, rung: float | None, ranks: int) -> MemoryEstimate:
        plan = self.plan_for(rung) if rung else self.plan
        return estimate_memory(self.method, plan, self.hamiltonian, self.survey, ranks)

    def forecast(
        self, rung: float, lost_rungs: int, communicator: Communicator, seen: Counts | None = None
    ) -> int:
        """Of a rank's memory, as its limit counts it."""
        plan, ranks = self.plan_for(rung, lost_rungs), communicator.size
        needed = forecast_memory(self.method, plan, self.hamiltonian, self.survey, ranks, seen)
        return needed.for_one_rank(ranks, self.sharers(communicator))

    def sharers(self, communicator: Communicator) -> int:
        """The ranks among which the limit counts the tables as divided."""
        ranks = communicator.ranks_on_node if communicator.shares_memory else 1
        return sharers_of(self.method.memory, ranks)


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
    method, earlier_peak = resolve_without_goal(settings), peak_memory()
    nodes = communicator.size // communicator.ranks_on_node
    method = communicator.on_root(lambda: with_guidance(method, precedent, WHOLE_SECTOR, nodes))
    tables = communicator.shared_from_root(lambda: _build(method, precedent, communicator.size))
    hamiltonian = Hamiltonian(*tables)
    method = communicator.on_root(
        lambda: with_guide_of_local_orbitals(method, tables[0], precedent, WHOLE_SECTOR, nodes)
    )
    if method.asks_for_gutzwiller:
        method = communicator.on_root(
            lambda: with_gutzwiller(method, hamiltonian, nodes, precedent)
        )
    members, links = members_of(hamiltonian, method, communicator, references)
    surveys = communicator.on_root(lambda: _surveys(method, members, communicator.size))
    completed, plans = communicator.on_root(
        lambda: _complete(method, members, surveys, core_factor, communicator)
    )
    # A script may have been larger before.
    peak = communicator.broadcast(
        peak_memory() if peak_memory() > earlier_peak else resident_memory()
    )
    return [
        Setup(completed, predictor.hamiltonian, found, plan, predictor, peak_memory=peak)
        for (predictor, _), found, plan in zip(members, surveys, plans, strict=True)
    ], links


def _build(method: Method, precedent: Precedent | None, ranks: int) -> tuple[System, Tables]:
    freedom, preconditioned = system_picks.freedom_of(method), method.is_preconditioned
    if method.asks_for_gutzwiller:
        system, tables = system_on_sites(method, precedent)
    else:
        freedom = with_freedom_to_guide(freedom, method)
        system, tables = system_in_its_state(
            method.system, freedom, preconditioned, precedent, method.optimised_orbitals
        )
    if method.fragments:
        _refuse_unfit_fragments(method.fragments, system)
    _ = system.size  # counted here, it is cached for all ranks
    if ranks > 1:
        budget.require(largest_array_bytes(tables), "sharing the tables among the ranks")
    return system, tables


def _refuse_unfit_fragments(fragments: Fragments, system: System) -> None:
    known = system.molecular_orbitals
    atoms = len(json.loads(known.molecule)["atom"]) if known else 0
    fragment_members(fragments, system.orbitals + len(system.frozen[0] + system.deleted), atoms)


def _complete(
    method: Method,
    members: list[Member],
    surveys: list[Survey],
    earlier_factor: int | None,
    communicator: Communicator,
) -> tuple[Method, list[Plan]]:
    """Adds the picks that need the system. Also returns each state's first plan."""
    lowest, rung = members[0].predictor, None
    method = system_picks.with_basis(method, lowest.hamiltonian.system, len(members))
    method = system_picks.with_predictions(method, members)
    if method.is_ladder:
        factor = first_rung.core_factor(method, lowest, earlier_factor, len(members))
        slow = first_rung.relaxation_time(method, lowest) if len(members) == 1 else 0.0
        method = method.replaced({"core_factor": factor, "relaxation_time": slow})
        spawn = surveys[0].large_preconditioned_weight
        rung = max(first_rung.first_population(method, x.predictor, factor, spawn) for x in members)
    drafts = [
        Setup(method, x.hamiltonian, found, replace(make_plan(method, found, rung), level=level), x)
        for (x, level), found in zip(members, surveys, strict=True)
    ]
    if rung:
        method, rung = _within_memory(drafts[0], bool(earlier_factor), communicator)
    time_step = min(draft.plan.time_step for draft in drafts)
    shared = method.replaced({"propagation.time_step": time_step}) if drafts[1:] else method
    plans = [_listed_plan(replace(draft, method=shared), rung) for draft in drafts]
    method = system_picks.with_start(method, plans[0].population, lowest.has_roots)
    method = system_picks.with_plan(method, plans[0], time_step)
    method = system_picks.with_trial_kind(method, surveys[0])
    if method.seed is None:
        method = method.replaced({"seed": secrets.randbits(32)})
    return method, plans


def _within_memory(
    draft: Setup, keeps_factor: bool, communicator: Communicator
) -> tuple[Method, float]:
    """A ladder's method and first population."""
    method, rung = draft.method, draft.plan.population
    planned = planned_memory(method, communicator.ranks_on_node)

    def forecast(factor: int, population: float) -> float:
        enlarged = replace(draft, method=draft.method.replaced({"core_factor": factor}))
        return enlarged.forecast(population, 0, communicator)

    factor = method.core_factor
    if factor > 1 and not keeps_factor:
        factor = first_rung.affordable_core_factor(method, rung, lambda *x: forecast(*x) <= planned)
    fitting = surely_fitting(lambda x: forecast(factor, x), planned, method.most_walkers)
    rung = first_rung.with_room_to_climb(min(rung, fitting), method.most_walkers)
    return first_rung.with_ladder(method.replaced({"core_factor": factor}), rung, fitting), rung


def _surveys(method: Method, members: list[Member], ranks: int) -> list[Survey]:
    """A higher state makes the lowest's attempts, while its rare spawns stay under two walkers."""
    found = [survey(each.predictor.hamiltonian, method.is_preconditioned) for each in members]
    footprint = _footprint(method, members, found[0], ranks)
    first, *higher = (replace(each, footprint=footprint) for each in found)
    weights = (np.clip(first.large_weight, x.large_weight / 2, x.large_weight) for x in higher)
    return [
        first,
        *(replace(x, large_weight=float(w)) for x, w in zip(higher, weights, strict=True)),
    ]


def _footprint(method: Method, members: list[Member], found: Survey, ranks: int) -> Footprint:
    predictor, core, states = members[0].predictor, method.semistochastic, len(members)
    hamiltonian, rows = predictor.hamiltonian, RowLaw()
    if core and method.has_listed_core:
        size = make_plan(method, found).core_size
        rows = measure_rows(hamiltonian, fixed_space(core, size, hamiltonian))
    elif method.is_guided:
        pass  # it has no core, and runs no selected CI
    elif method.is_ladder or _has_large_spaces(make_plan(method, found)):
        rows = measure_rows(hamiltonian, predictor.state(0).determinants)
    density = 8 * DensityLayout(hamiltonian.system).size if method.rdm else 0
    overhead = overhead_of(method, hamiltonian, ranks, states)
    room = max(memory_limit(method.memory) - overhead - states * density, LEAST_ROOM)
    return Footprint(overhead, room / states, states, rows, density)


def _has_large_spaces(plan: Plan) -> bool:
    return max(plan.core_size, plan.trial_size) > _SMALL_CORE


def _plan(setup: Setup, rung: float, communicator: Communicator, lost_rungs: int) -> Plan:
    """On the root, since nodes differ in memory."""
    return communicator.on_root(lambda: _listed_plan(setup, rung, lost_rungs))


def _listed_plan(setup: Setup, rung: float | None, lost_rungs: int = 0) -> Plan:
    """A CISD or CAS core is listed, so that its size is known and a bad CAS shows at once."""
    plan = replace(make_plan(setup.method, setup.survey, rung, lost_rungs), level=setup.plan.level)
    core = setup.method.semistochastic
    if core and core.space in ("cisd", "cas"):
        size = len(fixed_space(core, plan.core_size, setup.hamiltonian))
        return replace(plan, core_size=size, is_exact=size == setup.system.size)
    return plan
