"""From results to corrected energies, with error bars from their scatter."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.api import open_result
from fciqmc_cli.corrections.f12.bases import auxiliary_names
from fciqmc_cli.corrections.f12.integrals import AtomicIntegrals, OrbitalIntegrals
from fciqmc_cli.corrections.f12.r12 import r12_correction
from fciqmc_cli.corrections.f12.singles import occupation_floor, singles_correction
from fciqmc_cli.corrections.f12.state import natural_state
from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.pyscf_molecule import is_relativistic, pyscf_molecule
from fciqmc_cli.storage.density import density_group, read_density_matrices
from fciqmc_cli.storage.files import load_orbitals, reading
from fciqmc_cli.system.system import Orbitals

PARTS = ("energy", "r12", "singles", "total")
# Each result has orbitals of its own, and so its own integrals and perhaps its own reference.
_FREE_TO_DIFFER = ("integrals", "reference", "natural_orbitals")
_NOISY_FLOOR = 3e-6


@dataclass(frozen=True)
class _Source:
    path: Path
    analysis: Analysis
    orbitals: Orbitals
    system: dict[str, Any]


def correct(paths: list[Path], gamma: float, auxiliary: str | None = None) -> dict[str, Any]:
    sources = [_read(path) for path in paths]
    _refuse_a_mixture(sources)
    molecule = pyscf_molecule(json.loads(sources[0].orbitals.molecule))
    if molecule.cart or molecule.pseudo:
        raise InputError(
            f"{paths[0]}: the correction supports neither Cartesian functions nor GTH potentials. "
            "Run without system.molecule.cartesian, and with another system.molecule.ecp or none."
        )
    if is_relativistic(molecule):
        raise InputError(
            f"{paths[0]}: the correction's equations are not relativistic. Run without "
            "system.molecule.relativity, and add the difference that it makes."
        )
    names = auxiliary_names(molecule, auxiliary)
    atomic = AtomicIntegrals(molecule, names, gamma)
    parts, floors = zip(*(_parts(source, atomic) for source in sources), strict=True)
    values, is_noisy = np.array(parts), max(floors) > _NOISY_FLOOR
    warnings = [f"{x.path}: {text}" for x in sources for text in x.analysis.warnings]
    if is_noisy:
        warnings.append(
            f"Natural occupations reach {-max(floors):.1e}, so the density matrices are too noisy "
            "for `singles`, and with it `total`. Run longer, or with more walkers."
        )
    if len(sources) == 1:
        warnings.append("The corrections have no error bar. Give several results, of other seeds.")
    return dict(zip(PARTS, values.mean(axis=0).tolist(), strict=True)) | {
        "errors": _errors(values, sources),
        "gamma": gamma,
        "auxiliary": names,
        "results": len(sources),
        "reliable": not is_noisy and all(source.analysis.reliable for source in sources),
        "warnings": warnings,
    }


def _read(path: Path) -> _Source:
    with reading(path, "result") as file:
        orbitals, system = load_orbitals(file), json.loads(file.attrs["system"])
        if not orbitals:
            raise InputError(
                f"{path} holds no geometry or basis, which the correction's integrals need. Run "
                "with system.molecule in place of an FCIDUMP or a model."
            )
        density_group(file, path)  # refused now, and not after the integrals
    system = {key: value for key, value in system.items() if key not in _FREE_TO_DIFFER}
    return _Source(path, open_result(path), orbitals, system)


def _refuse_a_mixture(sources: list[_Source]) -> None:
    first = sources[0]
    seeds: dict[int, Path] = {}
    for source in sources:
        if differing := [key for key in first.system if source.system[key] != first.system[key]]:
            raise InputError(
                f"{source.path} and {first.path} differ in {', '.join(differing)}, so they cannot "
                "be averaged. Correct each by itself."
            )
        seed = source.analysis.result.settings["seed"]
        if seed in seeds:
            raise InputError(
                f"{source.path} and {seeds[seed]} have the same seed, so their scatter would be "
                "no error bar. Leave one out."
            )
        seeds[seed] = source.path


def _parts(source: _Source, atomic: AtomicIntegrals) -> tuple[list[float], float]:
    state = natural_state(source.orbitals, read_density_matrices(source.path))
    integrals = OrbitalIntegrals(atomic, state)
    parts = [source.analysis.energy.value]
    parts += [r12_correction(state, integrals), singles_correction(state, integrals)]
    return [*parts, sum(parts)], occupation_floor(state)


def _errors(values: np.ndarray, sources: list[_Source]) -> dict[str, float | None]:
    """A few results may agree by chance, so the energy's own error bars set a floor."""
    count = len(sources)
    own = math.hypot(*(source.analysis.energy.error for source in sources)) / count
    errors = np.array([own, math.nan, math.nan, math.nan])
    if count > 1:
        errors = np.fmax(values.std(axis=0, ddof=1) / math.sqrt(count), [own, 0, 0, own])
    return {
        name: x if math.isfinite(x) else None
        for name, x in zip(PARTS, errors.tolist(), strict=True)
    }
