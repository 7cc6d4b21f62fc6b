"""How a linear molecule's wanted states become the lowest of their irreps.

A positive penalty on Lz^2 lifts all but Sigma and Pi. Delta has a component beside Sigma+ and one
beside Sigma-. It is run in one that is clear of its Sigma states, or that a weak penalty clears.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fciqmc_cli.ci.angular_momentum import momentum_squares, nearest_momentum
from fciqmc_cli.ci.roots import lowest_roots
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.pilot.spectrum import low_seeds, spin_squared_of_root
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.sectors import in_irrep, with_irreps, with_momentum_penalty
from fciqmc_cli.system.state_name import spin_squared_of
from fciqmc_cli.system.system import System
from fciqmc_cli.system.terms import Term, WantedSector
from fciqmc_cli.system.time_reversal import in_pair_order

# By which other momenta should lie above the last wanted state, in hartree. The widest that can be
# had is taken. Each has the share of the PT2 energy by which a gap may be wrong added to it.
_CLEARANCES, _DOUBT = (0.05, 0.025, 0.01, 1e-3), 0.1
# A negative penalty lowers high momenta by their square, and the search does not reach them all.
_MOST_NEGATIVE = -0.0125
_SPIN_PENALTY, _SIZE, _MORE_ROOTS = 0.25, 1000, (0, 4, 12)


class _Levels(NamedTuple):
    """Of one irrep, as selected CI has them."""

    momentum: int  # that is wanted
    others: list[tuple[int, float]]  # each one's |Lz|, and its height over the last wanted state
    doubt: float

    def penalties(self, clearance: float) -> tuple[float, float]:
        """The least and the greatest that leave the others clear."""
        least, most = _MOST_NEGATIVE, math.inf
        for momentum, height in self.others:
            needed = (clearance + self.doubt - height) / (momentum**2 - self.momentum**2)
            if momentum > self.momentum:
                least = max(least, needed)
            else:
                most = min(most, needed)
        return least, most


def with_momenta_apart(guess: System, count: int, is_pinned: bool) -> System:
    """For `count` states of each of its sectors."""
    hamiltonian = Hamiltonian(guess)
    options = [_options(hamiltonian, each, count, is_pinned) for each in guess.sectors]
    for clearance in _CLEARANCES:
        found = []
        for irreps in itertools.product(*options):
            ranges = [
                levels.penalties(clearance)
                for own, irrep in zip(options, irreps, strict=True)
                for levels in own[irrep]
            ]
            least, most = max(x for x, _ in ranges), min(x for _, x in ranges)
            if least <= most and len(set(irreps)) == len(irreps):
                strength = float(f"{min(max(least, 0), most):.2g}")
                found.append((len(_turned(guess, irreps)), abs(strength), strength, irreps))
        if found:
            *_, strength, irreps = min(found)
            system = replace(guess, notes=(*guess.notes, *_turned(guess, irreps)))
            return with_momentum_penalty(with_irreps(system, list(irreps)), strength)
    raise refusal(guess, "states of other angular momenta lie too far below")


def refusal(system: System, why: str) -> InputError:
    names = ", ".join(each.term.name for each in system.sectors if each.term)
    irreps = (system.labels.names[each.irrep - system.labels.base] for each in system.sectors)
    return InputError(
        f"system.irrep: {names} cannot be kept apart here, since {why}. Set system.irrep: "
        f"[{', '.join(dict.fromkeys(irreps))}] and raise `states`; each state is then named."
    )


def _turned(guess: System, irreps: tuple[int, ...]) -> list[str]:
    """A note for each sector whose component was named, but is not the one that is run."""
    return [
        f"{x.term.name} is run as its other component, in {guess.labels.in_words(irrep)}, which "
        "has the same energy and is clear of other states"
        for x, irrep in zip(guess.sectors, irreps, strict=True)
        if x.term and x.term.is_odd is not None and irrep != x.irrep
    ]


def _options(
    hamiltonian: Hamiltonian, sector: WantedSector, count: int, is_pinned: bool
) -> dict[int, list[_Levels]]:
    """For each irrep that shows the states, the spectra in which they must come first."""
    guess, term = hamiltonian.system, sector.term
    assert term
    options = {}
    for irrep in term.irreps[: 1 if is_pinned or term.momentum < 2 else 2]:
        system = in_irrep(guess, guess.labels.base + irrep)
        spins = [system.multiplicity]
        if system.prefers_singlet and not open_shells(system.reference):
            spins.append(1)  # which the pilot may keep, whatever lies below
        spectra = (
            _levels(hamiltonian, replace(system, multiplicity=x), term, count) for x in spins
        )
        if found := list(filter(None, spectra)):
            options[guess.labels.base + irrep] = found
    if not options:
        states = "no state" if count == 1 else f"fewer than {count} states"
        spin = f" of multiplicity {guess.multiplicity}" * bool(guess.multiplicity)
        raise InputError(
            f"system.irrep is {term.name}, but the search finds {states} of that symmetry{spin} "
            "among the low ones. Lower `states`, change the spin, or make more orbitals active."
        )
    return options


def _levels(whole: Hamiltonian, system: System, term: Term, count: int) -> _Levels | None:
    if system.multiplicity == 1:
        system = replace(system, reference=in_pair_order(system.reference), time_reversal=1)
    hamiltonian = whole.about(
        replace(system, spin_penalty=_SPIN_PENALTY * bool(system.multiplicity))
    )
    seeds, own_spin = low_seeds(hamiltonian), spin_squared_of(system.multiplicity)
    levels = None
    for more in _MORE_ROOTS:
        roots = lowest_roots(hamiltonian, seeds, count + more, _SIZE)
        has_all, top = len(roots) == system.size, roots[-1].energy
        if own_spin is not None:
            roots = [x for x in roots if spin_squared_of_root(system, x) < own_spin + 1]
        if not roots:
            continue
        # Close roots may be mixtures, so Lz^2 is diagonalised among them.
        vectors = np.column_stack([root.vector for root in roots])
        squares, pure = np.linalg.eigh(momentum_squares(system, roots[0].determinants, vectors))
        momenta = np.array([nearest_momentum(term.irreps[0], square) for square in squares])
        matrix = (pure.T * [root.energy for root in roots]) @ pure
        energies = {
            momentum: np.linalg.eigvalsh(matrix[momenta == momentum][:, momenta == momentum])
            for momentum in set(momenta.tolist())
        }
        if len(wanted := energies.pop(term.momentum, np.zeros(0))) < count:
            continue
        others = [(momentum, x[0]) for momentum, x in energies.items()]
        # The next momenta may lie just above the roots that were followed.
        others += [
            (x, top) for x in (term.momentum - 2, term.momentum + 2) if x >= 0 and not has_all
        ]
        heights = [(momentum, float(x - wanted[count - 1])) for momentum, x in others]
        levels = _Levels(term.momentum, heights, -_DOUBT * roots[0].pt2)
        if has_all or top - wanted[count - 1] > 2 * _CLEARANCES[0]:
            break
    return levels
