"""The properties of one state of a result, with their error bars."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR
from fciqmc_cli.errors import InputError
from fciqmc_cli.properties import further_run
from fciqmc_cli.properties.fragments import FragmentSums
from fciqmc_cli.properties.jackknife import FEWEST_BATCHES, with_errors
from fciqmc_cli.properties.quantities import Arrays, orbital_properties
from fciqmc_cli.properties.stored import StoredState, read_state
from fciqmc_cli.settings.fragments import Fragments, checked_fragments
from fciqmc_cli.settings.system import stored_source
from fciqmc_cli.steps.correlations import Correlations

_NO_ERRORS = (
    "There are no error bars, since the density matrices are of too few samples or of an earlier "
    "release. Continue the run with --restart and more stop.steps."
)
_NOT_SAMPLED = (
    "There is no mutual information, since an earlier release began the density matrices. Continue "
    "the run with --restart, another seed and more stop.steps."
)
_NOT_DEFINED = (
    "There is no mutual information, which spin-adapted walkers give only for a singlet. Set "
    "system.spin_adapted: false."
)
_SINGLES_OUTSIDE_CORE = (
    "The error bars may be several times too narrow, since the run turned its orbitals and its "
    "core lacks the reference's singles. Run it with the default semistochastic.space, or with "
    "system.orbitals: given."
)
# How far the density matrices of two runs of one state may differ: beyond their error bars, by the
# initiator errors of different orbitals.
_ERROR_BARS, _INITIATOR_ERROR = 5, 0.02
_UNSEEN_RELAXATION = 1e-6  # the least error bar, since a run without noise may still be settling


@dataclass(frozen=True)
class FragmentProperties:
    names: list[str]
    electrons: np.ndarray
    spin_densities: np.ndarray
    spins: np.ndarray
    spin_correlations: np.ndarray
    charge_correlations: np.ndarray
    errors: Arrays


@dataclass(frozen=True)
class Properties:
    """Over the input's active orbitals. `errors` has an array for each array, NaN if unknown."""

    stored: StoredState = field(repr=False)
    occupations: np.ndarray
    spin_densities: np.ndarray
    natural_occupations: np.ndarray
    entropies: np.ndarray
    spin_correlations: np.ndarray
    charge_correlations: np.ndarray
    errors: Arrays
    warnings: list[str]
    mutual_information: np.ndarray | None = None
    fragments: FragmentProperties | None = None

    def __repr__(self) -> str:
        from fciqmc_cli.properties.report import format_properties

        return format_properties(self)

    def _repr_html_(self) -> str:
        from fciqmc_cli.properties.report import properties_as_html

        return properties_as_html(self)

    @property
    def orbitals(self) -> list[int]:
        """The input's numbers, from 1."""
        return (self.stored.active + 1).tolist()

    @property
    def orbital_kind(self) -> str:
        source = stored_source(self.stored.analysis.result.settings["system"])
        return source.orbital_kind if source else "the orbitals of the FCIDUMP"

    def plot(self, path: Path | str | None = None) -> Any:
        """A matplotlib figure, also saved if there is a `path`."""
        from fciqmc_cli.properties.plot import plot_properties

        return plot_properties(self, None if path is None else Path(path))

    def write_molden(self, path: Path | str) -> None:
        from fciqmc_cli.properties.molden import write_molden

        write_molden(self.stored, Path(path))

    def as_json(self) -> dict[str, Any]:
        analysis, parts = self.stored.analysis, self.fragments
        absent = {"mutual_information": None}
        values = absent | _listed({name: getattr(self, name) for name in self.errors})
        errors = absent | _listed(self.errors)
        of_parts = {name: getattr(parts, name) for name in parts.errors} if parts else {}
        empty: dict[str, Any] = {"spin_correlations": []}
        return {
            "file": str(analysis.result.path),
            "state": analysis.state and analysis.state.as_json(),
            "orbital_kind": self.orbital_kind,
            "orbitals": self.orbitals,
            **values,
            "fragments": {"names": parts.names if parts else []} | empty | _listed(of_parts),
            "errors": errors | {"fragments": empty | _listed(parts.errors if parts else {})},
            "initiator_error": self.stored.initiator_error,
            "warnings": self.warnings,
        }


def _listed(arrays: Arrays) -> dict[str, Any]:
    return {
        name: np.where(np.isfinite(x), x, np.array(None)).tolist() for name, x in arrays.items()
    }


