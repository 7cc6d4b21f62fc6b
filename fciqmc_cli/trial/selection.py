"""Chooses a determinant expansion: the leading determinants, diagonalised in their own space."""

import numpy as np

from fciqmc_cli.ci import spaces
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector, concatenated, largest_of_all, summed
from fciqmc_cli.steps.core_choice import Prediction, is_their_state
from fciqmc_cli.steps.walkers import CLEAR_POPULATION, Walkers

# An eigenvector of the small space is taken for the walkers' state if it overlaps that so much. A
# non-Hermitian Hamiltonian's left vector differs from the right one, which the walkers sample.
_LEAST_OVERLAP, _LEAST_OVERLAP_OF_LEFT = 0.8, 0.2
_WORTH_A_PLACE = 0.1  # the fewest walkers that first order must predict for a determinant
CORRECTED_PER_CORE_MEMBER = 3  # the length of a correction from selected CI, over the core's


def choose_trial(
    size: int, walkers: Walkers, energy: float, predicted: Prediction, predictor: Predictor
) -> SparseVector:
    """From selected CI where the walkers agree with it, and else from them. In units of walkers.

    `energy` is an estimate of the eigenvalue.
    """
    return _from_prediction(size, predicted(size), walkers, predictor) or _from_walkers(
        size, walkers, energy, predictor
    )


def predicted_correction(
    trial: SparseVector, core_size: int, predicted: Prediction
) -> SparseVector:
    """The selected CI's amplitudes just beyond the core, where rounding makes most of the noise.

    They are on the scale of the trial function, and vanish if that is of another state. This stays
    for scripts of earlier releases: no run needs it.
    """
    determinants, amplitudes = predicted((1 + CORRECTED_PER_CORE_MEMBER) * core_size)
    alike = bits.values_at(trial.determinants, determinants[:core_size], amplitudes[:core_size])
    return SparseVector(determinants[core_size:], (alike @ trial.values) * amplitudes[core_size:])


def _from_prediction(
    size: int, predicted: SparseVector, walkers: Walkers, predictor: Predictor
) -> SparseVector | None:
    """On the determinants of selected CI. None if the walkers are in another state than it."""
    if not len(predicted.determinants):
        return None
    determinants, guess = _with_whole_sector(size, predicted, walkers)
    guess = guess / np.linalg.norm(guess)
    vector = walkers.communicator.on_root(lambda: predictor.nearest_state(determinants, guess))
    vector = vector if abs(vector @ guess) > _least_overlap(walkers) else guess
    amplitudes = walkers.amplitudes_of(determinants)
    overlap = (vector if walkers.hamiltonian.system.is_hermitian else guess) @ amplitudes
    is_theirs = is_their_state(overlap, len(determinants), walkers)
    return SparseVector(determinants, overlap * vector) if is_theirs else None


def _least_overlap(walkers: Walkers) -> float:
    return _LEAST_OVERLAP if walkers.hamiltonian.system.is_hermitian else _LEAST_OVERLAP_OF_LEFT


def _from_walkers(size: int, walkers: Walkers, energy: float, predictor: Predictor) -> SparseVector:
    """On the most populated determinants; where few stand clear of noise, on their neighbours."""
    hamiltonian = walkers.hamiltonian
    chosen = walkers.most_populated(size)
    clear = max(int((np.abs(chosen.values) > CLEAR_POPULATION).sum()), 1)
    if size >= hamiltonian.system.size:
        chosen = _with_whole_sector(size, chosen, walkers)
    elif clear < size / 2:
        leaders = SparseVector(chosen.determinants[:clear], chosen.values[:clear])
        chosen = _joined(size, leaders, _first_order(size, leaders, walkers, energy), chosen)

    def diagonalise() -> SparseVector:
        determinants, sampled = chosen
        norm = np.linalg.norm(sampled)
        vector = predictor.nearest_state(determinants, sampled / norm)
        # The small space may favour a state that the walkers do not sample, of another spin, say,
        # or have not reached yet. Any fixed vector is unbiased, so the amplitudes serve instead.
        overlap = vector @ sampled
        is_near = abs(overlap) > _least_overlap(walkers) * norm
        return SparseVector(determinants, overlap * vector if is_near else sampled)

    return walkers.communicator.on_root(diagonalise)


def _with_whole_sector(size: int, vector: SparseVector, walkers: Walkers) -> SparseVector:
    """The vector, padded with zeros to the whole sector if `size` allows for that."""
    if size < walkers.hamiltonian.system.size:
        return vector
    everything = spaces.active_space(walkers.hamiltonian.system)
    return _joined(size, vector, SparseVector(everything, np.zeros(len(everything))))


def _first_order(size: int, leaders: SparseVector, walkers: Walkers, energy: float) -> SparseVector:
    """The largest first-order populations, which rank light determinants better than a snapshot."""
    terms = concatenated(*walkers.own_terms(walkers.hamiltonian.compiled, leaders))
    reached, couplings = summed(terms)
    amplitudes = -spaces.first_order(walkers.hamiltonian, reached, couplings, energy)
    worthy = np.abs(amplitudes) > _WORTH_A_PLACE
    own = SparseVector(reached[worthy], amplitudes[worthy])
    determinants, values = largest_of_all(size, own, walkers.communicator)
    return SparseVector(determinants, values.clip(-CLEAR_POPULATION, CLEAR_POPULATION))


def _joined(size: int, *vectors: SparseVector) -> SparseVector:
    """The first `size` determinants, each with the first value that it is given."""
    determinants, values = concatenated(*vectors)
    kept = bits.first_appearances(determinants)[:size]
    return SparseVector(determinants[kept], values[kept])
