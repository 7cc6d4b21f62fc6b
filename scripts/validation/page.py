"""What a case finds, and its place on the validation page."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fciqmc_cli.analysis.plot import new_figure, save_figure

PAGE = Path("docs/validation.md")
Point = tuple[float, float, float]  # x, y and the error of y


@dataclass
class Plot:
    x_label: str
    y_label: str
    x_scale: str = "log"
    y_scale: str = "linear"
    curves: dict[str, list[Point]] = field(default_factory=dict)

    def add(self, curve: str, x: float, y: float, error: float = 0) -> None:
        self.curves.setdefault(curve, []).append((x, y, error))


class Findings:
    def __init__(self, *headings: str, plots: tuple[Plot, ...] = ()) -> None:
        self._rows, self._plots = [headings, ("---",) * len(headings)], plots

    def row(self, *cells: object) -> None:
        self._rows.append(tuple(map(str, cells)))

    def publish(self, name: str) -> str:
        """Replaces what stands between this case's marks on the page, and returns the table."""
        table = text = "".join(f"| {' | '.join(row)} |\n" for row in self._rows)
        if self._plots:
            self._draw(PAGE.with_suffix("") / f"{name}.png")
            text += f"\n![{self._plots[0].y_label}]({PAGE.stem}/{name}.png)\n"
        marked = f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        page = re.sub(marked, lambda _: f"\n{text}\n", PAGE.read_text(), count=1, flags=re.DOTALL)
        PAGE.write_text(page)
        return table

    def _draw(self, path: Path) -> None:
        figure, (panels,) = new_figure(1, len(self._plots))
        for axes, plot in zip(panels, self._plots, strict=True):
            for label, points in plot.curves.items():
                x, y, errors = zip(*sorted(points), strict=True)
                axes.errorbar(x, y, errors, marker="o", markersize=3, capsize=2, label=label)
            axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
            axes.set(xscale=plot.x_scale, yscale=plot.y_scale)
            axes.legend(fontsize="small")
        path.parent.mkdir(exist_ok=True)
        save_figure(figure, path)


CASES: dict[str, Callable[[], Findings]] = {}


def case(function: Callable[[], Findings]) -> None:
    CASES[function.__name__.replace("_", "-")] = function
