"""Scans and sums as text, and a scan as CSV."""

import csv
from collections.abc import Iterator
from pathlib import Path

from fciqmc_cli.analysis.comparison import scales_of
from fciqmc_cli.analysis.notation import format_difference, format_full_ci, format_table
from fciqmc_cli.analysis.spectrum import Difference
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.series.bond import WAVENUMBERS, Bond
from fciqmc_cli.series.combination import Combination
from fciqmc_cli.series.findings import Findings
from fciqmc_cli.series.spin_ladder import Coupling
from fciqmc_cli.storage.exports import exporting

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def format_scan(findings: Findings) -> str:
    scales = list(scales_of(findings.unit).items())[:2]
    headings = [f"Above the lowest, {scales[0][0]}", *(name for name, _ in scales[1:])]
    rows = [[findings.variation.name, "State", f"{findings.level} (95%)", *headings]]
    bounded = [point.total for point in findings.points if point.is_bounded]
    lowest = min(bounded, key=lambda limit: limit.value, default=None)
    for point in findings.points:
        for each in point.energies:
            limit, name = each.total, each.state.name if each.state else ""
            gap = Difference.between(limit, lowest) if lowest and limit is not lowest else None
            gaps = [format_difference(gap.scaled(scale)) if gap else "" for _, scale in scales]
            rows.append([str(point.value), name, format_full_ci(limit), *gaps])
        if not point.energies:
            rows.append([str(point.value), "", point.status, *[""] * len(scales)])
    lines = [format_table(rows)]
    lines += _bond_lines(findings.bond) if findings.bond else ()
    lines += _coupling_lines(findings.coupling, findings.unit) if findings.coupling else ()
    return "\n".join([*lines, *findings.notes, *(f"Warning: {x}" for x in findings.warnings)])


def _bond_lines(bond: Bond) -> Iterator[str]:
    minimum, masses = bond.minimum, " and ".join(f"{mass:.4f}" for mass in bond.masses)
    yield f"r_e: {format_difference(bond.length)} {bond.unit}"
    yield f"omega_e: {format_difference(bond.frequency)} /cm, for masses of {masses}"
    share = minimum.from_form[1] / minimum.uncertainties[1]
    yield (
        f"The fit has degree {minimum.fit.polynomial.degree()} and takes {minimum.points} points. "
        + ("Closer points" if share > 0.5 else "A lower stop.accuracy")
        + " would narrow it most."
    )


def _coupling_lines(coupling: Coupling, unit: str) -> Iterator[str]:
    scales = {"mEh": 1e3, "/cm": WAVENUMBERS} if unit == "Eh" else {unit: 1.0}
    values = (f"{format_difference(coupling.j.scaled(x))} {name}" for name, x in scales.items())
    yield f"J: {' = '.join(values)}, in H = J S_A . S_B"
    if coupling.departure is None:
        yield "J has a meaning only if two centres are coupled, which a third spin would test."


def format_combination(combination: Combination) -> str:
    rows = [["Weight", "Result", "State", "Full CI (95%)"]] + [
        [f"{x.weight:g}", str(x.file), x.state, format_full_ci(x.full_ci)]
        for x in combination.terms
    ]
    total, unit = Difference(combination.value, combination.uncertainty), combination.unit
    scales = {unit: 1.0}
    if (
        abs(sum(x.weight * x.full_ci.value for x in combination.terms))
        < max(abs(x.full_ci.value * x.weight) for x in combination.terms) / 2
    ):  # a difference, and no total energy
        scales |= {name: x for name, x in scales_of(unit).items() if name != "mEh"}
    values = " = ".join(
        f"{format_difference(total.scaled(x))} {name}" for name, x in scales.items()
    )
    lines = [format_table(rows), f"{'Sum' if combination.formula is None else 'Limit'}: {values}"]
    if combination.formula is not None:
        lines.append(
            f"Reference energies add {combination.constant:.6f}. Of the uncertainty, "
            f"{combination.formula:.6f} is that of the extrapolation's formula."
        )
    return "\n".join(lines + [f"Warning: {warning}" for warning in combination.warnings])


def write_csv(findings: Findings, path: Path) -> None:
    headings = [findings.variation.name, "full_ci", "uncertainty", "state", "status", "file"]
    rows: list[list[object]] = [
        [*headings, *["nevpt2", "nevpt2_uncertainty"] * findings.has_nevpt2]
    ]
    for point in findings.points:
        for each in point.energies or [None]:
            own, total = (_cells(x) for x in ((each.full_ci, each.total) if each else (None, None)))
            name = each and each.state and each.state.name
            rows.append([point.value, *own, name, point.status, str(point.file)])
            rows[-1] += total * findings.has_nevpt2
    with exporting(path) as draft, draft.open("w", newline="", errors="replace") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


def _cells(limit: FullCI | None) -> list[object]:
    return [limit.as_json()["value"], limit.uncertainty] if limit else [None, None]


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_MARKS) else cell
