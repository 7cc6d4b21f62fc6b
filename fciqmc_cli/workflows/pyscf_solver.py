"""An active-space solver for PySCF's CASCI and CASSCF. docs/active-spaces.md describes it."""

import copy
import importlib.util
import shutil
import sys
import tempfile
import warnings
import weakref
from pathlib import Path
from typing import Any, NoReturn, Self, TextIO

import numpy as np

from fciqmc_cli.analysis.notation import format_full_ci
from fciqmc_cli.errors import InputError
from fciqmc_cli.parallel import world
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.system.from_arrays import with_four_indices
from fciqmc_cli.workflows.active_problem import LEADING, Problem, SolvedState
from fciqmc_cli.workflows.active_solver import ActiveSolver
from fciqmc_cli.workflows.pyscf_guess import unfollowed_guesses
from fciqmc_cli.workflows.pyscf_hooks import install_hooks
from fciqmc_cli.workflows.pyscf_options import method_of, missed_tolerance, unused_options
from fciqmc_cli.workflows.pyscf_sector import Electrons, Request, request_of
from fciqmc_cli.workflows.sampled_state import SampledState, as_state


class _Scratch:
    """A folder that goes with the last copy of its solver. TemporaryDirectory warns of that."""

    def __init__(self) -> None:
        self.name = tempfile.mkdtemp(prefix="fciqmc-")
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)


