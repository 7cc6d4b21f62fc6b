"""Several results beside the first of them."""

from dataclasses import dataclass, replace

from fciqmc_cli.analysis.notation import format_difference, format_full_ci, format_table
from fciqmc_cli.analysis.spectrum import ELECTRONVOLTS, Difference
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import InputError

_IN_A_HARTREE = {"mEh": 1e3, "eV": ELECTRONVOLTS, "kcal/mol": 627.5094740631}


@dataclass(frozen=True)
class Entry:
    """One state of one result."""

    analysis: Analysis
    result_number: int  # both from 0
    state_number: int
    difference: Difference | None  # from the first entry

    @property
    def label(self) -> str:
        result = self.analysis.result
        is_one_of_several = result.settings.get("states", 1) > 1
        is_one_of_several |= isinstance(result.settings.get("system", {}).get("irrep"), list)
        return f"{result.path}" + f", state {self.state_number + 1}" * is_one_of_several


def difference_between(upper: Analysis, lower: Analysis) -> Difference:
    found = Difference.between(upper.full_ci, lower.full_ci)
    return replace(found, value=upper.best_value - lower.best_value)


def entries_of(analyses: list[Analysis]) -> list[Entry]:
    first = analyses[0]
    return [
        Entry(replace(each, higher=()), n, k, difference_between(each, first) if n or k else None)
        for n, analysis in enumerate(analyses)
        for k, each in enumerate(analysis.states)
    ]


def have_one_unit(analyses: list[Analysis]) -> bool:
    return len({each.result.energy_unit for each in analyses}) == 1


def scales_of(unit: str) -> dict[str, float]:
    """The units in which differences are shown."""
    return _IN_A_HARTREE if unit == "Eh" else {unit: 1.0}


def format_comparison(analyses: list[Analysis]) -> str:
    if not have_one_unit(analyses):
        raise InputError(
            "--table cannot compare a model's units with others, such as hartree. Give one kind."
        )
    unit = analyses[0].result.energy_unit
    scales = scales_of(unit)
    headings = [f"Difference, {name}" for name in list(scales)[:1]] + list(scales)[1:]
    rows, entries = [["Result", "State", "Full CI (95%)", *headings]], entries_of(analyses)
    for entry in entries:
        each, gap = entry.analysis, entry.difference
        gaps = [format_difference(gap.scaled(x)) if gap else "" for x in scales.values()]
        name = each.state.name if each.state else ""
        rows.append([entry.label, name, format_full_ci(each.full_ci), *gaps])
    warnings = [f"Warning: {x.label}: {text}" for x in entries for text in x.analysis.warnings]
    return "\n".join([format_table(rows), *warnings])
