"""Finds low determinants by descent on their own energy.

Neither the order of the file, nor orbital energies, nor h_ii can be trusted to give the lowest.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.system.generalised_space import GeneralisedSpace
from fciqmc_cli.system.symmetry import Symmetry
from fciqmc_cli.system.system import DiagonalEnergy

# How many of each spin's highest occupied and lowest empty orbitals take part in moves.
_HOLES, _PARTICLES = 8, 14
_RANDOM_STARTS = 6
_IMPROVEMENT = 1e-9
_PER_EXCESS = 1e7


@dataclass(frozen=True)
class Search:
    """Steepest descent by single and double excitations.

    It seeks, in order of precedence: the limits of `gas`, the charge, the open shells, the energy.
    """

    energy: DiagonalEnergy
    symmetry: Symmetry
    charge: np.ndarray | None = None
    open_shells: int | None = None  # as near to this as the charge allows
    more_open_shells: bool = False  # whether `open_shells` is only a minimum
    gas: GeneralisedSpace | None = None

    def within_sector_of(self, occupied: np.ndarray) -> "Search":
        return replace(self, charge=self.symmetry.total(occupied))

    def lowest(self, starts: Iterable[np.ndarray]) -> np.ndarray:
        """Of equal determinants, the one reached from the earliest start."""
        ends: dict[bytes, np.ndarray] = {}
        return min((self._descend(start, ends) for start in starts), key=self._standing)

    def starts(self, electrons: tuple[int, int]) -> Iterator[np.ndarray]:
        orbitals = self.symmetry.charges.shape[1]
        random = np.random.default_rng(0)
        orders = [np.arange(orbitals), np.argsort(self.energy.linear[:orbitals], kind="stable")]
        for order in orders + [random.permutation(orbitals) for _ in range(_RANDOM_STARTS)]:
            yield np.array([np.isin(np.arange(orbitals), order[:count]) for count in electrons])

    def descend(self, start: np.ndarray) -> np.ndarray:
        return self._descend(start, {})

    def _descend(self, start: np.ndarray, ends: dict[bytes, np.ndarray]) -> np.ndarray:
        """`ends` caches where earlier descents led from each determinant, since most paths join."""
        occupied, path = start, []
        while (name := occupied.tobytes()) not in ends:
            path.append(name)
            if (moved := self._best_move(occupied)) is None:
                ends[name] = occupied
            else:
                occupied = moved
        ends.update(dict.fromkeys(path, ends[name]))
        return ends[name]

    def _standing(self, occupied: np.ndarray) -> tuple[float, float]:
        misfit = self._shell_misfit(open_shells(occupied))
        if self.charge is not None:
            misfit = misfit + self._charge_misfit(self.symmetry.total(occupied))
        if self.gas:
            misfit += _PER_EXCESS * self.gas.excess(self.gas.electrons_in(occupied))
        return float(misfit), round(self.energy.of(occupied), 8)

    def _charge_misfit(self, charges: np.ndarray) -> np.ndarray:
        return 1e4 * (self.symmetry.reduce(charges) != self.charge).any(axis=-1)

    def _shell_misfit(self, shells: np.ndarray | int) -> np.ndarray:
        excess = 0 if self.open_shells is None else shells - self.open_shells
        return np.where(excess < 0, 1e6, 0 if self.more_open_shells else excess)

    def _best_move(self, occupied: np.ndarray) -> np.ndarray | None:
        """The best single or double excitation, if it is an improvement."""
        orbitals, filled = occupied.shape[1], occupied.ravel()
        fock, shells = self.energy.fock(occupied), _shell_count(orbitals)
        paired = None if self.open_shells is None else shells.fock(occupied)
        holes = self._candidates(filled, -fock, _HOLES)
        particles = self._candidates(~filled, fock, _PARTICLES)
        charges, total = np.concatenate(self.symmetry.charges), self.symmetry.total(occupied)

        best, move = (self._standing(occupied)[0], -_IMPROVEMENT), None
        for out, into in _excitations(holes, particles, orbitals):
            misfit = np.zeros((len(out), len(into)))
            if self.charge is not None:
                misfit += self._charge_misfit(
                    total - charges[out].sum(axis=1)[:, None] + charges[into].sum(axis=1)
                )
            if paired is not None:
                opened = _change(shells, paired, out, into)
                misfit += self._shell_misfit(open_shells(occupied) + opened)
            if self.gas:
                spaces = np.tile(self.gas.members.T, (2, 1))
                counts = self.gas.electrons_in(occupied) - spaces[out].sum(axis=1)[:, None]
                misfit += _PER_EXCESS * self.gas.excess(counts + spaces[into].sum(axis=1))
            if (least := misfit.min()) > best[0]:
                continue
            change = _change(self.energy, fock, out, into).round(10)
            change[misfit > least] = np.inf
            row, column = np.unravel_index(change.argmin(), change.shape)
            if (least, change[row, column]) < best:
                best, move = (least, change[row, column]), [*out[row], *into[column]]
        if move is None:
            return None
        moved = filled.copy()
        moved[move] ^= True
        return moved.reshape(2, -1)

    def _candidates(self, allowed: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
        """The cheapest orbitals of each spin, and the cheapest of each irrep."""
        chosen = []
        codes = self.symmetry.codes(self.symmetry.charges).ravel()
        if self.gas:
            codes = codes * len(codes) + np.tile(self.gas.kinds, 2)
        for own in np.arange(len(codes)).reshape(2, -1):
            order = own[allowed[own]][np.argsort(cost[own][allowed[own]], kind="stable")]
            _, firsts = np.unique(codes[order], return_index=True)
            chosen += [order[:count], order[np.sort(firsts)[:count]]]
        return np.unique(np.concatenate(chosen))


def open_shells(occupied: np.ndarray) -> int:
    return int((occupied[0] != occupied[1]).sum())


@functools.cache
def _shell_count(orbitals: int) -> DiagonalEnergy:
    """The number of open shells is a quadratic form too."""
    partners = np.roll(np.eye(2 * orbitals), orbitals, axis=0)
    return DiagonalEnergy(0, np.ones(2 * orbitals), -2 * partners)


@functools.cache
def _subsets(count: int, alphas: int, rank: int, betas: int) -> np.ndarray:
    """Sets of `rank` indices with `betas` betas, among `count` whose first `alphas` are alpha."""
    rows = np.arange(count)[:, None] if rank == 1 else np.array(np.triu_indices(count, 1)).T
    return rows[(rows >= alphas).sum(axis=1) == betas]


def _excitations(
    holes: np.ndarray, particles: np.ndarray, orbitals: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sets of orbitals to empty and to fill, in batches within which any two conserve spin."""

    def sets(chosen: np.ndarray, rank: int, betas: int) -> np.ndarray:
        return chosen[_subsets(len(chosen), int(chosen.searchsorted(orbitals)), rank, betas)]

    for rank in (1, 2):
        for betas in range(rank + 1):
            out, into = sets(holes, rank, betas), sets(particles, rank, betas)
            if len(out) and len(into):
                yield out, into


def _change(
    form: DiagonalEnergy, fock: np.ndarray, out: np.ndarray, into: np.ndarray
) -> np.ndarray:
    interaction = form.interaction
    emptying = interaction[out[:, 0], out[:, -1]] - fock[out.T].sum(axis=0)
    filling = interaction[into[:, 0], into[:, -1]] + fock[into.T].sum(axis=0)
    fields = interaction[out.T].sum(axis=0)
    return emptying[:, None] + filling - sum(fields.take(each, axis=1) for each in into.T)


def rising_first(occupied: np.ndarray) -> np.ndarray:
    """The spin-adapted function of each [..., spin, orbital] whose u steps all come first."""
    alpha, beta = np.moveaxis(occupied, -2, 0)
    is_open, ups = alpha ^ beta, (alpha & ~beta).sum(axis=-1, keepdims=True)
    is_up = is_open & (is_open.cumsum(axis=-1) <= ups)
    return np.stack([(alpha & beta) | is_up, (alpha | beta) & ~is_up], axis=-2)
