"""From an FCIDUMP to integrals. Whatever the header claims is tested against the records."""

from pathlib import Path

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.fcidump import counts_spin_orbitals, read_fcidump
from fciqmc_cli.input.namelist import Namelist
from fciqmc_cli.resources import require_memory
from fciqmc_cli.system.integrals import Integrals, PairLayout
from fciqmc_cli.system.molecular import IntegralSource
from fciqmc_cli.system.records import NOISE, Records, Terms, sort_records


def source_from_fcidump(path: Path, permutation_symmetry: int | str) -> IntegralSource:
    file = read_fcidump(path)
    header, records = file.header, sort_records(file)
    del file
    warnings = list(records.warnings)
    irreps, label_base = _irreps(header, records, warnings)
    angular_momenta = _angular_momenta(header, records) if permutation_symmetry != 8 else None
    fourfold = permutation_symmetry == 4 or angular_momenta is not None
    layout = PairLayout(irreps, records.restricted, fourfold)

    require_memory(8 * (layout.size + layout.most_excitations), f"Holding the integrals of {path}")

    one_body = _one_body(path, records, layout)
    two_body, mismatch = _two_body(records.two_body, layout)
    if mismatch:
        raise _unequal_copies(path, mismatch, records, layout)
    if permutation_symmetry == "auto" and not fourfold and _looks_fourfold(records):
        warnings.append(
            f"{path} lists (ij|ji) where it omits (ij|ij), as fourfold files on complex orbitals "
            "do, but it is read as eightfold. Set system.permutation_symmetry to 4 or 8."
        )

    ms2 = header.integer("MS2")
    note = (
        f"{path}: {records.orbitals} {'restricted' if records.restricted else 'unrestricted'} "
        f"orbitals, {'four' if fourfold else 'eight'}fold integrals, "
        + ("no symmetry labels" if label_base is None else f"irreps counted from {label_base}")
        + ("" if angular_momenta is None else ", Lz conserved")
    )
    return IntegralSource(
        name=str(path),
        integrals=Integrals(layout, records.constant, one_body, two_body, angular_momenta),
        electrons=header.integer("NELEC"),
        ms2=ms2,
        irrep=_stated_irrep(header.integer("ISYM"), ms2, label_base),
        label_base=label_base,
        notes=(note,),
        warnings=tuple(warnings),
    )


def _stated_irrep(isym: int | None, ms2: int | None, label_base: int | None) -> int | None:
    """Counted from 0, or None where the file does not really say."""
    if label_base is None or not isym:
        return None
    if label_base == 1:
        return isym - 1
    return None if ms2 or isym == 1 else isym % 10  # PySCF writes ISYM=1 whatever the state


def _per_orbital(header: Namelist, key: str, orbitals: int) -> np.ndarray | None:
    """A header list as [spin, orbital], or None if it is too short."""
    listed = np.array(header.integers(key), np.int64)
    if counts_spin_orbitals(header) and len(listed) >= 2 * orbitals:
        return listed[: 2 * orbitals].reshape(-1, 2).T
    return np.tile(listed[:orbitals], (2, 1)) if len(listed) >= orbitals else None


def _irreps(
    header: Namelist, records: Records, warnings: list[str]
) -> tuple[np.ndarray, int | None]:
    """Irreps that multiply by XOR, and the label of the totally symmetric one, if any holds."""
    labels = _per_orbital(header, "ORBSYM", records.orbitals)
    fault = f"has fewer than {records.orbitals} labels" if header.integers("ORBSYM") else None
    if labels is not None and labels.any():
        fault = "has labels outside every known numbering"
        for base, irreps in ((1, labels - 1), (0, labels % 10)):
            if labels.min() < base or irreps.max() > 7:
                continue
            forbidden = max(
                terms.largest(np.bitwise_xor.reduce(terms.labels(irreps)) != 0)
                for terms in (records.one_body, records.two_body)
            )
            if forbidden <= NOISE:
                return irreps, base
            fault = f"forbids an integral of size {forbidden:.2g}"
    elif labels is not None:
        return labels, 0
    if fault:
        warnings.append(
            f"{header.path}: ORBSYM {fault}, so the symmetry labels and ISYM are ignored. "
            "Set system.reference to choose a state."
        )
    return np.zeros((2, records.orbitals), np.int64), None


