"""A system together with its compiled Hamiltonian."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from fciqmc_cli.hamiltonian.bits import pack
from fciqmc_cli.hamiltonian.molecule import MoleculeTables, molecule_tables
from fciqmc_cli.hamiltonian.pair_energy import pair_energy
from fciqmc_cli.hamiltonian.spin_adapted import spin_adapted_tables
from fciqmc_cli.kernel import native
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.state_name import spin_squared_of
from fciqmc_cli.system.system import System


class Tables(Protocol):
    """Plain arrays, so that the ranks of a node can share them."""

    def compile(self) -> native.Hamiltonian: ...


@runtime_checkable
class HasOwnTables(Protocol):
    """A model with its own code in csrc/hamiltonians. Any other is given as `Integrals`."""

    def tables(self, system: System, preconditioned: bool) -> Tables: ...


def build_tables(system: System, preconditioned: bool = False) -> Tables:
    if system.is_spin_adapted:
        return spin_adapted_tables(system)
    if isinstance(system.model, HasOwnTables):
        return system.model.tables(system, preconditioned)
    assert isinstance(system.model, Integrals)
    tables = molecule_tables(system, system.model, preconditioned)
    if system.is_hermitian:
        return tables
    return replace(
        tables, adjoint=molecule_tables(system, system.model.transposed(), preconditioned)
    )


def _compiled(system: System, tables: Tables) -> native.Hamiltonian:
    compiled = tables.compile()
    if system.spin_penalty:
        kept = spin_squared_of(system.multiplicity) or 0
        compiled = compiled.with_spin_penalty(system.spin_penalty, kept)
    if system.gas:
        masks = pack(np.repeat(system.gas.members[:, None], 2, axis=1))
        compiled = compiled.within(masks, system.gas.limits)
    return compiled.with_time_reversal(system.time_reversal) if system.time_reversal else compiled


class Hamiltonian:
    def __init__(self, system: System, tables: Tables | None = None) -> None:
        self.system = system
        self.tables = tables or build_tables(system)
        self.compiled = _compiled(system, self.tables)
        adjoint = getattr(self.tables, "adjoint", None)
        self.adjoint = _compiled(system, adjoint) if adjoint else self.compiled
        self.reference = pack(system.reference)

    def about(self, system: System) -> "Hamiltonian":
        """The same Hamiltonian for another reference in its sector, with a new zero of energy."""
        assert system.is_hermitian
        tables = replace(self.tables, energy=pair_energy(system))  # type: ignore[type-var]
        return Hamiltonian(system, tables)

    @cached_property
    def transposed(self) -> "Hamiltonian":
        """Its right vectors are this one's left vectors."""
        if not isinstance(self.tables, MoleculeTables) or not self.tables.adjoint:
            return copy.copy(self)  # itself would make a cycle, and keep the tables alive
        return Hamiltonian(self.system, replace(self.tables.adjoint, adjoint=self.tables))

    @cached_property
    def reference_diagonal(self) -> float:
        """H_00 less the reference energy: 0, unless time reversal or a spin penalty adds to it."""
        return float(self.compiled.diagonal(self.reference[None])[0])

    @cached_property
    def reference_column(self) -> tuple[np.ndarray, np.ndarray]:
        """The determinants that the reference connects to, and the elements."""
        return self.compiled.column(self.reference)
