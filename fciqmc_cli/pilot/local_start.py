"""Whether a system is better described in the local orbitals of its mean field than in its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci import spin
from fciqmc_cli.ci.selected_ci import MOST_COUPLINGS, SelectedCI
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.orbitals import dense
from fciqmc_cli.orbitals.local import Shells, local_shells, localised
from fciqmc_cli.orbitals.locality import LIKELY_LOCAL, are_local, excess_open_shells
from fciqmc_cli.orbitals.rotation import (
    for_several_rotations,
    obstacle_to_rotation,
    rotated,
    with_note,
)
from fciqmc_cli.orbitals.unrestricted import MeanField, aligned_fields, relaxed
from fciqmc_cli.pilot.candidate import Candidate
from fciqmc_cli.pilot.compact_orbitals import SIZE, state_of_reference
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.pilot.spin_model import Alphas, is_tractable, orientations
from fciqmc_cli.pilot.spin_order import best_spin_order
from fciqmc_cli.pilot.starts import with_ms2
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import in_pair_order

SMALL_SECTOR = 40_000  # determinants, which are solved about as soon in any orbitals
ON_ATOMS = "Local orbitals, one on each atom"
_SOLVABLE = 3e7  # determinants, which a run solves exactly if it must
_PLAIN = 0.3  # the squared norm of a reference's first-order correction, under which it is sound


def obstacle_to_local_orbitals(system: System) -> str | None:
    if why := obstacle_to_rotation(system):
        return why
    if system.sectors:
        return "system.irrep needs the orbitals' symmetry"
    if system.gas:
        return "the spaces of system.gas are those of the given orbitals"
    if system.orbitals > dense.MOST_ORBITALS:
        return f"it is made for up to {dense.MOST_ORBITALS} active orbitals"
    return None


def is_worth_a_look(guess: Hamiltonian) -> bool:
    """Most molecules come in orbitals that suit them, and are spared the search."""
    system = guess.system
    # Time reversal halves a sector at ms2 0, which the core then takes whole.
    if obstacle_to_local_orbitals(system) or system.size * (2 if system.ms2 else 1) <= SMALL_SECTOR:
        return False
    neighbours, elements = guess.reference_column
    gaps = np.maximum(guess.compiled.diagonal(neighbours) - guess.reference_diagonal, 1e-6)
    is_plain = (
        np.sum((elements / gaps) ** 2) < _PLAIN and open_shells(system.reference) < LIKELY_LOCAL
    )
    return not is_plain and dense.bytes_for(system.orbitals) < budget.room()


@dataclass(frozen=True)
class LocalStart:
    guess: System
    shells: Shells
    integrals: dense.DenseIntegrals  # the guess's
    field: MeanField
    other_fields: tuple[MeanField, ...] = ()  # that are nearly as low, with other open shells

    @classmethod
    def of(cls, guess: System) -> "LocalStart":
        """From the lowest mean field that has centres, or else from the lowest."""
        assert isinstance(guess.model, Integrals)
        integrals = dense.DenseIntegrals.of(guess.model)
        fields = aligned_fields(integrals, sum(guess.electrons))
        starts = [cls(guess, local_shells(integrals, each), integrals, each) for each in fields]
        first = next((n for n, start in enumerate(starts) if len(start.shells.sizes) > 1), 0)
        return replace(starts[first], other_fields=(*fields[:first], *fields[first + 1 :]))

    def with_field(self, aligned: MeanField) -> "LocalStart":
        return LocalStart(
            self.guess, local_shells(self.integrals, aligned), self.integrals, aligned
        )

    @cached_property
    def aligned(self) -> System:
        """In the shells' orbitals, with all open shells alpha."""
        system = rotated(
            for_several_rotations(self.guess), self.shells.orbitals, keeps_labels=False
        )
        return replace(
            system, reference=self.shells.determinant(self.shells.sizes), time_reversal=0
        )

    @property
    def is_cluster(self) -> bool:
        return len(self.shells.sizes) > 1 and is_tractable(self.shells.sizes)

    def as_lattice(self) -> System | None:
        """With an electron in each local orbital and neighbours opposed, if bonds are broken.

        The orbitals have no symmetry, so a state that is asked for by name does not go there; nor
        does a sector with irreps that is small enough to solve in them.
        """
        guess, count = self.guess, self.guess.orbitals
        is_named = guess.multiplicity or guess.time_reversal
        is_named = is_named or (guess.has_irreps and guess.irrep_is_fixed)
        is_small = guess.has_irreps and guess.size < _SOLVABLE
        is_broken = len(self.shells.sizes) > abs(guess.ms2) and set(self.shells.sizes) == {1}
        if is_named or is_small or not is_broken or sum(guess.electrons) != count:
            return None
        atoms = Shells(localised(self.integrals, self.shells.orbitals), 0, (1,) * count)
        system = replace(self, shells=atoms).aligned
        system = replace(system, irrep=None if guess.has_irreps else guess.irrep)
        system = replace(system, reference=with_ms2(system.reference, guess.ms2, system))
        system = replace(system, reference=best_spin_order(Hamiltonian(system), system.reference))
        return with_note(replace(system, state=name_of(system, None), given_model=None), ON_ATOMS)

    def oriented(self, alphas: Alphas) -> System:
        return replace(self.aligned, reference=self.shells.determinant(alphas))

    def energy_of(self, alphas: Alphas) -> float:
        """Roughly, of the mean field with that orientation."""
        filled = (self.shells.orbitals[:, each] for each in self.shells.determinant(alphas))
        return relaxed(self.integrals, np.array([x @ x.T for x in filled]), iterations=3).energy

    def is_plainly_better(self) -> bool:
        """Whether its one determinant lies under a whole selected CI in the given orbitals.

        A cluster that comes in local orbitals already needs its treatment as well.
        """
        guess = self.guess
        if self.is_cluster and are_local(excess_open_shells(guess.reference)):
            return True
        given = guess.reference_energy + state_of_reference(guess).variational
        return self.aligned.reference_energy < given

    def beats(self, chosen: Candidate) -> bool:
        """Whether as many determinants give a lower energy than for that state in its orbitals."""
        theirs = chosen.grown(SIZE)
        size = len(theirs.selection.vector)
        system = self.oriented(orientations(self.shells.sizes)[-1])
        if open_shells(chosen.leading(1)[0][0]) >= LIKELY_LOCAL:
            # Its spin may have won only for needing few determinants, as these two do.
            both = (system, self.aligned)
            own = min(x.reference_energy + state_of_reference(x, size).variational for x in both)
        else:
            own = _projected_energy(system, size)
        return own < theirs.solver.zero + theirs.selection.variational


def _projected_energy(system: System, size: int) -> float:
    """Of the reference's part with the lowest spin, grown in whole configurations."""
    if not system.ms2:
        system = replace(system, reference=in_pair_order(system.reference), time_reversal=1)
    reference, ms2 = bits.pack(system.reference), abs(system.ms2)
    if spin.count_couplings(reference[None], ms2)[0] > MOST_COUPLINGS:
        return np.inf
    solver = SelectedCI(Hamiltonian(system), system.reference_energy)
    start = solver.start(*spin.projected(reference, system.ms2, ms2 * (ms2 + 2) / 4, system), True)
    return system.reference_energy + solver.grow(start, size).variational
