"""Lowers a Gutzwiller function's energy by variational Monte Carlo. It has its own fixed seed.

With O the terms of the Jastrow exponent, a change d of their parameters changes the energy by
2 d . cov(O, E_L) + d . A d, where A = <[O, [H, O]]> / 2. Each step goes to that minimum.
"""

import math
from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.gutzwiller.function import Arrays, arrays_of, by_bits, compiled
from fciqmc_cli.gutzwiller.jastrow import Jastrow
from fciqmc_cli.gutzwiller.lifts import MOST_VIOLATION
from fciqmc_cli.gutzwiller.moves import moves_of
from fciqmc_cli.gutzwiller.reach import entropy_on_sites
from fciqmc_cli.gutzwiller.signs import Signs, forms_of
from fciqmc_cli.gutzwiller.sites import Sites
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian

_CHAINS = 500
_MOST_ROUGH_STEPS, _MOST_REPEATS, _NEAR = 60, 4, 0.9
_CLEARLY = 3  # standard errors
# Samples from each chain in each later step: to compare the forms of the signs, and to finish.
_COMPARED, _FINE = (2, 4, 8), (2, 4, 8, 16, 32)
MOVES_PER_SITE, _FIRST_SWEEPS = 3, 10
_DRAWS = 16  # of moves from each chain, for A
# The root mean square of what a step adds to the exponent: along one mode, and in one move.
_LONGEST_STEP = 0.5
_NOISE = 0.5  # the most that the noise of one step adds to the exponent, in the same measure
_BLIND_SHARE = 0.2  # in A, of moves that are weighed by the Jastrow factor alone
_FLAT = 1e-10  # of A's largest eigenvalue: along a smaller one, T does not change
_TRIMMED = 0.002  # of the local energies at either end, since they diverge at T's nodes


@dataclass(frozen=True, eq=False)
class Guide:
    """An optimised Gutzwiller function, with what its samples say of the run."""

    arrays: Arrays
    samples: np.ndarray  # determinants, from T^2
    energy: float  # relative to the reference energy
    variance: float  # of the local energy
    spawn: float  # the usual size of a spawn, in walkers, for one attempt and a unit time step
    rate: float  # of the moves of a walker, in imaginary time
    violation: float  # the share of that rate that goes against T's signs
    slow_time: float  # the imaginary time in which the slowest term of the exponent relaxes
    power: float  # of the Jastrow factor, that guides the walkers
    entropy: float  # as in reach.py
    is_sign_free: bool
    is_open_shell: bool
    # Whether a molecule has the signs of a chain, but for weak elements. See lifts.py.
    is_nearly_sign_free: bool
    # Whether it is a lattice on which signs conflict within a few moves: any but a chain or ring.
    conflicts_soon: bool
    gap: float  # the mean of H_ii - E
    turnover: float  # the mean of the sum of |H_ji T_j / T_i|, which is `gap` if no signs conflict


def optimised(hamiltonian: Hamiltonian, power: float = 1) -> Guide:
    sites = Sites.of(hamiltonian.system)
    forms = forms_of(sites, hamiltonian.system.reference)
    jastrow = Jastrow.of(sites)
    searches = [_Search(hamiltonian, sites, jastrow, signs, power) for signs in forms]
    for each in searches:
        each.approach()
        each.improve(_COMPARED if forms[1:] else ())
    best = min(searches, key=lambda each: each.energy)
    best.improve(_FINE)
    return best.guide()


def seems_nearly_sign_free(hamiltonian: Hamiltonian) -> bool:
    """As `Guide.is_nearly_sign_free`, from a rough function."""
    sites = Sites.of(hamiltonian.system)
    signs = forms_of(sites, hamiltonian.system.reference)[0]
    if signs.orbitals is not None:
        return False
    search = _Search(hamiltonian, sites, Jastrow.of(sites), signs, 1)
    search.approach()
    return search.guide().is_nearly_sign_free


