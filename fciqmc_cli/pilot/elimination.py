"""Grows the candidates together, and drops each as soon as it is clearly beaten."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from fciqmc_cli.ci.prediction import DOMINANT
from fciqmc_cli.pilot.candidate import NEAR, Candidate
from fciqmc_cli.pilot.starts import Start, Starts

Contest = Callable[[Candidate | Start], bool]

# Each candidate's size, the most rivals of a contest's leader that are grown so far, and the share
# of its second-order energy by which one of that size may be wrong.
_STAGES = ((40, 24, 0.3), (250, 9, 0.2), (1000, 4, 0.1), (4000, 2, 0.05))
_SHARE_AT_START, _MOST_STARTS, _FEWEST_STARTS = 1.0, 60, 6
FINAL_SHARE = _STAGES[-1][2]
_LAST_SIZE, _FEW_CONNECTIONS = 16_000, 1000
_SAME_STATE = 0.9  # overlap
_SAME_ENERGY = 1e-8
_CLEAR_LEAD = 1.5  # of one amplitude over the next


def lowest_candidates(
    starts: Starts, contests: Sequence[Contest], wanted: Contest
) -> list[Candidate]:
    """The lowest candidate in each contest and its close rivals, lowest first.

    Only a winner of `wanted` can become the run's state, so all that lies above it is dropped.
    """
    field, share = _entrants(starts, wanted), _SHARE_AT_START
    for size, most, next_share in _STAGES:
        field = _survivors(field, contests, wanted, share, max(most // _thrift(field[0]), 2))
        if len(field) == 1 and size > _STAGES[1][0] and _has_clear_leader(field[0]):
            break
        field, share = _distinct([each.grown(size) for each in field]), next_share
        ceiling = min(x.energy for x in field if wanted(x)) + NEAR
        few = max(most // _thrift(field[0]) ** 2, 1)
        searched = field[:few] + [x for x in field if wanted(x)][:1]
        more = (x.grown(size) for each in _distinct(searched) for x in each.neighbours(ceiling))
        field = _distinct([*field, *more])
    field = _survivors(field, contests, wanted, share, 1)
    if _is_worth_settling(field):
        field = _distinct([each.grown(_LAST_SIZE) for each in field])
    return _with_those_missed(field, starts, contests, wanted)


def _with_those_missed(
    field: list[Candidate], starts: Starts, contests: Sequence[Contest], wanted: Contest
) -> list[Candidate]:
    """A search can miss a state, so small sectors are solved, unless the guess was plainly good."""
    first = field[0]
    is_plain = first.from_guess and first.leading(1)[1][0] ** 2 > DOMINANT
    if is_plain or not first.solver.hamiltonian.system.is_hermitian:
        return field

    def to_beat(contest: Contest) -> float:
        """The lowest that is certain: an estimate may lie under its state."""
        bounds = (x.selection.variational for x in field if contest(x))
        return min(bounds, default=math.inf) - _SAME_ENERGY

    for sector in starts.small_sectors():
        ceiling = min(max(to_beat(x) for x in contests if x(sector)), to_beat(wanted))
        if found := starts.solved(sector, ceiling):
            field = _distinct([*field, found, *found.neighbours(found.energy + NEAR)])
    return field


def _entrants(starts: Starts, wanted: Contest) -> list[Candidate]:
    guesses = list(starts.from_guess())
    field = [starts.candidate(start) for start in guesses]
    field[0] = field[0].grown(_STAGES[0][0])

    def ceiling(factor: float) -> float:
        """No start gains much more from correlation than those that were tried."""
        reach = max(max(-each.selection.pt2 for each in field), correlation)
        return min(x.energy for x in field if wanted(x)) + factor * reach

    correlation = max(-field[0].energy, 0)
    others = sorted(starts.below(ceiling(2.5) + 0.5), key=lambda start: round(start.energy, 7))
    tried: list[Start] = []
    most = _MOST_STARTS // _thrift(field[0])
    for start in others:
        is_hopeless = start.energy > ceiling(2.5 if start.is_far else 1.5) + 0.05
        is_worth_it = not is_hopeless and (start.is_far or len(tried) < most)
        is_needed = wanted(start) and (start.is_far or _few(tried, wanted))
        if (is_needed or is_worth_it) and not _has_partner(start, tried, wanted):
            tried.append(start)
            if not (start.is_far and start.is_same_as(guesses[0])):  # which is grown already
                field.append(starts.candidate(start).grown(_STAGES[0][0] if start.is_far else 0))
    return _distinct(field)


def _thrift(candidate: Candidate) -> int:
    """Where each is costly, so many times fewer are followed."""
    return 1 + (len(candidate.solver.hamiltonian.reference_column[1]) > _FEW_CONNECTIONS)


def _few(tried: list[Start], wanted: Contest) -> bool:
    return sum(map(wanted, tried)) < _FEWEST_STARTS


def _has_partner(start: Start, tried: list[Start], wanted: Contest) -> bool:
    """One of another charge with the very same energy is its image under a symmetry."""
    return any(
        (other.ms2, len(other.determinants)) == (start.ms2, len(start.determinants))
        and other.charge != start.charge
        and abs(other.energy - start.energy) < 1e-8
        and wanted(other) >= wanted(start)
        for other in tried
    )


def _distinct(field: list[Candidate]) -> list[Candidate]:
    kept: list[Candidate] = []
    for each in sorted(field, key=lambda x: (round(x.selection.variational, 7), not x.from_guess)):
        for n, other in enumerate(kept):
            is_alike = other.sector == each.sector
            if is_alike and abs(other.selection.overlap(each.selection)) > _SAME_STATE:
                kept[n] = replace(other, from_guess=other.from_guess or each.from_guess)
                break
        else:
            kept.append(each)
    return sorted(kept, key=lambda x: round(x.energy, 7))


def _survivors(
    field: list[Candidate], contests: Sequence[Contest], wanted: Contest, share: float, most: int
) -> list[Candidate]:
    def is_close(candidate: Candidate, contest: Contest) -> bool:
        leader = next((x for x in field if contest(x)), candidate)
        return candidate.energy - leader.energy <= 2 * candidate.margin(leader, share)

    # High spins have few determinants and converge first, so the lowest spin is never dropped.
    contenders = [n for n, x in enumerate(field) if wanted(x)]
    kept = {min(contenders, key=lambda n: field[n].ms2)}
    for contest in contests:
        close = (n for n, x in enumerate(field) if is_close(x, contest) and is_close(x, wanted))
        kept.update([n for n in close if contest(field[n])][: most + 1])
    # Walkers could mix a state with the next of its sector, so the run must know of a near one.
    first = field[contenders[0]]
    alike = (n for n, x in enumerate(field) if x is not first and x.sector == first.sector)
    kept.update([n for n in alike if field[n].is_near(first, 2 * share)][:1])
    return [field[n] for n in sorted(kept)]


def _is_worth_settling(field: list[Candidate]) -> bool:
    """Whether two are too close to order, in a system where the last stage is cheap."""
    margins = (
        (b.energy - a.energy, a.margin(b, FINAL_SHARE)) for a, b in itertools.pairwise(field)
    )
    return _thrift(field[0]) == 1 and any(max(gap, 1e-3) < x for gap, x in margins)


def _has_clear_leader(candidate: Candidate) -> bool:
    sizes = candidate.leading(2)[1]
    return len(sizes) < 2 or sizes[0] > _CLEAR_LEAD * sizes[1]
