"""Which states PySCF asks a solver for."""

import functools
import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.workflows.active_problem import Problem, Sector
from fciqmc_cli.workflows.active_solver import Wanted
from fciqmc_cli.workflows.angular_momentum import momentum_of, momentum_squared, rotation_generator
from fciqmc_cli.workflows.sampled_state import Symmetry, as_state, is_sampled

Electrons = int | tuple[int, int]
_UNKNOWN_IRREP = "ci0 has no record of its irrep, so the first determinant's is taken. Set wfnsym."


@dataclass(frozen=True)
class Request:
    sector: Sector
    labels: list[int]  # PySCF's, of a linear molecule's orbitals; otherwise none
    symmetry: Symmetry | None
    doubts: tuple[str, ...] = ()

    def filter_for(self, problem: Problem) -> Wanted | None:
        generator = rotation_generator(problem, self.labels) if self.labels else None
        momentum = momentum_of(self.symmetry.label) if self.symmetry and self.labels else 0
        if generator is None and momentum > 1:
            raise InputError(
                f"wfnsym has |Lz| = {momentum}, but the active space has no cylindrical "
                "symmetry. Make both orbitals of each degenerate pair active."
            )
        if generator is None:
            return None
        # The next |Lz| within an irrep of D2h is two away.
        return lambda x: abs(abs(momentum_squared(generator, x.matrices)) ** 0.5 - momentum) < 1


def request_of(solver: Any, nelec: Electrons, ci0: Any, options: dict[str, Any]) -> Request:
    def asked(name: str) -> Any:
        return getattr(solver, name) if options.get(name) is None else options[name]

    electrons = _alpha_and_beta(nelec, solver.spin)
    multiplicity, states = _multiplicity(solver, electrons), int(asked("nroots"))
    orbsym, wfnsym = asked("orbsym"), asked("wfnsym")
    if orbsym is None or not len(orbsym):
        if wfnsym not in (None, 0, "A"):
            raise InputError(
                f"wfnsym is {wfnsym}, but there is no orbsym. Build Mole with symmetry."
            )
        return Request(Sector(electrons, None, None, multiplicity, states), [], None)
    labels, group = [int(label) for label in orbsym], getattr(solver.mol, "groupname", None)
    is_linear = group in ("Dooh", "Coov") or hasattr(orbsym, "degen_mapping")
    guess, doubts = next(iter(vectors_in(ci0)), None), []
    # As in PySCF: wfnsym, or else that of ci0, or else that of the first orbitals' determinant.
    if wfnsym is not None:
        symmetry: Symmetry | None = Symmetry(_label_of(wfnsym, group), is_linear)
    else:
        symmetry = None if guess is None else _symmetry_of(guess, solver, electrons, orbsym)
        doubts = [_UNKNOWN_IRREP] if guess is not None and not symmetry else []
    symmetry = symmetry or _of_open_shells(labels[min(electrons) : max(electrons)], is_linear)
    label, is_linear = symmetry.label, is_linear and symmetry.fixes_momentum
    if label >= 10 and not is_linear:
        raise InputError(
            f"FCIQMCSolver cannot keep to wfnsym {wfnsym or label} in the group {group}. Build "
            "Mole with symmetry='D2h', and ask for an irrep of that."
        )
    sector = Sector(electrons, tuple(x % 10 for x in labels), label % 10, multiplicity, states)
    return Request(sector, labels if is_linear else [], Symmetry(label, is_linear), tuple(doubts))


def vectors_in(ci0: Any) -> list[np.ndarray]:
    """PySCF passes one, several, or a flag in their place."""
    is_several = isinstance(ci0, list | tuple) or np.ndim(ci0) > 2
    return [each for each in (ci0 if is_several else [ci0]) if isinstance(each, np.ndarray)]


