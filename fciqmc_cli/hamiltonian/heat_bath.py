"""Heat-bath tables for a table of integrals (csrc/molecule.hpp).

Each pair of spin orbitals has an alias table of its targets, weighted by |<ab||pq>|.
"""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.core import native
from fciqmc_cli.hamiltonian.bits import bit_positions, word_count
from fciqmc_cli.hamiltonian.tables import PairEnergy, by_bit, move_list, pair_energy
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

# A typical determinant differs from the reference in about so many spin orbitals.
_CHANGED_ORBITALS = 8


@dataclass(frozen=True)
class MoleculeTables:
    energy: PairEnergy
    pair_index: np.ndarray
    row_start: np.ndarray
    two_body: np.ndarray
    one_body: np.ndarray
    single_rows: np.ndarray
    single_share: np.ndarray
    targets: np.ndarray
    slots: np.ndarray
    moves: np.ndarray

    def compile(self) -> native.Hamiltonian:
        return native.Hamiltonian.molecule(self)


def most_slots(integrals: Integrals) -> int:
    """An integral serves at most four opposite-spin tables, and half as many same-spin ones."""
    return 7 * integrals.layout.size + 8 * integrals.orbitals**2


class _TargetTables:
    def __init__(self, integrals: Integrals) -> None:
        self._orbitals = integrals.orbitals
        self._beta = 32 * word_count(self._orbitals)
        self.headers = np.zeros((2 * self._beta, 2 * self._beta), native.TARGET_TABLE)
        self._slots = np.empty(most_slots(integrals), np.uint64)  # untouched pages cost nothing
        self._used = 0

    @property
    def slots(self) -> np.ndarray:
        return self._slots[: self._used]

    def store(
        self, values: np.ndarray, labels: np.ndarray, p: int, q: int
    ) -> tuple[int, float, int]:
        """Returns the offset, total and length of a new table of the non-zero values."""
        kept = np.flatnonzero(values)
        if not len(kept):  # a slot onto the orbitals themselves always fails, with no branch
            values, labels, kept = np.zeros(1), np.array([p + 256 * q]), np.zeros(1, int)
        offset, self._used = self._used, self._used + len(kept)
        slots = self._slots[offset : self._used]
        total = native.fill_alias_table(values[kept], labels[kept].astype(np.uint16), slots)
        return offset, total, len(kept)

    def assign(self, table: tuple[int, float, int], *sources: tuple[int, int]) -> None:
        """The table's first label goes with the first (spin, orbital), its second with the last."""
        bases = [spin * self._beta for spin, _ in (sources[0], sources[-1])]
        low, high = sorted(spin * self._beta + p for spin, p in (sources[0], sources[-1]))
        self.headers[low, high] = (*table, bases)


def molecule_tables(system: System, integrals: Integrals) -> MoleculeTables:
    layout, orbitals = integrals.layout, integrals.orbitals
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

    tables = _TargetTables(integrals)
    _add_singles(tables, integrals, np.where((one_body != 0) | (spread > 0), share, 0))
    _add_doubles(tables, integrals)
    pair_index = np.zeros((2, orbitals, 2, orbitals), np.int32)
    pair_index[[0, 1], :, [0, 1], :] = layout.index
    return MoleculeTables(
        energy=pair_energy(system),
        pair_index=by_bit(pair_index.reshape(2 * orbitals, -1), orbitals),
        row_start=layout.row_start,
        two_body=integrals.two_body,
        one_body=one_body,
        single_rows=single_rows,
        single_share=share,
        targets=tables.headers,
        slots=tables.slots,
        moves=_moves(system, tables.headers["total"]),
    )


def _add_singles(tables: _TargetTables, integrals: Integrals, share: np.ndarray) -> None:
    everywhere = np.zeros(len(integrals.layout.row_start))
    everywhere[: len(share)] = share
    targets = np.arange(integrals.orbitals)
    for spin in (0, 1):
        for p in range(integrals.orbitals):
            weights = everywhere[integrals.layout.index[spin, :, p]] * (targets != p)
            tables.assign(tables.store(weights, targets * 257, p, p), (spin, p))


def _add_doubles(tables: _TargetTables, integrals: Integrals) -> None:
    index, restricted = integrals.layout.index, integrals.layout.restricted
    a, b = np.indices((integrals.orbitals,) * 2)
    labels, upper = (a + 256 * b).ravel(), np.flatnonzero(a < b)

    def direct(first: int, p: int, second: int, q: int) -> np.ndarray:
        """(ap|bq) as [a, b], where a and b differ from the orbitals that are emptied."""
        values = integrals.between(index[first, :, p, None], index[second, :, q])
        values[p, :] = values[:, q] = 0
        return values

    def same_spin(values: np.ndarray, p: int, q: int) -> tuple[int, float, int]:
        antisymmetric = values - values.T
        antisymmetric[[p, q], :] = antisymmetric[:, [p, q]] = 0
        return tables.store(antisymmetric.ravel()[upper], labels[upper], p, q)

    for p in range(integrals.orbitals):
        for q in range(p if restricted else 0, integrals.orbitals):
            values = direct(0, p, 1, q)
            opposite = tables.store(values.ravel(), labels, p, q)
            tables.assign(opposite, (0, p), (1, q))
            if p >= q:
                continue
            if restricted:  # the spin-flipped moves share the tables
                tables.assign(opposite, (1, p), (0, q))
                both = [same_spin(values, p, q)] * 2
            else:
                both = [same_spin(direct(spin, p, spin, q), p, q) for spin in (0, 1)]
            for spin, table in enumerate(both):
                tables.assign(table, (spin, p), (spin, q))


def _moves(system: System, totals: np.ndarray) -> np.ndarray:
    bits = bit_positions(system.orbitals)[system.reference.ravel()]
    first, second = (bits[side] for side in np.triu_indices(len(bits)))
    opposite = (first ^ second) >= len(totals) // 2
    kinds = (first == second, (first != second) & ~opposite, opposite)
    single, same_spin, opposite_spin = (
        float(np.sqrt((totals[first, second][kind] ** 2).sum() / max(kind.sum(), 1)))
        for kind in kinds
    )
    return move_list(system.electrons, single, same_spin, opposite_spin)
