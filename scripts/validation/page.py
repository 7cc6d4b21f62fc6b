"""What a case finds, and its place on the validation page or beside it."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fciqmc_cli.analysis.plot import new_figure, save_figure

PAGE = Path("docs/validation.md")
_FOLDER = PAGE.with_suffix("")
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
        self._rows, self._plots = [headings], plots

    def row(self, *cells: object) -> None:
        self._rows.append(tuple(map(str, cells)))

    def publish(self, name: str) -> str:
        """Stores the table in one place, and returns it as Markdown.

        That place is between the marks `<!-- name -->` and `<!-- end -->` if the page has them,
        and otherwise a CSV file in the folder beside the page, where the plots go too.
        """
        headings, *rows = self._rows
        lines = [f"| {' | '.join(row)} |\n" for row in self._rows]
        table = lines[0] + "|---" * len(headings) + "|\n" + "".join(lines[1:])
        marked = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        page, marks = marked.subn(lambda _: f"\n{table}\n", PAGE.read_text(), count=1)
        _FOLDER.mkdir(exist_ok=True)
        if marks:
            PAGE.write_text(page)
        else:
            with (_FOLDER / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows([headings, *rows])
        if self._plots:
            self._draw(_FOLDER / f"{name}.png")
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
        save_figure(figure, path)


CASES: dict[str, Callable[[], Findings]] = {}


def case(function: Callable[[], Findings]) -> None:
    CASES[function.__name__.replace("_", "-")] = function