def _symmetry_of(
    guess: np.ndarray, solver: Any, electrons: tuple[int, int], orbsym: Any
) -> Symmetry | None:
    count = len(orbsym)
    if is_sampled(guess, count):
        state = as_state(guess)
        if state.symmetry or not (state.is_whole and len(state.solved.amplitudes)):
            return state.symmetry
        leading = state.solved.occupied[np.abs(state.solved.amplitudes).argmax()]
        return Symmetry(_product(int(orbsym[p]) for p in np.nonzero(leading)[1]), False)
    from pyscf.fci import addons, direct_spin1_symm

    vector = whole_vector(guess, count, electrons)
    if hasattr(orbsym, "degen_mapping") and solver.mol:
        return Symmetry(
            int(direct_spin1_symm.guess_wfnsym(solver, count, electrons, vector, orbsym)), True
        )
    return Symmetry(int(addons.guess_wfnsym(vector, count, electrons, orbsym)), False)


def whole_vector(guess: np.ndarray, orbitals: int, electrons: tuple[int, int]) -> np.ndarray:
    """PySCF's, by alpha and beta string."""
    shape = [math.comb(orbitals, count) for count in electrons]
    if guess.size != math.prod(shape):
        raise InputError(
            f"ci0 has {guess.size} numbers, so it is no state of {electrons} electrons in "
            f"{orbitals} orbitals. Pass none, and set the CASCI's or CASSCF's ci to None."
        )
    return np.asarray(guess).reshape(shape)


def _of_open_shells(opened: list[int], is_linear: bool) -> Symmetry:
    """Two orbitals with angular momentum couple to more than one |Lz|."""
    turning = [each for each in opened if momentum_of(each)] if is_linear else []
    tens = turning[0] // 10 * 10 if len(turning) == 1 else 0
    return Symmetry(_product(opened) + tens, len(turning) < 2)


def _product(labels: Iterable[int]) -> int:
    """In D2h."""
    return functools.reduce(operator.xor, (each % 10 for each in labels), 0)


def _label_of(wfnsym: Any, group: str | None) -> int:
    if not isinstance(wfnsym, str):
        return int(wfnsym)
    if group is None:
        raise InputError(
            f"wfnsym {wfnsym!r} needs the group: set the solver's mol, or give a number."
        )
    from pyscf import symm

    try:
        return int(symm.irrep_name2id(group, wfnsym))
    except (KeyError, RuntimeError, ValueError):
        raise InputError(f"wfnsym is {wfnsym!r}, which is no irrep of {group}.") from None


def _alpha_and_beta(nelec: Electrons, spin: int | None) -> tuple[int, int]:
    total = int(np.sum(nelec))
    if spin is None and np.ndim(nelec):
        alpha = int(np.ravel(nelec)[0])
    else:
        alpha = total - (total - (spin or 0)) // 2
    return alpha, total - alpha


def _multiplicity(solver: Any, electrons: tuple[int, int]) -> int | None:
    """That of `fix_spin_`, which leaves only attributes behind."""
    if not (hasattr(solver, "ss_value") and getattr(solver, "ss_penalty", True)):
        return None
    if getattr(solver, "ss_penalty", 0) < 0:
        raise InputError(
            "fix_spin_ has a negative shift, which favours other spins. Make it positive."
        )
    least = abs(electrons[0] - electrons[1]) + 1
    if solver.ss_value is None:
        return least
    multiplicity = round(max(4 * solver.ss_value + 1, 0) ** 0.5)
    if abs((multiplicity**2 - 1) / 4 - solver.ss_value) > 0.1:
        raise InputError(f"fix_spin_ has ss={solver.ss_value}. Give S(S+1): 0, 0.75, 2, 3.75, ...")
    if multiplicity != least and (multiplicity, least) != (3, 1):
        raise InputError(
            f"fix_spin_ asks for multiplicity {multiplicity}, which FCIQMCSolver finds only with "
            f"{multiplicity - 1} more alpha than beta electrons, not with {electrons}. Set nelecas."
        )
    return multiplicity
