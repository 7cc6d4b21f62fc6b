"""Plots of the properties: bars for orbitals, and maps for pairs."""

from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.analysis.plot import new_figure, save_figure
from fciqmc_cli.properties.summary import Properties

_MOST_TICKS, _MOST_WRITTEN = 14, 6


def plot_properties(found: Properties, path: Path | None) -> Any:
    figure, panels = new_figure(2, 3)
    (occupations, entropies, information), (spins, charges, fragments) = panels
    figure.suptitle(
        f"{found.stored.analysis.result.path}, in {found.orbital_kind}", parse_math=False
    )
    for axes, name in ((occupations, "occupations"), (entropies, "entropies")):
        errors = np.nan_to_num(found.errors[name])
        axes.bar(range(len(errors)), getattr(found, name), yerr=errors)
        axes.set(title=name.capitalize(), xlabel="orbital")
        _number(axes.xaxis, found.orbitals)
    for axes, title, matrix in (
        (information, "Mutual information", found.mutual_information),
        (spins, r"$\langle S_p \cdot S_q \rangle$", found.spin_correlations),
        (charges, "Charge covariance", found.charge_correlations),
    ):
        if matrix is None:
            axes.remove()
            continue
        # The diagonal would outshine the rest.
        _map(
            axes,
            np.ma.array(matrix, mask=np.eye(len(matrix), dtype=bool)),
            title,
            axes is not information,
        )
        axes.set(xlabel="orbital", ylabel="orbital")
        for axis in (axes.xaxis, axes.yaxis):
            _number(axis, found.orbitals)
    if parts := found.fragments:
        _fragments(fragments, parts.names, parts.spin_correlations)
    else:
        fragments.remove()
    if path:
        save_figure(figure, path)
    return figure


def _number(axis: Any, orbitals: list[int]) -> None:
    places = range(0, len(orbitals), -(-len(orbitals) // _MOST_TICKS))
    axis.set_ticks(places, [str(orbitals[place]) for place in places])


def _map(axes: Any, matrix: np.ndarray, title: str, is_signed: bool) -> None:
    most = max(np.abs(np.ma.filled(matrix, 0)).max(), 1e-6)
    colours = "RdBu_r" if is_signed else "Blues"
    image = axes.imshow(matrix, cmap=colours, vmin=-most * is_signed, vmax=most)
    axes.set(title=title, facecolor="lightgrey")
    axes.figure.colorbar(image, ax=axes)


def _fragments(axes: Any, names: list[str], products: np.ndarray) -> None:
    _map(axes, products, r"Fragments: $\langle S_A \cdot S_B \rangle$", True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(range(len(names)), [name[:16] for name in names], parse_math=False)
    for (row, column), value in np.ndenumerate(products) if len(names) <= _MOST_WRITTEN else ():
        colour = "white" if abs(value) > np.abs(products).max() / 2 else "black"
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour)
