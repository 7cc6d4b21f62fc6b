"""Looks for hidden lower states: `run` beside dense diagonalisation, in degenerate sectors.

python -m scripts.degenerate_sweep --seed 1 --cases 200
"""

import collections
import tempfile
import time
from pathlib import Path
from typing import Any

import click

import fciqmc_cli
from scripts.degenerate_cases import Sector, degenerate_sector

# The defaults take so small a sector whole. The others make the walkers do the work.
WAYS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "sampled": {"semistochastic": {"size": 150}, "stop": {"accuracy": 1e-3, "steps": 2000}},
    "fixed": {"walkers": {"target": 1e4}, "stop": {"error": 1e-4, "steps": 4000}},
}
_ROUNDING = 1e-7


def verdict(sector: Sector, way: str = "defaults") -> str:
    with tempfile.TemporaryDirectory() as name:
        output = {"file": Path(name) / "result.h5"}
        settings = {"system": sector.system(Path(name)), "seed": 1, "output": output}
        try:
            analysis = fciqmc_cli.run(settings | WAYS[way])
        except fciqmc_cli.FciqmcError as error:
            return f"refused: {error}"
    limit, state = analysis.full_ci, analysis.state
    if limit.uncertainty is None:
        return "no bound"
    assert state
    meant = sector.lowest(sector.multiplicity - 1) if sector.multiplicity else sector.ground
    # A closed-shell singlet is kept on purpose, if the state below it is named.
    is_kept = not sector.multiplicity and state.spin_squared == 0 and state.lower is not None
    if is_kept and state.lower and state.irrep:
        if not abs(state.lower.energy - meant) <= (limit.value - meant) / 4:
            return f"WRONG: names a state {state.lower.energy - meant:.1e} from the lowest"
        meant = sector.lowest(0, state.irrep - 1 if sector.form == "labels" else None)
    allowed = limit.uncertainty + _ROUNDING
    if abs(limit.value - meant) > allowed:
        return f"WRONG: {limit.value - meant:.1e} +/- {limit.uncertainty:.1e}"
    ms2 = None if state.spin_squared is None else round((4 * state.spin_squared + 1) ** 0.5) - 1
    if ms2 is not None and not sector.multiplicity and sector.lowest(ms2) > limit.value + allowed:
        return f"WRONG: the right energy, but not of a {state.name}"
    return "right" if limit.reached is not False else f"wide: +/- {limit.uncertainty:.1e}"


@click.command(help=__doc__)
@click.option("--seed", default=1)
@click.option("--cases", default=200)
@click.option("--first", default=0, help="Skip so many cases, to continue.")
@click.option("--way", type=click.Choice(list(WAYS)), default="defaults")
@click.option("--matrix", default=1500, help="The most determinants of one irrep.")
def main(seed: int, cases: int, first: int, way: str, matrix: int) -> None:
    counts: collections.Counter[str] = collections.Counter()
    for number in range(first, cases):
        sector = degenerate_sector(seed, number, matrix)
        started, found = time.process_time(), verdict(sector, way)
        click.echo(f"{number} {sector}: {found} ({time.process_time() - started:.1f} s)")
        counts[found.split(":")[0]] += 1
    for outcome, count in sorted(counts.items()):
        click.echo(f"{count:5} {outcome}")
    raise SystemExit(bool(counts["WRONG"]))


if __name__ == "__main__":
    main()
