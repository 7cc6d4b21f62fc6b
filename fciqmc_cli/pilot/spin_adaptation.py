"""Takes a state that was chosen among determinants over to configuration state functions."""

import itertools
import math
from dataclasses import replace

import numpy as np

from fciqmc_cli.ci import step_vectors
from fciqmc_cli.ci.eigensolver import lowest_state
from fciqmc_cli.ci.selected_ci import SelectedCI
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.orbitals.locality import are_local, excess_open_shells
from fciqmc_cli.orbitals.rotation import obstacle_to_rotation, rotated, with_note
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.system.centres import Centres
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.search import rising_first
from fciqmc_cli.system.system import System

_MOST_SHELLS_SOLVED, _COMPARED_AT = 14, 300  # open shells, and functions of a selected CI
_MOST_ORDERS_TRIED = 12  # of the centres


def spin_adapted(system: System, is_pinned: bool) -> System:
    """With 2 S = ms2. A reference that `is_pinned` stays, if it is such a function."""
    state = system.state
    assert state
    if system.centres:
        system = _by_centres(system, system.centres)
    elif not is_pinned and _may_reorder(system) and are_local(excess_open_shells(system.reference)):
        system = with_note(_in_order(system, _along_the_bonds(system)), "Ordered along the bonds")
    name = replace(system.state or state, spin_squared=name_of(system, system.ms2 + 1).spin_squared)
    system = replace(system, is_spin_adapted=True, time_reversal=0, spin_penalty=0.0)
    system = replace(system, state=replace(name, ms2=system.ms2))
    if is_pinned and system.admits(system.reference):
        return system
    given, system = system.reference, replace(system, reference=rising_first(system.reference))
    if system.centres:
        functions, amplitudes = step_vectors.coupled_centres(system, system.centres)
        leader = functions[np.abs(amplitudes).round(7).argmax()]
    else:
        leader = _best_coupling(system, given)
    return replace(system, reference=bits.unpack(leader, system.orbitals))


def _may_reorder(system: System) -> bool:
    can_turn = system.rotation is None or system.given_model is not None
    return can_turn and not (obstacle_to_rotation(system) or system.has_irreps or system.gas)


def _best_coupling(system: System, given: np.ndarray) -> np.ndarray:
    """Of the reference's open shells. Exchange alone favours parallel spins, and hopping opposes
    it, so the few candidates are compared by a small selected CI from each."""
    hamiltonian, ms2 = Hamiltonian(system), system.ms2
    shells = int((given[0] ^ given[1]).sum())
    if shells == ms2:
        return hamiltonian.reference
    places = np.arange(shells)
    steps = np.array([(places % 2 == 0) | (places >= shells - ms2), 2 * places < shells + ms2])
    candidates = [step_vectors.in_configuration(given, steps)]
    candidates += [bits.pack(given[None])] * bool(system.admits(given))
    if shells <= _MOST_SHELLS_SOLVED:
        every = step_vectors.in_configuration(given, step_vectors.step_sequences(shells, ms2))
        candidates.append(every[[np.abs(lowest_state(hamiltonian, every)[1]).round(7).argmax()]])
    solver = SelectedCI(hamiltonian, system.reference_energy)
    starts = (solver.start(x[None], np.ones(1), False) for x in bits.union(*candidates))
    best = min((solver.grow(x, _COMPARED_AT) for x in starts), key=lambda x: round(x.energy, 7))
    return best.leading(1).determinants[0]


def _in_order(system: System, order: np.ndarray) -> System:
    turned = rotated(system, np.eye(system.orbitals)[:, order])
    return replace(turned, reference=system.reference[:, order])


def _hopping(system: System) -> np.ndarray:
    """[orbital, orbital]: the size of the reference's mean field between them."""
    model = system.model
    assert isinstance(model, Integrals)
    p, q = np.indices((system.orbitals,) * 2).reshape(2, -1)
    fields = model.mean_fields(0 * p, p, q).mean(axis=1) @ system.reference.sum(axis=0)
    return np.abs(model.one_body[0] + fields.reshape(system.orbitals, -1)) * (
        1 - np.eye(system.orbitals)
    )


def _along_the_bonds(system: System) -> np.ndarray:
    """By Fiedler's vector, which keeps strongly coupled orbitals near each other."""
    weights = _hopping(system) ** 2
    vector = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)[1][:, 1]
    return np.argsort((vector * np.sign(vector[0] or 1)).round(7), kind="stable")


def _by_centres(system: System, centres: Centres) -> System:
    """Centre by centre, with each other orbital beside the centres that it is coupled to."""
    assert system.state
    places = np.full(system.orbitals, np.nan)
    for place, n in enumerate(best_order(centres, system.ms2)):
        places[list(centres.orbitals[n])] = place
    is_open = np.isfinite(places)
    weights = _hopping(system)[np.ix_(~is_open, is_open)] ** 2 + 1e-12
    # Never exactly at a centre, whose shells must follow each other.
    places[~is_open] = (weights @ places[is_open] / weights.sum(axis=1)).round(6) + 1e-7
    order = np.argsort(places, kind="stable")
    now_at = np.argsort(order)
    shells = tuple(tuple(sorted(now_at[list(own)].tolist())) for own in centres.orbitals)
    state = replace(system.state, centres=replace(centres, orbitals=shells))
    return replace(_in_order(system, order), state=state)


def best_order(centres: Centres, ms2: int) -> tuple[int, ...]:
    """Of the centres: the one in which their coupled state has the least sum of |amplitudes|."""
    couplings, count = step_vectors.coupling_matrix(centres), len(centres.orbitals)
    orders = [x for x in itertools.permutations(range(count)) if ms2 or x[0] < x[-1]]
    # Parallel or antiparallel neighbours make good intermediate spins.
    alignment = np.abs(np.array(centres.correlations))
    orders.sort(key=lambda x: -round(sum(alignment[pair] for pair in itertools.pairwise(x)), 6))

    def spread(order: tuple[int, ...]) -> float:
        sizes = [len(centres.orbitals[n]) for n in order]
        amplitudes = step_vectors.coupled_steps(sizes, couplings[np.ix_(order, order)], ms2)[1]
        return round(float(np.abs(amplitudes).sum()), 4)

    return min(orders[:_MOST_ORDERS_TRIED], key=spread)


def count_coupled(sizes: tuple[int, ...], ms2: int) -> int:
    """A bound on the functions that `coupled_steps` lists, in any order of the centres."""
    free = sum(sizes) - min(sizes) * (1 if ms2 else 2)
    return math.comb(free, free // 2)
