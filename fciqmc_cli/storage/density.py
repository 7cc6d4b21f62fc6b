"""The density matrices in a result file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import h5py
import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.steps.correlations import has_correlations
from fciqmc_cli.steps.density import DensitySampler
from fciqmc_cli.steps.transitions import normalised
from fciqmc_cli.storage.files import reading, state_group
from fciqmc_cli.system.system import System

_SPINS = {"aa": (0, 0), "ab": (0, 1), "bb": (1, 1)}
_WHEN_STORED = "They are stored when a job ends that has `rdm: true` and has passed rdm.start."


@dataclass(frozen=True)
class DensityMatrices:
    """Normalised, over the active orbitals, in the convention of PySCF's `make_rdm12s`.

    one[p, q] = <q+ p> and two[p, q, r, s] = <p+ r+ s q>.
    """

    one_a: np.ndarray
    one_b: np.ndarray
    two_aa: np.ndarray
    two_ab: np.ndarray
    two_bb: np.ndarray
    frozen: np.ndarray  # [spin, n]: the input's orbitals, from 0, that are left out
    deleted: tuple[int, ...] = ()  # and those that stay empty

    @property
    def one(self) -> np.ndarray:
        return self.one_a + self.one_b

    @property
    def two(self) -> np.ndarray:
        return self.two_aa + self.two_ab + self.two_ab.transpose(2, 3, 0, 1) + self.two_bb

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.one_a, self.one_b, self.two_aa, self.two_ab, self.two_bb

    def with_frozen_core(self) -> "DensityMatrices":
        """Over all the input's orbitals, in its order."""
        count = len(self.one_a) + self.frozen.shape[1] + len(self.deleted)
        active = [
            np.setdiff1d(np.arange(count), [*frozen, *self.deleted]) for frozen in self.frozen
        ]
        core, valence = np.zeros((2, 2, count, count))
        for spin, one in enumerate((self.one_a, self.one_b)):
            core[spin, self.frozen[spin], self.frozen[spin]] = 1
            valence[spin][np.ix_(active[spin], active[spin])] = one
        whole = core + valence

        def two(first: int, second: int, inner: np.ndarray) -> np.ndarray:
            """Terms with a frozen orbital factorise, into <p+ q>: the transposes of `one`."""
            outer = np.multiply.outer(whole[first].T, whole[second].T)
            outer -= np.multiply.outer(valence[first].T, valence[second].T)
            if first == second:
                outer = outer - outer.transpose(0, 3, 2, 1)
            outer[np.ix_(*[active[first]] * 2, *[active[second]] * 2)] += inner
            return outer

        blocks = (two(*spins, getattr(self, f"two_{name}")) for name, spins in _SPINS.items())
        aa, ab, bb = blocks
        return DensityMatrices(whole[0], whole[1], aa, ab, bb, self.frozen[:, :0])


class SpinFreeMatrices(DensityMatrices):
    """Of spin-adapted functions above a singlet, whose two-body matrix has no spin blocks."""

    _packed: DensityMatrices

    def __init__(self, packed: DensityMatrices) -> None:
        """`packed` has half of the two-body matrix as `two_ab`, and zeros for the other blocks."""
        kept = {x: getattr(packed, x) for x in ("one_a", "one_b", "frozen", "deleted")}
        vars(self).update(kept, _packed=packed)

    def __getattr__(self, name: str) -> NoReturn:
        if name not in ("two_aa", "two_ab", "two_bb"):
            raise AttributeError(name)
        raise InputError(
            "Spin-adapted walkers give the spin blocks of the two-body matrix only for a singlet. "
            "Use its spin-free sum, or set system.spin_adapted: false."
        )

    def __repr__(self) -> str:
        return f"<SpinFreeMatrices of {len(self.one_a)} orbitals>"

    @property
    def two(self) -> np.ndarray:
        return self._packed.two

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self._packed.arrays

    def with_frozen_core(self) -> DensityMatrices:
        whole = self._packed.with_frozen_core()
        zeros = np.zeros_like(whole.two_aa)
        return SpinFreeMatrices(replace(whole, two_aa=zeros, two_ab=whole.two / 2, two_bb=zeros))


def unpacked(matrices: DensityMatrices) -> DensityMatrices:
    """From `arrays`. Two alpha electrons have a block of their own, unless it was left out."""
    is_spin_free = np.trace(matrices.one_a) > 1.5 and not matrices.two_aa.any()
    return SpinFreeMatrices(matrices) if is_spin_free else matrices


