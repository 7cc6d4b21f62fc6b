"""The tables of csrc/hamiltonians/molecule.hpp. Doubles are drawn in proportion to |<ab||pq>|."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.hamiltonian.bits import bit_positions, word_count
from fciqmc_cli.hamiltonian.heat_bath import HeatBath, HeatBathBuilder
from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, by_bit, pair_energy, rough_pair_energy
from fciqmc_cli.kernel import native
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

# The spin orbitals in which a typical determinant differs from the reference.
_CHANGED_ORBITALS = 8
_FEW_HOLES = 0.6  # for each electron
_BLOCK_ELEMENTS = 1 << 17
_SINGLES_COPIES = 3  # of the singles' mean fields, held while the tables are built


@dataclass(frozen=True)
class MoleculeTables:
    energy: PairEnergy
    rough: PairEnergy
    pair_index: np.ndarray
    row_start: np.ndarray
    two_body: np.ndarray
    one_body: np.ndarray
    single_rows: np.ndarray
    single_share: np.ndarray
    heat_bath: HeatBath
    adjoint: "MoleculeTables | None" = None  # the transpose's tables, if H is not Hermitian

    def compile(self) -> native.Hamiltonian:
        return native.Hamiltonian.molecule(self)


def molecule_tables(system: System, integrals: Integrals, preconditioned: bool) -> MoleculeTables:
    layout, orbitals = integrals.layout, integrals.orbitals
    _require_room(integrals)
    spin, a, p = (member[layout.pair_irrep == 0] for member in layout.members)
    fields = integrals.mean_fields(spin, a, p)
    one_body = integrals.one_body[spin, a, p]
    # A single's element varies with the other electrons, about its value at the reference.
    at_reference = [one_body + fields[:, system.reference[::way]].sum(axis=1) for way in (1, -1)]
    spread = np.sqrt(_CHANGED_ORBITALS * (fields**2).mean(axis=(1, 2)))
    share = np.abs(at_reference[: 1 + layout.restricted]).max(axis=0) + spread
    share[share == 0] = 1  # never drawn

    fields[spin == 1] = fields[spin == 1, ::-1]
    single_rows = np.zeros((len(a), 64 * word_count(orbitals)))
    single_rows[:, bit_positions(orbitals)] = fields.reshape(len(a), -1)

    moves_holes = _moves_holes(system, integrals)
    builder = HeatBathBuilder(system, layout.most_excitations, preconditioned, moves_holes)
    _add_singles(builder, integrals, np.where((one_body != 0) | (spread > 0), share, 0))
    _add_doubles(builder, integrals)
    if moves_holes:  # a single's element is then summed over them too, from full orbitals
        one_body, single_rows = one_body + single_rows.sum(axis=1), -single_rows
    pair_index = np.zeros((2, orbitals, 2, orbitals), np.int32)
    pair_index[[0, 1], :, [0, 1], :] = layout.index
    return MoleculeTables(
        energy=pair_energy(system),
        rough=rough_pair_energy(system),
        pair_index=by_bit(pair_index.reshape(2 * orbitals, -1), orbitals),
        row_start=layout.row_start,
        two_body=integrals.two_body,
        one_body=one_body,
        single_rows=single_rows,
        single_share=share,
        heat_bath=builder.finish(),
    )


def _moves_holes(system: System, integrals: Integrals) -> bool:
    """Whether so many targets are occupied that most draws for electrons would be dropped."""
    electrons = sum(system.electrons)
    holes = 2 * system.orbitals - electrons
    return not integrals.layout.fourfold and 2 < holes < _FEW_HOLES * electrons


def _require_room(integrals: Integrals) -> None:
    """Checks the memory for the heat-bath tables, in which a zero integral takes no slot."""
    layout = integrals.layout
    slots = layout.most_excitations * np.count_nonzero(integrals.two_body) / layout.size
    singles = (layout.pair_irrep == 0).sum() * integrals.orbitals * _SINGLES_COPIES * 2
    budget.require(8 * (slots + singles), "the tables of excitations")


def _add_singles(builder: HeatBathBuilder, integrals: Integrals, share: np.ndarray) -> None:
    everywhere = np.zeros(len(integrals.layout.row_start))
    everywhere[: len(share)] = share
    a = np.arange(integrals.orbitals)
    for spin in (0, 1):
        weights = everywhere[integrals.layout.index[spin].T] * (a != a[:, None])
        builder.assign(builder.store(weights, a, a, a, a), (spin, spin), a, a)


def _add_doubles(builder: HeatBathBuilder, integrals: Integrals) -> None:
    layout = integrals.layout
    if layout.restricted:
        p, q = np.triu_indices(integrals.orbitals)
        opposite, same = (_doubles(builder, integrals, (0, spin), p, q) for spin in (1, 0))
        builder.assign_to_both_spins(opposite, same, p, q)
        return
    for spins in ((0, 1), (0, 0), (1, 1)):
        p, q = np.nonzero(_pairs(integrals.orbitals, spins))
        builder.assign(_doubles(builder, integrals, spins, p, q), spins, p, q)


def _pairs(orbitals: int, spins: tuple[int, int]) -> np.ndarray:
    """Marks the orbitals that two electrons of these spins can be in, once each."""
    every = np.ones((orbitals, orbitals), bool)
    return np.triu(every, 1) if spins[0] == spins[1] else every


def _doubles(
    builder: HeatBathBuilder,
    integrals: Integrals,
    spins: tuple[int, int],
    all_p: np.ndarray,
    all_q: np.ndarray,
) -> np.ndarray:
    """The table of each (p, q). Those of one irrep have the same targets, and go in blocks."""
    layout, (first, second) = integrals.layout, spins
    products = layout.irreps[first][:, None] ^ layout.irreps[second]
    irreps, tables = products[all_p, all_q], np.zeros(len(all_p), native.TARGET_TABLE)
    for irrep in sorted(set(irreps.tolist())):
        a, b = np.nonzero((products == irrep) & _pairs(integrals.orbitals, spins))
        members = np.flatnonzero(irreps == irrep)
        for rows in np.array_split(members, len(members) * len(a) // _BLOCK_ELEMENTS + 1):
            p, q = all_p[rows], all_q[rows]
            from_p, from_q = layout.index[first].T[p], layout.index[second].T[q]
            values = integrals.two_body[layout.position(from_p[:, a], from_q[:, b])]
            blocked = (a == p[:, None]) | (b == q[:, None])
            if first == second:
                values -= integrals.two_body[layout.position(from_p[:, b], from_q[:, a])]
                blocked |= (a == q[:, None]) | (b == p[:, None])
            tables[rows] = builder.store(values * ~blocked, a, b, p, q)
    return tables
