"""A state that may be the lowest, as a selected CI that can be grown."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.other_states import next_state
from fciqmc_cli.ci.selected_ci import SelectedCI
from fciqmc_cli.ci.wavefunction import Wavefunction, ranked
from fciqmc_cli.hamiltonian import bits

# The gap, in hartree, under which two states count as near. With a wider one, the higher state
# fades from the walkers within a few rungs of a ladder.
NEAR = 0.01
# How far <S^2> of a space that is not spin-complete may be from S (S + 1), and still name S.
_SPIN_TOLERANCE = 0.4
# For `hidden`: the leading weight under which it applies, its share of the correlation energy at
# that weight, and its limit as a multiple of the PT2 energy.
_SPREAD, _HIDDEN_SHARE, _MOST_HIDDEN_IN_PT2 = 0.1, 0.05, 10


@dataclass(frozen=True)
class Candidate:
    """In restricted orbitals each spin is followed at its highest projection, so ms2 is 2S."""

    solver: SelectedCI
    selection: Wavefunction
    ms2: int
    charge: tuple[int, ...]  # irrep, Lz or momentum, as in system/symmetry.py
    from_guess: bool  # whether the system's own reference leads to it

    @property
    def energy(self) -> float:
        return self.selection.energy

    def margin(self, other: "Candidate", share_of_pt2: float) -> float:
        """How wrong the gap between the two may be. What their errors have in common cancels."""
        own, theirs = self.selection, other.selection
        pt2 = max(-own.pt2, -theirs.pt2)
        higher = self if self.energy > other.energy else other
        return max(share_of_pt2 * pt2, abs(own.drift - theirs.drift) * 0.75, higher.hidden, 1e-6)

    def is_near(self, other: "Candidate", share_of_pt2: float) -> bool:
        return abs(self.energy - other.energy) < NEAR + self.margin(other, share_of_pt2)

    @cached_property
    def hidden(self) -> float:
        """How far the state may lie under its PT2 estimate, which fails if no determinant leads."""
        selection, compiled = self.selection, self.solver.hamiltonian.compiled
        leader = np.abs(selection.vector).argmax()
        weight = selection.vector[leader] ** 2
        if weight > _SPREAD:
            return 0.0
        gained = compiled.diagonal(selection.determinants[[leader]])[0] - selection.variational
        return min(_HIDDEN_SHARE * _SPREAD / weight * gained, -_MOST_HIDDEN_IN_PT2 * selection.pt2)

    @property
    def sector(self) -> tuple[int, tuple[int, ...]]:
        return self.ms2, self.charge

    def grown(self, size: int) -> "Candidate":
        return replace(self, selection=self.solver.grow(self.selection, size))

    def neighbours(self, ceiling: float) -> list["Candidate"]:
        """The next state in the same space, if correlation may bring it under `ceiling`."""
        window = ceiling - self.selection.variational - 2 * self.selection.pt2
        other = next_state(self.solver, self.selection, window) if window > 0 else None
        return [replace(self, selection=other, from_guess=False)] if other else []

    @property
    def multiplicity(self) -> int | None:
        system, selection = self.solver.hamiltonian.system, self.selection
        if not system.spins_alike:
            return None
        if selection.is_spin_complete:
            return self.ms2 + 1
        value = spin.spin_squared(
            system, selection.determinants, selection.vector, selection.vector
        )
        # A mixture of many spins may have the <S^2> of a higher one by chance.
        nearest = spin.nearest_multiplicity(value, self.ms2, _SPIN_TOLERANCE)
        return nearest if nearest == self.ms2 + 1 else None

    def leading(self, count: int = 400) -> tuple[np.ndarray, np.ndarray]:
        """Occupations as [n, spin, orbital], and the sizes of these determinants' amplitudes."""
        system, determinants = self.solver.hamiltonian.system, self.selection.determinants
        sizes = np.abs(self.selection.vector)
        if system.time_reversal:
            sizes = sizes / np.sqrt(1 + (spin.count_open_shells(determinants) > 0))
        order = ranked(determinants, sizes)[:count]
        return bits.unpack(determinants[order], system.orbitals), sizes[order]

    @property
    def closed_shell_share(self) -> float:
        """The largest amplitude of a closed shell, over the largest of all."""
        occupied, sizes = self.leading()
        closed = (occupied[:, 0] == occupied[:, 1]).all(axis=1)
        return float(sizes[closed].max(initial=0) / sizes[0])
