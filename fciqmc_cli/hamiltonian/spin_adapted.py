"""The tables of csrc/hamiltonians/spin_adapted.hpp."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.hamiltonian.pair_energy import PairEnergy, pair_energy
from fciqmc_cli.hamiltonian.segments import segment_table
from fciqmc_cli.kernel import native
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

_DOUBLE, _SINGLE, _FIRST_SPECTATES, _SECOND_SPECTATES, _EXCHANGE = range(5)  # the kernel's `Kind`
_CHANGED_ORBITALS = 4  # in which a typical function's occupations differ from the reference's
_FEW_HOLES = 0.6  # for each electron
_SHARES_OF_SINGLES = (8, 232)  # in 256 draws, if there are doubles too


@runtime_checkable
class HasIntegrals(Protocol):
    """A model that can give its Hamiltonian as integrals, and so has spin-adapted functions."""

    def integrals(self) -> Integrals: ...


@dataclass(frozen=True)
class SpinAdaptedTables:
    energy: PairEnergy
    segments: np.ndarray
    pair_index: np.ndarray
    row_start: np.ndarray
    two_body: np.ndarray
    one_body: np.ndarray
    mean_fields: np.ndarray
    exchange_rows: np.ndarray
    lists: np.ndarray
    targets: np.ndarray
    slots: np.ndarray
    singles_in_256: int
    moves_holes: bool

    def compile(self) -> native.Hamiltonian:
        return native.Hamiltonian.spin_adapted(self)


def integrals_of(system: System) -> Integrals:
    integrals = system.model.integrals() if isinstance(system.model, HasIntegrals) else system.model
    assert isinstance(integrals, Integrals)
    return integrals


def spin_adapted_tables(system: System, integrals: Integrals | None = None) -> SpinAdaptedTables:
    """Of other `integrals` than the system's, if those are given."""
    integrals = integrals or integrals_of(system)
    layout, count, electrons = integrals.layout, system.orbitals, sum(system.electrons)
    budget.require(32 * int(np.count_nonzero(integrals.two_body)), "the tables of excitations")
    index, k = layout.index[0], np.arange(count)
    a, i = (member[layout.pair_irrep == 0] for member in layout.members[1:])
    exchange = integrals.between(index[a], index.T[i])
    is_own = (k == a[:, None]) | (k == i[:, None])
    fields = integrals.between(index[a, i][:, None], index.diagonal()) - exchange / 2 * ~is_own
    one_body = integrals.one_body[0, a, i]
    # A single's element varies with the other electrons, about its value at the reference.
    singles = np.abs(one_body + fields @ system.reference.sum(axis=0))
    singles += np.sqrt(_CHANGED_ORBITALS * (fields**2).mean(axis=1))
    singles += np.linalg.norm(exchange * ~is_own, axis=1) / 2 + np.abs(one_body) / 100

    holes = 2 * count - electrons
    moves_holes = 2 < holes < _FEW_HOLES * electrons
    lists, targets, slots = _Lists(integrals, singles, exchange).build()
    movers = (system.reference ^ moves_holes).sum(axis=0)
    of_singles = movers @ lists["total"][count]
    of_pairs = movers @ lists["total"][:count] @ movers
    share = np.clip(256 * of_singles / ((of_singles + of_pairs) or 1), *_SHARES_OF_SINGLES)
    return SpinAdaptedTables(
        energy=pair_energy(system),
        segments=segment_table(min(electrons, holes)),
        pair_index=np.ascontiguousarray(index),
        row_start=layout.row_start,
        two_body=integrals.two_body,
        one_body=one_body,
        mean_fields=fields,
        exchange_rows=exchange,
        lists=lists,
        targets=targets,
        slots=slots,
        singles_in_256=256 * (not lists["total"][:count].any())
        or int(share) * bool(singles[a != i].any()),
        moves_holes=moves_holes,
    )


class _Lists:
    """The targets of each electron and of each two, largest first, under alias tables."""

    def __init__(self, integrals: Integrals, singles: np.ndarray, exchange: np.ndarray) -> None:
        self._integrals, self._index, count = (
            integrals,
            integrals.layout.index[0],
            integrals.orbitals,
        )
        self._orbitals = k = np.arange(count)
        is_listed = self._index < len(singles)
        self._singles = singles[self._index * is_listed] * is_listed * (k[:, None] != k)
        # A shell that switches its step is reached by the exchange with any shell farther out.
        squares = exchange[self._index * is_listed] ** 2 * is_listed[..., None]  # [a, i, k]
        low, high = (f(k[:, None], k)[..., None] for f in (np.minimum, np.maximum))
        from_below, from_above = (
            squares.cumsum(axis=2),
            squares[..., ::-1].cumsum(axis=2)[..., ::-1],
        )
        self._spectators = np.sqrt(from_below * (k < low) + from_above * (k > high))
        self._spectators[k, k] = 0
        self._exchanges = np.sqrt(np.triu(from_above[k, k], 1).cumsum(axis=0))
        self._targets: list[np.ndarray] = []
        self._slots: list[np.ndarray] = []
        self._used = 0

    def build(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count, k, index = len(self._orbitals), self._orbitals, self._index
        lists = np.zeros((count + 1, count), native.CSF_TARGETS)
        a, b = np.triu_indices(count)
        for i in range(count):
            budget.check()
            lists[count, i] = self._add((self._singles[:, i], k, k, _SINGLE))
            for j in range(i, count):
                direct = self._integrals.between(index[a, i], index[b, j])
                exchanged = self._integrals.between(index[a, j], index[b, i])
                # Of the two electrons as a singlet, and as a triplet.
                sizes = np.hypot(direct + exchanged, 3**0.5 * (direct - exchanged)) / 2
                parts = [(sizes * (a != i) * (a != j) * (b != i) * (b != j), a, b, _DOUBLE)]
                if i < j:
                    parts += [
                        (self._spectators[:, j, i], k, k, _FIRST_SPECTATES),
                        (self._spectators[:, i, j], k, k, _SECOND_SPECTATES),
                        (self._exchanges[i, j : j + 1], k[:1], k[:1], _EXCHANGE),
                    ]
                lists[i, j] = self._add(*parts)
        return lists, np.concatenate(self._targets), np.concatenate(self._slots)

    def _add(
        self, *parts: tuple[np.ndarray, np.ndarray, np.ndarray, int]
    ) -> tuple[int, float, int]:
        sizes, a, b = (np.concatenate([part[n] for part in parts]) for n in range(3))
        kinds = np.repeat([part[3] for part in parts], [len(part[0]) for part in parts])
        kept = np.flatnonzero(sizes := sizes.astype(np.float32))
        kept = kept[np.argsort(-sizes[kept], kind="stable")]
        # An empty list gets one target of size 0, which the kernel drops.
        targets = np.zeros(len(kept) or 1, native.CSF_TARGET)
        targets["kind"] = _EXCHANGE
        for name, values in (("size", sizes), ("a", a), ("b", b), ("kind", kinds)):
            targets[name][: len(kept)] = values[kept]
        slots, labels = np.empty(len(targets), np.uint64), np.arange(len(targets), dtype=np.uint16)
        total = native.fill_alias_table(targets["size"].astype(float), labels, slots)
        self._targets.append(targets)
        self._slots.append(slots)
        self._used += len(targets)
        return self._used - len(targets), total, len(targets)
