"""The charges and spins of groups of orbitals or atoms."""

import itertools

import numpy as np

from fciqmc_cli.molecules.atoms import atom_projectors
from fciqmc_cli.properties.quantities import Arrays, charge_covariances, spin_products
from fciqmc_cli.properties.stored import StoredState
from fciqmc_cli.settings.fragments import Fragments, are_atoms, fragment_members
from fciqmc_cli.steps.correlations import Correlations


class FragmentSums:
    """Frozen electrons count too."""

    def __init__(self, fragments: Fragments, stored: StoredState) -> None:
        members = fragment_members(fragments, stored.input_orbitals, stored.atoms)
        occupied, count = np.r_[stored.active, stored.frozen], len(stored.active)
        if are_atoms(fragments):
            assert stored.molecule
            parts, self._sampled = np.arange(stored.atoms), slice(count, None)
            self._projectors = atom_projectors(stored.molecule, occupied)
        else:
            parts, self._sampled, unit = occupied, slice(count), np.eye(len(occupied))
            self._projectors = unit[:, :, None] * unit[:, None, :]
        self._members = np.array([np.isin(parts, each) for each in members], float)
        # The active orbitals that each fragment holds.
        self.sizes = self._members @ np.trace(self._projectors[:, :count, :count], 0, 1, 2)
        self.warnings = _doubts(dict(zip(fragments, members, strict=True)), self.sizes, stored)

    def properties(self, sampled: Correlations) -> Arrays:
        parts, size, _ = self._projectors.shape
        valence = np.pad(sampled.one, [(0, 0)] + [(0, size - sampled.one.shape[1])] * 2)
        whole = valence + np.diag(np.arange(size) >= sampled.one.shape[1])
        # Terms of the two-body matrix with a frozen orbital are products of one-body ones.
        direct, exchange = self._products(whole) - self._products(valence)
        for total, active in ((direct, sampled.direct), (exchange, sampled.exchange)):
            own = active[self._sampled, self._sampled]
            total += np.pad(own, (0, parts - len(own)))
        alpha, beta = np.tensordot(whole, self._projectors, ((1, 2), (1, 2)))
        members = self._members
        products = members @ spin_products(alpha + beta, direct, exchange) @ members.T
        return {
            "electrons": members @ (alpha + beta),
            "spin_densities": members @ (alpha - beta),
            "spins": np.sqrt(np.maximum(products.diagonal() + 1 / 4, 0)) - 1 / 2,
            "spin_correlations": products,
            "charge_correlations": members @ charge_covariances(alpha + beta, direct) @ members.T,
        }

    def _products(self, one: np.ndarray) -> np.ndarray:
        """`direct` and `exchange` of a determinant with these one-body matrices."""
        alpha, beta = (self._projectors @ each for each in one)
        up, down = (np.trace(each, axis1=1, axis2=2) for each in (alpha, beta))

        def shared(x: np.ndarray) -> np.ndarray:
            return np.tensordot(x, x, ((1, 2), (2, 1)))

        direct = np.outer(up + down, up + down) - shared(alpha) - shared(beta)
        return np.array([direct, shared(alpha + beta) - np.outer(up, up) - np.outer(down, down)])


def _doubts(members: dict[str, list[int]], sizes: np.ndarray, stored: StoredState) -> list[str]:
    active = ", ".join(map(str, stored.active + 1))
    doubts = [
        f"The fragment {name} holds no active orbital. Numbers count frozen orbitals too, and the "
        f"active ones are {active}."
        for name, size in zip(members, sizes, strict=True)
        if not size
    ]
    return doubts + [
        f"The fragments {one} and {other} overlap, so their correlations include those of the "
        "shared part with itself."
        for one, other in itertools.combinations(members, 2)
        if set(members[one]) & set(members[other])
    ]
