"""An analysis as HTML, for notebooks. All text is escaped, since some of it is the user's."""

from collections.abc import Sequence
from html import escape

from fciqmc_cli.analysis.notation import format_difference, format_estimate, format_full_ci
from fciqmc_cli.analysis.spectrum import ELECTRONVOLTS
from fciqmc_cli.analysis.summary import Analysis


def analysis_as_html(analysis: Analysis) -> str:
    result = analysis.result
    rows = [["State", "Full CI (95%)", "Energy", "Estimator", "Excitation, eV"]]
    for each in analysis.states:
        gap = each.excitation
        rows.append(
            [
                each.state.name if each.state else "",
                format_full_ci(each.full_ci),
                format_estimate(each.energy),
                each.best + ("" if each.reliable else ", not reliable"),
                format_difference(gap.scaled(ELECTRONVOLTS)) if gap else "",
            ]
        )
    caption = f"{result.path}: {result.steps} steps, energies in {result.energy_unit}"
    return html_table(caption, rows) + html_warnings(analysis.warnings)


def html_table(caption: str, rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings. Empty columns are left out."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    lines = []
    for number, row in enumerate(zip(*columns, strict=True)):
        tag = "td" if number else "th"
        cells = (f"<{tag}>{_text(cell.replace('+/-', '±'))}</{tag}>" for cell in row)
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table><caption>{_text(caption)}</caption>{''.join(lines)}</table>"


def html_warnings(warnings: Sequence[str]) -> str:
    return "".join(f"<p><b>Warning:</b> {_text(warning)}</p>" for warning in warnings)


def _text(words: str) -> str:
    """A dollar sign in an element of its own starts no formula."""
    return escape(words).replace("$", "<span>$</span>")
