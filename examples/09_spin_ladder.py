"""The lowest spins of a bridged manganese dimer, F-Mn-O-Mn-F, and its coupling J."""

import numpy as np
from pyscf import gto, mcscf, scf

from fciqmc_cli import FCIQMCSolver

atoms = "O 0 0 0; Mn 0 0 1.8; Mn 0 0 -1.8; F 0 0 3.6; F 0 0 -3.6"
molecule = gto.M(atom=atoms, basis="6-31g", spin=10, verbose=0)

# Hartree-Fock needs to be told that each d shell holds five alpha electrons.
start = np.array([scf.hf.init_guess_by_minao(molecule) / 2] * 2)
shells = np.ix_(*[molecule.search_ao_label("Mn 3d|Mn 4d")] * 2)
start[0][shells], start[1][shells] = 1.5 * start[0][shells], 0
hartree_fock = scf.ROHF(molecule).set(level_shift=0.3).run(start)

ladder = []
for spin in (0, 1):
    casci = mcscf.CASCI(hartree_fock, 10, (5 + spin, 5 - spin))
    casci.fcisolver = FCIQMCSolver(accuracy=1e-5, seed=1)
    ladder.append(casci.fix_spin_(ss=spin * (spin + 1)).run())
    print(f"S = {spin}: {casci.e_tot:.6f}", *casci.ci.analysis.state.lines(), sep="\n  ")
print(f"J = {219474.6 * (ladder[1].e_tot - ladder[0].e_tot):.0f} / cm, in H = J S_A . S_B")
