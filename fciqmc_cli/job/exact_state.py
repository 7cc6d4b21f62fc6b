"""The state that a run is of, found in its whole sector without sampling."""

from dataclasses import replace
from typing import Any

from fciqmc_cli import budget, signals
from fciqmc_cli.ci.lobpcg import Eigenstate
from fciqmc_cli.ci.whole_sector import WholeSector, cost_of
from fciqmc_cli.errors import StoppedEarly
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector, concatenated
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.models.hubbard import Hubbard
from fciqmc_cli.orbitals.locality import are_local, excess_open_shells
from fciqmc_cli.pilot.naming import name_of, wanted_term
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.state_name import StateName

_USUAL_PRODUCTS, _PRODUCTS_AMONG_SITES = 25, 70
# The lowest energy is within so many residuals, if its state has a tenth of the vector's weight.
_RESIDUALS = 3
_LEAST_UNCERTAINTY = 2e-10  # that rounding allows
_LEAST_OVERLAP = 0.5  # squared, with selected CI, where a lower state is known
_MOST_PENALTIES, _LEAST_PENALTY = 4, 0.25
_LEADING = 10


class ExactState:
    def __init__(self, setups: list[Setup], given: SystemSettings) -> None:
        self._setups, system = setups, setups[0].system
        model = system.model
        is_lattice = isinstance(model, Hubbard) or system.has_only_spins
        has_momenta = isinstance(model, Hubbard) and model.momentum
        self._has_sites = (is_lattice and not has_momenta) or setups[0].method.asks_for_gutzwiller
        is_local = are_local(excess_open_shells(system.reference)) and not system.centres
        self._is_spread = self._has_sites or (is_local and not has_momenta)
        # In either, selected CI cannot tell which state is the lowest, or what its spin is.
        is_unsure = (is_lattice or is_local) and given.reference is None
        self._seeks_lowest = self._has_sites or is_unsure
        if is_lattice and self._seeks_lowest:  # a spin penalty is costly, and seldom needed
            parity = system.time_reversal if given.given_parity or system.multiplicity else 0
            system = replace(system, time_reversal=parity, spin_penalty=0.0)
        self._system, self._tables = system, setups[0].hamiltonian.tables
        self.cost = cost_of(Hamiltonian(system, self._tables))

    @property
    def seconds(self) -> float:
        products = _PRODUCTS_AMONG_SITES if self._is_spread else _USUAL_PRODUCTS
        return products * self.cost.product_seconds

    def may_be_known_to(self, goal: float) -> bool:
        """Not if the start may be a close state, whose small residual would prove nothing."""
        system, state = self._system, self._system.state
        is_unparted = state and (state.centres or any(each.effect for each in state.close))
        is_plain = system.is_hermitian and not system.gas
        return is_plain and goal >= _LEAST_UNCERTAINTY and (self._seeks_lowest or not is_unparted)

    def solve(self, goal: float, spare: float) -> dict[str, Any]:
        """As a result stores it; empty if it fails. `spare` bytes may be used to save time."""
        system = self._system
        for _ in range(_MOST_PENALTIES):
            solution = self._solve(Hamiltonian(system, self._tables), goal, spare)
            if solution is not None:
                return solution
            system = replace(system, spin_penalty=max(4 * system.spin_penalty, _LEAST_PENALTY))
        return {}

    def _solve(self, hamiltonian: Hamiltonian, goal: float, spare: float) -> dict[str, Any] | None:
        """None if the spin penalty is too weak."""
        system, start = self._system, None if self._seeks_lowest else self._start()
        sector = WholeSector(hamiltonian, spare)
        found = sector.lowest(goal / _RESIDUALS, start, (), _heed_limits)
        if system.multiplicity not in (None, multiplicity := sector.multiplicity(found.vector)):
            return None
        uncertainty = max(_RESIDUALS * found.residual, _LEAST_UNCERTAINTY)
        if not uncertainty <= goal or (start and self._has_strayed(sector, found, multiplicity)):
            return {}
        if wanted_term(system) not in (None, term := sector.term(found.vector)):
            return {}
        energy = system.reference_energy + found.energy
        name, warnings = self._named(energy, multiplicity)
        return {
            "energy": energy,
            "uncertainty": uncertainty,
            "determinants": len(found.vector),
            "products": found.products,
            "state": replace(name, term=term).as_json(),
            "leading": sector.leading(found.vector, _LEADING),
            "warnings": [*system.warnings, *warnings],
        }

    def _start(self) -> SparseVector:
        """Selected CI keeps the state's symmetry, which the walkers' noise would break."""
        parts = [each.predictor.selection(0) for each in self._setups]
        return concatenated(*(SparseVector(x.determinants, x.vector) for x in parts))

    def _has_strayed(self, sector: WholeSector, found: Eigenstate, spin: int | None) -> bool:
        if not (state := self._system.state):
            return False
        if spin and state.spin_squared not in (None, name_of(self._system, spin).spin_squared):
            return True
        first = self._setups[0].predictor.selection(0)
        overlap = sector.overlap(SparseVector(first.determinants, first.vector), found.vector)
        return bool(state.lower) and overlap**2 < _LEAST_OVERLAP

    def _named(self, energy: float, multiplicity: int | None) -> tuple[StateName, tuple[str, ...]]:
        """With the warnings about the state that still hold."""
        system, state = self._system, self._system.state
        name = name_of(system, multiplicity)
        if not state or self._has_sites:
            return name, ()
        if self._seeks_lowest:
            lower = state.lower if state.lower and state.lower.energy < energy else None
            return replace(name, lower=lower), system.state_warnings
        square = name.spin_squared if multiplicity else state.spin_squared
        return replace(state, spin_squared=square), system.state_warnings


def _heed_limits() -> None:
    budget.check()
    if name := signals.pending():
        raise StoppedEarly(f"Stopped by {name}. A checkpoint is written: continue with --restart.")
