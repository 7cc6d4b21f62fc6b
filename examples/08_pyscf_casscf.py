"""CASSCF(6,6) of N2, with FCIQMC as PySCF's solver. casscf.py has a far larger active space."""

from pyscf import gto, mcscf, scf

from fciqmc_cli import FCIQMCSolver

molecule = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry=True, verbose=0)
hartree_fock = scf.RHF(molecule).run()
casscf = mcscf.CASSCF(hartree_fock, 6, 6)
casscf.fcisolver = FCIQMCSolver(accuracy=1e-4, seed=1)
casscf.run()
print(f"CASSCF: {casscf.e_tot:.5f}, converged: {casscf.converged}")
