"""The picks of a lattice: its basis, and whether a Gutzwiller function guides the walkers."""

import math
from dataclasses import replace

from fciqmc_cli.errors import InputError
from fciqmc_cli.gutzwiller import reach
from fciqmc_cli.gutzwiller.lifts import LIFTS
from fciqmc_cli.gutzwiller.optimisation import optimised, seems_nearly_sign_free
from fciqmc_cli.gutzwiller.signs import forms_of, multiplicity_by_theorem
from fciqmc_cli.gutzwiller.sites import Sites, obstacle_to_sites
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables, build_tables
from fciqmc_cli.method.method import Method
from fciqmc_cli.models.hubbard import Hubbard
from fciqmc_cli.orbitals.locality import is_like_a_lattice
from fciqmc_cli.pilot.lattice_spins import in_its_spin_state
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.pilot.precedent import Precedent
from fciqmc_cli.pilot.state import Freedom, system_in_its_state
from fciqmc_cli.resources import node_memory
from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.schema import CoreSettings, InitiatorSettings, ShiftSettings, TrialSettings
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

_BYTES_PER_WALKER = 100
_MOST_TO_ANNIHILATE = 1e8  # determinants, beyond which even a weak sign problem is better lifted
# A product of two replicas has the least noise with walkers in proportion to |C|^(4/3).
_POWER_FOR_REPLICAS = 1 / 3


def with_guidance(method: Method, precedent: Precedent | None, smallest: int, nodes: int) -> Method:
    """A sector under the `smallest` size is left to the core, which takes it whole."""
    if method.system.spin_adapted is True:
        if method.asks_for_gutzwiller:
            raise InputError(
                "trial.kind: gutzwiller is made of determinants, and system.spin_adapted is not. "
                "Remove one."
            )
        return method
    if method.trial == TrialSettings() and (method.system.hubbard or method.system.heisenberg):
        method = _with_picks_of_a_lattice(method, precedent, smallest, nodes)
    elif method.asks_for_gutzwiller:
        method = _on_sites(method, "a Gutzwiller function needs it")
    if not method.asks_for_gutzwiller:
        return method
    if method.state_count > 1:
        raise InputError("trial.kind: gutzwiller is for the lowest state. Remove it, or states.")
    return _guided(method) if _may_guide(method) else method


def _guided(method: Method) -> Method:
    why = "importance sampling takes its place"
    method = method.picking("initiator", None, why).picking("semistochastic", None, why)
    method = method.picking("propagation.preconditioned", False, "a guide needs the plain step")
    why = "walkers then gather where the state is, and need no initiator rule"
    return method.replaced({"is_guided": True}).noting("importance sampling", True, why)


def _may_guide(method: Method) -> bool:
    """Whether the input asks for nothing that importance sampling cannot do."""
    is_picked = any(pick.key == "propagation.preconditioned" for pick in method.picks)
    return (
        method.initiator in (None, InitiatorSettings())
        and method.semistochastic in (None, CoreSettings())
        and (is_picked or not method.is_preconditioned)
        and not method.shift.adaptive
        and method.propagation.start not in ("reference", "cisd", "selected_ci")
    )


def _with_picks_of_a_lattice(
    method: Method, precedent: Precedent | None, smallest: int, nodes: int
) -> Method:
    given, hubbard = method.system, method.system.hubbard
    guided = _on_sites(method, "signs conflict less there, or the state spreads less")
    if precedent and precedent.trial_kind != "gutzwiller":
        return _as_before(method, precedent)
    is_usual = method.state_count == 1 and _may_guide(method) and not given.given_parity
    keeps_basis = given.reference or not method.is_ladder or (method.start_file and not precedent)
    is_in_momenta = bool(hubbard and hubbard.named_basis == "momentum")
    if not is_usual or (hubbard and is_in_momenta and (keeps_basis or hubbard.basis != "auto")):
        return method
    system = _in_its_state(guided.system)
    if obstacle_to_sites(system) or (system.size <= smallest and not precedent):
        return method
    sites = Sites.of(system)
    is_sign_free = forms_of(sites, system.reference)[0].is_exact
    if precedent or is_sign_free:
        return guided.picking("trial.kind", "gutzwiller", _WHY[is_sign_free])
    if not method.is_ladder or method.start_file:
        return method
    entropy = reach.entropy_on_sites(sites)
    guided = guided.picking("trial.kind", "gutzwiller", _WHY[False])
    if hubbard and hubbard.basis == "auto" and hubbard.has_momenta and not keeps_basis:
        waves = method.picking("system.hubbard.basis", "momentum", "the state spreads less in it")
        theirs = reach.entropy_of_momenta(Hamiltonian(build_system(waves.system)))
        if theirs < entropy and sites.chain is None:
            guided, entropy = waves, theirs
    if sites.chain is not None:  # signs conflict only when an electron has gone round the ring
        return guided
    return _with_reach(guided, reach.fewest_walkers(entropy), nodes)


_WHY = ("few determinants cannot describe a state on sites", "this lattice has no sign problem")


def _on_sites(method: Method, why: str) -> Method:
    hubbard = method.system.hubbard
    is_free = hubbard and hubbard.basis == "auto"
    return method.picking("system.hubbard.basis", "site", why) if is_free else method


