"""The correction of one state, with its error. docs/dynamic-correlation.md describes the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.errors import InputError
from fciqmc_cli.nevpt2.extrapolation import mixture_for, truncation_error
from fciqmc_cli.nevpt2.integrals import SpinIntegrals
from fciqmc_cli.nevpt2.perturbers import Classes
from fciqmc_cli.nevpt2.sampling import sampled
from fciqmc_cli.nevpt2.start import Start
from fciqmc_cli.nevpt2.tables import VECTORS, tables_of
from fciqmc_cli.nevpt2.vectors import Vectors
from fciqmc_cli.nevpt2.whole_vector import is_affordable, whole_vector_energy
from fciqmc_cli.orbitals.natural import one_body_density

# The default accuracies, for sectors up to this size and beyond it.
_SMALL_SECTOR, _SMALL_ACCURACY, _LARGE_ACCURACY = 1e6, 1e-4, 5e-4
_SIGMAS = 2.0
_NOISE_SHARE = 0.6  # of the accuracy
_SHARES = (0.02, 0.05, 0.02, 0.1, 0.05, 0.2, 1.0)  # for each class: of the variance that is left
_WORTH_A_LOOK = 8  # a vector's missing energy, over the accuracy
_GROWTH, _LEAST_SIZE = 4, 400
_ROUGH, _MARGIN = 3, 1.15  # a rough sample's noise, and room for what that does to `truncation`
_LEAST_OVERLAP, _SOUND_OVERLAP = 0.5, 0.95  # squared, with the walkers
_UNCONVERGED = 1e-6  # what Davidson's residual may leave in the correction
_ENERGY_SLACK = 1e-3


@dataclass(frozen=True)
class Goal:
    accuracy: float | None = None  # the half-width of the correction's 95% interval
    determinants: int = 500_000  # the most in a vector
    seed: int | None = None  # None: the run's


@dataclass(frozen=True)
class Correction:
    value: float
    noise: float  # a standard error
    truncation: float  # a half-width
    determinants: int  # of the largest vector
    warnings: tuple[str, ...] = ()
    is_reliable: bool = True

    @property
    def uncertainty(self) -> float:
        return math.hypot(_SIGMAS * self.noise, self.truncation)

    @property
    def error(self) -> float:
        """Both parts, as one standard error."""
        return self.uncertainty / _SIGMAS


class Reference:
    """A state of a PySCF CASCI or CASSCF, of which only the orbitals and integrals are used."""

    def __init__(self, casci: Any, irreps: np.ndarray, start: Start) -> None:
        """`irreps` are those of its active orbitals, counted from 0."""
        if not all(len(each.values) for each in start.walkers):
            raise InputError(
                "The state couples too many open shells for NEVPT2, which works in determinants. "
                "Take a smaller active space, or a state of higher spin."
            )
        if not start.is_complete:
            raise InputError("NEVPT2 needs a complete active space. Run without system.gas.")
        self._casci, self._rotation, self._irreps = casci, start.rotation, start.irreps(irreps)
        self.vectors = Vectors(casci, self._turned(casci.mo_coeff), self._irreps, start)

    def _turned(self, orbitals: np.ndarray) -> np.ndarray:
        """With the walkers' active orbitals."""
        turned, first = np.array(orbitals), self._casci.ncore
        active = turned[:, first : first + self._casci.ncas]
        active[:] = active @ self._rotation
        return turned

    def _canonical(self, states: list[Wavefunction]) -> tuple[np.ndarray, np.ndarray]:
        """The last state's orbitals, and their energies in the field of each state."""
        casci, turn = self._casci, self._rotation
        own = (one_body_density(self.vectors.system, x.determinants, x.vector) for x in states)
        densities = [turn @ density @ turn.T for density in own]
        orbitals = casci.canonicalize(casci.mo_coeff, casdm1=densities[-1], verbose=0)[0]
        fields = [casci.get_fock(orbitals, casdm1=density) for density in densities]
        turned = self._turned(orbitals)
        return turned, (fields @ turned * turned).sum(axis=1)

    def grown(self, size: int) -> Wavefunction:
        state = self.vectors.grow(size)
        if (overlap := self.vectors.overlap_with_walkers()) < _LEAST_OVERLAP:
            raise InputError(
                f"NEVPT2 cannot follow this state: its vector has an overlap of only {overlap:.2f} "
                "with the walkers. Run longer, or together with the states close to it."
            )
        return state

    def exactly(self) -> tuple[Correction, Wavefunction]:
        state = self.grown(2 * self.vectors.system.size)
        orbitals, energies = self._canonical([state])
        occupied, vectors = self.vectors.unpaired([state])
        value = whole_vector_energy(self._casci, orbitals, energies[0], occupied, vectors[0])
        return Correction(value, 0.0, _UNCONVERGED - float(state.pt2), len(state.vector)), state

    def sampled(
        self, states: list[Wavefunction], error: float, random: np.random.Generator
    ) -> Correction:
        """Within `led`. Extrapolates from these ever larger vectors, with noise up to `error`."""
        orbitals, energies = self._canonical(states)
        occupied, vectors = self.vectors.unpaired(states)
        integrals = SpinIntegrals(self._casci, orbitals)
        tables = tables_of(integrals, occupied.reshape(len(occupied), -1), vectors)
        missing = np.array([-state.pt2 for state in states])
        mixture, variance = mixture_for(missing), 0.0
        values = [np.array([integrals.core_to_virtual_energy(each) for each in energies])]
        classes = Classes(integrals, self._irreps, energies).of(*tables)
        for share, each in zip(_SHARES, classes, strict=True):
            left = max(error**2 - variance, _SHARES[0] * error**2)
            found = sampled(each, mixture, math.sqrt(share * left), random)
            values.append(found.energies)
            variance += found.variance
        value, truncation = mixture @ sum(values), truncation_error(missing, np.array(values))
        return Correction(
            float(value), math.sqrt(variance), truncation + _UNCONVERGED, len(states[-1].vector)
        )


