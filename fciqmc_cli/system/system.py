"""A system, and what every model must offer to be one."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fciqmc_cli.system.centres import Centres
from fciqmc_cli.system.generalised_space import GeneralisedSpace
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.symmetry import IrrepLabels, Symmetry
from fciqmc_cli.system.terms import WantedSector

_SPINS = ("alpha", "beta")


@dataclass(frozen=True)
class DiagonalEnergy:
    """A determinant's energy as a quadratic form in its occupations, alpha orbitals first."""

    constant: float
    linear: np.ndarray  # (2n,)
    interaction: np.ndarray  # (2n, 2n), <pq||pq>

    def of(self, occupied: np.ndarray) -> float:
        filled = occupied.ravel()
        return self.constant + float((self.linear + self.fock(occupied))[filled].sum()) / 2

    def fock(self, occupied: np.ndarray) -> np.ndarray:
        return self.linear + self.interaction[:, occupied.ravel()].sum(axis=1)

    def negated(self) -> "DiagonalEnergy":
        return DiagonalEnergy(-self.constant, -self.linear, -self.interaction)


class Model(Protocol):
    """A Hamiltonian over orbitals: `Integrals`, or a class in models/."""

    @property
    def orbitals(self) -> int: ...

    def diagonal_energy(self) -> DiagonalEnergy: ...

    def symmetry(self) -> Symmetry: ...

    def charge_in_words(self, charge: list[int]) -> list[str]:
        """Names a sector's conserved quantities, other than spin and the point group's irrep."""

    def defining_arrays(self) -> list[np.ndarray]:
        """Numbers that differ between any two different Hamiltonians."""


@dataclass(frozen=True)
class Orbitals:
    """A molecule's orbitals. Files store them, so that a restart keeps the signs."""

    molecule: str  # JSON of the arguments to PySCF's Mole
    coefficients: np.ndarray  # [atomic orbital, orbital]
    irreps: np.ndarray
    converged: bool
    recipe: str = ""  # JSON of the keys that made them from Hartree-Fock's, if any did
    active: tuple[int, int] | None = None  # the electrons and orbitals that AVAS selected

    @property
    def are_optimised(self) -> bool:
        return "optimised" in json.loads(self.recipe or "{}")

    def as_optimised(self) -> "Orbitals":
        return replace(self, recipe=optimised_recipe(self.recipe))


def optimised_recipe(recipe: str) -> str:
    return json.dumps(json.loads(recipe or "{}") | {"optimised": True})


@dataclass(frozen=True)
class Asymmetry:
    """How a non-Hermitian Hamiltonian's left and right vectors differ, to second order."""

    is_transposed: bool  # from the file, read with i and k as the bra
    left_scale: float  # the size of the left vector's first-order part over the right one's
    correlation: float  # the size of the PT2 energy, if the left vector were the right one


