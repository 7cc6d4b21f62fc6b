"""CASSCF(10,10) for N2 in cc-pVDZ, beside PySCF's own.

The active space has 8,152 determinants, and the default core for this population holds 1,000.
"""

from pyscf import gto, mcscf, scf

from fciqmc_cli import FCIQMCSolver

molecule = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry="D2h", verbose=0)
hartree_fock = scf.RHF(molecule).run()
active = {"Ag": 2, "B1u": 2, "B2u": 2, "B3u": 2, "B2g": 1, "B3g": 1}

for name in ("PySCF", "fciqmc"):
    casscf = mcscf.CASSCF(hartree_fock, 10, 10)
    orbitals = casscf.sort_mo_by_irrep(active)
    if name == "fciqmc":
        casscf.fcisolver = FCIQMCSolver(walkers=1e4, seed=1)
        # Sampled energies and gradients never meet the default tolerances.
        casscf.conv_tol, casscf.conv_tol_grad = 3e-5, 1e-3
    casscf.kernel(orbitals)
    print(f"{name:8}{casscf.e_tot:.6f}")
