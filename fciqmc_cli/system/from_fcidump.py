"""From an FCIDUMP to integrals. Whatever the header claims is tested against the records."""

import re
from pathlib import Path

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.errors import InputError
from fciqmc_cli.input.fcidump import counts_spin_orbitals, read_fcidump
from fciqmc_cli.input.namelist import Namelist
from fciqmc_cli.resources import require_memory
from fciqmc_cli.system.from_integrals import IntegralSource
from fciqmc_cli.system.integrals import Integrals, PairLayout
from fciqmc_cli.system.records import NOISE, Records, Terms, sort_records
from fciqmc_cli.system.spin_orbitals import are_spin_orbitals, resemble_spin_orbitals

# No key names the writer, but only OpenMolcas pads its labels and leaves ISYM without a comma.
_OPENMOLCAS_HEADER = re.compile(
    r"\s*&FCI NORB=[ \d]{3},NELEC=[ \d]{3},MS2=[ \d]{3},\s+ORBSYM=(?: \d,)+\s+ISYM=[0-7]\s*"
)


def source_from_fcidump(
    path: Path, permutation_symmetry: int | str, non_hermitian: bool = False
) -> IntegralSource:
    file = read_fcidump(path)
    header, records = file.header, sort_records(file)
    del file
    budget.check()
    warnings = list(records.warnings)
    is_hermitian = not (non_hermitian or header.flag("ST"))
    if not is_hermitian:
        warnings += _non_hermitian_warnings(header, records, permutation_symmetry)
        permutation_symmetry = 4
    momentum_keys = _momentum_keys(header)
    if momentum_keys:
        irreps, label_base = np.zeros((2, records.orbitals), np.int64), None
    else:
        irreps, label_base = _irreps(header, records, warnings)
    angular_momenta = _angular_momenta(header, records) if permutation_symmetry != 8 else None
    fourfold = permutation_symmetry == 4 or angular_momenta is not None
    if momentum_keys and permutation_symmetry == "auto":
        fourfold = fourfold or _looks_fourfold(records) or _breaks_eightfold(path, records, irreps)
    layout = PairLayout(irreps, records.restricted, fourfold)
    _require_memory_for(path, layout)

    one_body = _one_body(path, records, layout, is_hermitian)
    two_body, mismatch = _two_body(records.two_body, layout, is_hermitian)
    if mismatch and not is_hermitian:
        raise InputError(
            f"{path}: {mismatch}, though (ij|kl) = (kl|ij) always holds. Write it again."
        )
    if mismatch:
        raise _unequal_copies(path, mismatch, records, layout)
    if permutation_symmetry == "auto" and not fourfold and _looks_fourfold(records):
        warnings.append(
            f"{path} lists (ij|ji) where it omits (ij|ij), as fourfold files on complex orbitals "
            "do, but it is read as eightfold. Set system.permutation_symmetry to 4 or 8."
        )
    if momentum_keys:
        warnings.append(_momentum_warning(path, momentum_keys, fourfold, permutation_symmetry))

    integrals = Integrals(
        layout, records.constant, one_body, two_body, angular_momenta, is_hermitian
    )
    ms2 = _default_ms2(header, integrals, warnings)
    irrep, irrep_notes = _stated_irrep(header, irreps, label_base)
    symmetry = ("four" if fourfold else "eight") if is_hermitian else "two"
    note = (
        f"{path}: {records.orbitals} {'restricted' if records.restricted else 'unrestricted'} "
        f"orbitals, {symmetry}fold integrals, "
        + ("no symmetry labels" if label_base is None else f"irreps counted from {label_base}")
        + ("" if angular_momenta is None else ", Lz conserved")
    )
    return IntegralSource(
        name=str(path),
        integrals=integrals,
        electrons=header.integer("NELEC"),
        ms2=ms2,
        irrep=irrep,
        label_base=label_base,
        notes=(note, *irrep_notes),
        warnings=tuple(warnings),
    )


def _require_memory_for(path: Path, layout: PairLayout) -> None:
    require_memory(8 * (layout.size + layout.most_excitations), f"Holding the integrals of {path}")
    budget.require(8 * layout.size, f"the integrals of {path}")
    budget.check()


def _stated_irrep(
    header: Namelist, irreps: np.ndarray, label_base: int | None
) -> tuple[int | None, list[str]]:
    """The state's irrep from 0, or None if ISYM does not settle it; and how ISYM was read."""
    isym = header.integer("ISYM")
    if label_base is None or isym is None:
        return None, []
    if label_base == 0:  # PySCF writes ISYM=1 whatever the state
        return None if header.integer("MS2") or isym in (0, 1) else isym % 10, []
    if not irreps.any():
        return (isym - 1 if isym else None), []
    if _OPENMOLCAS_HEADER.fullmatch(header.text):
        return isym, [
            f"The header has the form of OpenMolcas, which counts ISYM from 0, so ISYM={isym} is "
            f"irrep {isym + 1}; system.irrep overrides it"
        ]
    if not isym:
        return None, []
    return isym - 1, [
        f"ISYM={isym} is taken to count from 1, like ORBSYM; if it counts from 0, as in "
        f"OpenMolcas, set system.irrep: {isym + 1}"
    ] * (isym < 8)