@dataclass(frozen=True)
class System:
    model: Model
    reference: np.ndarray  # (2, orbitals) of bool: the occupied alpha and beta orbitals
    irrep: int | None = None  # in the input's own labels
    frozen: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())  # input orbitals, from 0
    time_reversal: int = 0  # +1 for even pairs, -1 for odd, 0 for single determinants
    molecular_orbitals: Orbitals | None = None
    spins_alike: bool = True  # false for unrestricted orbitals
    notes: tuple[str, ...] = ()  # how the input was read
    warnings: tuple[str, ...] = ()
    labels: IrrepLabels = field(default_factory=IrrepLabels)
    irrep_is_fixed: bool = False  # by the input
    prefers_singlet: bool = True  # whether a closed-shell singlet is run even if a state is lower
    multiplicity: int | None = None  # that the input asks for
    spin_penalty: float = 0.0  # J, which lifts the higher spins
    state: StateName | None = None  # once pilot/ has chosen it
    state_warnings: tuple[str, ...] = ()
    rotation: np.ndarray | None = None  # [input's active orbital, the model's], if they differ
    given_model: Model | None = None  # before that rotation, if more are to follow
    input_digest: str | None = None  # of the integrals before that rotation
    deleted: tuple[int, ...] = ()  # input orbitals, from 0, that stay empty
    gas: GeneralisedSpace | None = None
    asymmetry: Asymmetry | None = None  # None if the Hamiltonian is Hermitian
    axis: np.ndarray | None = None  # of a linear molecule: i Lz over the input's active orbitals
    sectors: tuple[WantedSector, ...] = ()  # if the input lists several, or names a term
    momentum_penalty: float = 0.0  # which the model includes, as in sectors.py
    # Whether the bits name configuration state functions with 2 S = ms2: alpha is u, beta is d.
    is_spin_adapted: bool = False

    @property
    def orbitals(self) -> int:
        return self.model.orbitals

    @property
    def electrons(self) -> tuple[int, int]:
        return int(self.reference[0].sum()), int(self.reference[1].sum())

    @property
    def ms2(self) -> int:
        return self.electrons[0] - self.electrons[1]

    @cached_property
    def symmetry(self) -> Symmetry:
        return self.model.symmetry()

    @property
    def is_hermitian(self) -> bool:
        return self.asymmetry is None

    @property
    def has_only_spins(self) -> bool:
        """Whether the model keeps one electron in every orbital."""
        return getattr(self.model, "has_only_spins", False)

    @property
    def centres(self) -> Centres | None:
        return self.state.centres if self.state else None

    @property
    def momentum(self) -> int | None:
        """The |Lz| that the input asks for in this irrep."""
        return next((each.momentum for each in self.sectors if each.irrep == self.irrep), None)

    @property
    def has_irreps(self) -> bool:
        return self.irrep is not None and bool(self.symmetry.charges[..., :3].any())

    def with_reference(self, reference: np.ndarray) -> "System":
        """The system with another reference, and so in that determinant's sector."""
        if self.irrep is None:
            return replace(self, reference=reference)
        change = int(self.symmetry.total(reference ^ self.reference)[:3] @ [1, 2, 4])
        irrep = self.labels.base + ((self.irrep - self.labels.base) ^ change)
        return replace(self, reference=reference, irrep=irrep)

    @cached_property
    def diagonal_energy(self) -> DiagonalEnergy:
        return self.model.diagonal_energy()

    @cached_property
    def reference_energy(self) -> float:
        return self.diagonal_energy.of(self.reference)

    @property
    def orbital_energies(self) -> np.ndarray:
        """The reference's Fock diagonal, averaged over the spins."""
        return self.diagonal_energy.fock(self.reference).reshape(2, -1).mean(axis=0)

    @cached_property
    def size(self) -> int:
        """The number of determinants in the sector, or of spin-adapted functions."""
        if self.is_spin_adapted:  # each higher spin has one state at this ms2 and one at the next
            plain = replace(self, is_spin_adapted=False)
            return plain.size - plain._size_at_next_ms2()
        if self.has_only_spins:
            return math.comb(self.orbitals, self.electrons[0]) // (1 + abs(self.time_reversal))
        if self.gas:
            irreps = self.symmetry.charges @ [1, 2, 4]
            return self.gas.count(irreps, self.reference, self.time_reversal)
        charge = self.symmetry.total(self.reference)
        return self.symmetry.count_determinants(self.electrons, charge, self.time_reversal)

    def _size_at_next_ms2(self) -> int:
        alpha, beta = self.electrons
        if not beta or alpha == self.orbitals:
            return 0
        if self.has_only_spins:
            return math.comb(self.orbitals, alpha + 1)
        charge = self.symmetry.total(self.reference)
        if self.gas:
            irreps = self.symmetry.charges @ [1, 2, 4]
            return self.gas.count(irreps, self.reference, 0, flips=1)
        return self.symmetry.count((alpha + 1, beta - 1), charge)

    def admits(self, occupied: np.ndarray) -> np.ndarray:
        """Whether each of [..., spin, orbital] meets the limits of a generalised active space.

        A spin-adapted function's spin must also never fall under zero.
        """
        if self.is_spin_adapted:
            rises = occupied[..., 0, :].astype(np.int8) - occupied[..., 1, :]
            is_valid = (rises.cumsum(axis=-1, dtype=np.int16) >= 0).all(axis=-1)
            return is_valid & replace(self, is_spin_adapted=False).admits(occupied)
        if self.has_only_spins:
            return (occupied[..., 0, :] != occupied[..., 1, :]).all(axis=-1)
        return self.gas.admits(occupied) if self.gas else np.ones(occupied.shape[:-2], bool)

    def orbital_lists(self, occupied: np.ndarray) -> dict[str, list[int]]:
        """A determinant as `system.reference` takes it."""
        return {
            name: sorted(
                int(p) + 1 for p in (*self.frozen[s], *self.active_orbitals(s)[occupied[s]])
            )
            for s, name in enumerate(_SPINS)
        }

    def occupation_of(self, lists: dict[str, list[int]]) -> np.ndarray:
        """The inverse of `orbital_lists`."""
        spins = enumerate(_SPINS)
        return np.array([np.isin(self.active_orbitals(s) + 1, lists[name]) for s, name in spins])

    def active_orbitals(self, spin: int) -> np.ndarray:
        """The model's orbitals among the input's, from 0."""
        left_out = (*self.frozen[spin], *self.deleted)
        return np.setdiff1d(np.arange(self.orbitals + len(left_out)), left_out)

    @property
    def sector(self) -> dict[str, Any]:
        alpha, beta = self.electrons
        return {
            "orbitals": self.orbitals,
            "electrons": alpha + beta,
            "ms2": alpha - beta,
            "irrep": self.irrep,
            "reference": self.orbital_lists(self.reference),
        }

    @cached_property
    def identity(self) -> dict[str, Any]:
        """What must stay the same for walkers to keep their meaning."""
        digest = hashlib.sha256()
        # Another machine rounds a molecule's integrals differently, but reads the same orbitals.
        known = self.molecular_orbitals
        for array in [known.coefficients] if known else self.model.defining_arrays():
            digest.update(np.ascontiguousarray(array).data)
        return self.sector | {
            "frozen_core": len(self.frozen[0]),
            "time_reversal": ("false", "even", "odd")[self.time_reversal],
            "molecule": known.molecule if known else None,
            "integrals": self.input_digest or digest.hexdigest(),
            "natural_orbitals": True if self.rotation is not None else None,
            "spin_penalty": self.spin_penalty or None,
            "momentum_penalty": self.momentum_penalty or None,
            "sectors": [[each.irrep, each.momentum] for each in self.sectors] or None,
            "spin_adapted": self.is_spin_adapted or None,
            "deleted": list(self.deleted) or None,
            "gas": self.gas and [self.gas.members.astype(int).tolist(), self.gas.limits.tolist()],
        }