def read_properties(
    path: Path | str, state: int = 0, fragments: Mapping[str, Any] | None = None
) -> Properties:
    """`state` counts from 0, as `Analysis.states` does. `fragments` replace those of the input."""
    stored = read_state(Path(path), state)
    found = _of_orbitals(stored)
    if fragments is not None:
        try:
            found = _with_fragments(found, checked_fragments(fragments))
        except ValueError as error:
            raise InputError(f"fragments: {error}.") from None
    elif given := stored.analysis.result.settings.get("fragments"):
        found = _with_fragments(found, given)
    if found.mutual_information is not None:
        return found
    if stored.analysis.result.is_spin_adapted and (name := stored.analysis.state) and name.ms2:
        return _warned(found, _NOT_DEFINED)
    if stored.analysis.result.in_natural_orbitals:
        return _with_further_run(found, state)
    return _warned(found, _NOT_SAMPLED)


def _warned(found: Properties, *warnings: str) -> Properties:
    return replace(found, warnings=[*found.warnings, *warnings])


def _estimates(
    function: Callable[[Correlations], Arrays], stored: StoredState, sizes: np.ndarray
) -> tuple[Arrays, Arrays]:
    """`sizes` counts the orbitals behind each index, whose initiator errors add in quadrature."""
    values, errors = with_errors(lambda row: function(stored.correlations(row)), stored.batches)
    for name, error in errors.items():
        terms = sizes if error.ndim == 1 else np.outer(sizes, sizes)
        # What has no noise is fixed by symmetry, and so has no initiator error either.
        bias = stored.initiator_error * np.sqrt(terms) * (error > SMALLEST_ERROR)
        errors[name] = np.maximum(np.hypot(error, bias), _UNSEEN_RELAXATION)
    return values, errors


def _of_orbitals(stored: StoredState) -> Properties:
    values, errors = _estimates(orbital_properties, stored, np.ones(len(stored.active)))
    warnings = [*stored.analysis.doubts, *stored.analysis.remarks]
    warnings += [_NO_ERRORS] * (len(stored.batches) < FEWEST_BATCHES)
    result = stored.analysis.result
    space = (result.settings["semistochastic"] or {}).get("space")
    if result.in_natural_orbitals and stored.initiator_error and space not in ("populated", "cisd"):
        warnings.append(_SINGLES_OUTSIDE_CORE)
    arrays: dict[str, Any] = values
    return Properties(stored, errors=errors, warnings=warnings, **arrays)


def _with_fragments(found: Properties, fragments: Fragments) -> Properties:
    stored = found.stored
    result = stored.analysis.result
    source = stored_source(result.settings["system"])
    is_picked = any(pick["key"] == "system.hubbard.basis" for pick in result.method)
    is_free = is_picked or getattr(source, "basis", None) == "auto"
    if is_free and getattr(source, "named_basis", None) == "momentum":
        raise InputError(
            f"fragments list sites, but {result.path} was run in plane waves. Run it again with "
            "system.hubbard.basis: site; or with momentum, if they are to list those."
        )
    sums = FragmentSums(fragments, stored)
    values, errors = _estimates(sums.properties, stored, sums.sizes)
    parts = FragmentProperties(list(fragments), errors=errors, **values)
    return replace(_warned(found, *sums.warnings), fragments=parts)


def _with_further_run(found: Properties, state: int) -> Properties:
    """Takes the mutual information from it, if it has the same orbitals and the same state."""
    path = further_run.path_for(found.stored.analysis.result)
    lacking = "There is no mutual information, since the run turned its orbitals"
    if not further_run.has_ended(path):
        return _warned(
            found,
            f"{lacking}. `fciqmc properties` gets it from a further run in the input's, which has "
            "not ended: repeat that command, perhaps with more --time. Or run with "
            "system.orbitals: given.",
        )
    other = _of_orbitals(read_state(path, state))
    if other.mutual_information is None or not _are_alike(found, other):
        return _warned(
            found,
            f"{lacking}, and {path} has not found the same state in the input's. Remove that file "
            "and its checkpoint to try again, or run with system.orbitals: given.",
        )
    new = (x for x in other.warnings if x not in found.warnings)
    return replace(
        _warned(found, *(f"{path}, for the mutual information: {x}" for x in new)),
        mutual_information=other.mutual_information,
        errors=found.errors | {"mutual_information": other.errors["mutual_information"]},
    )


def _are_alike(one: Properties, other: Properties) -> bool:
    if not further_run.have_same_orbitals(one.stored, other.stored):
        return False
    for name in ("occupations", "entropies", "spin_correlations", "charge_correlations"):
        error = np.nan_to_num(np.hypot(one.errors[name], other.errors[name]))
        gap = np.abs(getattr(one, name) - getattr(other, name))
        if (gap > _ERROR_BARS * error + _INITIATOR_ERROR).any():
            return False
    return True
