"""The spin-adapted functions of one configuration, and the spin states of a cluster's centres."""

import itertools

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.eigensolver import lowest_state
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector, concatenated, summed
from fciqmc_cli.kernel import native
from fciqmc_cli.models.heisenberg import Heisenberg
from fciqmc_cli.system.centres import Centres, Rows
from fciqmc_cli.system.system import System

_NEGLIGIBLE = 1e-5


def step_sequences(
    shells: int, ms2: int, first_rising: int = 0, last_falling: int = 0
) -> np.ndarray:
    """[function, shell], true for u. So many of the first steps are u, and of the last are d."""
    steps, spins = np.zeros((1, 0), bool), np.zeros(1, int)
    for shell in range(shells):
        left = shells - shell - 1
        free, forced = max(left - last_falling, 0), min(left, last_falling)
        rises = [1] * (left >= last_falling) + [-1] * (shell >= first_rising)
        is_up = np.repeat(np.array(rises) > 0, len(steps))
        steps = np.column_stack([np.tile(steps, (len(rises), 1)), is_up])
        spins = np.add.outer(rises, spins).ravel()
        can_end = (spins >= 0) & (np.abs(spins - forced - ms2) <= free)
        steps, spins = steps[can_end], spins[can_end]
    return steps


def in_configuration(occupied: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The functions that have these steps in the open shells of [spin, orbital]."""
    functions = np.tile(occupied, (len(steps), 1, 1))
    functions[..., occupied[0] ^ occupied[1]] = np.stack([steps, ~steps], axis=1)
    return bits.pack(functions)


def in_determinants(state: SparseVector, orbitals: int) -> SparseVector:
    """By Clebsch-Gordan coefficients, at the highest projection."""
    parts = []
    for occupied, amplitude in zip(
        bits.unpack(state.determinants, orbitals), state.values, strict=True
    ):
        is_up = occupied[0][occupied[0] ^ occupied[1]]
        alphas = np.array(
            [
                np.isin(range(len(is_up)), x)
                for x in itertools.combinations(range(len(is_up)), is_up.sum())
            ]
        )
        signs, spins = 2 * alphas - 1, (2 * is_up - 1).cumsum()
        along = signs * signs.cumsum(axis=1)  # all doubled
        squares = (
            np.where(is_up, (spins + along) / np.maximum(spins, 1), 1 - along / (spins + 2)) / 2
        )
        values = (np.where(is_up, 1, -signs) * np.sqrt(squares.clip(0))).prod(axis=1)
        determinants = in_configuration(occupied, alphas)
        alpha, beta = bits.unpack(determinants, orbitals).swapaxes(0, 1)
        passed = (alpha * (beta.cumsum(axis=1) - beta)).sum(axis=1)  # to put all alpha first
        parts.append(SparseVector(determinants, amplitude * values * (-1) ** passed))
    return summed(concatenated(*parts))


def coupled_steps(
    sizes: list[int], couplings: np.ndarray, ms2: int
) -> tuple[np.ndarray, np.ndarray]:
    """The Heisenberg model's lowest state, for centres of so many shells that follow each other.

    Returns its steps and their amplitudes, largest first. `couplings` is J, as [centre, centre].
    """
    steps = step_sequences(sum(sizes), ms2, sizes[0], 0 if ms2 else sizes[-1])
    couplings = couplings / (np.abs(couplings).max() or 1)
    hund = 1 + 2 * (np.abs(couplings) @ sizes) / sizes  # gives each centre its highest spin
    between = np.repeat(np.repeat(couplings - np.diag(hund), sizes, 0), sizes, 1)
    np.fill_diagonal(between, 0)
    occupied = np.stack([steps, ~steps], axis=1)
    spins = System(Heisenberg(between), occupied[0], is_spin_adapted=True)
    vector = lowest_state(Hamiltonian(spins), bits.pack(occupied))[1]
    order = np.argsort(-np.abs(vector).round(7), kind="stable")
    order = order[np.abs(vector[order]) > _NEGLIGIBLE]
    return steps[order], vector[order] * np.sign(vector[order[0]])


def coupling_matrix(centres: Centres) -> np.ndarray:
    matrix = np.zeros((len(centres.orbitals),) * 2)
    matrix[np.triu_indices(len(matrix), 1)] = centres.couplings
    return matrix + matrix.T


def coupled_centres(system: System, centres: Centres) -> SparseVector:
    """That state among a spin-adapted system's functions, with the reference first."""
    order = np.argsort([own[0] for own in centres.orbitals])
    sizes = [len(centres.orbitals[n]) for n in order]
    steps, amplitudes = coupled_steps(
        sizes, coupling_matrix(centres)[np.ix_(order, order)], system.ms2
    )
    is_open = np.isin(range(system.orbitals), np.concatenate(centres.orbitals))
    reference = bits.pack(system.reference)[None]
    if (is_open != system.reference[0] ^ system.reference[1]).any():  # it has moved
        return SparseVector(reference, np.ones(1))
    functions = in_configuration(system.reference, steps)
    listed = bits.union(reference, functions)
    return SparseVector(listed, bits.values_at(listed, functions, amplitudes))


def correlations_of_functions(
    hamiltonian: Hamiltonian, centres: Centres, state: SparseVector, other: np.ndarray | None
) -> Rows:
    """<S_A . S_B>. `other` samples the same state, with independent noise."""
    functions, ket = state
    bra = ket if other is None else other
    sums = native.SpinFreeSums(hamiltonian.compiled, hamiltonian.system.orbitals)
    # Spin correlations join only functions of one configuration.
    names = bits.keys(spin.configurations(functions))
    order = np.argsort(names, kind="stable")
    for alike in np.split(order, np.flatnonzero(names[order][1:] != names[order][:-1]) + 1):
        sums.add_space(functions[alike], bra[alike], ket[alike], 0, len(alike))
    exchange, direct = np.einsum("pqqp->pq", sums.two), np.einsum("ppqq->pq", sums.two)
    spins = (
        -(exchange + exchange.T) / 2 - (direct + direct.T) / 4 + 0.75 * np.diag(sums.one.diagonal())
    )
    groups = [list(own) for own in centres.orbitals]
    return tuple(
        tuple(float(spins[np.ix_(a, b)].sum() / (bra @ ket)) for b in groups) for a in groups
    )
