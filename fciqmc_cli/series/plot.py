"""The picture of a scan."""

from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.analysis.notation import format_difference
from fciqmc_cli.analysis.plot import new_figure, save_figure
from fciqmc_cli.series.bond import WAVENUMBERS, diatomic
from fciqmc_cli.series.findings import Findings
from fciqmc_cli.series.point import Point

_BARS = {"marker": "o", "markersize": 4, "capsize": 2}


def plot_scan(findings: Findings, path: Path) -> None:
    figure, ((axes,),) = new_figure(1, 1)
    points, places = findings.finished, _places(findings, axes)
    has_fit = findings.bond or findings.coupling
    is_curve = not (has_fit or any(isinstance(point.value, str) for point in points))
    states = max(len(point.energies) for point in points)
    for state in range(states):
        drawn = sorted(
            (
                (x, point.energies[state].total)
                for x, point in zip(places, points, strict=True)
                if point.energies[state:]
            ),
            key=lambda pair: pair[0],
        )
        axes.errorbar(
            [x for x, _ in drawn],
            [limit.value for _, limit in drawn],
            [limit.uncertainty or 0 for _, limit in drawn],
            linestyle="-" if is_curve or state else "",
            label=f"state {state + 1}" if states > 1 else f"{findings.level}, 95%",
            **_BARS,
        )
        if unbounded := [(x, limit.value) for x, limit in drawn if limit.uncertainty is None]:
            axes.plot(*zip(*unbounded, strict=True), "rx", markersize=10, label="no bound")
    _draw_fit(axes, findings, places)
    axes.set_ylabel(f"energy ({findings.unit})")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(fontsize="small")
    save_figure(figure, path)


def _distance(point: Point) -> float:
    pair = diatomic(point)
    assert pair
    return pair[1]


def _places(findings: Findings, axes: Any) -> list[float]:
    """Along the x axis, which it labels."""
    values = [point.value for point in findings.finished]
    if findings.bond:  # the variable may be half of it
        axes.set_xlabel(f"bond length ({findings.bond.unit})")
        return [_distance(point) for point in findings.finished]
    axes.set_xlabel(findings.variation.name, parse_math=False)
    if any(isinstance(value, str) for value in values):
        axes.set_xticks(range(len(values)), list(map(str, values)), parse_math=False)
        return list(range(len(values)))
    if findings.variation.key == "system.multiplicity":
        axes.set_xticks(values)
    return list(map(float, values))


def _draw_fit(axes: Any, findings: Findings, places: list[float]) -> None:
    names = {point.state.name for point in findings.finished if point.state}
    title = names.pop() if len(names) == 1 else ""
    if bond := findings.bond:
        x = np.linspace(*bond.minimum.fit.span, 200)
        axes.plot(x, bond.minimum.fit.energy(x), color="grey", linewidth=1, label="fit")
        curve = sorted(
            (r, each.total.value) for r, each in zip(places, findings.finished, strict=True)
        )
        for beyond in ([p for p in curve if p[0] <= x[0]], [p for p in curve if p[0] >= x[-1]]):
            axes.plot(*zip(*beyond, strict=True), ":", color="grey", linewidth=1)
        title = (
            f"$r_e$ = {format_difference(bond.length)}, "
            f"$\\omega_e$ = {format_difference(bond.frequency)} /cm"
        )
    elif coupling := findings.coupling:
        x = np.linspace(min(places), max(places), 200)
        axes.plot(x, coupling.energy(x), color="grey", linewidth=1, label="J S (S + 1) / 2")
        scale, unit = (WAVENUMBERS, "/cm") if findings.unit == "Eh" else (1.0, findings.unit)
        title = f"J = {format_difference(coupling.j.scaled(scale))} {unit}"
    axes.set_title(title.replace("+/-", "\N{PLUS-MINUS SIGN}"), fontsize="medium")
