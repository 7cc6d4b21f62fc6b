"""Says so when `ci0` is another state than the lowest, since PySCF's solver might stay on it."""

import math
from typing import Any

import numpy as np

from fciqmc_cli.workflows.active_problem import Sector, SolvedState
from fciqmc_cli.workflows.pyscf_sector import vectors_in, whole_vector
from fciqmc_cli.workflows.sampled_state import SampledState, as_state, is_sampled

_LEAST_LIKENESS = 0.3  # the overlap of the amplitudes' sizes, which no orbital's sign changes
_SAME_SPIN = 0.5  # in <S^2>


def unfollowed_guesses(
    solver: Any, ci0: Any, sector: Sector, states: list[SolvedState]
) -> list[str]:
    """Call it while `solver.ci` is still that of the call before."""
    own = vectors_in(solver.ci)
    guesses = [each for each in vectors_in(ci0) if not any(each is other for other in own)]
    if all(
        any(_resembles(guess, state, sector) for state in states)
        for guess in guesses[: len(states)]
    ):
        return []
    return [
        "ci0 is unlike the states that were found. FCIQMCSolver finds the lowest of wfnsym, or "
        "else of ci0's irrep. Ask for others with symmetry, fix_spin_ or state_specific_."
    ]


def _resembles(guess: np.ndarray, state: SolvedState, sector: Sector) -> bool:
    count = state.occupied.shape[2]
    if is_sampled(guess, count):
        sizes, square = _of_ours(as_state(guess), state), as_state(guess).spin_square()[0]
    elif guess.size != math.prod(math.comb(count, n) for n in sector.electrons):
        return False
    else:
        from pyscf.fci import cistring, spin_op

        vector = whole_vector(guess, count, sector.electrons)
        vector = vector / np.linalg.norm(vector)
        # PySCF misreads an array that is not contiguous.
        strings = np.ascontiguousarray((state.occupied @ (1 << np.arange(count))).T)
        rows = (cistring.strs2addr(count, n, strings[s]) for s, n in enumerate(sector.electrons))
        sizes, square = (
            vector[tuple(rows)],
            spin_op.spin_square0(vector, count, sector.electrons)[0],
        )
    overlap, norm = np.abs(sizes) @ np.abs(state.amplitudes), state.amplitudes @ state.amplitudes
    found = state.analysis.estimates["spin_squared"].value
    return overlap >= _LEAST_LIKENESS * norm and abs(square - found) < _SAME_SPIN


def _of_ours(guess: SampledState, state: SolvedState) -> np.ndarray:
    """The guess on the state's leading determinants. One that kept no amplitudes always matches."""
    if not (guess.is_whole and len(guess.solved.amplitudes)):
        return state.amplitudes
    rows = (row.tobytes() for row in guess.solved.occupied)
    amplitudes = dict(zip(rows, guess.solved.amplitudes, strict=True))
    return np.array([amplitudes.get(row.tobytes(), 0) for row in state.occupied])
