"""The part of a Gutzwiller function that carries its signs, and where those cannot conflict.

On a chain, a ring or a lattice of spins it is a sign times the cosine of a sum of angles, one for
each electron. Elsewhere it is a Slater determinant, of free electrons or of a magnetic mean field.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.gutzwiller.sites import Sites

# Of the hopping, at random. It parts degenerate levels, and lets T overlap states of any symmetry.
_DISORDER = 1e-3
_OPEN_SHELL = 0.05  # a smaller gap, over the largest hopping, leaves the state's symmetry in doubt
_CLASSICAL_STARTS, _CLASSICAL_SWEEPS = 4, 200
_SCREENING = 0.6  # of U, in a mean field: the Jastrow factor sees to the rest
_MAGNETIC_STARTS, _MAGNETIC_SWEEPS = 6, 100
_LEAST_MOMENT = 0.1  # of any site, beyond the mean, for a mean field to count as magnetic


@dataclass(frozen=True)
class Signs:
    """Arrays run over the spin orbitals, alpha first."""

    orbitals: np.ndarray | None = None  # [spin, orbital, site] of the Slater determinant
    inversions: np.ndarray | None = None  # [p, q]: the sign changes if both are occupied
    angles: np.ndarray | None = None
    phase: float = 0.0
    # [p, a]: the elements of H between determinants that have taken the sign of `inversions`.
    hopping: np.ndarray | None = None
    is_exact: bool = False  # whether they are the true state's, and there is no sign problem
    is_open_shell: bool = True  # whether a state of another symmetry may lie lower


def forms_of(sites: Sites, reference: np.ndarray) -> list[Signs]:
    """One or a few, between which the energy decides."""
    if sites.has_only_spins:
        return _with_phases(_of_spins(sites), reference)
    if sites.chain is None:
        return [_slater(sites), *_magnetic(sites)]
    forms = _of_chain(sites, sites.chain)
    if sites.coulomb is None:
        return [x for form in forms for x in _with_phases(form, reference)]
    # A molecule's weaker elements may violate the signs of its bonds.
    return [Signs(inversions=forms[0].inversions) if forms[0].is_exact else _slater(sites)]


def multiplicity_by_theorem(sites: Sites, is_sign_free: bool) -> int | None:
    """Of the lowest state of a Hubbard model's sector."""
    excess, count = abs(sites.electrons[0] - sites.electrons[1]), sites.count
    if sites.coulomb is not None or not sites.is_connected:
        return None
    # Without a sign problem the state is never degenerate, so it keeps the spin that it has at
    # U = 0. The other two are Lieb's theorems (Phys. Rev. Lett. 62, 1201).
    if is_sign_free or (sites.u < 0 and not excess):
        return excess + 1
    is_bipartite = not (sites.bonds * (np.outer(sites.sides, sites.sides) > 0)).any()
    is_level = not np.ptp(sites.one_body.diagonal())
    unpaired = abs(int(sites.sides.sum()))
    is_half_filled = sum(sites.electrons) == count and sites.u > 0
    return (
        unpaired + 1
        if is_bipartite and is_level and is_half_filled and excess <= unpaired
        else None
    )


def _slater(sites: Sites) -> Signs:
    noise = np.random.default_rng(0).normal(size=(2, sites.count, sites.count))
    scale = np.abs(sites.bonds).max() or 1
    levels, orbitals = np.linalg.eigh(sites.one_body + _DISORDER * scale * (noise + noise.mT))
    gaps = [x[n] - x[n - 1] for x, n in zip(levels, sites.electrons, strict=True) if 0 < n < len(x)]
    is_open = sites.coulomb is not None or bool(min(gaps, default=math.inf) < _OPEN_SHELL * scale)
    hopping = None if sites.coulomb is not None else np.kron(np.eye(2), sites.bonds)
    return Signs(orbitals.mT.copy(), hopping=hopping, is_open_shell=is_open)


def _magnetic(sites: Sites) -> list[Signs]:
    """The lowest unrestricted mean field, if it orders the spins.

    At large U the lowest state may have another symmetry than the free electrons, which would then
    not overlap it at all. This determinant overlaps states of many symmetries.
    """
    if sites.coulomb is not None or sites.u <= 0:
        return []
    u, count = _SCREENING * sites.u, sites.count
    patterns = np.random.default_rng(0).normal(size=(_MAGNETIC_STARTS, 1, count))
    patterns[0] = sites.sides
    is_filled = np.arange(count) < np.array(sites.electrons)[:, None]
    densities = is_filled.mean(axis=1)[:, None] + patterns * [[0.3], [-0.3]]  # [start, spin, site]
    for _ in range(_MAGNETIC_SWEEPS):
        fields = u * densities[:, ::-1, :, None] * np.eye(count)
        levels, orbitals = np.linalg.eigh(sites.one_body + fields)
        densities = (densities + np.einsum("nspk,sk->nsp", orbitals**2, is_filled)) / 2
    energies = (levels * is_filled).sum(axis=(1, 2)) - u * densities.prod(axis=1).sum(axis=1)
    best = energies.round(6).argmin()
    if np.ptp(densities[best, 0] - densities[best, 1]) < 2 * _LEAST_MOMENT:
        return []
    return [Signs(orbitals[best].mT.copy(), hopping=np.kron(np.eye(2), sites.bonds))]


