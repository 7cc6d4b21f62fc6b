"""Wraps the few parts of PySCF that its protocol for solvers does not reach.

A solver is told neither the molecule nor when an optimisation begins and ends, and under MPI each
rank would take its own decisions. The wrappers leave other solvers' calculations as they are.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from fciqmc_cli.errors import InputError
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.workflows.degenerate_orbitals import symmetrised
from fciqmc_cli.workflows.pyscf_nevpt2 import serving_nevpt2
from fciqmc_cli.workflows.pyscf_sector import vectors_in
from fciqmc_cli.workflows.sampled_state import SampledState

_RESULTS = ("converged", "e_tot", "e_cas", "ci", "mo_coeff", "mo_energy", "mo_occ")
_SOLVER_RESULTS = (
    "converged",
    "e_states",
    "orbsym",
    "wfnsym",
    "calls",
    "norb",
    "nelec",
    "eci",
    "ci",
)


@functools.cache
def install_hooks(solver_class: type) -> None:
    from pyscf.fci import spin_op
    from pyscf.mcscf import (
        casci,
        casci_symm,
        mc1step,
        mc1step_symm,
        newton_casscf,
        newton_casscf_symm,
        ucasci,
        umc1step,
    )
    from pyscf.mrpt.nevpt2 import NEVPT

    for kind in (
        casci.CASCI,
        casci_symm.SymAdaptedCASCI,
        mc1step.CASSCF,
        mc1step_symm.SymAdaptedCASSCF,
        newton_casscf.CASSCF,
        newton_casscf_symm.CASSCF,
        ucasci.UCASCI,
        umc1step.UCASSCF,
    ):
        kind.kernel = _led_kernel(kind.kernel, solver_class)
    casci.cas_natorb = _keeping_irreps(casci.cas_natorb, solver_class)
    NEVPT.kernel = serving_nevpt2(NEVPT.kernel, solver_class)
    of_vector = spin_op.spin_square0

    @functools.wraps(of_vector)
    def spin_square0(fcivec: Any, norb: int, nelec: Any) -> Any:
        is_ours = isinstance(fcivec, SampledState)
        return fcivec.spin_square() if is_ours else of_vector(fcivec, norb, nelec)

    spin_op.spin_square0 = spin_square0  # which mcscf.spin_square calls


def _led_kernel(kernel: Callable[..., Any], solver_class: type) -> Callable[..., Any]:
    @functools.wraps(kernel)
    def wrapper(mc: Any, *arguments: Any, **options: Any) -> Any:
        parts = _solvers_of(mc)
        ours: list[Any] = [each for each in parts if isinstance(each, solver_class)]
        if not ours:
            return kernel(mc, *arguments, **options)
        holders = [(mc, _RESULTS), *((x, _SOLVER_RESULTS) for x in (mc.fcisolver, *parts))]

        def on_root() -> tuple[Any, list[dict[str, Any]]]:
            is_optimising = _is_optimising(mc)
            for solver in ours:
                solver.begin(mc.mol, is_optimising)
            try:
                call = inspect.signature(kernel).bind(mc, *arguments, **options)
                if is_optimising:
                    call.arguments["_kern"] = _ending_accurately(call.arguments.get("_kern"), ours)
                result = kernel(*call.args, **call.kwargs)
                if not all(solver.converged for solver in ours):
                    mc.converged = mc.fcisolver.converged = False
            finally:
                for solver in ours:
                    solver.begin(mc.mol, False)
            return result, [{k: x for k, x in vars(h).items() if k in keys} for h, keys in holders]

        result, attributes = led(on_root)
        for (holder, _), found in zip(holders, attributes, strict=True):
            vars(holder).update(found)
        return result

    return wrapper


def _solvers_of(mc: Any) -> list[Any]:
    return getattr(mc.fcisolver, "fcisolvers", [mc.fcisolver])


def _ending_accurately(driver: Callable[..., Any] | None, ours: list[Any]) -> Callable[..., Any]:
    """CASSCF's loop, in which a rough CASCI is made again if the loop could end on it."""
    from pyscf.mcscf import mc1step

    def optimise(mc: Any, *arguments: Any, **options: Any) -> Any:
        casci, own = mc.casci, vars(mc).get("casci")

        def checked(
            mo_coeff: Any, ci0: Any = None, eris: Any = None, verbose: Any = None, envs: Any = None
        ) -> Any:
            loop, is_whole = envs or {}, mc.ncas == mo_coeff.shape[1]
            if not loop or is_whole or loop.get("imacro", 0) >= mc.max_cycle_macro:
                expect_the_end()
            found = casci(mo_coeff, ci0, eris, verbose, envs)
            has_settled = abs(found[0] - loop.get("elast", math.inf)) < mc.conv_tol
            if has_settled and any(solver.active.has_rough_answer for solver in ours):
                expect_the_end()
                return casci(mo_coeff, found[2], eris, verbose, envs)
            return found

        mc.casci = checked
        try:
            return (driver or mc1step.kernel)(mc, *arguments, **options)
        finally:
            del mc.casci
            if own:
                mc.casci = own

    def expect_the_end() -> None:
        for solver in ours:
            solver.active.expect_the_end()

    return optimise


def _keeping_irreps(cas_natorb: Callable[..., Any], solver_class: type) -> Callable[..., Any]:
    """For natural orbitals, PySCF solves again without saying which state it had."""

    @functools.wraps(cas_natorb)
    def wrapper(mc: Any, mo_coeff: Any = None, ci: Any = None, *others: Any, **options: Any) -> Any:
        states, ours = vectors_in(mc.ci if ci is None else ci), list[Any]()
        for solver in _solvers_of(mc):
            if isinstance(solver, solver_class):
                ours.append(solver)
                ours[-1].kept_state = states[:1]
            states = states[getattr(solver, "nroots", 1) :]
        try:
            orbitals, solved, occupations = cas_natorb(mc, mo_coeff, ci, *others, **options)
        finally:
            for solver in ours:
                solver.kept_state = None
        if ours:
            active = slice(mc.ncore, mc.ncore + mc.ncas)
            occupations[active] = symmetrised(mc.mol, orbitals[:, active], occupations[active])
        return orbitals, solved, occupations

    return wrapper


def _is_optimising(mc: Any) -> bool:
    """Refuses the drivers that cannot work."""
    from pyscf.mcscf import mc1step, newton_casscf, ucasci

    if isinstance(mc, newton_casscf.CASSCF):
        raise InputError(
            "PySCF's Newton solver needs the whole CI vector, which FCIQMCSolver does not have. "
            "Use mcscf.CASSCF without newton()."
        )
    if isinstance(mc, ucasci.UCASBase):
        raise InputError(
            "FCIQMCSolver does not do UCASCI or UCASSCF. Use CASCI on restricted orbitals, or give "
            "`fciqmc run` an unrestricted FCIDUMP."
        )
    return isinstance(mc, mc1step.CASSCF)