def correction_of(
    reference: Reference, analysis: Analysis, goal: Goal, say: Callable[[str], None]
) -> Correction:
    """Within `led`. `analysis` is of the state's run, and `say` gets the progress."""
    system = reference.vectors.system
    accuracy = goal.accuracy or (
        _SMALL_ACCURACY if system.size <= _SMALL_SECTOR else _LARGE_ACCURACY
    )
    if is_affordable(system.orbitals, system.electrons):
        found, state = reference.exactly()
    else:
        seed = analysis.result.settings["seed"] if goal.seed is None else goal.seed
        found, state = _extrapolated(reference, accuracy, goal.determinants, seed, say)
    warnings = _energy_warnings(system.reference_energy, state, analysis)
    if (overlap := reference.vectors.overlap_with_walkers()) < _SOUND_OVERLAP:
        warnings.append(
            f"The correction's vector has an overlap of only {overlap:.2f} with the walkers, so "
            "one of them may hold some of a close state. Run with more walkers, or more states."
        )
    found = replace(found, is_reliable=not warnings)
    if found.uncertainty > max(accuracy, 2 * _UNCONVERGED):
        warnings.append(
            f"The correction is known only to {found.uncertainty:.1e}, with {found.determinants} "
            "determinants. Allow more, or run in orbitals that make the state more compact."
        )
    return replace(found, warnings=tuple(warnings))


def _extrapolated(
    reference: Reference, accuracy: float, largest: int, seed: int, say: Callable[[str], None]
) -> tuple[Correction, Wavefunction]:
    """Rough samples find the size that is needed, since the vectors share most of their noise."""
    random, noise = np.random.default_rng(seed), _NOISE_SHARE * accuracy / _SIGMAS
    allowed = accuracy * math.sqrt(1 - _NOISE_SHARE**2)
    sizes, states = [largest], list[Wavefunction]()
    while sizes[0] >= _GROWTH * _LEAST_SIZE or len(sizes) < VECTORS:
        sizes.insert(0, sizes[0] // _GROWTH)
    for size in sizes:
        states = [*states, reference.grown(size)][-VECTORS:]
        is_close = -states[-1].pt2 < _WORTH_A_LOOK * accuracy
        if is_close and len(states) == VECTORS and size < sizes[-1]:
            rough = reference.sampled(states, _ROUGH * noise, random)
            say(f"{rough.determinants} determinants: {rough.value:.5f} +/- {rough.uncertainty:.5f}")
            if _MARGIN * rough.truncation <= allowed:
                break
    return reference.sampled(states, noise, random), states[-1]


def _energy_warnings(zero: float, state: Wavefunction, analysis: Analysis) -> list[str]:
    """The vector and the run are independent estimates of one energy."""
    own, theirs = zero + state.variational + state.pt2, analysis.best_value
    bound = analysis.full_ci.uncertainty or _SIGMAS * np.nan_to_num(analysis.energy.error)
    if abs(own - theirs) <= _ENERGY_SLACK + 2 * bound - state.pt2:
        return []
    return [
        f"The vectors of the correction lead to an energy of {own:.5f}, but the run gave "
        f"{theirs:.5f}. It may be biased, or of another state: run it to a tighter accuracy."
    ]
