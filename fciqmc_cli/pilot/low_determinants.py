"""A varied pool of low determinants, of every symmetry, by a beam search."""

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.system.search import Search
from fciqmc_cli.system.system import System

# How many of each spin's highest occupied and lowest empty orbitals take part in moves.
_FRONTIER = 10
# The beam keeps, for each number of open shells: the lowest determinants overall, and the lowest
# few in each of the lowest symmetry sectors.
_WIDTH, _WIDTH_BY_CHARGE, _MOST_CHARGES = 14, 3, 16
_MOST_EXTRA_PAIRS = 3  # determinants with still more open shells compete as one kind
_MOST_ROUNDS = 130


def low_determinants(system: System, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Occupations as [n, spin, orbital] and their energies, lowest first.

    All have the seeds' electrons. In restricted orbitals, each has a configuration of its own.
    """
    if system.gas:
        search = Search(system.diagonal_energy, system.symmetry, gas=system.gas)
        seeds = np.array([x if system.admits(x) else search.descend(x) for x in seeds])
        if not len(seeds := seeds[system.admits(seeds)]):
            return seeds, np.zeros(0)
    pool, energies = _thinned(
        system, seeds, np.array([system.diagonal_energy.of(x) for x in seeds])
    )
    explored: set[bytes] = set()
    for _ in range(_MOST_ROUNDS):
        fresh = [n for n, each in enumerate(pool) if each.tobytes() not in explored]
        if not fresh:
            break
        explored.update(each.tobytes() for each in pool[fresh])
        moved, moved_energies = _neighbours(system, pool[fresh], energies[fresh])
        words = np.concatenate([bits.pack(pool), moved[0]])
        charges = np.concatenate([_charges(system, pool), moved[1]])
        energies = np.r_[energies, moved_energies]
        kept = _survivors(system, words, charges, energies)
        pool, energies = bits.unpack(words[kept], system.orbitals), energies[kept]
    return pool, energies


def _charges(system: System, pool: np.ndarray) -> np.ndarray:
    return pool.reshape(len(pool), -1) @ np.concatenate(system.symmetry.charges)


def _thinned(
    system: System, pool: np.ndarray, energies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    kept = _survivors(system, bits.pack(pool), _charges(system, pool), energies)
    return pool[kept], energies[kept]


def _neighbours(
    system: System, pool: np.ndarray, energies: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """((bit strings, charges), energies) after moving one electron, or both of an orbital."""
    form, count = system.diagonal_energy, system.orbitals
    fock = (form.linear + pool.reshape(len(pool), -1) @ form.interaction).reshape(pool.shape)
    interaction = form.interaction.reshape(2, count, 2, count)
    own_bits = bits.lone_electrons(count)
    words, charges, rows = bits.pack(pool), _charges(system, pool), np.arange(len(pool))[:, None]
    found = []
    for spins in ([0], [1], [0, 1]):
        levels = fock[:, spins].sum(axis=1).round(9)
        pairing = interaction[0, :, 1].diagonal() * (len(spins) - 1)
        emptying = np.where(pool[:, spins].all(axis=1), pairing - levels, np.inf)
        filling = np.where(pool[:, spins].any(axis=1), np.inf, pairing + levels)
        holes, particles = (
            np.argsort(x, axis=1, kind="stable")[:, :_FRONTIER] for x in (emptying, filling)
        )
        between = interaction[spins][:, :, spins].sum(axis=(0, 2))
        changes = emptying[rows, holes][:, :, None] + filling[rows, particles][:, None]
        changes -= between[holes[:, :, None], particles[:, None]]
        parent, i, a = np.nonzero(np.isfinite(changes))
        out, into = holes[parent, i], particles[parent, a]
        flips = np.bitwise_or.reduce(own_bits[spins])
        carried = system.symmetry.charges[spins].sum(axis=0)
        found.append(
            (
                words.take(parent, 0) ^ flips.take(out, 0) ^ flips.take(into, 0),
                charges.take(parent, 0) - carried.take(out, 0) + carried.take(into, 0),
                energies[parent] + changes[parent, i, a],
            )
        )
    words, charges, energies = (np.concatenate(part) for part in zip(*found, strict=True))
    return (words, charges), energies


def _survivors(
    system: System, words: np.ndarray, charges: np.ndarray, energies: np.ndarray
) -> np.ndarray:
    """The indices of those that the beam keeps, lowest first. Of equal ones, the earlier."""
    order = np.argsort(energies.round(7), kind="stable")
    if system.gas:
        order = order[system.admits(bits.unpack(words[order], system.orbitals))]
    names = spin.configurations(words) if system.spins_alike else words
    order = order[bits.first_appearances(names[order])]
    shells = spin.count_open_shells(words[order])
    kinds = np.minimum((shells - shells.min()) // 2, _MOST_EXTRA_PAIRS)
    symmetry = system.symmetry
    codes = symmetry.codes(charges.take(order, 0))
    is_home = codes == symmetry.codes(symmetry.total(system.reference))
    _, firsts, sectors = np.unique(codes, return_index=True, return_inverse=True)
    is_low_sector = np.argsort(np.argsort(firsts))[sectors] < _MOST_CHARGES
    kept = _ranks(kinds + 4 * is_home) < _WIDTH
    kept |= is_low_sector & (_ranks(kinds + 4 * sectors) < _WIDTH_BY_CHARGE) & (kinds < 2)
    return order[kept]


def _ranks(groups: np.ndarray) -> np.ndarray:
    """For each item, how many earlier ones are in its group."""
    counts = np.bincount(groups)
    order = np.argsort(groups.astype(np.min_scalar_type(len(counts))), kind="stable")  # by radix
    ranks = np.empty(len(groups), int)
    ranks[order] = np.arange(len(groups)) - np.repeat(counts.cumsum() - counts, counts)
    return ranks
