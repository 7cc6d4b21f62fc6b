"""Measures speed and memory, beside a peer if its executable is given. Use an idle machine.

python -m scripts.benchmark speed --hande PATH ne n2
"""

import time
from pathlib import Path

import click
import numpy as np

from fciqmc_cli.storage.result import Result
from scripts.cases import CASES, run_ours
from scripts.peers import Trace, run_hande, run_neci

EXECUTABLE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)
case_names = click.argument("names", nargs=-1, type=click.Choice(list(CASES)))


@click.group(help=__doc__)
@click.option("--folder", default="build/benchmark", type=click.Path(path_type=Path))
@click.pass_context
def benchmark(context: click.Context, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    context.obj = folder


def _trace(result: Result) -> Trace:
    columns = result.columns
    names = ("population", "projected_numerator", "projected_denominator")
    return Trace(1, columns["seconds"], *(columns[name][:, 0] for name in names))


def _nanoseconds(trace: Trace) -> float:
    """Per walker and step, over the last quarter of the run."""
    last = slice(-len(trace.population) // 4, None)
    return 1e9 * float(trace.seconds_per_step[last].sum() / trace.population[last].sum())


@benchmark.command()
@case_names
@click.option("--hande", type=EXECUTABLE)
@click.option("--neci", type=EXECUTABLE)
@click.pass_obj
def speed(folder: Path, names: tuple[str, ...], hande: Path | None, neci: Path | None) -> None:
    """Time per walker and step, at one attempt per walker."""
    for case in (CASES[name] for name in names or CASES):
        trace = _trace(run_ours(case.like_the_peers(folder), folder)[0])
        ours = _nanoseconds(trace)
        line = f"{case.name}: ours {ours:.1f} ns at {trace.population[-1]:.3g} walkers"
        for label, executable, run in (("HANDE", hande, run_hande), ("NECI", neci, run_neci)):
            if executable and (label == "HANDE" or "molecule" in case.system):
                trace = run(executable, case, case.steps, 1, folder)
                theirs = _nanoseconds(trace)
                line += f"; {label} {theirs:.0f} ns at {trace.population[-1]:.3g}"
                line += f", {theirs / ours:.1f} times ours"
        click.echo(line)


def _large_n2(folder: Path, walkers: float, ranks: int = 1) -> tuple[Result, int]:
    """Started near its natural ratio of walkers to reference amplitude, to settle sooner."""
    settings = CASES["n2"].like_the_peers(folder)
    settings["walkers"] |= {"target": walkers, "initial": walkers / 16}
    settings["semistochastic"]["start"] = 250
    return run_ours(settings | {"stop": {"steps": 400}}, folder, ranks)


@benchmark.command()
@click.pass_obj
def ranks(folder: Path) -> None:
    """Two ranks against one, for N2 at 10^6 walkers."""
    one, two = (_nanoseconds(_trace(_large_n2(folder, 1e6, count)[0])) for count in (1, 2))
    click.echo(f"{one:.1f} ns on one rank, {two:.1f} ns on two: {one / two:.2f} times as fast")


@benchmark.command()
@click.pass_obj
def size(folder: Path) -> None:
    """Time and peak memory of the whole process for N2, from 10^5 to 10^7 walkers."""
    for walkers in (1e5, 1e6, 1e7):
        result, memory = _large_n2(folder, walkers)
        determinants = result.columns["determinants"][-1, 0]
        click.echo(
            f"{walkers:.0e} walkers: {_nanoseconds(_trace(result)):.1f} ns, {determinants} "
            f"determinants, {memory / 1e6:.0f} MB, {memory / determinants:.0f} bytes each"
        )


@benchmark.command()
@click.pass_obj
def overheads(folder: Path) -> None:
    """An almost empty step, a core of 10^5, and reading benzene's FCIDUMP."""
    steps = 500_000
    ring = {"system": {"hubbard": {"lattice": [[2]], "u": 4}}, "walkers": {"target": 10}, "seed": 1}
    started = time.perf_counter()
    result, _ = run_ours(ring | {"stop": {"steps": steps}}, folder)
    click.echo(
        f"almost empty step: {1e6 * np.mean(result.columns['seconds']):.1f} us, or "
        f"{1e6 * (time.perf_counter() - started) / steps:.1f} us with start-up, files and analysis"
    )

    settings = CASES["n2"].like_the_peers(folder)
    settings["walkers"] |= {"target": 1e6, "initial": 6e4}
    settings |= {"semistochastic": {"size": 10**5, "start": 250}, "stop": {"steps": 251}}
    run_ours(settings, folder)
    log = (folder / "ours.log").read_text().splitlines()
    click.echo(next(line for line in log if "built a core" in line))

    settings = CASES["benzene"].like_the_peers(folder) | {"stop": {"steps": 1}}
    started = time.perf_counter()
    run_ours(settings, folder)
    megabytes = CASES["benzene"].fcidump(folder).stat().st_size / 1e6
    click.echo(
        f"benzene, {megabytes:.0f} MB, to the first step: {time.perf_counter() - started:.1f} s"
    )


if __name__ == "__main__":
    benchmark()
