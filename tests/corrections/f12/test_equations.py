"""The corrections of PySCF's FCI states, against dense sums over unfitted integrals."""

import functools

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf, scf

from fciqmc_cli.corrections.f12 import bases, r12, singles
from fciqmc_cli.corrections.f12.geminal import kernel_integrals
from fciqmc_cli.corrections.f12.integrals import AtomicIntegrals, OrbitalIntegrals
from fciqmc_cli.corrections.f12.state import natural_state
from fciqmc_cli.molecules.from_geometry import pyscf_molecule
from fciqmc_cli.storage.density import DensityMatrices
from fciqmc_cli.system.system import Orbitals

GAMMA = 1.2
einsum = functools.partial(np.einsum, optimize=True)


class Exact:
    """A molecule's FCI state, with its corrections and the integrals to check them by."""

    def __init__(self, atoms, basis, auxiliary=None, frozen=0):
        molecule = pyscf_molecule({"atom": atoms, "basis": basis})
        solver = scf.RHF(molecule).run(conv_tol=1e-12)
        self.n, self.frozen = molecule.nao, frozen
        self.space = mcscf.CASCI(solver, self.n - frozen, molecule.nelectron - 2 * frozen)
        self.space.fcisolver = fci.direct_spin1.FCI().set(conv_tol=1e-13)
        self.space.run(canonicalization=False)
        ones, twos = fci.direct_spin1.make_rdm12s(
            self.space.ci, self.n - frozen, self.space.nelecas
        )
        self.matrices = DensityMatrices(*ones, *twos, np.tile(np.arange(frozen), (2, 1)))
        orbitals = Orbitals("", np.array(solver.mo_coeff), np.array(solver.get_orbsym()), True)
        atomic = AtomicIntegrals(molecule, bases.auxiliary_names(molecule, auxiliary), GAMMA)
        self.state = natural_state(orbitals, self.matrices)
        self.integrals = OrbitalIntegrals(atomic, self.state)
        self.r12 = r12.r12_correction(self.state, self.integrals)
        self.singles = singles.singles_correction(self.state, self.integrals)
        self.joint = atomic.joint
        self.complete = bases.complete_orbitals(self.joint, orbitals.coefficients)

    def transformed(self, integrals):
        """<pq|o|rs>"""
        count = self.complete.shape[1]
        return ao2mo.restore(1, ao2mo.full(integrals, self.complete), count).transpose(0, 2, 1, 3)

    def fields(self):
        """h, the integrals, the one-body density matrix, h + J and K, over all orbitals."""
        h = self.complete.T @ scf.hf.get_hcore(self.joint) @ self.complete
        g = self.transformed(self.joint.intor("int2e"))
        one = np.pad(self.matrices.with_frozen_core().one, (0, len(h) - self.n))
        return h, g, one, h + einsum("kplq,pq", g, one), einsum("kpql,pq", g, one) / 2


def lithium_hydride(frozen):
    return Exact("Li 0 0 0; H 0 0 1.6", {"Li": "sto-3g", "H": "6-31g"}, "6-31g*", frozen)