def store_density(file: h5py.Group, density: DensitySampler, system: System, start: int) -> None:
    """A slab at a time, since the whole of a large one would not fit beside the walkers."""
    layout, sums, count = density.layout, density.sums, system.orbitals
    group = file.create_group("rdm")
    group.attrs.update(start=start, frozen=np.array(system.frozen, np.int64) + 1)
    group.attrs["deleted"] = np.array(system.deleted, np.int64) + 1
    if has_correlations(system):
        batches = density.correlation_batches()
        group.create_dataset("batches", data=batches, compression=1, fletcher32=True)
    # A transposed Hamiltonian has left and right swapped, so its matrices are turned back.
    is_transposed = system.asymmetry and system.asymmetry.is_transposed
    ones = [layout.one_body(sums, spin) for spin in (0, 1)]
    electrons, plain = sum(system.electrons), ones[0] + ones[1]
    defects = [abs(plain.trace() - electrons)]
    ones = ones if is_transposed else [one.T for one in ones]
    if system.rotation is not None:
        ones = [system.rotation @ one @ system.rotation.T for one in ones]
    for name, one in zip(("one_a", "one_b", "one"), (*ones, sum(ones)), strict=True):
        group.create_dataset(name, data=one, fletcher32=True)
    has_blocks = not (system.is_spin_adapted and system.ms2)
    names = ["two", *(f"two_{name}" for name in _SPINS if has_blocks)]
    options = {"chunks": (1, count, count, count), "compression": 1, "fletcher32": True}
    datasets = [group.create_dataset(name, (count,) * 4, float, **options) for name in names]
    for p in range(count):
        slabs = [layout.two_body(sums, *spins, p) for spins in _SPINS.values()]
        total = sum(slabs) + layout.two_body(sums, 1, 0, p)
        defects.append(np.abs(np.einsum("qrr", total) - (electrons - 1) * plain[p]).max())
        for dataset, slab in zip(datasets, (total, *slabs), strict=has_blocks):
            dataset[p] = slab
    group.attrs["trace_defect"] = np.max(defects)
    for dataset in datasets:
        if is_transposed:
            dataset[...] = dataset[()].transpose(1, 0, 3, 2)
        if system.rotation is not None:
            dataset[...] = _turned_back(dataset[()], system.rotation)


def store_history(group: h5py.Group, history: np.ndarray | None, start: int | None) -> None:
    """In place of the one that an earlier write left."""
    if history is None or not start:
        group.pop("rdm_history", None)
        return
    dataset = group.require_dataset("rdm_history", history.shape, float)
    dataset[...], dataset.attrs["start"] = history, start


def _turned_back(two: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """To the input's orbitals, in place."""
    for slabs in (two, two.swapaxes(0, 2).swapaxes(1, 3)):
        for slab in slabs:
            slab[...] = rotation @ slab @ rotation.T
    return two


def store_transitions(file: h5py.File, sums: np.ndarray, system: System, order: list[int]) -> None:
    """`order` lists the states that were asked for, by their final energy."""
    matrices = normalised(sums, sum(system.electrons))[np.ix_(order, order)]
    if system.rotation is not None:
        matrices = system.rotation @ matrices @ system.rotation.T
    file.create_dataset("transitions", data=matrices, fletcher32=True)
    file.attrs["order"] = order


def density_group(file: h5py.File, path: Path | str, state: int = 0) -> h5py.Group:
    order = file.attrs.get("order", range(1 + len(file.get("states", ()))))
    if not 0 <= state < len(order):
        raise InputError(f"{path} holds {len(order)} states, counted from 0, so not state {state}.")
    group = state_group(file, int(order[state]))
    if "rdm" not in group:
        raise InputError(f"{path} holds no density matrices. {_WHEN_STORED}")
    return group["rdm"]


def read_density_matrices(path: Path | str, state: int = 0) -> DensityMatrices:
    """`state` counts from 0, as `Analysis.states` does."""
    with reading(Path(path), "result") as file:
        group = density_group(file, path, state)
        one_a, one_b = group["one_a"][()], group["one_b"][()]
        if "two_ab" in group:
            aa, ab, bb = (group[f"two_{name}"][()] for name in _SPINS)
        else:
            ab = group["two"][()] / 2
            aa = bb = np.zeros_like(ab)
        deleted = tuple(int(number) - 1 for number in group.attrs.get("deleted", ()))
        frozen = group.attrs["frozen"] - 1
        return unpacked(DensityMatrices(one_a, one_b, aa, ab, bb, frozen, deleted))


def read_transition_matrices(path: Path | str) -> np.ndarray:
    """[m, n, spin, p, q] = <m|p+ q|n> over the active orbitals. A state's sign is arbitrary."""
    with reading(Path(path), "result") as file:
        if "transitions" not in file:
            raise InputError(
                f"{path} holds no transition density matrices. {_WHEN_STORED} They need states: 2 "
                "or more."
            )
        return file["transitions"][()]
