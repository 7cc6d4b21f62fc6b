"""Lists of determinants within the sector: all of them, CISD, CAS and the iterated space."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fciqmc_cli.ci.eigensolver import lowest_state
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import leading
from fciqmc_cli.kernel import native
from fciqmc_cli.system.generalised_space import GeneralisedSpace
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import System

_ITERATIONS = 4
_MOST_EXPANDED_TERMS = 20_000_000


class _Strings(NamedTuple):
    words: np.ndarray
    charges: np.ndarray

    def times(self, other: "_Strings") -> "_Strings":
        words = self.words[:, None] ^ other.words
        charges = self.charges[:, None] + other.charges
        return _Strings(*(x.reshape(-1, x.shape[-1]) for x in (words, charges)))


def _ranges(firsts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenates integer ranges. Returns each element's range, and its value."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (firsts - counts.cumsum() + counts)[which]


def _choices(system: System, spin: int, among: np.ndarray, count: int) -> _Strings:
    """Every way to put `count` electrons of one spin into the orbitals marked in `among`."""
    charges = system.model.symmetry().charges[spin].astype(np.int16)
    single = np.concatenate(bits.lone_electrons(system.orbitals))
    orbitals = np.flatnonzero(among)
    strings = _Strings(np.zeros_like(single[:1]), np.zeros_like(charges[:1]))
    following = np.zeros(1, int)
    for placed in range(count):
        options = np.maximum(len(orbitals) - (count - placed) + 1 - following, 0)
        parent, added = _ranges(following, options)
        strings = _Strings(
            strings.words[parent] | single[spin * system.orbitals + orbitals[added]],
            strings.charges[parent] + charges[orbitals[added]],
        )
        following = added + 1
    return strings


def _in_sector(system: System, alpha: _Strings, beta: _Strings) -> np.ndarray:
    symmetry = system.model.symmetry()
    codes = symmetry.codes(beta.charges)
    order = np.argsort(codes, kind="stable")
    needed = symmetry.codes(symmetry.total(system.reference) - alpha.charges)
    first, last = (np.searchsorted(codes[order], needed, side) for side in ("left", "right"))
    row, column = _ranges(first, last - first)
    determinants = alpha.words[row] | beta.words[order[column]]
    return _among_its_functions(system, determinants)


def _among_its_functions(system: System, determinants: np.ndarray) -> np.ndarray:
    if system.gas or system.is_spin_adapted:
        determinants = determinants[system.admits(bits.unpack(determinants, system.orbitals))]
    return bits.pair_names(determinants, system.time_reversal)


def active_space(system: System, active: np.ndarray | None = None) -> np.ndarray:
    """All that agree with the reference outside `active[spin, orbital]`; by default, all."""
    if system.gas and active is None:
        return _generalised_space(system, system.gas)
    active = np.ones_like(system.reference) if active is None else active
    fixed, moving = system.reference & ~active, system.reference & active
    if system.has_only_spins:
        turned = _choices(system, 0, active[0], moving[0].sum()).words ^ bits.pack(
            moving & [[True], [False]]
        )
        turned = bits.pack(system.reference) ^ turned ^ bits.spin_flipped(turned)
        return _among_its_functions(system, turned)
    alpha, beta = (
        _choices(system, spin, fixed[spin], fixed[spin].sum()).times(
            _choices(system, spin, active[spin], moving[spin].sum())
        )
        for spin in (0, 1)
    )
    return _in_sector(system, alpha, beta)


def every_sector(system: System, electrons: tuple[int, int]) -> list[np.ndarray]:
    """All the determinants of these electrons, by their symmetry, and without time reversal."""
    everywhere = np.ones(system.orbitals, bool)
    alpha, beta = (_choices(system, spin, everywhere, n) for spin, n in enumerate(electrons))
    determinants, charges = alpha.times(beta)
    is_admitted = system.admits(bits.unpack(determinants, system.orbitals))
    determinants, codes = determinants[is_admitted], system.symmetry.codes(charges[is_admitted])
    return [determinants[codes == code] for code in np.unique(codes)]


def _generalised_space(system: System, gas: GeneralisedSpace) -> np.ndarray:
    """Lists only the fillings that the limits allow, since the complete space may be vast."""

    @functools.cache
    def strings(spin: int, shares: tuple[int, ...]) -> _Strings:
        parts = (_choices(system, spin, gas.kinds == kind, n) for kind, n in enumerate(shares))
        return functools.reduce(_Strings.times, parts)

    (alphas, in_spaces), (betas, others) = map(gas.fillings, system.electrons)
    found = []
    for alpha, counts in zip(alphas, in_spaces, strict=True):
        if partners := [strings(1, tuple(x)) for x in betas[gas.excess(counts + others) == 0]]:
            beta = _Strings(*map(np.concatenate, zip(*partners, strict=True)))
            found.append(_in_sector(system, strings(0, tuple(alpha)), beta))
    return bits.union(*found)


def singles_and_doubles(system: System) -> np.ndarray:
    """The CISD space, reference first."""
    if system.has_only_spins:
        flips = np.bitwise_or.reduce(bits.lone_electrons(system.orbitals))
        reference, (up, down) = bits.pack(system.reference), system.reference
        swapped = (reference ^ flips[up, None] ^ flips[down]).reshape(-1, len(reference))
        return _among_its_functions(system, np.vstack([reference, swapped]))
    return excitations(system, ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)))


def excitations(system: System, ranks: tuple[tuple[int, int], ...]) -> np.ndarray:
    """Of the reference. Each rank counts the alpha electrons that move, and the beta ones."""

    def excited(spin: int, rank: int) -> _Strings:
        filled = system.reference[spin]
        whole = _choices(system, spin, filled, filled.sum())
        holes = _choices(system, spin, filled, rank)
        remaining = whole.times(_Strings(holes.words, -holes.charges))
        return remaining.times(_choices(system, spin, ~filled, rank))

    return bits.union(*(_in_sector(system, excited(0, a), excited(1, b)) for a, b in ranks))


def cas_space(system: System, shape: tuple[int, int] | None, most: int) -> np.ndarray:
    """A complete active space about the Fermi level: (electrons, orbitals), or the largest."""
    alpha, beta = system.electrons
    if shape is None:
        fermi = (alpha + beta) / 2
        nearest = np.argsort(np.abs(np.arange(system.orbitals) + 0.5 - fermi), kind="stable")
        windows = [nearest[:count] for count in range(abs(alpha - beta) or 1, system.orbitals + 1)]
        active = _active_orbitals(system, windows[0])
        for window in windows[1:]:
            if _count_active(system, wider := _active_orbitals(system, window)) > most:
                break
            active = wider
        return active_space(system, active)

    electrons, orbitals = shape
    inactive, odd = divmod(alpha + beta - electrons, 2)
    fits = max(alpha, beta) <= inactive + orbitals <= system.orbitals
    if system.has_only_spins and electrons != orbitals:
        raise InputError(
            f"semistochastic.cas: each site has one spin, so give [{orbitals}, {orbitals}]."
        )
    if odd or not 0 <= inactive <= min(alpha, beta) or not fits:
        raise InputError(
            f"semistochastic.cas: {electrons} electrons in {orbitals} orbitals is not part of a "
            f"system of {alpha + beta} in {system.orbitals}. The rest must form closed shells."
        )
    active = _active_orbitals(system, inactive + np.arange(orbitals))
    if (count := _count_active(system, active)) > most:
        raise InputError(
            f"semistochastic.cas has {count} determinants, more than {most}. Choose a smaller "
            "one, or raise semistochastic.size."
        )
    return active_space(system, active)


def _active_orbitals(system: System, window: np.ndarray) -> np.ndarray:
    """`window` counts orbitals in order of occupation, then energy."""
    order = np.lexsort((system.orbital_energies.round(8), -system.reference.sum(axis=0)))
    return np.tile(np.isin(np.arange(system.orbitals), order[window]), (2, 1))


def _count_active(system: System, active: np.ndarray) -> int:
    symmetry, moving = system.model.symmetry(), system.reference & active
    if system.has_only_spins:
        return math.comb(active[0].sum(), moving[0].sum())
    inner = Symmetry(symmetry.charges[:, active[0]], symmetry.moduli)
    electrons = (moving[0].sum(), moving[1].sum())
    return inner.count_determinants(electrons, symmetry.total(moving), system.time_reversal)


def first_order(
    hamiltonian: Hamiltonian, determinants: np.ndarray, couplings: np.ndarray, energy: float = 0
) -> np.ndarray:
    """Perturbative amplitudes, with the gap kept from vanishing."""
    gaps = hamiltonian.compiled.diagonal(determinants) - energy
    return couplings / np.maximum(gaps, native.SMALLEST_GAP)


def leading_singles_and_doubles(hamiltonian: Hamiltonian, most: int) -> np.ndarray:
    """The reference, then the others in order of their first-order amplitudes."""
    space = singles_and_doubles(hamiltonian.system)
    if hamiltonian.system.is_spin_adapted:  # an excitation may switch any number of steps
        space = bits.union(space, hamiltonian.reference_column[0])
    couplings = hamiltonian.compiled.elements(space, hamiltonian.reference)
    ranked = space[leading(first_order(hamiltonian, space, couplings), most)]
    return bits.union(hamiltonian.reference[None], ranked)[:most]


def iterated_space(hamiltonian: Hamiltonian, size: int) -> np.ndarray:
    """Petruzielo et al., Phys. Rev. Lett. 109, 230201: expand, diagonalise, keep the largest."""
    compiled, space = hamiltonian.compiled, hamiltonian.reference[None]
    expanded = max(1, _MOST_EXPANDED_TERMS // (len(hamiltonian.reference_column[1]) + 1))
    energy, vector = 0.0, np.ones(1)
    for _ in range(_ITERATIONS):
        reached, couplings = compiled.apply(space[:expanded], vector[:expanded])
        amplitudes = first_order(hamiltonian, reached, couplings, energy)
        space = bits.union(space, reached[leading(amplitudes, 2 * size)])
        energy, vector = lowest_state(hamiltonian, space, tolerance=1e-4)
        kept = leading(vector, size)
        space, vector = space[kept], vector[kept]
    return space
