"""CCSD and CCSD(T) from a system's reference, by PySCF."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.orbitals.rotation import obstacle_to_rotation
from fciqmc_cli.resources import resident_memory
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

# In the energy and in the amplitudes. The walkers mend what is left.
_TOLERANCES = {"conv_tol": 1e-7, "conv_tol_normt": 1e-4}
_MOST_ITERATIONS = 40


class Levels(NamedTuple):
    """The Fock matrix's eigenvalues among the filled or the empty spin orbitals."""

    energies: np.ndarray
    turn: np.ndarray  # [the system's spin orbital, the eigenvector], both of one spin and irrep


@dataclass(frozen=True)
class Solution:
    """Over the spin orbitals of its levels, alpha before beta."""

    energies: dict[str, float]
    singles: np.ndarray  # [i, a]
    doubles: np.ndarray  # [i, j, a, b], antisymmetric
    fock: np.ndarray  # [i, a], which vanishes for a Hartree-Fock reference
    filled: Levels
    empty: Levels


def obstacle_to_coupled_cluster(system: System) -> str | None:
    if not isinstance(system.model, Integrals):
        return "a model of this kind has no table of integrals"
    if why := obstacle_to_rotation(system):
        return why
    if system.is_spin_adapted:
        return "its amplitudes are those of determinants"
    if system.gas:
        return "it would leave the generalised active space"
    if system.centres or (system.time_reversal and not is_closed_shell(system)):
        return "the state couples the spins of several determinants"
    if not all(0 < count < system.orbitals for count in system.electrons):
        return "one spin has no excitations"
    return None if find_spec("pyscf") else "PySCF is not installed"


def packed_repulsion(system: System) -> np.ndarray:
    """(pq|rs) in PySCF's eightfold order."""
    integrals = system.model
    assert isinstance(integrals, Integrals)
    pairs = integrals.layout.index[0][np.tril_indices(integrals.orbitals)]
    return np.concatenate([integrals.between(x, pairs[: n + 1]) for n, x in enumerate(pairs)])


def irreps_of(system: System) -> np.ndarray:
    """[spin, orbital], numbered so that a product is their exclusive or."""
    return np.asarray(system.symmetry.charges[..., :3] @ [1, 2, 4])


class Equations:
    """PySCF's CCSD, in orbitals that diagonalise the Fock matrix, as (T) needs them."""

    def __init__(self, system: System, repulsion: np.ndarray) -> None:
        from pyscf import cc
        from scipy.linalg import block_diag

        self._system, field = system, _mean_field(system, repulsion)
        unit, filled = [np.eye(system.orbitals)] * 2, system.reference
        fock = field.get_fock(dm=field.make_rdm1(*_as_pyscf(system, unit)))
        focks, irreps = np.broadcast_to(fock, (2, *fock.shape[-2:])), irreps_of(system)
        lower, upper = (
            [_levels(focks[spin][np.ix_(x, x)], irreps[spin, x]) for spin, x in enumerate(side)]
            for side in (filled, ~filled)
        )
        orbitals = [np.empty((system.orbitals,) * 2) for _ in (0, 1)]
        for spin in (0, 1):
            order = np.argsort(~filled[spin], kind="stable")
            orbitals[spin][order] = block_diag(lower[spin].turn, upper[spin].turn)
        self._filled, self._empty = (
            Levels(np.concatenate([a.energies, b.energies]), block_diag(a.turn, b.turn).astype("f"))
            for a, b in (lower, upper)
        )
        between = block_diag(*(focks[spin][np.ix_(x, ~x)] for spin, x in enumerate(filled)))
        self._fock = (self._filled.turn.T @ between @ self._empty.turn).astype("f")
        field.mo_coeff, field.mo_occ = _as_pyscf(system, orbitals, is_sorted=True)
        field.e_tot = system.reference_energy
        solver = cc.CCSD(field).set(max_cycle=_MOST_ITERATIONS, async_io=False, **_TOLERANCES)
        solver.incore_complete = True
        solver.max_memory = min(solver.max_memory, (resident_memory() + budget.room()) / 1e6)
        self._solver, self._integrals = solver, budget.waiting_for(solver.ao2mo)

    def solve(self) -> Solution | None:
        """None if CCSD does not converge to a state under the reference."""
        solver = self._solver
        if (energy := self._converge()) is None:
            return None
        with np.errstate(all="ignore"):
            triples = float(budget.waiting_for(lambda: solver.ccsd_t(eris=self._integrals)))
        if not np.isfinite(triples):
            return None
        energies = {"ccsd": energy, "ccsd_t": energy + triples}
        amplitudes = _over_spin_orbitals(solver.t1, solver.t2)
        return Solution(energies, *amplitudes, self._fock, self._filled, self._empty)

    def relaxed(self, last: Solution, singles: np.ndarray, doubles: np.ndarray) -> Solution | None:
        """Solves the equations again, with these parts of H T3 |0> added to their residuals."""
        solver = self._solver
        gaps = self._filled.energies[:, None] - self._empty.energies
        pushes = singles / gaps, doubles / (gaps[:, None, :, None] + gaps[:, None])
        push = solver.amplitudes_to_vector(*_by_spin(self._system, *pushes))

        def update(*arguments: Any) -> Any:
            plain = type(solver).update_amps(solver, *arguments)
            return solver.vector_to_amplitudes(solver.amplitudes_to_vector(*plain) + push)

        solver.update_amps = update
        energy = self._converge()
        del solver.update_amps
        if energy is None:
            return None
        singles, doubles = _over_spin_orbitals(solver.t1, solver.t2)
        energies = last.energies | {"with_triples": energy}
        return replace(last, energies=energies, singles=singles, doubles=doubles)

    def _converge(self) -> float | None:
        solver = self._solver

        def iterate() -> None:
            with np.errstate(all="ignore"):
                solver.kernel(solver.t1, solver.t2, self._integrals)

        try:
            budget.waiting_for(iterate)
        except np.linalg.LinAlgError:  # of its extrapolation, where the amplitudes diverge
            return None
        is_found = solver.converged and solver.e_corr <= 0  # above the reference lies another state
        return self._system.reference_energy + float(solver.e_corr) if is_found else None


