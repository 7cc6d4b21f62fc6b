"""A run's set-up, in words."""

from collections.abc import Sequence

from fciqmc_cli.input.quantities import MOST_WALKERS
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.method.correction import obstacle_to_correction
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import format_bytes
from fciqmc_cli.trial.registry import trial_class


def describe(setups: Sequence[Setup]) -> list[str]:
    setup = setups[0]
    system, plan, method = setup.system, setup.plan, setup.method
    alpha, beta = system.electrons
    irrep = "" if system.irrep is None else f", irrep {system.irrep}"
    parity = ("", ", even under time reversal", ", odd under time reversal")[system.time_reversal]
    functions = "pairs" if parity else "determinants"
    functions = "configuration state functions" if system.is_spin_adapted else functions
    population = f"{plan.population:g} walkers"
    if plan.is_ladder and not plan.is_exact:
        most = method.most_walkers
        population = f"a ladder from {population}" + f" to at most {most:g}" * (most < MOST_WALKERS)
        population += ". At first"
    rule = method.initiator.named_rule if method.initiator else None
    reference = system.orbital_lists(system.reference)
    attempts = f"{plan.attempts:g} attempts per walker"
    if plan.core_size and plan.core_attempts != plan.attempts:
        attempts += f" ({plan.core_attempts:g} in the core)"
    if plan.gutzwiller and plan.lifts:
        attempts = f"{plan.time_step * plan.gutzwiller.rate:.1f} moves per walker"
    if method.spawns_exactly:
        attempts = "exact spawning"
    core = f"a core of up to {plan.core_size}" if plan.core_size else "no core"
    trial = trial_class(method).describe_plan(plan) if plan.trial_size else "no trial function"
    methods = {
        f"the {rule} initiator rule": rule and (plan.is_ladder or rule != "strict"),
        f"a spin penalty of {system.spin_penalty:g}": system.spin_penalty,
        "two replicas": method.replicas == 2,
        "preconditioned": method.is_preconditioned,
        f"adaptive shift with offset {method.shift.offset}": method.shift.adaptive,
        f"density matrices every {plan.density_every} steps": method.rdm,
    }
    extras = "".join(f", {name}" for name, is_on in methods.items() if is_on)
    return [
        *system.notes,
        f"Sector: {alpha + beta} electrons in {system.orbitals} orbitals, ms2 {alpha - beta}"
        f"{irrep}{parity}; {system.size:.7g} {functions}",
        *(system.state.lines() if system.state else ()),
        *_higher_states(setups),
        f"Reference: alpha {reference['alpha']}, beta {reference['beta']}",
        f"Reference energy: {system.reference_energy:.10f}",
        f"Plan: {population}, time step {plan.time_step:g}, {attempts}, {core}, {trial}{extras}",
        *_on_coupled_cluster(setup),
        *_on_the_guide(setup),
    ]


def _on_the_guide(setup: Setup) -> list[str]:
    if not (guide := setup.method.gutzwiller):
        return []
    signs = "There is no sign problem" if guide.is_sign_free else "Signs may conflict"
    if any(setup.plan.lifts):
        signs = f"The {guide.violation:.0%} of moves that go against its signs are lifted"
    energy = setup.system.reference_energy + guide.energy
    return [
        f"The Gutzwiller function has an energy of about {energy:.5g}, with a variance of "
        f"{guide.variance:.2g}. {signs}{', and no initiator rule is used' * setup.plan.is_guided}."
    ]


def _on_coupled_cluster(setup: Setup) -> list[str]:
    """Where the input asks for it, an obstacle is a warning instead."""
    method = setup.method
    if not method.wants_correction or method.asks_for_coupled_cluster or setup.plan.is_exact:
        return []
    why = obstacle_to_correction(method, setup.survey)
    return [f"Coupled cluster will not correct the energy, since {why}."] if why else []


def describe_first_rung(setup: Setup, communicator: Communicator) -> str:
    """Ends a ladder's line on memory with its first rung's needs, often far under the bound."""
    if not setup.plan.is_ladder:
        return ""
    needed = setup.forecast(setup.plan.population, 0, communicator)
    return (
        f", if the ladder climbs to its top. Set-up took {format_bytes(setup.peak_memory)}, and "
        f"this rung needs about {format_bytes(needed)}."
    )


def _higher_states(setups: Sequence[Setup]) -> list[str]:
    lines = []
    for number, setup in enumerate(setups[1:], 2):
        assert setup.system.state
        energy = setup.system.reference_energy + setup.predictor.first_energy
        place = [x.system.irrep for x in setups[:number]].count(setup.system.irrep)
        spare = ", which is run too, since it may prove lower" * (place > setup.method.states)
        lines.append(f"State {number}: {setup.system.state.name}, at about {energy:.4f}{spare}")
    return lines
