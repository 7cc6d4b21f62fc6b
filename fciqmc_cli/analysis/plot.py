"""Plots of a run: population, energies and the blocking curve."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.analysis.comparison import entries_of
from fciqmc_cli.analysis.estimators import PREFERENCE
from fciqmc_cli.analysis.notation import format_estimate, format_full_ci
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import InputError
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.storage.exports import exporting

_POINTS = 1000


def new_figure(rows: int, panels: int) -> tuple[Any, Any]:
    try:
        from fciqmc_cli.analysis.figure import Figure
    except ImportError:
        raise InputError("--plot needs matplotlib: pip install matplotlib") from None
    figure = Figure(figsize=(4.6 * panels, 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, panels, squeeze=False)


def format_of(figure: Any, path: Path) -> str:
    kind = path.suffix.removeprefix(".").lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"--plot {path}: end the name with .png, .pdf or .svg.")
    return kind


def save_figure(figure: Any, path: Path) -> None:
    kind = format_of(figure, path)
    with exporting(path) as draft:
        figure.savefig(draft, format=kind, dpi=130)


def plot_analyses(analyses: list[Analysis], path: Path | None) -> Any:
    """A row for each state of each result. Returns the figure."""
    entries = entries_of(analyses)
    drawings: list[Callable[[Any, Analysis], None]] = [_population, _energies, _blocking]
    drawings += [_windows] if analyses[0].reweighting else []
    if any(len(entry.analysis.full_ci.rungs) > 1 for entry in entries):
        drawings.append(lambda axes, x: _ladder(axes, x.full_ci, x.result.energy_unit))
    figure, rows = new_figure(len(entries), len(drawings))
    for entry, panels in zip(entries, rows, strict=True):
        panels[0].set_title(entry.label, parse_math=False, fontsize="medium")
        if entry.analysis.result.steps:
            for axes, draw in zip(panels, drawings, strict=True):
                draw(axes, entry.analysis)
    if path:
        save_figure(figure, path)
    return figure


def plot_ladder(limit: FullCI, path: Path, unit: str = "Eh") -> None:
    figure, ((axes,),) = new_figure(1, 1)
    _ladder(axes, limit, unit)
    save_figure(figure, path)


def _ladder(axes: Any, limit: FullCI, unit: str) -> None:
    if not limit.rungs:
        return
    _error_bars(axes, {rung.walkers: Estimate(rung.value, rung.error) for rung in limit.rungs})
    if width := limit.uncertainty:
        axes.axhline(limit.value, color="black", linewidth=0.8)
        axes.axhspan(limit.value - width, limit.value + width, color="grey", alpha=0.25)
    axes.set_title(f"Full CI: {format_full_ci(limit)}", fontsize="medium")
    walkers_along_x(axes)
    axes.set_ylabel(f"energy ({unit})")


def walkers_along_x(axes: Any) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator

    axes.set(xscale="log", xlabel="walkers")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=EngFormatter(sep=""))
    axes.tick_params("x", which="minor", labelbottom=False)


def _error_bars(axes: Any, points: dict[Any, Estimate]) -> None:
    values, errors = zip(*((each.value, each.error) for each in points.values()), strict=True)
    axes.ticklabel_format(useOffset=False)
    axes.errorbar(list(points), values, errors, marker="o", markersize=3, capsize=2)


def _windows(axes: Any, analysis: Analysis) -> None:
    if analysis.reweighting:
        _error_bars(axes, analysis.reweighting.curve)
        axes.axvline(analysis.reweighting.window, color="grey", linestyle=":")
        axes.set(
            xscale="symlog",
            xlabel="reweighting window (steps)",
            ylabel=f"energy ({analysis.result.energy_unit})",
        )


def _binned(values: np.ndarray) -> np.ndarray:
    """Means of consecutive steps, of the first replica."""
    values = values.reshape(len(values), -1)[:, 0]
    width = max(1, len(values) // _POINTS)
    return values[len(values) % width :].reshape(-1, width).mean(axis=1)


def _population(axes: Any, analysis: Analysis) -> None:
    columns = analysis.result.columns
    for name in ("population", "determinants", "initiators"):
        axes.semilogy(_binned(columns["step"]), _binned(columns[name]), label=name)
    axes.axvline(analysis.start, color="grey", linestyle=":", label="start of averages")
    axes.set(xlabel="step", ylabel="number")
    axes.legend()


def _energies(axes: Any, analysis: Analysis) -> None:
    columns = analysis.result.columns
    steps = _binned(columns["step"])
    curves = {"shift": _binned(columns["shift"])}
    for name in PREFERENCE[::-1]:
        if f"{name}_numerator" in columns:
            with np.errstate(divide="ignore", invalid="ignore"):
                parts = (_binned(columns[f"{name}_{x}"]) for x in ("numerator", "denominator"))
                curves[name] = np.divide(*parts)
    for name, curve in curves.items():
        axes.plot(steps, curve, label=name, linewidth=0.8, alpha=0.4 if name == "shift" else 1)
    axes.axvline(analysis.start, color="grey", linestyle=":")
    spread = np.std(curves["projected"][steps >= min(analysis.start, steps[-1])])
    if np.isfinite(spread + analysis.energy.value) and spread > 1e-12:
        axes.axhline(analysis.energy.value, color="black", linewidth=0.8)
        axes.set_ylim(analysis.energy.value - 10 * spread, analysis.energy.value + 20 * spread)
    axes.ticklabel_format(useOffset=False)
    verdict = "" if analysis.reliable else " (not reliable)"
    axes.set_title(format_estimate(analysis.energy) + verdict, fontsize="medium")
    axes.set(xlabel="step", ylabel=f"energy ({analysis.result.energy_unit})")
    axes.legend()


def _blocking(axes: Any, analysis: Analysis) -> None:
    curve = analysis.energy.blocking
    if curve is None:
        return
    axes.errorbar(curve.lengths, curve.errors, curve.uncertainties, marker="o", markersize=3)
    axes.axhline(curve.error, color="black", linewidth=0.8)
    if curve.chosen_length:
        axes.axvline(curve.chosen_length, color="grey", linestyle=":")
    axes.set_xscale("log", base=2)
    label = f"error of the {analysis.best} energy ({analysis.result.energy_unit})"
    axes.set(xlabel="steps in a block", ylabel=label)
