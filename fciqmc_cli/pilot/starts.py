"""Starting vectors for selected CI: low states of a few determinants, by sector and spin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.ci import spaces, spin
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.other_states import lowest_below
from fciqmc_cli.ci.selected_ci import MOST_COUPLINGS, SelectedCI
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.orbitals.locality import are_local, excess_open_shells
from fciqmc_cli.pilot.candidate import Candidate
from fciqmc_cli.pilot.low_determinants import low_determinants
from fciqmc_cli.pilot.mean_field import MeanField
from fciqmc_cli.pilot.spin_order import best_spin_order
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.system import System

_DETERMINANTS_IN_A_SECTOR = 160
# Roots followed in each sector, and in all of one spin: with no labels, one sector holds them all.
_ROOTS, _LEAST_ROOTS = 3, 10
_CLOSED_SHELLS = 5
_LEAST_AMPLITUDE = 0.03
_MOST_EXTRA_SPINS = 7
_SMALL = 30_000  # determinants of all symmetries


@dataclass(frozen=True)
class Start:
    determinants: np.ndarray
    vector: np.ndarray
    energy: float
    ms2: int
    charge: tuple[int, ...]
    is_spin_complete: bool
    from_guess: bool = False
    is_far: bool = False  # far from an eigenstate, so that its energy says little

    def is_same_as(self, other: "Start") -> bool:
        pairs = (self.determinants, other.determinants), (self.vector, other.vector)
        return all(np.array_equal(*pair) for pair in pairs)


class Starts:
    def __init__(self, system: System, tables: Tables) -> None:
        system = replace(system, spin_penalty=0.0)
        self._system, zero = system, system.reference_energy
        self._determinants = SelectedCI(Hamiltonian(replace(system, time_reversal=0), tables), zero)
        self._singlets = self._determinants
        self._mean_field = None
        if isinstance(system.model, Integrals) and system.spins_alike:
            self._mean_field = MeanField(system, system.model)
        if system.spins_alike and sum(system.electrons) % 2 == 0:
            paired = with_ms2(system.reference, 0, system)
            even = replace(system, reference=paired, time_reversal=1)
            self._singlets = SelectedCI(Hamiltonian(even, tables), zero)

    def candidate(self, start: Start) -> Candidate:
        solver = self._solver(start.ms2)
        selection = solver.start(start.determinants, start.vector, start.is_spin_complete)
        return Candidate(solver, selection, start.ms2, start.charge, start.from_guess)

    def from_guess(self) -> Iterator[Start]:
        """The system's own reference, as a state of each spin that it has a part in."""
        system, guess = self._system, self._system.reference
        own = abs(system.ms2)
        if not system.spins_alike:
            yield replace(self._alone(guess), from_guess=True)
            return
        for ms2 in range(own, min(open_shells(guess), own + 2 * _MOST_EXTRA_SPINS) + 1, 2):
            yield replace(self._alone(with_ms2(guess, ms2, system)), from_guess=True)

    def below(self, ceiling: float) -> Iterator[Start]:
        """Starts in every sector, of every spin, that has a determinant under `ceiling`."""
        system = self._system
        if not system.spins_alike:
            yield from self._of_one_spin(system.reference, ceiling)
            return
        electrons, own = sum(system.electrons), abs(system.ms2)
        most = min(electrons, 2 * system.orbitals - electrons, own + 2 * _MOST_EXTRA_SPINS)
        for ms2 in range(electrons % 2, most + 1, 2):
            starts = list(self._of_one_spin(with_ms2(system.reference, ms2, system), ceiling))
            if not starts and ms2 > own:
                return
            yield from starts

    def small_sectors(self) -> Iterator[Start]:
        """All the determinants of each sector and spin, with no vector; none if they are many."""
        system = self._system
        total, count = sum(system.electrons), system.orbitals
        spins = range(total % 2, min(total, 2 * count - total) + 1, 2)
        for ms2 in spins if system.spins_alike else [system.ms2]:
            electrons = (total + ms2) // 2, (total - ms2) // 2
            if math.prod(math.comb(count, n) for n in electrons) > _SMALL:
                return
            for whole in spaces.every_sector(system, electrons):
                charge = self._charge(bits.unpack(whole[0], count))
                whole = bits.pair_names(whole, self._solver(ms2).hamiltonian.system.time_reversal)
                yield Start(whole, np.zeros(0), math.nan, ms2, charge, system.spins_alike)

    def solved(self, sector: Start, ceiling: float) -> Candidate | None:
        """The lowest state of one of `small_sectors`, if that lies under `ceiling`."""
        solver = self._solver(sector.ms2)
        found = lowest_below(solver, sector.determinants, ceiling)
        return Candidate(solver, found, sector.ms2, sector.charge, False) if found else None

    def _solver(self, ms2: int) -> SelectedCI:
        return self._determinants if ms2 else self._singlets

    def _of_one_spin(self, seed: np.ndarray, ceiling: float) -> Iterator[Start]:
        system = self._system
        # The first orbitals filled, as an SCF program leaves them.
        in_order = np.arange(system.orbitals) < seed.sum(axis=1)[:, None]
        pool, energies = low_determinants(system, np.array([seed, in_order]))
        pool = pool[energies - system.reference_energy < ceiling]
        codes = np.array([system.symmetry.codes(system.symmetry.total(x)) for x in pool])
        sectors = list(dict.fromkeys(codes.tolist()))
        for code in sectors:
            members = pool[codes == code]
            yield from self._roots(members, max(_ROOTS, _LEAST_ROOTS // len(sectors)))
            if system.spins_alike and are_local(excess_open_shells(members[0])):
                yield self._alone(best_spin_order(self._determinants.hamiltonian, members[0]))
        # Correlation can bring a closed shell from well above the others to the lead, as in Cr2.
        if len(pool):
            closed = [x for x in pool if not open_shells(x)][:_CLOSED_SHELLS]
            far = [in_order] * (_ms2(seed) <= abs(system.ms2)) + closed
            if self._mean_field and not self._mean_field.is_canonical:
                far += self._mean_field.determinants(*seed.sum(axis=1))
            for occupied in {x.tobytes(): x for x in far if system.admits(x)}.values():
                yield replace(self._alone(occupied), is_far=True)

    def _alone(self, occupied: np.ndarray) -> Start:
        """One determinant, projected onto the lowest spin that it has."""
        ms2 = _ms2(occupied)
        hamiltonian = self._solver(ms2).hamiltonian
        system = hamiltonian.system
        determinants = bits.pair_names(bits.pack(occupied)[None], system.time_reversal)
        vector = np.ones(1)
        is_complete = self._can_complete(determinants, ms2)[0]
        if is_complete:
            determinants, vector = spin.projected(determinants[0], ms2, ms2 * (ms2 + 2) / 4, system)
        energy = vector @ SubspaceMatrix(hamiltonian, determinants).times(vector)
        return Start(determinants, vector, energy, ms2, self._charge(occupied), is_complete)

    def _roots(self, members: np.ndarray, count: int) -> Iterator[Start]:
        ms2, charge, determinants = _ms2(members[0]), self._charge(members[0]), bits.pack(members)
        hamiltonian = self._solver(ms2).hamiltonian
        system, alike = hamiltonian.system, self._system.spins_alike
        if alike:
            determinants = determinants[self._can_complete(determinants, ms2)]
            if not len(determinants):
                return
            costs = spin.count_couplings(determinants, ms2)
            determinants = determinants[costs.cumsum() - costs < _DETERMINANTS_IN_A_SECTOR]
            determinants = spin.spin_complete(determinants, ms2, system)
        matrix = SubspaceMatrix(hamiltonian, determinants).times(np.eye(len(determinants)))
        matrix = (matrix + matrix.T) / 2  # near enough for a start, if it is not Hermitian
        penalty = 2 * np.abs(matrix).sum(axis=1).max() + 1  # lifts all higher spins to the top
        if alike:
            matrix += penalty * spin.Raising(determinants, system).square()
        energies, vectors = np.linalg.eigh(matrix)
        names = bits.keys(spin.configurations(determinants) if alike else determinants)
        for energy, vector in zip(energies[:count], vectors.T, strict=False):
            if energy < penalty / 2:
                kept = np.isin(names, names[np.abs(vector) > _LEAST_AMPLITUDE])
                yield Start(determinants[kept], vector[kept], energy, ms2, charge, alike)

    def _can_complete(self, determinants: np.ndarray, ms2: int) -> np.ndarray:
        if not self._system.spins_alike:
            return np.zeros(len(determinants), bool)
        return spin.count_couplings(determinants, ms2) <= MOST_COUPLINGS

    def _charge(self, occupied: np.ndarray) -> tuple[int, ...]:
        return tuple(self._system.symmetry.total(occupied).tolist())


def _ms2(occupied: np.ndarray) -> int:
    return int(occupied[0].sum() - occupied[1].sum())


def with_ms2(occupied: np.ndarray, ms2: int, system: System) -> np.ndarray:
    """Flips spins to reach `ms2`: in open shells, and where those run out, at the Fermi level."""
    result = (occupied[::-1] if _ms2(occupied) * ms2 < 0 else occupied).copy()
    while excess := _ms2(result) - ms2:
        source, target = result if excess > 0 else result[::-1]
        if (movable := np.flatnonzero(source & ~target)).size:
            out = into = movable[-1]
        else:
            out = np.where(source, system.orbital_energies.round(8), -np.inf).argmax()
            into = np.where(target, np.inf, system.orbital_energies.round(8)).argmin()
        source[out], target[into] = False, True
    return result
