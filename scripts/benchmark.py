"""Measures speed and memory, beside a peer if its executable is given. Use an idle machine.

python -m scripts.benchmark speed --hande PATH ne n2
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from fciqmc_cli.analysis.blocking import estimate
from fciqmc_cli.analysis.estimators import ratio
from fciqmc_cli.calculation.display import Display
from fciqmc_cli.calculation.setup import set_up
from fciqmc_cli.calculation.start import start_fresh
from fciqmc_cli.input.loader import validate
from fciqmc_cli.input.settings import DensitySettings
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps.plan import make_plan
from fciqmc_cli.storage.checkpoint import checkpoint_path
from fciqmc_cli.storage.result import Result
from scripts.cases import CASES, Case, run_ours
from scripts.peers import Trace, run_hande, run_neci

_SETTLING_STEPS = 700
EXECUTABLE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)
case_names = click.argument("names", nargs=-1, type=click.Choice(list(CASES)))


@click.group(help=__doc__)
@click.option("--folder", default="build/benchmark", type=click.Path(path_type=Path))
@click.pass_context
def benchmark(context: click.Context, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    context.obj = folder


def _peers(
    case: Case, hande: Path | None, neci: Path | None
) -> Iterator[tuple[str, Path, Callable[..., Trace]]]:
    if hande:
        yield "HANDE", hande, run_hande
    if neci and "molecule" in case.system:
        yield "NECI", neci, run_neci


def _trace(result: Result, estimator: str = "projected") -> Trace:
    names = ("population", f"{estimator}_numerator", f"{estimator}_denominator")
    return Trace(1, result.columns["seconds"], *(result.columns[name][:, 0] for name in names))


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
        for label, program, run in _peers(case, hande, neci):
            trace = run(program, case, case.steps, 1, folder)
            theirs = _nanoseconds(trace)
            line += f"; {label} {theirs:.0f} ns at {trace.population[-1]:.3g}"
            line += f", {theirs / ours:.1f} times ours"
        click.echo(line)


@benchmark.command()
@case_names
@click.option("--hande", type=EXECUTABLE)
@click.option("--neci", type=EXECUTABLE)
@click.option("--steps", default=10_000, help="For each program.")
@click.pass_obj
def efficiency(
    folder: Path, names: tuple[str, ...], hande: Path | None, neci: Path | None, steps: int
) -> None:
    """1 / (error^2 x seconds) after equilibration: our defaults, and the peers' tuned inputs."""
    for case in (CASES[name] for name in names or CASES):
        result, _ = run_ours(case.defaults(folder) | {"stop": {"steps": steps}}, folder)
        traces = {"ours": _trace(result, "trial")}
        traces |= {
            label: run(program, case, steps, 1, folder)
            for label, program, run in _peers(case, hande, neci)
        }
        for label, trace in traces.items():
            kept = slice((case.core_start + _SETTLING_STEPS) // trace.steps_per_row, None)
            energy = estimate(ratio(trace.numerator[kept], trace.denominator[kept]))
            seconds = trace.seconds_per_step[kept].sum() * trace.steps_per_row
            blocks = energy.blocking.blocks if energy.blocking else 0
            click.echo(
                f"{case.name}, {label}: {1 / (energy.error**2 * seconds):.2g} from an error of "
                f"{energy.error:.2g} in {seconds:.0f} s and {blocks} blocks"
            )


def _large_n2(folder: Path, walkers: float, ranks: int = 1) -> tuple[Result, int]:
    """Started near its natural ratio of walkers to reference amplitude, to settle sooner."""
    settings = CASES["n2"].like_the_peers(folder)
    settings["walkers"] |= {"target": walkers, "initial": walkers / 16}
    settings["semistochastic"]["start"] = 250
    return run_ours(settings | {"stop": {"steps": 400}}, folder, ranks)


@benchmark.command()
@click.pass_obj
def ranks(folder: Path) -> None:
    """Two ranks against one, for N2 at 10^6 walkers. They take turns, to share any disturbance."""
    settings = _continued(_large_n2(folder, 1e6, 2)[0], folder)
    seconds: dict[int, list[np.ndarray]] = {1: [], 2: []}
    for count in (1, 2) * 4:
        columns = run_ours(settings | {"stop": {"steps": 40}}, folder, count)[0].columns
        seconds[count].append(columns["seconds"] / columns["population"][:, 0])
    for name, statistic in (("mean", np.mean), ("fastest step", np.min)):
        one, two = (1e9 * statistic(np.array(seconds[count])) for count in (1, 2))
        click.echo(f"{name}: {one:.1f} ns on one rank, {two:.1f} ns on two, ratio {one / two:.2f}")


def _continued(result: Result, folder: Path) -> dict[str, Any]:
    """The settings of a run that starts where this one ended."""
    start = checkpoint_path(result.path).replace(folder.resolve() / "warm.checkpoint.h5")
    settings: dict[str, Any] = result.settings | {"output": {}}
    settings["system"] = {key: value for key, value in settings["system"].items() if value}
    settings["propagation"]["start"] = str(start)
    if settings["semistochastic"]:
        settings["semistochastic"]["start"] = 0
    return settings


@benchmark.command()
@case_names
@click.pass_obj
def methods(folder: Path, names: tuple[str, ...]) -> None:
    """What each method adds to the time of an attempt. They take turns, in one process."""
    one, two = ({"walkers.replicas": count} for count in (1, 2))
    variants: dict[str, dict[str, Any]] = {
        "plain": one,
        "adaptive": one | {"shift.adaptive": True},
        "replicas": two,
        "density": two | {"rdm": DensitySettings(start=0, every=1)},
    }
    for case in (CASES[name] for name in names or CASES):
        warm_up = case.like_the_peers(folder)
        warm_up["walkers"]["replicas"] = 2  # copies of one replica would share every determinant
        result, _ = run_ours(warm_up, folder)
        base = set_up(validate(_continued(result, folder), folder), Communicator())
        simulations = {}
        for name, changes in variants.items():
            settings = base.settings.replaced(changes)
            setup = replace(base, settings=settings, plan=make_plan(settings, base.survey))
            simulations[name] = start_fresh(setup, Communicator(), Display())
        costs: dict[str, list[float]] = {name: [] for name in variants}
        for name, simulation in [*simulations.items()] * 20:
            simulation.advance(4)
            columns = simulation.take_columns()
            costs[name].append(columns["seconds"][-3:].sum() / columns["attempts"][-3:].sum())
        ratios = [("adaptive", "plain"), ("replicas", "plain"), ("density", "replicas")]
        text = (f"{a} / {b} {np.median(np.divide(costs[a], costs[b])):.2f}" for a, b in ratios)
        click.echo(f"{case.name}: {', '.join(text)}")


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
