"""The complete-basis limit, from two bases of one family with cardinal numbers X < Y.

The reference energy converges as exp(-1.63 X) (Halkier et al., Chem. Phys. Lett. 302, 437), and the
correlation energy as X^-3 (Helgaker et al., J. Chem. Phys. 106, 9639).
"""

import math
import re
from dataclasses import replace

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.elements import ATOMIC_NUMBERS
from fciqmc_cli.series.combination import Combination, Term

_DECAY = 1.63
_CARDINALS = {"d": 2, "t": 3, "q": 4, "5": 5, "6": 6, "7": 7}
_DUNNING = re.compile(r"(.*ccp(?:w?c)?v\(?)([dtq567])((?:\+d\))?z.*)")
_GIVE_THEM = "Give their cardinal numbers, as in --cardinals 2,3."


def extrapolate(
    first: Combination, second: Combination, cardinals: tuple[int, int] | None
) -> Combination:
    """Each is a result, or the same sum of results."""
    _refuse_unlike(first, second)
    if cardinals:
        _refuse_wrong_order(cardinals, first, second)
    cardinals = cardinals or _cardinals_of(first, second)
    if cardinals[0] == cardinals[1]:
        raise InputError(
            f"--cbs needs two bases, but both have the cardinal number {cardinals[0]}. Give "
            "one result of each, as of cc-pvdz and cc-pvtz."
        )
    small, large = (first, second) if cardinals[0] < cardinals[1] else (second, first)
    x, y = sorted(cardinals)
    # Each limit is E(Y) + factor x (E(Y) - E(X)).
    of_reference, of_correlation = 1 / math.expm1(_DECAY * (y - x)), x**3 / (y**3 - x**3)
    reference_change = _reference_energy(large) - _reference_energy(small)
    correlation_change = large.value - small.value - reference_change
    terms = (
        *(replace(each, weight=-of_correlation * each.weight) for each in small.terms),
        *(replace(each, weight=(1 + of_correlation) * each.weight) for each in large.terms),
    )
    return Combination(
        terms,
        (*small.remarks, *large.remarks, *_doubts(large.terms)),
        constant=(of_reference - of_correlation) * reference_change,
        # Two points cannot test the formulas, so all that they add is in doubt.
        formula=abs(of_reference * reference_change) + abs(of_correlation * correlation_change),
    )


def _reference_energy(combination: Combination) -> float:
    return math.fsum(term.weight * term.reference_energy for term in combination.terms)


def _refuse_unlike(first: Combination, second: Combination) -> None:
    if [x.weight for x in first.terms] != [x.weight for x in second.terms]:
        raise InputError("--cbs needs the same sum in both bases, with its terms in one order.")
    for term in first.terms + second.terms:
        if not (term.system.molecule or term.keys.get("fcidump")):
            raise InputError(f"--cbs is for molecules, and {term.file} is of a model. Drop --cbs.")
        if term.system.deleted:
            raise InputError(
                f"{term.file} is of an active space, whose energy does not converge by the law of "
                "--cbs. Correlate all orbitals but a frozen core."
            )
    for one, other in zip(first.terms, second.terms, strict=True):
        before, after = _likeness(one), _likeness(other)
        for what in (key for key in before if before[key] != after[key]):
            raise InputError(
                f"{one.file} and {other.file} differ in {what}. --cbs needs results that differ "
                "in the basis alone."
            )


def _likeness(term: Term) -> dict[str, object]:
    molecule = term.system.molecule
    return {
        "the geometry": (molecule.get("atom"), molecule.get("unit")),
        "the correlated electrons": (term.system.identity["electrons"], term.system.frozen),
        "the state": term.state,
        "relativity": term.keys.get("molecule", {}).get("relativity") or "none",
    }


def _refuse_wrong_order(
    cardinals: tuple[int, int], first: Combination, second: Combination
) -> None:
    """It would extrapolate away from the limit."""
    try:
        x, y = _cardinals_of(first, second)
    except InputError:
        return
    if (x - y) * (cardinals[0] - cardinals[1]) < 0:
        raise InputError(
            f"--cardinals is {cardinals[0]},{cardinals[1]}, but the bases' names give {x},{y}. "
            "Write them in the order of the results, or drop --cardinals."
        )


def _cardinals_of(first: Combination, second: Combination) -> tuple[int, int]:
    found = [[_bases(term) for term in each.terms] for each in (first, second)]
    families = [[[name for name, _ in bases] for bases in side] for side in found]
    numbers = [{number for bases in side for _, number in bases} for side in found]
    if families[0] != families[1] or any(len(side) > 1 for side in numbers):
        raise InputError(
            "--cbs needs two bases of one family, such as cc-pvdz and cc-pvtz, for all atoms. If "
            "these are meant, give their cardinal numbers, as in --cardinals 2,3."
        )
    return numbers[0].pop(), numbers[1].pop()


def _bases(term: Term) -> list[tuple[str, int]]:
    """The family and the cardinal number of each."""
    given = term.keys.get("molecule", {}).get("basis")
    if given is None:
        raise InputError(f"{term.file} is of an FCIDUMP, which names no basis. {_GIVE_THEM}")
    found = []
    for name in [given[key] for key in sorted(given)] if isinstance(given, dict) else [given]:
        if not (match := _DUNNING.fullmatch(re.sub(r"[ _-]", "", name.lower()))):
            raise InputError(
                f"{term.file}: {name} is not a correlation-consistent basis. If the two bases do "
                f"converge alike: {_GIVE_THEM}"
            )
        found.append((f"{match[1]}X{match[3]}", _CARDINALS[match[2]]))
    return found


def _doubts(terms: tuple[Term, ...]) -> list[str]:
    return [
        f"{term.file} correlates the core in a basis made for the valence shell, so its limit is "
        "unsure. Set system.frozen_core, or use cc-pcvdz and its family."
        for term in terms
        if any(ATOMIC_NUMBERS[element] > 2 for element in term.elements)
        and not (term.system.frozen or term.system.molecule.get("ecp"))
        and re.search(r"cc.?pv(?!.*pp)", str(term.keys["molecule"]["basis"]).lower())
    ]