def _of_chain(sites: Sites, path: list[int]) -> list[Signs]:
    """Numbered along a chain, electrons never pass each other, so a hop has no fermionic sign.

    One that closes a ring passes all the others. Where that frustrates the ring, each spin carries
    a current, and the two may run alike or oppositely.
    """
    count, place, bonds = sites.count, np.argsort(path), sites.bonds
    gauge = np.cumprod([1, *-np.sign(bonds[path[:-1], path[1:]])])[place]
    is_inverted = np.triu(place[:, None] > place) | np.diag(gauge < 0)
    hopping = np.array([bonds * np.outer(gauge, gauge)] * 2)
    is_frustrated = np.zeros(2, bool)
    for spin, electrons in enumerate(sites.electrons if count > 2 else ()):
        hopping[spin, [path[0], path[-1]], [path[-1], path[0]]] *= (-1) ** (electrons + 1)
        is_frustrated[spin] = hopping[spin].max() > 0 and 0 < electrons < count
    both = np.kron(np.diag([1, 0]), hopping[0]) + np.kron(np.diag([0, 1]), hopping[1])
    plain = Signs(inversions=np.kron(np.eye(2, dtype=bool), is_inverted), hopping=both)
    if not is_frustrated.any():
        return [replace(plain, is_exact=True, is_open_shell=False)]
    turns = np.pi * (place - (count - 1) / 2) / count
    ways = [(1, 1), (1, -1)] if is_frustrated.all() else [(1, 1)]
    return [replace(plain, angles=np.outer(is_frustrated * way, turns).ravel()) for way in ways]


def _of_spins(sites: Sites) -> Signs:
    """Marshall's signs. For frustrated bonds, those of the best classical state in a plane."""
    count, bonds = sites.count, sites.bonds
    # From all alpha electrons before all beta ones, to the order of the sites.
    inversions = np.kron([[0, 1], [0, 0]], np.tri(count, k=-1)).astype(bool)
    angles = _classical_angles(bonds)
    sides = np.where(np.cos(angles) < 0, -1, 1)
    if (bonds * np.outer(sides, sides)).max() > 0:
        hopping, turns = np.kron(np.diag([1, 0]), bonds), np.concatenate([angles, 0 * angles])
        return Signs(inversions=inversions, angles=turns, hopping=hopping)
    inversions[range(count), range(count)] = sides < 0
    hopping = np.kron(np.diag([1, 0]), -np.abs(bonds))
    return Signs(inversions=inversions, hopping=hopping, is_exact=True, is_open_shell=False)


def _classical_angles(bonds: np.ndarray) -> np.ndarray:
    """Each spin in turn is set against the field of the others."""
    sides = np.zeros(len(bonds))
    while not sides.all():  # a first guess that satisfies every bond, if any does
        wishes = -np.sign(np.sign(bonds) @ sides) * (sides == 0)
        sides += wishes if wishes.any() else np.eye(len(sides))[np.abs(sides).argmin()]
    if (bonds * np.outer(sides, sides)).max() <= 0:
        return np.pi * (sides < 0)
    spins = np.exp(2j * np.pi * np.random.default_rng(0).random((len(bonds), _CLASSICAL_STARTS)))
    spins[:, 0] = sides * np.exp(0.1j * np.angle(spins[:, 0]))
    for _ in range(_CLASSICAL_SWEEPS):
        for site, row in enumerate(bonds):
            spins[site] = np.exp(1j * np.angle(-row @ spins))
    return np.angle(spins[:, np.einsum("pn,pq,qn->n", spins.conj(), bonds, spins).real.argmin()])


def _with_phases(form: Signs, reference: np.ndarray) -> list[Signs]:
    """The cosine is largest on the reference; or it is even or odd in the sum of the angles."""
    if form.angles is None:
        return [form]
    phases = np.array([-form.angles[reference.ravel()].sum(), 0, np.pi / 2]) % np.pi
    return [replace(form, phase=float(phase)) for phase in np.unique(phases.round(9))]
