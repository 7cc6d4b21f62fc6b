"""Grows the candidate states in stages, and drops each once it is clearly above another."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from fciqmc_cli.ci.prediction import DOMINANT
from fciqmc_cli.pilot.candidate import NEAR, Candidate
from fciqmc_cli.pilot.starts import Start, Starts

Group = Callable[[Candidate | Start], bool]  # whether a state belongs, as by its spin

# For each stage: the determinants of a candidate, how many are grown beside the lowest of each
# group, and the share of its PT2 energy by which a candidate of that size may be wrong.
_STAGES = ((40, 24, 0.3), (250, 9, 0.2), (1000, 4, 0.1), (4000, 2, 0.05))
_SHARE_AT_START, _MOST_STARTS, _FEWEST_STARTS = 1.0, 60, 6
FINAL_SHARE = _STAGES[-1][2]
_LAST_SIZE, _FEW_CONNECTIONS = 16_000, 1000
_SAME_STATE = 0.9  # overlap
_SAME_ENERGY = 1e-8
_CLEAR_LEAD = 1.5  # the ratio of the largest amplitude to the next


def lowest_candidates(starts: Starts, groups: Sequence[Group], wanted: Group) -> list[Candidate]:
    """The lowest candidate of each group, and those too close to rule out, lowest first.

    The run's state will be one of `wanted`, so all that lies clearly above their lowest is dropped.
    """
    states, share = _first_candidates(starts, wanted), _SHARE_AT_START
    for size, most, next_share in _STAGES:
        states = _survivors(states, groups, wanted, share, max(most // _cost_factor(states[0]), 2))
        if len(states) == 1 and size > _STAGES[1][0] and _has_clear_leader(states[0]):
            break
        states, share = _distinct([each.grown(size) for each in states]), next_share
        ceiling = min(x.energy for x in states if wanted(x)) + NEAR
        few = max(most // _cost_factor(states[0]) ** 2, 1)
        searched = states[:few] + [x for x in states if wanted(x)][:1]
        more = (x.grown(size) for each in _distinct(searched) for x in each.neighbours(ceiling))
        states = _distinct([*states, *more])
    states = _survivors(states, groups, wanted, share, 1)
    if _is_worth_settling(states):
        states = _distinct([each.grown(_LAST_SIZE) for each in states])
    return _with_those_missed(states, starts, groups, wanted)


def _with_those_missed(
    states: list[Candidate], starts: Starts, groups: Sequence[Group], wanted: Group
) -> list[Candidate]:
    """Adds the states that the search has missed, by diagonalising sectors that are small enough.

    That is skipped if the first guess of the reference dominates the lowest candidate.
    """
    first = states[0]
    is_plain = first.from_guess and first.leading(1)[1][0] ** 2 > DOMINANT
    if is_plain or not first.solver.hamiltonian.system.is_hermitian:
        return states

    def lowest_bound(group: Group) -> float:
        """The group's lowest variational energy. With PT2 it could lie under the exact one."""
        bounds = (x.selection.variational for x in states if group(x))
        return min(bounds, default=math.inf) - _SAME_ENERGY

    for sector in starts.small_sectors():
        ceiling = min(max(lowest_bound(x) for x in groups if x(sector)), lowest_bound(wanted))
        if found := starts.solved(sector, ceiling):
            states = _distinct([*states, found, *found.neighbours(found.energy + NEAR)])
    return states


