"""The [2]_S correction (Kong and Valeev, J. Chem. Phys. 133, 174126), with Dyall's H_0."""

import numpy as np

from fciqmc_cli.corrections.f12.integrals import OrbitalIntegrals
from fciqmc_cli.corrections.f12.state import NaturalState

OCCUPATION_FLOOR = 1e-6
_SMALLEST_GAP = 0.05


def occupation_floor(state: NaturalState) -> float:
    """Added to every occupation, so that the natural orbitals that are mostly noise fade out.

    A negative occupation shows how large the noise is.
    """
    return max(OCCUPATION_FLOOR, -float(state.occupations.min()))


def singles_correction(state: NaturalState, integrals: OrbitalIntegrals) -> float:
    count, inside, fits = state.active, integrals.orbitals, integrals.factors.coulomb
    # The generalised Fock matrix [k, p] = <p+ [k, H]>.
    generalised = integrals.fock[:, :inside] * state.occupations
    correlation = np.tensordot(state.cumulant, fits[:count, :count], 2)
    generalised[:, :count] += np.tensordot(fits[:count], correlation, ((0, 2), (1, 2)))

    scale = (np.abs(state.occupations) + occupation_floor(state)) ** -0.5
    koopmans = generalised[:inside] * np.outer(scale, scale)
    hole_energies, holes = np.linalg.eigh((koopmans + koopmans.T) / 2)
    particle_energies, particles = np.linalg.eigh(integrals.fock[inside:, inside:])
    coupling = particles.T @ (generalised[inside:] * scale) @ holes
    # Only noise makes an ionisation energy negative.
    gaps = np.add.outer(particle_energies, np.abs(hole_energies))
    return -float((coupling**2 / np.maximum(gaps, _SMALLEST_GAP)).sum())