def _as_before(method: Method, precedent: Precedent) -> Method:
    hubbard, basis = method.system.hubbard, (precedent.settings.get("hubbard") or {}).get("basis")
    if hubbard and hubbard.basis == "auto" and hubbard.has_momenta and basis == "momentum":
        return method.picking("system.hubbard.basis", basis, "as in the earlier run")
    return method


def _with_reach(method: Method, fewest: float, nodes: int) -> Method:
    if fewest * _BYTES_PER_WALKER < nodes * node_memory():
        return method
    power = math.floor(math.log10(fewest))
    warning = (
        "This system is out of reach. Its signs conflict, and its state spreads so widely that it "
        f"needs over 1e{power} walkers, which no memory here holds. Take a smaller one."
    )
    return method.replaced({"out_of_reach": warning})


def _in_its_state(settings: SystemSettings) -> System:
    """A lattice on its sites. No selected CI can order its states, so a theorem names the spin."""
    system = build_system(settings)
    if system.has_only_spins:
        return in_its_spin_state(system, build_tables(system), 1, True)
    if not isinstance(system.model, Hubbard) or obstacle_to_sites(system):
        return system
    sites = Sites.of(system)
    known = multiplicity_by_theorem(sites, forms_of(sites, system.reference)[0].is_exact)
    penalty = sites.count * (system.multiplicity not in (None, known))
    return replace(system, state=name_of(system, known), spin_penalty=penalty)


def system_on_sites(method: Method, precedent: Precedent | None) -> tuple[System, Tables]:
    """For `trial.kind: gutzwiller`."""
    if method.system.hubbard or method.system.heisenberg:
        system, tables = _in_its_state(method.system), None
    else:
        freedom = Freedom(pair=False)
        system, tables = system_in_its_state(method.system, freedom, False, precedent)
    if why := obstacle_to_sites(system):
        raise InputError(f"trial.kind: gutzwiller does not suit this system, since {why}.")
    return system, tables or build_tables(system, method.is_preconditioned)


def with_freedom_to_guide(freedom: Freedom, method: Method) -> Freedom:
    """A stretched chain or ring of atoms may then be turned to local orbitals, and guided there."""
    is_free = _may_guide_a_molecule(method) and freedom.economise and not method.rdm
    return replace(freedom, suits_a_guide=_suits_a_guide) if is_free else freedom


def _may_guide_a_molecule(method: Method) -> bool:
    return method.trial == TrialSettings() and method.states == 1 and _may_guide(method)


def _suits_a_guide(hamiltonian: Hamiltonian) -> bool:
    system = hamiltonian.system
    is_lattice = is_like_a_lattice(system.reference) and not obstacle_to_sites(system)
    return is_lattice and seems_nearly_sign_free(hamiltonian)


def with_guide_of_local_orbitals(
    method: Method, system: System, precedent: Precedent | None, smallest: int, nodes: int
) -> Method:
    """For a molecule like a lattice, with an electron to each orbital and no few centres.

    Its spins relax too slowly for a ladder's short rungs, whose interval would then miss.
    """
    is_free = _may_guide_a_molecule(method)
    if not (is_free and isinstance(system.model, Integrals)) or obstacle_to_sites(system):
        return method
    is_new = method.is_ladder and not method.start_file and system.size > smallest
    is_wanted = is_new and is_like_a_lattice(system.reference) and not system.centres
    if not (precedent.trial_kind == "gutzwiller" if precedent else is_wanted):
        return method
    fewest = reach.fewest_walkers(reach.entropy_on_sites(Sites.of(system)))
    return _with_reach(
        _guided(method.picking("trial.kind", "gutzwiller", _WHY[False])), fewest, nodes
    )


def with_gutzwiller(
    method: Method, hamiltonian: Hamiltonian, nodes: int, precedent: Precedent | None = None
) -> Method:
    guide = optimised(hamiltonian, _POWER_FOR_REPLICAS if method.rdm else 1)
    needed = reach.walkers_for_replicas(guide.entropy)
    if method.rdm and needed * _BYTES_PER_WALKER > nodes * node_memory():
        raise InputError(
            f"rdm is out of reach: its two replicas would need about {needed:.0g} walkers to meet "
            "on the same determinants. Remove it, or take a smaller cell."
        )
    method = method.replaced({"gutzwiller": guide})
    # Estimators of two replicas need the spawns of a plain step.
    flies = method.is_guided and method.replicas == 1 and method.walkers.attempts == "auto"
    is_exact = guide.conflicts_soon and not method.is_integer
    if not flies or (precedent and precedent.has_plain_guide and not is_exact):
        return method
    if method.shift.interval == ShiftSettings().interval:
        method = method.picking("shift.interval", 1, "a guided step is long")
    if is_exact:
        why = "signs then cancel with a tenth of the walkers"
        return method.replaced({"spawns_exactly": True}).noting("exact spawning", True, why)
    is_hopeless = hamiltonian.system.size > _MOST_TO_ANNIHILATE
    is_free = method.is_ladder and any(pick.key == "walkers.replicas" for pick in method.picks)
    if not (guide.is_nearly_sign_free and is_hopeless and is_free):
        return method.replaced({"lifts": (0.0,)})
    why = "each lifts the weak sign problem by another amount, and the two bound the energy"
    method = method.picking("walkers.replicas", len(LIFTS), why)
    return method.replaced({"lifts": LIFTS, "out_of_reach": None})
