"""Numbers with their errors, and tables, as text."""

import math

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR, Estimate
from fciqmc_cli.analysis.spectrum import Difference
from fciqmc_cli.limit.full_ci import FullCI


def format_estimate(estimate: Estimate) -> str:
    """With two digits of the error."""
    if not math.isfinite(estimate.value):
        return "not available"
    if not math.isfinite(estimate.error):
        return f"{estimate.value:.8f} (no error bar)"
    decimals = min(max(1 - math.floor(math.log10(max(estimate.error, SMALLEST_ERROR))), 0), 10)
    return f"{estimate.value:.{decimals}f} +/- {estimate.error:.{decimals}f}"


def format_full_ci(limit: FullCI) -> str:
    if limit.uncertainty is None:
        return "no bound"
    return format_estimate(Estimate(limit.value, limit.uncertainty))


def format_difference(difference: Difference) -> str:
    if difference.uncertainty is None and math.isfinite(difference.value):
        return f"{difference.value:.4f} (no bound)"
    return format_estimate(Estimate(difference.value, difference.uncertainty or 0))


def format_table(rows: list[list[str]]) -> str:
    """The first row holds the headings. Empty columns are left out."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