def test_r12_is_the_manuals_formula(monkeypatch):
    exact = lithium_hydride(frozen := 1)
    _, g, one, local, exchange = exact.fields()
    _, yukawa, slater, squared = map(
        exact.transformed, kernel_integrals(exact.joint, GAMMA, "int2e")
    )
    fock, a, identity = local - exchange, slice(frozen, exact.n), np.eye(exact.n - frozen)
    inside = np.diag(np.arange(len(fock)) < exact.n) * 1.0
    outside, filled = np.eye(len(fock)) - inside, one / 2
    t = (
        3 * einsum("pr,qs->pqrs", identity, identity) + einsum("ps,qr->pqrs", identity, identity)
    ) / 8
    two, gamma = exact.matrices.two.transpose(0, 2, 1, 3), one[a, a]
    r = einsum("rspq,pqkl->rskl", t, slater[a, a]) / -GAMMA

    def acted_on(first, second):
        return einsum("km,ln,rsmn->rskl", first, second, r)

    def dressed(integrals):
        return einsum("rspq,pqtu,tuvw->rsvw", t, integrals, t)

    removed = acted_on(inside, inside) + acted_on(outside, filled) + acted_on(filled, outside)
    v = einsum("rspq,pqvw->rsvw", t, yukawa[a, a, a, a]) / -GAMMA
    v -= einsum("rskl,vwkl->rsvw", removed, g[a, a])
    x = dressed(squared[a, a, a, a]) / GAMMA**2 - einsum("rskl,vwkl->rsvw", removed, r)
    b = (
        squared[a, a, a, a] / 2
        + einsum("rskw,kv->rsvw", squared[a, a, :, a], local[:, a]) / GAMMA**2
    )
    taken_off = acted_on(exchange, inside + outside) + acted_on(filled @ fock, outside)
    taken_off += acted_on(fock - outside @ fock @ outside, inside)
    taken_off += acted_on(outside @ fock @ outside, filled)
    b = dressed(b) - einsum("rskl,vwkl->rsvw", r, taken_off)

    cumulant = two - einsum("pr,qs->pqrs", gamma, gamma) + einsum("ps,qr->pqrs", gamma, gamma) / 2
    ket, bra = r[:, :, exact.n :, a], (r @ fock)[:, :, exact.n :, a]
    terms = {"rv,xswy": 1, "sv,xrwy": -0.5, "rw,xsvy": -0.5, "sw,xryv": -0.5}
    delta = sum(
        c * einsum(f"rsay,vwax,{term}", ket, bra, gamma, cumulant) for term, c in terms.items()
    )

    energy = np.vdot(two, v + b) - einsum("rsxw,xv,rsvw", two, fock[a, a], x) + delta
    assert exact.r12 == pytest.approx(energy, abs=3e-6)
    monkeypatch.setattr(r12._CumulantTerm, "__call__", lambda *_: 0)
    without = r12.r12_correction(exact.state, exact.integrals)
    assert exact.r12 - without == pytest.approx(delta, rel=0.02)


def test_singles_are_second_order_in_dyalls_hamiltonian(monkeypatch):
    """In second quantisation: one electron in a complementary orbital, beside the ion."""
    exact = lithium_hydride(0)
    h, g, _, local, exchange = exact.fields()
    n, vector, electrons, ion = exact.n, exact.space.ci, (2, 2), (1, 2)
    g, own = g.transpose(0, 2, 1, 3), slice(exact.n)
    holes = np.array([fci.addons.des_a(vector, n, electrons, p) for p in range(n)])
    packed = fci.direct_spin1.absorb_h1e(h[own, own], g[own, own, own, own], n, ion, 0.5)
    moved = np.array([fci.direct_spin1.contract_2e(packed, hole, n, ion) for hole in holes])
    overlap = einsum("pij,qij->pq", holes, holes)
    electronic = exact.space.e_tot - exact.space.mol.energy_nuc()
    ionisation = einsum("pij,qij->pq", holes, moved) - electronic * overlap
    # The part of H that makes a complementary electron a: (h_ap + sum of (ap|qr) E_qr) a_p.
    sources = [
        sum(
            h[a, p] * holes[p]
            + fci.direct_nosym.contract_1e(g[a, p, own, own].copy(), holes[p], n, ion)
            for p in range(n)
        )
        for a in range(n, len(h))
    ]
    coupling = einsum("aij,pij->ap", np.array(sources), holes).ravel()
    particles = (local - exchange)[n:, n:]
    matrix = np.kron(particles, overlap) + np.kron(np.eye(len(particles)), ionisation)
    monkeypatch.setattr(singles, "OCCUPATION_FLOOR", 1e-14)
    found = singles.singles_correction(exact.state, exact.integrals)
    assert found == pytest.approx(-2 * coupling @ np.linalg.solve(matrix, coupling), rel=1e-3)


def test_helium_comes_near_its_exact_energy():
    helium = Exact("He", "cc-pvdz-f12")
    assert helium.space.e_tot == pytest.approx(-2.8945404186, abs=1e-9)
    missing = -2.9037244 - helium.space.e_tot
    assert 0.7 < helium.r12 / missing < 1
    assert (helium.r12 + helium.singles) / missing == pytest.approx(1, abs=0.16)


def test_two_distant_atoms_get_twice_the_correction():
    one, two = (Exact(atoms, "6-31g**", "cc-pvtz") for atoms in ("He", "He 0 0 0; He 0 0 30"))
    assert (two.r12, two.singles) == pytest.approx((2 * one.r12, 2 * one.singles), abs=1e-7)


def test_a_ghost_lends_its_functions():
    alone, beside = (
        Exact(atoms, {"default": "6-31g"}, "cc-pvdz") for atoms in ("He", "He 0 0 0; X-He 0 0 2")
    )
    assert beside.joint.nao == 2 * alone.joint.nao
    assert beside.r12 == pytest.approx(alone.r12, rel=0.05)
