"""NEVPT2 beside PySCF's: from the whole vector, by sampling, and from vectors that are cut short.

python -m scripts.nevpt2 [CASE...]
mpiexec -n 2 python -m scripts.nevpt2 butatriene
"""

import sys
import time
import warnings
from typing import Any
from unittest.mock import patch

from pyscf import gto, mcscf, mrpt, scf
from pyscf.mcscf import avas

from examples.casscf import optimised
from fciqmc_cli import FCIQMCSolver
from fciqmc_cli.nevpt2 import correction
from fciqmc_cli.parallel import world
from fciqmc_cli.resources import format_bytes, peak_memory

# The atoms, unpaired electrons, group, and the active orbitals and electrons.
CASES = {
    "N2": ("N 0 0 0; N 0 0 1.1", 0, "D2h", (10, 10)),
    "N2, stretched": ("N 0 0 0; N 0 0 1.8", 0, "D2h", (10, 10)),
    "H2O": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 0, "C2v", (10, 8)),
    "NH2": ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", 1, "C2v", (10, 7)),
    "O2": ("O 0 0 0; O 0 0 1.21", 2, "D2h", (10, 12)),
    "FeO, quintet": ("Fe 0 0 0; O 0 0 1.616", 4, "C2v", None),
    "FeO, septet": ("Fe 0 0 0; O 0 0 1.616", 6, "C2v", None),
}
_IRON_OXIDE = {  # electrons by irrep: a Delta and a Sigma state
    4: {"A1": (10, 8), "A2": (1, 1), "B1": (4, 3), "B2": (4, 3)},
    6: {"A1": (11, 8), "A2": (1, 0), "B1": (4, 3), "B2": (4, 3)},
}


def solved(name: str) -> tuple[Any, Any]:
    """By PySCF and by FCIQMC, in the same orbitals."""
    atoms, spin, group, shape = CASES[name]
    field = scf.RHF(gto.M(atom=atoms, basis="cc-pvdz", spin=spin, symmetry=group, verbose=0))
    if shape:
        orbitals = field.run().mo_coeff
    else:
        field.irrep_nelec = _IRON_OXIDE[spin]
        *counts, orbitals = avas.avas(field.run(), ["Fe 3d", "Fe 4s", "O 2p"], openshell_option=3)
        shape = (counts[0], counts[1])
        orbitals = mcscf.CASSCF(field, *shape).run(orbitals).mo_coeff
    theirs, ours = (mcscf.CASCI(field, *shape) for _ in range(2))
    ours.fcisolver = FCIQMCSolver(seed=1)
    return theirs.run(orbitals), ours.run(orbitals)


def corrected(casci: Any, **attributes: Any) -> Any:
    nevpt = mrpt.NEVPT(casci)
    vars(nevpt).update(attributes)
    with warnings.catch_warnings(action="ignore"):  # that an accuracy is out of reach
        nevpt.kernel()
    return nevpt


def butatriene() -> None:
    """The CASSCF(20,20) of examples/casscf.py, which PySCF cannot solve."""
    casscf = optimised(FCIQMCSolver(accuracy=1e-3, seed=1))
    started = time.process_time()
    found = corrected(casscf)
    print(
        f"Rank {world().rank}: CASSCF {casscf.e_tot:.5f}, correction {found.e_corr:.5f} +/- "
        f"{found.uncertainty:.5f} in {time.process_time() - started:.0f} processor seconds and "
        f"{format_bytes(peak_memory())}"
    )


def compare(names: list[str]) -> None:
    print("Case, space, PySCF's CASCI and correction; then our errors in mEh")
    for name in names or CASES:
        theirs, ours = solved(name)
        exact, found = corrected(theirs).e_corr, [corrected(ours)]
        with patch.object(correction, "is_affordable", return_value=False):
            found.append(corrected(ours, accuracy=1e-4))
            found += [corrected(ours, accuracy=2e-4, determinants=x) for x in (400, 1600)]
        errors = (f"{1e3 * (x.e_corr - exact):.3f} +/- {1e3 * x.uncertainty:.3f}" for x in found)
        space = f"({sum(ours.nelecas)}e, {ours.ncas}o)"
        print(name, space, f"{theirs.e_tot:.6f}", f"{exact:.6f}", *errors, sep=" | ", flush=True)


if __name__ == "__main__":
    butatriene() if sys.argv[1:] == ["butatriene"] else compare(sys.argv[1:])