class FCIQMCSolver:
    """`mc.fcisolver = FCIQMCSolver()`.

    Each call raises its population until the energy is known to `accuracy`, or else to `error`.
    `walkers` is the most that it may use; without `accuracy`, 1e5 are always allowed. `settings`
    holds further keys of an input file. The files go to `folder`, or to a temporary one.
    """

    def __init__(
        self,
        walkers: float | None = None,
        *,
        error: float = 1e-4,
        seed: int | None = None,
        settings: dict[str, Any] | None = None,
        folder: Path | str | None = None,
        log: TextIO | None = None,
        accuracy: float | None = None,
    ) -> None:
        # PySCF's own solvers take the molecule here.
        self.mol: Any = walkers if hasattr(walkers, "nelectron") else None
        self.walkers = None if self.mol else walkers
        self.error, self.accuracy, self.seed = error, accuracy, seed
        self.settings, self.log = settings or {}, log
        world().roll_call()
        self._scratch = _Scratch()
        self.folder = world().broadcast(Path(folder or self._scratch.name))
        self.calls, self.converged = 0, False
        self.active = ActiveSolver()
        self.kept_state: Any = None  # whose irrep holds where PySCF passes no ci0
        # PySCF reads and sets these.
        self.nroots = 1
        self.spin: int | None = None
        self.orbsym: Any = None
        self.wfnsym: Any = None
        self.verbose, self.stdout = 0, sys.stdout
        # Of the last call.
        self.norb: int | None = None
        self.nelec: tuple[int, int] | None = None
        self.eci: Any = None
        self.ci: Any = None
        if importlib.util.find_spec("pyscf"):
            install_hooks(FCIQMCSolver)

    @property
    def nstates(self) -> int:
        return self.nroots

    @nstates.setter
    def nstates(self, count: int) -> None:
        self.nroots = count

    @property
    def e_tot(self) -> Any:
        return self.eci

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.active = ActiveSolver()
        return twin

    def view(self, kind: type) -> Any:
        twin: Any = object.__new__(kind)
        vars(twin).update(vars(self))
        return twin

    def begin(self, mol: Any, is_optimising: bool) -> None:
        """A calculation of PySCF's starts or ends."""
        self.mol = mol
        self.active.begin(is_optimising)

    def dump_flags(self, verbose: Any = None) -> Self:
        from pyscf.lib import logger

        log = logger.new_logger(self.mol or self, verbose)
        log.info("FCIQMC to %g, with its files in %s", method_of(self, {}).accuracy, self.folder)
        return self

    def kernel(
        self,
        h1e: np.ndarray,
        eri: np.ndarray,
        norb: int,
        nelec: Electrons,
        ci0: Any = None,
        ecore: float = 0,
        **options: Any,
    ) -> tuple[Any, Any]:
        """The full-CI energy and its state; with several roots, an array and a list."""

        def solve() -> tuple[Request, list[SolvedState], list[str], bool]:
            integrals = np.asarray(h1e), with_four_indices(eri, norb), float(ecore)
            request = request_of(self, nelec, self.kept_state if ci0 is None else ci0, options)
            problem, method = Problem(*integrals, request.sector), method_of(self, options)
            states, messages = self.active.solve(problem, method, request.filter_for(problem))
            missed = [] if self.active.has_rough_answer else missed_tolerance(self, options, states)
            messages += [*request.doubts, *missed, *unused_options(self, options)]
            messages += unfollowed_guesses(self, ci0, request.sector, states)
            self._log(states, options.get("verbose"))
            return request, states, messages, not missed and all(map(_is_converged, states))

        request, states, messages, self.converged = led(solve)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        self.calls += 1
        self.norb, self.nelec = norb, request.sector.electrons
        vectors = [SampledState.of(x, request.symmetry) for x in states]
        self.eci, self.ci = _for_pyscf([x.energy for x in states], vectors)
        return self.eci, self.ci

    def _log(self, states: list[SolvedState], verbose: Any) -> None:
        if verbose or self.verbose:
            from pyscf.lib import logger

            limits = ", ".join(format_full_ci(x.analysis.full_ci) for x in states)
            logger.new_logger(self, verbose).info("FCIQMC run %d gave %s", self.active.runs, limits)

    def guess_wfnsym(
        self,
        norb: int,
        nelec: Electrons,
        fcivec: Any = None,
        orbsym: Any = None,
        wfnsym: Any = None,
        **_: Any,
    ) -> int:
        """The irrep that `kernel` would take."""
        symmetry = request_of(self, nelec, fcivec, {"orbsym": orbsym, "wfnsym": wfnsym}).symmetry
        return symmetry.label if symmetry else 0

    def approx_kernel(
        self,
        h1e: np.ndarray,
        eri: np.ndarray,
        norb: int,
        nelec: Electrons,
        ci0: Any = None,
        **options: Any,
    ) -> tuple[Any, Any]:
        """CASSCF's inner iterations keep the density matrices of their macro-iteration."""
        states = list(ci0) if isinstance(ci0, list | tuple) else [ci0]
        if all(isinstance(state, SampledState) and state.is_whole for state in states):
            return _for_pyscf([state.solved.energy for state in states], states)
        return FCIQMCSolver.kernel(self, h1e, eri, norb, nelec, ci0, **options)

    def energy(
        self, h1e: np.ndarray, eri: np.ndarray, state: Any, norb: int, *_: Any, **__: Any
    ) -> float:
        one, two = FCIQMCSolver.make_rdm12(self, state)
        return float(np.vdot(h1e, one) + np.vdot(with_four_indices(eri, norb), two) / 2)

    def make_rdm1(self, state: Any, *_: Any, **__: Any) -> np.ndarray:
        return as_state(state).matrices.one

    def make_rdm1s(self, state: Any, *_: Any, **__: Any) -> tuple[np.ndarray, np.ndarray]:
        matrices = as_state(state).matrices
        return matrices.one_a.copy(), matrices.one_b.copy()

    def make_rdm2(self, state: Any, *arguments: Any, **options: Any) -> np.ndarray:
        return self.make_rdm12(state, *arguments, **options)[1]  # which an average overrides

    def make_rdm12(
        self,
        state: Any,
        norb: Any = None,
        nelec: Any = None,
        link_index: Any = None,
        reorder: bool = True,
        **_: Any,
    ) -> tuple[np.ndarray, np.ndarray]:
        """As in PySCF: <p+ r+ s q>, or without `reorder`, <p+ q r+ s>."""
        x = as_state(state).matrices
        return x.one, x.two if reorder else _unordered(x.one, x.two)

    def make_rdm12s(
        self,
        state: Any,
        norb: Any = None,
        nelec: Any = None,
        link_index: Any = None,
        reorder: bool = True,
        **_: Any,
    ) -> tuple[tuple[np.ndarray, ...], ...]:
        x = as_state(np.array(state)).matrices
        aa = x.two_aa if reorder else _unordered(x.one_a, x.two_aa)
        bb = x.two_bb if reorder else _unordered(x.one_b, x.two_bb)
        return (x.one_a, x.one_b), (aa, x.two_ab, bb)

    def trans_rdm1s(self, cibra: Any, ciket: Any, *_: Any, **__: Any) -> tuple[np.ndarray, ...]:
        """[p, q] = <bra|q+ p|ket>, as in PySCF."""
        if np.array_equal(cibra, ciket):
            return FCIQMCSolver.make_rdm1s(self, cibra)
        bra, ket = as_state(cibra).solved, as_state(ciket).solved
        if bra.analysis.result.run_id != ket.analysis.result.run_id or bra.transitions is None:
            raise InputError(
                "FCIQMCSolver has transition densities only between the roots of one call. Ask for "
                "both states with nroots, without symmetry if their irreps differ."
            )
        return tuple(bra.transitions[ket.index].swapaxes(1, 2).copy())

    def trans_rdm1(self, cibra: Any, ciket: Any, *_: Any, **__: Any) -> np.ndarray:
        return np.sum(self.trans_rdm1s(cibra, ciket), axis=0)

    def trans_rdm12(
        self, cibra: Any, ciket: Any, *arguments: Any, **options: Any
    ) -> tuple[np.ndarray, ...]:
        return FCIQMCSolver.make_rdm12(self, _the_same(cibra, ciket), *arguments, **options)

    def trans_rdm12s(
        self, cibra: Any, ciket: Any, *arguments: Any, **options: Any
    ) -> tuple[tuple[np.ndarray, ...], ...]:
        state = _the_same(cibra, ciket)
        ones, (aa, ab, bb) = FCIQMCSolver.make_rdm12s(self, state, *arguments, **options)
        return ones, (aa, ab, ab.transpose(2, 3, 0, 1).copy(), bb)

    def spin_square(self, state: Any, *_: Any, **__: Any) -> tuple[float, float]:
        return as_state(state).spin_square()

    def large_ci(
        self, state: Any, norb: int, nelec: Electrons, tol: float = 0.1, return_strs: bool = True
    ) -> list[tuple[float, Any, Any]]:
        """Of the thousand leading determinants in the last step, largest first."""
        solved = as_state(state).solved
        if not len(solved.amplitudes):
            why = "the run used local orbitals or spin-adapted functions"
            warnings.warn(f"large_ci has no amplitudes: {why}.", stacklevel=2)
        order = np.argsort(-np.abs(solved.amplitudes), kind="stable")
        if len(order) >= LEADING and (least := abs(solved.amplitudes[order[-1]])) > tol:
            warnings.warn(f"large_ci has kept no amplitudes under {least:.2g}.", stacklevel=2)

        def named(filled: np.ndarray) -> Any:
            orbitals = np.flatnonzero(filled)
            return bin(sum(1 << p for p in orbitals.tolist())) if return_strs else orbitals

        return [
            (
                float(solved.amplitudes[n]),
                named(solved.occupied[n, 0]),
                named(solved.occupied[n, 1]),
            )
            for n in order[: max((np.abs(solved.amplitudes) > tol).sum(), 1)]
        ]

    def nevpt_intermediate(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "FCIQMCSolver has no three- or four-body density matrices. For NEVPT2, which it does "
            "without them, call mrpt.NEVPT(mc).kernel()."
        )

    def contract_2e(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This needs the whole CI vector, which FCIQMCSolver does not have: so do the Newton "
            "solver and the gradient of one state of an average. Optimise that state alone."
        )

    _make_dm123 = make_rdm123 = make_rdm123s = make_rdm1234 = make_rdm1234s = nevpt_intermediate
    absorb_h1e = gen_linkstr = make_hdiag = pspace = get_init_guess = contract_2e
    contract_1e = contract_ss = contract_2e


def _is_converged(state: SolvedState) -> bool:
    analysis = state.analysis
    is_settled = not any(flaw.is_passing for flaw in analysis.flaws)
    return is_settled and analysis.reliable and analysis.full_ci.reached is not False


def _unordered(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """<p+ q r+ s> from <p+ r+ s q>."""
    return two + np.einsum("qr,sp->pqrs", np.eye(len(one)), one)


def _the_same(bra: Any, ket: Any) -> Any:
    if not np.array_equal(bra, ket):
        raise InputError("FCIQMCSolver has no two-body transition densities. Use trans_rdm1.")
    return bra


def _for_pyscf(energies: list[float], states: list[Any]) -> tuple[Any, Any]:
    return (np.array(energies), states) if len(states) > 1 else (np.float64(energies[0]), states[0])
