"""CCSD and CCSD(T) from a system's reference, by PySCF."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.orbitals.rotation import obstacle_to_rotation
from fciqmc_cli.resources import resident_memory
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

# In the energy and in the amplitudes. The walkers mend what is left.
_TOLERANCES = {"conv_tol": 1e-7, "conv_tol_normt": 1e-4}
_MOST_ITERATIONS = 40


@dataclass(frozen=True)
class Solution:
    """Over spin orbitals, alpha before beta. The filled ones are the system's own."""

    energies: dict[str, float]
    singles: np.ndarray  # [i, a]
    doubles: np.ndarray  # [i, j, a, b], antisymmetric
    # [the system's empty spin orbital, the amplitudes' own, which diagonalise the Fock matrix]
    turn: np.ndarray
    filled_levels: np.ndarray  # the Fock matrix's diagonal
    empty_levels: np.ndarray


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


def solve(system: System, repulsion: np.ndarray) -> Solution | None:
    """None if CCSD does not converge to a state under the reference."""
    from pyscf import cc
    from scipy.linalg import block_diag

    field, filled = _mean_field(system, repulsion), system.reference
    fock = field.get_fock(dm=field.make_rdm1(*_as_pyscf(system, [np.eye(system.orbitals)] * 2)))
    focks = np.broadcast_to(fock, (2, *fock.shape[-2:]))
    # CCSD does not depend on turns among the filled or among the empty orbitals, but (T) does.
    shells = [
        [np.linalg.eigh(focks[spin][np.ix_(own, own)]) for own in (filled[spin], ~filled[spin])]
        for spin in (0, 1)
    ]
    orbitals = [np.empty((system.orbitals,) * 2) for _ in (0, 1)]
    for spin, (lower, upper) in enumerate(shells):
        order = np.argsort(~filled[spin], kind="stable")
        orbitals[spin][order] = block_diag(lower.eigenvectors, upper.eigenvectors)
    field.mo_coeff, field.mo_occ = _as_pyscf(system, orbitals, is_sorted=True)
    field.e_tot = system.reference_energy
    solver = cc.CCSD(field).set(max_cycle=_MOST_ITERATIONS, async_io=False, **_TOLERANCES)
    solver.incore_complete = True
    solver.max_memory = min(solver.max_memory, (resident_memory() + budget.room()) / 1e6)

    def correlation_and_triples() -> tuple[float, float]:
        with np.errstate(all="ignore"):
            turned = solver.ao2mo()
            solver.kernel(eris=turned)
            return solver.e_corr, solver.ccsd_t(eris=turned) if solver.converged else np.nan

    try:
        correlation, triples = map(float, budget.waiting_for(correlation_and_triples))
    except np.linalg.LinAlgError:  # of its extrapolation, where the amplitudes diverge
        return None
    if not (correlation <= 0 and np.isfinite(triples)):  # above the reference lies another state
        return None
    energies = {"ccsd": system.reference_energy + correlation}
    energies["ccsd_t"] = energies["ccsd"] + triples
    singles, doubles = _over_spin_orbitals(solver.t1, solver.t2)
    back = block_diag(*(lower.eigenvectors for lower, _ in shells)).astype(np.float32)
    return Solution(
        energies,
        back @ singles,
        np.einsum("ik,jl,klab->ijab", back, back, doubles, optimize=True),
        block_diag(*(upper.eigenvectors for _, upper in shells)).astype(np.float32),
        np.concatenate([focks[spin].diagonal()[filled[spin]] for spin in (0, 1)]),
        np.concatenate([upper.eigenvalues for _, upper in shells]),
    )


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