class _Search:
    def __init__(
        self, hamiltonian: Hamiltonian, sites: Sites, jastrow: Jastrow, signs: Signs, power: float
    ) -> None:
        self._hamiltonian, self._sites, self._jastrow, self._signs = (
            hamiltonian,
            sites,
            jastrow,
            signs,
        )
        self._classes = [by_bits(x.astype(np.int32), fill=-1) for x in jastrow.classes]
        self._power, self._random = power, np.random.default_rng(0)
        self._parameters = jastrow.first_guess(sites)
        self._moves = moves_of(hamiltonian.system, np.abs(sites.bonds).sum() / 2, True)
        self._function = compiled(hamiltonian, self._arrays())
        self._chains = np.tile(hamiltonian.reference, (_CHAINS, 1))
        self._sample(_FIRST_SWEEPS)
        self.energy = self._variance = self._slow_time = math.inf
        self._spawn = self._rate = self._violation = self._turnover = 0.0

    def improve(self, schedule: tuple[int, ...]) -> None:
        for sweeps in schedule:
            for _ in range(_MOST_REPEATS):
                if not self._improve(sweeps)[1]:
                    break

    def approach(self) -> None:
        """With few samples, until the minimum is within one step."""
        for _ in range(_MOST_ROUGH_STEPS):
            is_near, has_fallen = self._improve(1)
            if is_near and not has_fallen:
                break

    def _improve(self, sweeps: int) -> tuple[bool, bool]:
        """Whether this step was hardly cut short, and whether the one before clearly gained."""
        before = self.energy
        is_near = self._step(self._sample(sweeps))
        self._function = compiled(self._hamiltonian, self._arrays())
        self._sample(1)
        error = math.sqrt(self._variance / (sweeps * _CHAINS))
        return is_near, before - self.energy > _CLEARLY * error

    def guide(self) -> Guide:
        arrays = self._arrays(-float(self._function.measure(self._chains, False)[0].mean()))
        is_chain = self._signs.orbitals is None and self._sites.coulomb is not None
        is_mild = is_chain and self._violation < MOST_VIOLATION
        return Guide(
            arrays,
            self._chains,
            self.energy,
            self._variance,
            self._spawn,
            self._rate,
            self._violation,
            self._slow_time,
            self._power,
            entropy_on_sites(self._sites),
            self._signs.is_exact,
            self._signs.is_open_shell and not is_mild,
            is_mild,
            self._sites.coulomb is None and self._sites.chain is None and not self._signs.is_exact,
            float(self._hamiltonian.compiled.diagonal(self._chains).mean()) - self.energy,
            self._turnover,
        )

    def _arrays(self, offset: float = 0) -> Arrays:
        return arrays_of(self._sites, self._signs, self._jastrow.form(self._parameters), offset)

    def _seed(self) -> int:
        return int(self._random.integers(2**63))

    def _sample(self, sweeps: int) -> np.ndarray:
        samples = []
        for _ in range(sweeps):
            budget.check()
            self._function.wander(self._chains, MOVES_PER_SITE * self._sites.count, 2, self._seed())
            samples.append(self._chains.copy())
        return np.concatenate(samples)

    def _terms(self, determinants: np.ndarray) -> np.ndarray:
        occupied = bits.unpack(determinants, self._sites.count).reshape(len(determinants), -1)
        terms = occupied @ self._jastrow.centring
        for classes in self._classes:
            terms[:, : classes.max() + 1] += self._function.count_pairs(determinants, classes)
        return terms

    def _step(self, samples: np.ndarray) -> bool:
        """Returns whether the step was hardly cut short."""
        energies = self._function.local_energies(samples, self._moves, self._seed())
        energies = energies.clip(*np.quantile(energies, [_TRIMMED, 1 - _TRIMMED]))
        self.energy, self._variance = float(energies.mean()), float(energies.var())
        terms = self._terms(samples)
        terms -= terms.mean(axis=0)
        curvature, rate = self._curvature()
        values, vectors = np.linalg.eigh(curvature)
        is_felt = values > _FLAT * values.max()
        modes = vectors[:, is_felt] / np.sqrt(values[is_felt])  # in which A is the unit matrix
        terms = terms @ modes
        # Feynman's single-mode estimate of a gap is A over the variance.
        times, turn = np.linalg.eigh(terms.T @ terms / len(terms))
        self._slow_time = float(times.max(initial=0))
        wanted = -(energies - self.energy) @ terms @ turn / len(terms)
        # Slower modes follow only for this imaginary time, or their noise would outweigh T.
        longest = _NOISE * math.sqrt(len(terms) / (len(times) * self._variance + 1e-300))
        wanted /= np.hypot(1, times / longest)
        step = wanted / np.hypot(1, wanted * np.sqrt(times.clip(1e-300)) / _LONGEST_STEP)
        step /= max(math.sqrt(2 * step @ step / (rate or 1)) / _LONGEST_STEP, 1)
        self._parameters += modes @ turn @ step
        return bool(step @ wanted > _NEAR * wanted @ wanted)

    def _curvature(self) -> tuple[np.ndarray, float]:
        """A, and the rate of the moves that it sums over."""
        chains, draw = self._chains, self._hamiltonian.compiled.draw
        uniforms = self._random.bit_generator.random_raw((len(chains), _DRAWS))
        drawn = [draw(*each) for each in zip(chains, uniforms, strict=True)]
        parents = np.repeat(np.arange(len(chains)), [len(x) for x, _ in drawn])
        children, weights = (np.concatenate(each) for each in zip(*drawn, strict=True))
        if not len(children):
            return np.zeros((self._jastrow.size,) * 2), 0.0
        before = self._function.measure(chains, False)[:, parents]
        after = self._function.measure(children, False)
        guide_ratios = np.exp(after[0] - before[0])
        spawns = np.abs(weights) * guide_ratios**self._power
        self._spawn = float(spawns @ spawns / spawns.sum())
        # Each move's T'/T is shared with its reverse, which bounds it and leaves the mean alone.
        own, other = np.abs(before[1]), np.abs(after[1]) * guide_ratios
        rates = np.abs(weights) * 2 * own * other / (own**2 + other**2 + 1e-300) / uniforms.size
        self._rate = float(np.abs(weights) @ guide_ratios / uniforms.size)
        is_violating = weights * before[1] * after[1] > 0
        self._turnover = float(rates.sum())
        self._violation = float(rates @ is_violating) / (self._turnover or 1)
        # Walkers also go where the signed part vanishes, where the guide must stay tame.
        rates += (
            _BLIND_SHARE * np.abs(weights) * 2 / (guide_ratios + 1 / guide_ratios) / uniforms.size
        )
        changes = self._terms(children) - self._terms(chains)[parents]
        return (changes.T * rates) @ changes / 2, float(rates.sum())
