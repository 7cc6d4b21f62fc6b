"""A Gutzwiller function as plain arrays, and as csrc/spaces/gutzwiller.hpp evaluates it."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.gutzwiller.signs import Signs
from fciqmc_cli.gutzwiller.sites import Sites
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native

Arrays = dict[str, np.ndarray]
_JASTROW_UNITS = 4096  # the kernel's


def arrays_of(sites: Sites, signs: Signs, jastrow: np.ndarray, offset: float = 0) -> Arrays:
    """All that defines the function, for a checkpoint. `offset` adds to the Jastrow exponent."""
    arrays = {
        "jastrow": np.rint(jastrow * _JASTROW_UNITS).astype(np.int32),
        "offset": np.array(offset),
        "near": np.argwhere(np.triu(sites.bonds)).astype(np.uint8),
        "phase": np.array(signs.phase),
    }
    optional = {x: getattr(signs, x) for x in ("orbitals", "inversions", "angles", "hopping")}
    return arrays | {name: values for name, values in optional.items() if values is not None}


@dataclass(frozen=True)
class _Tables:
    pairs: np.ndarray
    singles: np.ndarray
    offset: float
    orbitals: np.ndarray | None
    angles: np.ndarray | None
    phase: float
    inversions: np.ndarray | None
    hops: np.ndarray | None
    near: np.ndarray
    sites: int
    only_spins: bool


def compiled(hamiltonian: Hamiltonian, arrays: Arrays) -> native.Gutzwiller:
    count = hamiltonian.system.orbitals
    jastrow, angles, inversions = arrays["jastrow"], arrays.get("angles"), arrays.get("inversions")
    if inversions is not None:
        inversions = bits.pack(inversions.reshape(-1, 2, count))
    tables = _Tables(
        pairs=by_bits(jastrow - np.diag(jastrow.diagonal())),
        singles=by_bits(jastrow.diagonal()),
        offset=float(arrays["offset"]),
        orbitals=arrays.get("orbitals"),
        angles=None if angles is None else by_bits(angles),
        phase=float(arrays["phase"]),
        inversions=None if inversions is None else by_bits(inversions, axes=1),
        hops=_hops(arrays["hopping"], angles) if "hopping" in arrays else None,
        near=np.ascontiguousarray(arrays["near"]),
        sites=count,
        only_spins=hamiltonian.system.has_only_spins,
    )
    return native.Gutzwiller(hamiltonian.compiled, tables)


def by_bits(values: np.ndarray, axes: int | None = None, fill: int = 0) -> np.ndarray:
    """With its first `axes`, or all, over the bits of a determinant and not the spin orbitals."""
    count, axes = len(values) // 2, axes or values.ndim
    wide = np.full((64 * bits.word_count(count),) * axes + values.shape[axes:], fill, values.dtype)
    wide[np.ix_(*[bits.bit_positions(count)] * axes)] = values
    return wide


def _hops(hopping: np.ndarray, angles: np.ndarray | None) -> np.ndarray:
    p, a = np.nonzero(np.triu(hopping))
    values = hopping[p, a] * (1 + 0j if angles is None else np.exp(1j * (angles[a] - angles[p])))
    places = bits.bit_positions(len(hopping) // 2)
    return np.array(
        list(zip(places[p], places[a], values.real, values.imag, strict=True)), "i4,i4,f8,f8"
    )
