"""The spin-free [2]_R12 correction (Kong and Valeev, J. Chem. Phys. 135, 214105).

Pairs rs and vw of active orbitals generate the geminals. Each term is its value in a complete
basis, less the part that the orbital basis and the single excitations already hold.
"""

import numpy as np

from fciqmc_cli.corrections.f12.integrals import OrbitalIntegrals
from fciqmc_cli.corrections.f12.state import NaturalState, PairMatrix


def r12_correction(state: NaturalState, integrals: OrbitalIntegrals) -> float:
    if state.occupations[: state.active].sum() < 1.5:  # no pair, though the cumulant is not zero
        return 0.0
    return _unprojected(state, integrals) + _projections(state, integrals)


def _with_cusps(pairs: np.ndarray) -> np.ndarray:
    """The fixed amplitudes: 1/2 for a singlet pair in the first two axes, and 1/4 for a triplet."""
    return (3 * pairs + pairs.swapaxes(0, 1)) / 8


def _unprojected(state: NaturalState, integrals: OrbitalIntegrals) -> float:
    """The terms with one kernel between four orbitals, in approximation C."""
    count, gamma, factors = state.active, integrals.gamma, integrals.factors
    fits = factors.coulomb[:count]
    once = _with_cusps(state.two.transpose(0, 2, 1, 3))
    twice = _with_cusps(once)

    def trace(weights: np.ndarray, factor: np.ndarray, operator: np.ndarray) -> float:
        """The sum of weights[r, s, v, w] (r v'|kernel|s w), where v' is `operator` on v."""
        total = 0.0
        for left, right in ((fits, factor[:count]), (factor[:count], fits)):
            summed = np.tensordot(weights, right[:, :count], ((1, 3), (0, 1)))
            total += float(np.vdot(operator.T @ left, summed))
        return total

    identity = np.eye(len(integrals.fock), count)
    # The orbital energies that X takes off cancel most of h + J.
    commuted = integrals.local[:, :count] - identity @ integrals.fock[:count, :count]
    coupling = -trace(once, factors.yukawa, identity) / gamma
    return coupling + trace(twice, factors.slater_squared, identity / 2 + commuted / gamma**2)


def _projections(state: NaturalState, integrals: OrbitalIntegrals) -> float:
    """Sums over k and l, for one orbital l of the second electron at a time."""
    count, inside, fock = state.active, integrals.orbitals, integrals.fock
    fits, slater = (
        np.ascontiguousarray(x[:count])
        for x in (integrals.factors.coulomb, integrals.factors.slater)
    )
    density = PairMatrix(state.two.transpose(0, 2, 1, 3), state.irreps)
    delta = _CumulantTerm(state, fock)
    is_inside = np.arange(len(fock)) < inside
    filled = np.pad(state.occupations / 2, (0, len(fock) - inside))

    def between(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """[r, s, k] from factors [r, k, fit] and [s, fit]."""
        return right @ left.transpose(0, 2, 1)

    energy = 0.0
    for second in range(len(fock)):
        geminal = between(fits, slater[:, second]) + between(slater, fits[:, second])
        geminal = _with_cusps(geminal / -integrals.gamma)
        if is_inside[second]:
            removed = np.where(is_inside, 1, filled[second])
            removed_fock = fock * np.where(is_inside[:, None] | is_inside, 1, filled[second])
        else:
            removed, removed_fock = filled, filled[:, None] * fock
            energy += delta(geminal)
        taken_off = geminal @ (removed_fock + integrals.exchange).T
        near = slice(None if is_inside[second] else inside)  # the rest of `removed` is zero
        coupling = between(fits[:, near], fits[:, second])
        overlap = np.tensordot(fock[:count, :count], geminal[..., near], 1)
        taken_off[..., near] += removed[near] * (coupling - overlap)
        energy -= float(np.vdot(density @ geminal, taken_off))
    return energy


class _CumulantTerm:
    """Delta: the part of the semi-internal geminals' Fock energy that is linear in the cumulant."""

    def __init__(self, state: NaturalState, fock: np.ndarray) -> None:
        self._direct = PairMatrix(state.cumulant, state.irreps)
        self._exchange = PairMatrix(state.cumulant.transpose(0, 3, 2, 1), state.irreps)
        self._occupations = state.occupations[: state.active]
        self._fock = fock[:, : state.active]

    def __call__(self, geminal: np.ndarray) -> float:
        """`geminal[r, s, k]` sends r to k, and s to one complementary orbital."""
        # Both as [inner orbital, generating orbital, the generating orbital that is traced].
        plain, moved = geminal[:, :, : len(self._occupations)], geminal @ self._fock
        own, other = plain.transpose(0, 2, 1), plain.transpose(1, 2, 0)
        own_moved, other_moved = (
            self._occupations * moved.transpose(axes) for axes in ((2, 0, 1), (2, 1, 0))
        )
        direct = self._direct @ own
        return float(
            np.vdot(own_moved, direct - (self._direct @ other) / 2)
            - np.vdot(other_moved, direct + self._exchange @ other) / 2
        )