def _angular_momenta(header: Namelist, records: Records) -> np.ndarray | None:
    momenta = _per_orbital(header, "SYMLZ", records.orbitals)
    if momenta is None or not 0 < np.abs(momenta).max() < 64:
        return None
    for terms in (records.one_body, records.two_body):
        labels = terms.labels(momenta)
        if terms.largest(labels[::2].sum(axis=0) != labels[1::2].sum(axis=0)) > NOISE:
            return None
    return momenta


def _one_body(path: Path, records: Records, layout: PairLayout) -> np.ndarray:
    terms = records.one_body
    spin, (i, j) = terms.spins[0], terms.orbitals
    matrices = np.zeros(layout.index.shape)
    matrices[spin, np.maximum(i, j), np.minimum(i, j)] = terms.values
    matrices += np.tril(matrices, -1).transpose(0, 2, 1)
    if mismatch := _mismatch(terms, matrices[spin, i, j]):
        raise _non_hermitian(path, mismatch)
    matrices[layout.pair_irrep[layout.index] != 0] = 0
    return matrices[[0, 0]] if records.restricted else matrices


def _two_body(terms: Terms, layout: PairLayout) -> tuple[np.ndarray, str | None]:
    """Copies of an integral are assigned, never added. Also names a copy that disagrees."""
    terms = terms.where(np.bitwise_xor.reduce(terms.labels(layout.irreps)) == 0)
    (i, j, k, l), left, right = terms.orbitals, terms.spins[0], terms.spins[2]  # noqa: E741
    position = layout.position(layout.index[left, i, j], layout.index[right, k, l])
    values = np.zeros(layout.size)
    if layout.fourfold:
        conjugate = layout.position(layout.index[left, j, i], layout.index[right, l, k])
        values[np.minimum(position, conjugate)] = terms.values
        values[np.maximum(position, conjugate)] = terms.values
    else:
        values[position] = terms.values
    return values, _mismatch(terms, values[position])


def _mismatch(terms: Terms, stored: np.ndarray) -> str | None:
    differences = np.abs(terms.values - stored)
    if differences.max(initial=0) <= NOISE:
        return None
    worst = differences.argmax()
    indices = " ".join(str(orbital + 1) for orbital in terms.orbitals[:, worst])
    return (
        f"the integral over orbitals {indices} is {terms.values[worst]:.6g}, but an equivalent "
        f"one is {stored[worst]:.6g}"
    )


def _non_hermitian(path: Path, mismatch: str, advice: str = "") -> InputError:
    return InputError(
        f"{path}: {mismatch}. Non-Hermitian (transcorrelated) integrals are not supported.{advice}"
    )


def _unequal_copies(path: Path, mismatch: str, records: Records, layout: PairLayout) -> InputError:
    fourfold = PairLayout(layout.irreps, layout.restricted, fourfold=True)
    if layout.fourfold or _two_body(records.two_body, fourfold)[1]:
        return _non_hermitian(path, mismatch)
    return _non_hermitian(
        path, mismatch, " If these are over complex orbitals, set system.permutation_symmetry: 4."
    )


def _looks_fourfold(records: Records) -> bool:
    """Complex orbitals have |(ij|ij)| <= (ij|ji), and the first often vanishes."""
    i, j, k, l = records.two_body.orbitals  # noqa: E741
    present = (i != j) & (np.abs(records.two_body.values) > NOISE)

    def pairs(chosen: np.ndarray) -> set[frozenset[int]]:
        return set(map(frozenset, zip(i[chosen & present], j[chosen & present], strict=True)))

    return pairs((i == k) & (j == l)) < pairs((i == l) & (j == k))
