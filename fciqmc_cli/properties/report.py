"""Properties as text, HTML and CSV."""

import csv
import math
from pathlib import Path

import numpy as np

from fciqmc_cli.analysis.notation import format_table
from fciqmc_cli.analysis.notebook import html_table, html_warnings
from fciqmc_cli.properties.summary import FragmentProperties, Properties
from fciqmc_cli.storage.exports import exporting

Table = list[list[str]]
_MOST_PAIRS, _MOST_DECIMALS = 10, 6
_OF_ORBITALS = {"occupations": "Occupation", "spin_densities": "Spin density"}
_OF_ORBITALS |= {"entropies": "Entropy"}
_OF_FRAGMENTS = {"electrons": "Electrons", "spin_densities": "Spin density", "spins": "Spin"}
_OF_PAIRS = {
    "mutual_information": "Mutual information",
    "spin_correlations": "<S.S>",
    "charge_correlations": "Charge covariance",
}


def format_properties(found: Properties) -> str:
    parts = [f"{caption}:\n{format_table(rows)}" for caption, rows in _tables(found)]
    warnings = "\n".join(f"Warning: {warning}" for warning in found.warnings)
    return "\n\n".join(filter(None, [_heading(found), *parts, warnings]))


def properties_as_html(found: Properties) -> str:
    (first, rows), *others = _tables(found)
    tables = [(f"{_heading(found)} {first}", rows), *others]
    return "".join(html_table(*table) for table in tables) + html_warnings(found.warnings)


def _heading(found: Properties) -> str:
    analysis = found.stored.analysis
    name = f", {analysis.state.name}" if analysis.state else ""
    bias = found.stored.initiator_error
    included = f", and include {bias:.2g} an orbital for the initiator error" * (bias > 0)
    return (
        f"{analysis.result.path}{name}, in {found.orbital_kind}.\n"
        f"Error bars are one standard error{included}."
    )


def _tables(found: Properties) -> list[tuple[str, Table]]:
    labels = list(map(str, found.orbitals))
    tables = [("Orbitals", _singly(found, "Orbital", labels, _OF_ORBITALS))]
    pairs = np.transpose(np.triu_indices(len(labels), 1))
    strength = found.mutual_information
    strength = np.abs(found.spin_correlations) if strength is None else strength
    strongest = pairs[np.argsort(-strength[tuple(pairs.T)].round(9), kind="stable")[:_MOST_PAIRS]]
    if len(pairs):
        tables.append(("The most correlated pairs", _in_pairs(found, labels, strongest)))
    if parts := found.fragments:
        pairs = np.transpose(np.triu_indices(len(parts.names)))
        tables.append(("Fragments", _singly(parts, "Fragment", parts.names, _OF_FRAGMENTS)))
        tables.append(("Pairs of fragments", _in_pairs(parts, parts.names, pairs)))
    return tables


def _singly(
    holder: Properties | FragmentProperties, kind: str, labels: list[str], titles: dict[str, str]
) -> Table:
    has_spin = np.abs(holder.spin_densities).max() > 10**-_MOST_DECIMALS
    names = [name for name in titles if has_spin or name != "spin_densities"]
    rows = ([label, *(_cell(holder, x, (n,)) for x in names)] for n, label in enumerate(labels))
    return [[kind, *(titles[name] for name in names)], *rows]


def _in_pairs(
    holder: Properties | FragmentProperties, labels: list[str], pairs: np.ndarray
) -> Table:
    names = [name for name in _OF_PAIRS if name in holder.errors]
    rows = (
        [f"{labels[p]}, {labels[q]}", *(_cell(holder, x, (p, q)) for x in names)] for p, q in pairs
    )
    return [["Pair", *(_OF_PAIRS[name] for name in names)], *rows]


def _cell(holder: Properties | FragmentProperties, name: str, place: tuple[int, ...]) -> str:
    """With two digits of the error."""
    value, error = getattr(holder, name)[place], holder.errors[name][place]
    if not math.isfinite(error):
        return f"{value: z.{_MOST_DECIMALS}f}"
    decimals = min(max(1 - math.floor(math.log10(error)), 0), _MOST_DECIMALS)
    return f"{value: z.{decimals}f} +/- {error:.{decimals}f}"


def write_csv(found: Properties, path: Path) -> None:
    """A row for each element of each array."""
    groups: list[tuple[str, Properties | FragmentProperties, list[str]]] = [
        ("", found, list(map(str, found.orbitals)))
    ]
    if found.fragments:
        groups.append(("fragments.", found.fragments, list(map(_as_text, found.fragments.names))))
    with exporting(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["quantity", "first", "second", "value", "error"])
        for prefix, holder, labels in groups:
            for name, errors in holder.errors.items():
                for place, value in np.ndenumerate(getattr(holder, name)):
                    is_ranked = name == "natural_occupations"
                    first, second, *_ = [n + 1 if is_ranked else labels[n] for n in place] + [""]
                    error = errors[place] if math.isfinite(errors[place]) else ""
                    writer.writerow([prefix + name, first, second, value, error])


def _as_text(name: str) -> str:
    """A spreadsheet would take these beginnings for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
