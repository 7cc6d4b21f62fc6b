"""Checks on a run that change nothing in it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.angular_momentum import term_shown_by
from fciqmc_cli.ci.spin_coupling import spin_correlations
from fciqmc_cli.ci.step_vectors import correlations_of_functions
from fciqmc_cli.errors import RunError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.pilot.naming import reference_in_words, wanted_term
from fciqmc_cli.steps.walkers import Walkers
from fciqmc_cli.system.state_name import StateName, spin_squared_of

_EXPLOSION_FACTOR, _FAR_OVER = 100, 5  # times the target; the second, once memory runs out
# A determinant outweighs the reference at this ratio of amplitudes, plus noise. The second is for
# one of equal energy, since symmetry partners trade weight slowly and widely.
_RIVAL_MARGIN, _PARTNER_MARGIN = 1.1, 3
# <S^2> is taken within the configurations of the first few of the most populated determinants.
_SPIN_BRAS, _SPIN_KETS = 10, 5000
_SPIN_TOLERANCE, _ASKED_SPIN_TOLERANCE = 0.6, 0.1
_LEADING = 10
_ROUNDED = 1  # walkers


class Watchdog:
    """Ends a run whose population dies or explodes.

    A time step past the stability limit always explodes: the highest state takes over, and a lower
    shift makes it grow faster.
    """

    def __init__(self, target: float, rests_on_reference: bool) -> None:
        self._target, self._rests_on_reference = target, rests_on_reference
        self._ceiling, self._last = 0.0, (0, 0.0)

    def check(self, step: int, population: float, reference_amplitude: float) -> None:
        self._last = step, population
        if not 0 < population < self._ceiling:
            self._check_population(step, population)
        if self._rests_on_reference and abs(reference_amplitude) < 1:
            raise RunError(
                f"At step {step} the reference holds less than one walker, and preconditioning "
                "rests on it. Raise walkers.target or walkers.attempts, or lower "
                "propagation.time_step."
            )

    def _check_population(self, step: int, population: float) -> None:
        if population == 0:
            raise RunError(
                f"The population died out at step {step}. Raise walkers.initial and "
                "walkers.target, or lower propagation.time_step, which may be past the stability "
                "limit."
            )
        if not self._ceiling:  # the first step of this job
            self._ceiling = _EXPLOSION_FACTOR * max(self._target, population, 100)
        if not population < self._ceiling and (explosion := self.explosion()):
            raise explosion

    def explosion(self) -> RunError | None:
        step, population = self._last
        if population < _FAR_OVER * self._ceiling / _EXPLOSION_FACTOR:
            return None
        return RunError(
            f"The population exploded to {population:.3g} at step {step}. Lower "
            "propagation.time_step, which may be past the stability limit, or raise "
            "shift.damping, or use shift.forcing: critical."
        )


@dataclass(frozen=True)
class Rival:
    """A determinant with clearly more weight than the reference."""

    occupied: np.ndarray
    orbitals_in_words: str
    weights_in_words: str

    @property
    def advice(self) -> str:
        return (
            f"Another determinant outweighs the reference, with {self.weights_in_words}. For less "
            f"noise, set system.reference: {self.orbitals_in_words}."
        )

    @property
    def move_in_words(self) -> str:
        return (
            f"the reference moves to {self.orbitals_in_words}, which has {self.weights_in_words}."
        )


def rival_of_reference(walkers: Walkers) -> Rival | None:
    hamiltonian, system = walkers.hamiltonian, walkers.hamiltonian.system
    determinants, amplitudes = walkers.most_populated(1)
    if not len(determinants) or system.centres:  # a cluster has many determinants of like weight
        return None
    own = float(np.abs(walkers.reference_amplitudes()).mean())
    gap = hamiltonian.compiled.diagonal(determinants)[0] - hamiltonian.reference_diagonal
    margin = _PARTNER_MARGIN if abs(gap) < 1e-7 else _RIVAL_MARGIN
    if abs(amplitudes[0]) <= margin * own + 4 * math.sqrt(own + 1):
        return None
    occupied = bits.unpack(determinants[0], system.orbitals)
    weights = f"{abs(amplitudes[0]):.4g} walkers against {own:.4g}"
    return Rival(occupied, reference_in_words(system, occupied), weights)


def state_of_walkers(
    walkers: Walkers, core_state: np.ndarray | None = None
) -> tuple[StateName | None, str | None]:
    """The state that was chosen; or, with a warning, what the walkers have instead.

    `core_state` is a solved core's vector, which is free of the walkers' noise.
    """
    state, warning = _with_spin_of(walkers, core_state)
    system = walkers.hamiltonian.system
    if not state or system.axis is None:
        return state, warning
    determinants, amplitudes = walkers.most_populated(_SPIN_KETS)
    is_clear = np.abs(amplitudes) > _ROUNDED  # the noise of the others has every momentum
    found = term_shown_by(system, determinants[is_clear], amplitudes[is_clear])
    if found == state.term or not is_clear.any():
        return state, warning
    if system.momentum is None:
        return replace(state, term=None), warning
    return replace(state, term=found), warning or (
        f"The walkers do not show the angular momentum of {wanted_term(system)}. Use more walkers."
    )


def _with_spin_of(
    walkers: Walkers, core_state: np.ndarray | None
) -> tuple[StateName | None, str | None]:
    system = walkers.hamiltonian.system
    state = system.state
    determinants, amplitudes = walkers.most_populated(_SPIN_KETS)
    if not (state and system.spins_alike and len(determinants)):
        return state, None
    if centres := state.centres:
        if not centres.are_recoupled:
            return state, None
        if len(walkers.core):  # whose amplitudes are not rounded, and come in whole configurations
            sample = SparseVector(walkers.core, walkers.amplitudes_of(walkers.core))
            earlier = walkers.core_snapshot.values if core_state is None else core_state
            other = earlier if len(earlier) else None
            if system.is_spin_adapted:
                measured = correlations_of_functions(walkers.hamiltonian, centres, sample, other)
            else:
                measured = spin_correlations(system, centres, sample, other)
            state = replace(state, centres=replace(centres, correlations=measured))
    names = bits.keys(spin.configurations(determinants))
    bra = amplitudes * np.isin(names, names[:_SPIN_BRAS])
    value = spin.spin_squared(system, determinants, bra, amplitudes)
    noise = 3 * spin.count_open_shells(determinants[:_SPIN_BRAS]).max() / abs(amplitudes[0]) ** 0.5
    found = spin_squared_of(spin.nearest_multiplicity(value, system.ms2, _SPIN_TOLERANCE / 2))
    if state.spin_squared is None:
        return replace(state, spin_squared=found if noise < 1 else None), None
    allowed = _ASKED_SPIN_TOLERANCE + noise**2 if system.multiplicity else _SPIN_TOLERANCE + noise
    if abs(value - state.spin_squared) <= allowed:
        return state, None
    return replace(state, spin_squared=found, lower=None), (
        f"The walkers have <S^2> = {value:.2f}, so they are not in the state that was chosen "
        f"({state.name}). "
        + (
            "Use more walkers."
            if system.multiplicity
            else "Run longer, or set system.multiplicity."
        )
    )


def leading_determinants(
    walkers: Walkers, core_state: np.ndarray | None = None
) -> list[dict[str, Any]]:
    """With their weights in the last step. The norm leaves out the noise of rounding."""
    system, core, norm = walkers.hamiltonian.system, walkers.own_core_size, 0.0
    # A solved core's light members are mostly noise, so its own state stands for them all.
    counts_core = core_state is None
    for _, states in walkers.chunks():
        squares = states[:, 0] * states[:, walkers.replicas - 1]
        is_clear = (squares > 1) | (walkers.replicas == 2)
        norm += squares[np.where(np.arange(len(squares)) < core, counts_core, is_clear)].sum()
        core -= len(squares)
    norm = walkers.communicator.sum(np.array([norm]))[0]
    if core_state is not None:
        norm += (core_state @ walkers.gather_core()) ** 2
    determinants, _ = walkers.most_populated(_LEADING)
    amplitudes = walkers.communicator.sum(walkers.own_amplitudes_of(determinants))
    unpaired, pairs, coefficients = spin.without_time_reversal(determinants, system.time_reversal)
    weights = (amplitudes[:, 0] * amplitudes[:, -1])[pairs] * coefficients**2 / max(norm, 1)
    letters = np.array(list("0ud2" if system.is_spin_adapted else "0ab2"))[
        [1, 2] @ bits.unpack(unpaired, system.orbitals)
    ]
    return [
        {"occupation": "".join(letters[n]), "weight": float(weights[n])}
        for n in np.argsort(-weights, kind="stable")[:_LEADING]
    ]