def _default_ms2(header: Namelist, integrals: Integrals, warnings: list[str]) -> int | None:
    """Spin orbitals hold one electron each, as spatial ones do when all spins are alike."""
    electrons, ms2 = header.integer("NELEC"), header.integer("MS2")
    layout = integrals.layout
    if not layout.restricted or layout.fourfold or (electrons and ms2 == electrons):
        return ms2
    if are_spin_orbitals(integrals) and electrons and electrons <= integrals.orbitals:
        warnings.append(
            f"{header.path} is over {integrals.orbitals} spin orbitals, though its header does not "
            "say so. Each holds one electron only if system.ms2 equals the number of electrons, "
            f"so the default is {electrons} and MS2 is ignored. States of every spin are then in "
            "the sector."
        )
        return electrons
    if are_spin_orbitals(integrals) or resemble_spin_orbitals(integrals):
        warnings.append(
            f"{header.path} is read as spatial orbitals, but they look like spin orbitals: pairs "
            "of them share a density and have no exchange. If so, the energy is wrong unless "
            "system.ms2 equals the number of electrons, which puts at most one in each."
        )
    return ms2


def _momentum_keys(header: Namelist) -> list[str]:
    """The header's keys that show ORBSYM to hold crystal momenta, which do not multiply by XOR."""
    switched_off = [x.strip(".").upper() for x in header.values.get("KSYM", ["F"])]
    has_mesh = max(header.integers("NPROP"), default=2 * ("PROPBITLEN" in header.values)) > 1
    if switched_off in (["F"], ["FALSE"], ["0"]) and not has_mesh:
        return []
    return [key for key in ("KSYM", "NPROP", "PROPBITLEN") if key in header.values]


def _momentum_warning(path: Path, keys: list[str], fourfold: bool, given: int | str) -> str:
    reading = "fourfold, over complex orbitals" if fourfold else "eightfold, over real orbitals"
    return (
        f"{path} has k-point labels ({', '.join(keys)}). They are ignored, with ORBSYM and ISYM, "
        "so `exact` covers every total momentum, and a run keeps that of its reference."
    ) + (
        f" From their listing the integrals are read as {reading}; system.permutation_symmetry "
        "(4 or 8) settles that."
    ) * (given == "auto")


def _breaks_eightfold(path: Path, records: Records, irreps: np.ndarray) -> bool:
    layout = PairLayout(irreps, records.restricted, fourfold=False)
    _require_memory_for(path, layout)
    return _two_body(records.two_body, layout)[1] is not None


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


def _one_body(path: Path, records: Records, layout: PairLayout, is_hermitian: bool) -> np.ndarray:
    terms = records.one_body
    spin, (i, j) = terms.spins[0], terms.orbitals
    matrices = np.zeros(layout.index.shape)
    if is_hermitian:
        matrices[spin, np.maximum(i, j), np.minimum(i, j)] = terms.values
        matrices += np.tril(matrices, -1).transpose(0, 2, 1)
    else:
        matrices[spin, i, j] = terms.values
    if mismatch := _mismatch(terms, matrices[spin, i, j]):
        raise _non_hermitian(path, mismatch) if is_hermitian else InputError(f"{path}: {mismatch}.")
    matrices[layout.pair_irrep[layout.index] != 0] = 0
    return matrices[[0, 0]] if records.restricted else matrices


def _two_body(
    terms: Terms, layout: PairLayout, is_hermitian: bool = True
) -> tuple[np.ndarray, str | None]:
    """Copies of an integral are assigned, never added. Also names a copy that disagrees."""
    terms = terms.where(np.bitwise_xor.reduce(terms.labels(layout.irreps)) == 0)
    (i, j, k, l), left, right = terms.orbitals, terms.spins[0], terms.spins[2]  # noqa: E741
    position = layout.position(layout.index[left, i, j], layout.index[right, k, l])
    values = np.zeros(layout.size)
    if layout.fourfold and is_hermitian:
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
    found = (
        f" The three-body integrals in {x} are not supported."
        if (x := _three_body_file(path))
        else ""
    )
    return InputError(
        f"{path}: {mismatch}. Non-Hermitian (transcorrelated) integrals without ST=1 may lack "
        f"their three-body part, or be damaged.{found} If the file is the whole Hamiltonian, set "
        f"system.non_hermitian: true.{advice}"
    )


def _three_body_file(path: Path) -> Path | None:
    return next(
        (x for x in sorted(path.parent.iterdir()) if x.name.upper().startswith("TCDUMP")), None
    )


def _non_hermitian_warnings(header: Namelist, records: Records, symmetry: int | str) -> list[str]:
    i, j = records.two_body.orbitals[:2]
    is_triangle = (i != j).any() and not ((i < j).any() and (i > j).any())
    if symmetry != "auto" or is_triangle:
        fault = (
            "it lists (ij|kl) without (ji|kl)"
            if is_triangle
            else "system.permutation_symmetry is set"
        )
        raise InputError(
            f"{header.path} is taken as non-Hermitian, by ST=1 or system.non_hermitian, but "
            f"{fault}. Remove one or the other."
        )
    if not (found := _three_body_file(header.path)):
        return []
    return [
        f"{found} is ignored, since three-body integrals are not supported. The energy is wrong "
        "unless the FCIDUMP is the whole Hamiltonian, as in xTC."
    ]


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