def _levels(fock: np.ndarray, irreps: np.ndarray) -> Levels:
    found = Levels(np.empty(len(fock)), np.zeros_like(fock))
    for irrep in np.unique(irreps):
        own = np.flatnonzero(irreps == irrep)
        found.energies[own], found.turn[np.ix_(own, own)] = np.linalg.eigh(fock[np.ix_(own, own)])
    return found


def is_closed_shell(system: System) -> bool:
    return bool((system.reference[0] == system.reference[1]).all())


def _mean_field(system: System, repulsion: np.ndarray) -> Any:
    """It only carries the integrals, and is never converged."""
    from pyscf import gto, scf

    model = system.model
    assert isinstance(model, Integrals)
    molecule = gto.M(verbose=0)
    molecule.nelectron, molecule.spin = sum(system.electrons), system.ms2
    molecule.incore_anyway = True
    field = (scf.hf.RHF if is_closed_shell(system) else scf.uhf.UHF)(molecule)
    field.get_hcore, field.get_ovlp = (
        lambda *_: model.one_body[0],
        lambda *_: np.eye(model.orbitals),
    )
    field._eri, field.chkfile = repulsion, None
    return field


def _as_pyscf(
    system: System, orbitals: list[np.ndarray], is_sorted: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and occupations. If it `is_sorted`, the filled orbitals come first."""
    filled = np.sort(system.reference)[:, ::-1] if is_sorted else system.reference
    if is_closed_shell(system):
        return orbitals[0], 2.0 * filled[0]
    return np.array(orbitals), 1.0 * filled


def _over_spin_orbitals(singles: Any, doubles: Any) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import block_diag

    if isinstance(singles, np.ndarray):
        alike = doubles - doubles.swapaxes(2, 3)
        singles, doubles = (singles, singles), (alike, doubles, alike)
    one = block_diag(*singles).astype(np.float32)
    (i, j), (a, b) = ((slice(n), slice(n, None)) for n in singles[0].shape)
    two = np.zeros(np.repeat(one.shape, 2), np.float32)
    two[i, i, a, a], two[i, j, a, b], two[j, j, b, b] = doubles
    two[j, i, a, b] = -two[i, j, a, b].swapaxes(0, 1)
    two[:, :, b, a] = -two[:, :, a, b].swapaxes(2, 3)
    return one, two


def _by_spin(system: System, singles: np.ndarray, doubles: np.ndarray) -> tuple[Any, Any]:
    """Undoes `_over_spin_orbitals`."""
    alphas = system.electrons[0]
    (i, j), (a, b) = ((slice(n), slice(n, None)) for n in (alphas, system.orbitals - alphas))
    one, two = singles.astype(float), doubles.astype(float)
    if is_closed_shell(system):
        return one[i, a], two[i, j, a, b]
    return (one[i, a], one[j, b]), (two[i, i, a, a], two[i, j, a, b], two[j, j, b, b])