def _first_candidates(starts: Starts, wanted: Group) -> list[Candidate]:
    guesses = list(starts.from_guess())
    states = [starts.candidate(start) for start in guesses]
    states[0] = states[0].grown(_STAGES[0][0])

    def ceiling(factor: float) -> float:
        """Starts above this are hopeless: none gains much more by correlation than those tried."""
        reach = max(max(-each.selection.pt2 for each in states), correlation)
        return min(x.energy for x in states if wanted(x)) + factor * reach

    correlation = max(-states[0].energy, 0)
    others = sorted(starts.below(ceiling(2.5) + 0.5), key=lambda start: round(start.energy, 7))
    tried: list[Start] = []
    most = _MOST_STARTS // _cost_factor(states[0])
    for start in others:
        is_hopeless = start.energy > ceiling(2.5 if start.is_far else 1.5) + 0.05
        is_worth_it = not is_hopeless and (start.is_far or len(tried) < most)
        is_needed = wanted(start) and (start.is_far or _few(tried, wanted))
        if (is_needed or is_worth_it) and not _has_partner(start, tried, wanted):
            tried.append(start)
            if not (start.is_far and start.is_same_as(guesses[0])):  # which is grown already
                states.append(starts.candidate(start).grown(_STAGES[0][0] if start.is_far else 0))
    return _distinct(states)


def _cost_factor(candidate: Candidate) -> int:
    """Divides the number of candidates that are followed: 2 where each is costly, else 1."""
    return 1 + (len(candidate.solver.hamiltonian.reference_column[1]) > _FEW_CONNECTIONS)


def _few(tried: list[Start], wanted: Group) -> bool:
    return sum(map(wanted, tried)) < _FEWEST_STARTS


def _has_partner(start: Start, tried: list[Start], wanted: Group) -> bool:
    """Whether its image under a symmetry was tried: another sector, but the very same energy."""
    return any(
        (other.ms2, len(other.determinants)) == (start.ms2, len(start.determinants))
        and other.charge != start.charge
        and abs(other.energy - start.energy) < 1e-8
        and wanted(other) >= wanted(start)
        for other in tried
    )


def _distinct(states: list[Candidate]) -> list[Candidate]:
    kept: list[Candidate] = []
    for each in sorted(states, key=lambda x: (round(x.selection.variational, 7), not x.from_guess)):
        for n, other in enumerate(kept):
            is_alike = other.sector == each.sector
            if is_alike and abs(other.selection.overlap(each.selection)) > _SAME_STATE:
                kept[n] = replace(other, from_guess=other.from_guess or each.from_guess)
                break
        else:
            kept.append(each)
    return sorted(kept, key=lambda x: round(x.energy, 7))


def _survivors(
    states: list[Candidate], groups: Sequence[Group], wanted: Group, share: float, most: int
) -> list[Candidate]:
    def is_close(candidate: Candidate, group: Group) -> bool:
        leader = next((x for x in states if group(x)), candidate)
        return candidate.energy - leader.energy <= 2 * candidate.margin(leader, share)

    # High spins have few determinants and converge first, so the lowest spin is never dropped.
    eligible = [n for n, x in enumerate(states) if wanted(x)]
    kept = {min(eligible, key=lambda n: states[n].ms2)}
    for group in groups:
        close = (n for n, x in enumerate(states) if is_close(x, group) and is_close(x, wanted))
        kept.update([n for n in close if group(states[n])][: most + 1])
    # The walkers could mix the lowest state with the next of its sector, so a near one is kept.
    first = states[eligible[0]]
    alike = (n for n, x in enumerate(states) if x is not first and x.sector == first.sector)
    kept.update([n for n in alike if states[n].is_near(first, 2 * share)][:1])
    return [states[n] for n in sorted(kept)]


def _is_worth_settling(states: list[Candidate]) -> bool:
    """Whether two candidates are too close to order, and a further stage would be cheap."""
    margins = (
        (b.energy - a.energy, a.margin(b, FINAL_SHARE)) for a, b in itertools.pairwise(states)
    )
    return _cost_factor(states[0]) == 1 and any(max(gap, 1e-3) < x for gap, x in margins)


def _has_clear_leader(candidate: Candidate) -> bool:
    sizes = candidate.leading(2)[1]
    return len(sizes) < 2 or sizes[0] > _CLEAR_LEAD * sizes[1]
