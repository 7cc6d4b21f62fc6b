"""Measures speed and memory, beside a peer if its executable is given. Use an idle machine.

python -m scripts.benchmark speed --hande PATH ne n2
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from fciqmc_cli.analysis.summary import analyse
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.setup import set_up
from fciqmc_cli.job.start import start_fresh
from fciqmc_cli.ladder.plan import make_plan
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.settings.schema import DensitySettings
from fciqmc_cli.steps.simulation import Simulation
from fciqmc_cli.storage.checkpoint import checkpoint_path
from fciqmc_cli.storage.result import Result
from scripts.cases import CASES, Case, Trace, run_ours
from scripts.efficiency import Efficiency, efficiency_of
from scripts.peers import Hande, Neci, Peer
from scripts.transformed import transformed_fcidump

_LENGTHS = {  # in steps, for `efficiency`
    "ne": {"ours": 20_000, "HANDE": 12_000, "NECI": 12_000},
    "n2": {"ours": 4000, "HANDE": 2000, "NECI": 9000},
    "hubbard": {"ours": 3000, "HANDE": 3000},
    "electron-gas": {"ours": 2500, "HANDE": 3000},
}
# Only the last such part of a peer's long run is timed, so the rest may share the machine.
_TIMED_PART = 50
EXECUTABLE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)
case_names = click.argument("names", nargs=-1, type=click.Choice(list(CASES)))


@click.group(help=__doc__)
@click.option("--folder", default="build/benchmark", type=click.Path(path_type=Path))
@click.pass_context
def benchmark(context: click.Context, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    context.obj = folder


def _peers(case: Case, hande: Path | None, neci: Path | None) -> list[Peer]:
    given = [kind(path) for kind, path in ((Hande, hande), (Neci, neci)) if path]
    return [peer for peer in given if peer.runs(case)]


@benchmark.command()
@case_names
@click.option("--hande", type=EXECUTABLE)
@click.option("--reuse", is_flag=True, help="Take HANDE's time from the runs of `efficiency`.")
@click.pass_obj
def speed(folder: Path, names: tuple[str, ...], hande: Path | None, reuse: bool) -> None:
    """Time per walker and step, at one attempt per walker."""
    for case in (CASES[name] for name in names or CASES):
        trace = Trace.of(run_ours(case.like_the_peers(folder), folder)[0])
        ours = trace.nanoseconds(case.steps // 4)
        line = f"{case.name}: ours {ours:.1f} ns at {trace.population[-1]:.3g} walkers"
        if hande:
            is_reused = reuse and case.name in _LENGTHS
            steps = _LENGTHS[case.name]["HANDE"] if is_reused else case.steps
            trace = Hande(hande).trace(case, steps, folder, is_reused)
            theirs = trace.nanoseconds(steps // (_TIMED_PART if is_reused else 4))
            line += f"; HANDE {theirs:.0f} ns at {trace.population[-1]:.3g}"
            line += f", {theirs / ours:.1f} times ours"
        click.echo(line)


@benchmark.command()
@click.argument("names", nargs=-1, type=click.Choice(list(_LENGTHS)))
@click.option("--hande", type=EXECUTABLE)
@click.option("--neci", type=EXECUTABLE)
@click.pass_obj
def efficiency(folder: Path, names: tuple[str, ...], hande: Path | None, neci: Path | None) -> None:
    """1 / (error^2 x seconds) after equilibration: our defaults, and the peers' tuned inputs.

    The peers take hours, so their finished runs are read again from the folder.
    """
    for case in (CASES[name] for name in names or _LENGTHS):
        lengths = _LENGTHS[case.name]
        result, _ = run_ours(case.defaults(folder) | {"stop": {"steps": lengths["ours"]}}, folder)
        start = analyse(result).start
        ours = efficiency_of(Trace.of(result, "trial"), start, result.steps - start)
        click.echo(f"{case.name}, ours: {_described(ours)}")
        for peer in _peers(case, hande, neci):
            trace = peer.trace(case, lengths[peer.name], folder, reuse=True)
            theirs = efficiency_of(
                trace, peer.settled_from(case), lengths[peer.name] // _TIMED_PART
            )
            error = np.hypot(ours.relative_error, theirs.relative_error)
            click.echo(
                f"{case.name}, {peer.name}: {_described(theirs)}; ours is "
                f"{ours.value / theirs.value:.0f} times that, +/- {error:.0%}"
            )


def _described(found: Efficiency) -> str:
    return (
        f"{found.value:.2g} +/- {found.relative_error:.0%} with {found.population:.3g} walkers "
        f"and {1e3 * found.seconds_per_step:.3g} ms a step"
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
    """Two ranks against one, for N2 at 10^6 walkers, by the median step.

    Two serial runs at once show the ceiling. The three take turns, to share any disturbance.
    """
    settings = _continued(_large_n2(folder, 1e6, 2)[0], folder)
    settings["stop"] = {"steps": 60}
    settings["system"]["fcidump"] = str(CASES["n2"].fcidump(folder).resolve())

    def median_step(name: str, count: int = 1) -> float:
        (folder / name).mkdir(exist_ok=True)
        return float(np.median(run_ours(settings, folder / name, count)[0].columns["seconds"]))

    turns = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(3):
            turns.append([median_step("a"), median_step("a", 2), max(pool.map(median_step, "ab"))])
    one, two, beside = 1e3 * np.median(turns, axis=0)
    click.echo(f"one rank {one:.1f} ms; two ranks {two:.1f} ms, a gain of {one / two:.2f}")
    click.echo(f"beside another serial run {beside:.1f} ms, a ceiling of {2 * one / beside:.2f}")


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
            method = base.method.replaced(changes)
            setup = replace(base, method=method, plan=make_plan(method, base.survey))
            simulations[name] = start_fresh(setup, Communicator(), Display())
        costs = _costs_of_an_attempt(simulations)
        ratios = [("adaptive", "plain"), ("replicas", "plain"), ("density", "replicas")]
        text = (f"{a} / {b} {np.median(np.divide(costs[a], costs[b])):.2f}" for a, b in ratios)
        click.echo(f"{case.name}: {', '.join(text)}")


def _costs_of_an_attempt(simulations: dict[str, Simulation]) -> dict[str, list[float]]:
    costs: dict[str, list[float]] = {name: [] for name in simulations}
    for name, simulation in [*simulations.items()] * 20:
        simulation.advance(4)
        columns = simulation.take_columns()
        costs[name].append(columns["seconds"][-3:].sum() / columns["attempts"][-3:].sum())
    return costs


@benchmark.command()
@click.pass_obj
def non_hermitian(folder: Path) -> None:
    """The time of an attempt after a non-orthogonal transform of the orbitals, over that before."""
    for case in (CASES["ne"], CASES["n2"]):
        settings = _continued(run_ours(case.like_the_peers(folder), folder)[0], folder)
        dump, simulations = case.fcidump(folder).resolve(), {}
        for name, path in (("plain", dump), ("transformed", transformed_fcidump(dump, 0.02))):
            given = validate(settings | {"system": {"fcidump": str(path)}}, folder)
            simulations[name] = start_fresh(
                set_up(given, Communicator()), Communicator(), Display()
            )
        costs = _costs_of_an_attempt(simulations)
        click.echo(f"{case.name}: {np.median(np.divide(costs['transformed'], costs['plain'])):.2f}")


@benchmark.command()
@click.argument("populations", nargs=-1, type=float)
@click.pass_obj
def size(folder: Path, populations: tuple[float, ...]) -> None:
    """Time and peak memory of the whole process for N2, from 10^5 to 10^7 walkers."""
    for walkers in populations or (1e5, 1e6, 1e7):
        click.echo(_described_size(*_large_n2(folder, walkers), 100))


def _described_size(result: Result, memory: int, timed_steps: int) -> str:
    walkers, determinants = (result.columns[x][-1, 0] for x in ("population", "determinants"))
    return (
        f"{walkers:.2g} walkers: {Trace.of(result).nanoseconds(timed_steps):.1f} ns, "
        f"{determinants} determinants, {memory / 1e6:.0f} MB, "
        f"{memory / determinants:.0f} bytes each"
    )


@benchmark.command()
@click.pass_obj
def benzene(folder: Path) -> None:
    """Time and peak memory of the adaptive shift at 10^7 walkers; the density matrices' memory."""
    settings = CASES["benzene"].like_the_peers(folder)
    large = {
        "walkers": {"target": 1e7, "initial": 5e4, "attempts": 1},
        "propagation": {"time_step": 0.0015},
        "shift": {"adaptive": True},
        "stop": {"steps": 110},
    }
    click.echo(_described_size(*run_ours(settings | large, folder), 20))
    _, memory = run_ours(settings | {"rdm": {"start": 1}, "stop": {"steps": 100}}, folder)
    click.echo(f"with density matrices: {memory / 1e6:.0f} MB")


@benchmark.command()
def latency() -> None:
    """What a cache miss costs: alone, and among others that do not wait for it."""
    reads = 2_000_000

    def nanoseconds(words: int) -> np.ndarray:
        # A linear congruence of full period visits every word, in an order that no prefetcher sees.
        following = (np.arange(words) * 1_664_525 + 1_013_904_223) % words
        places, view, place = (
            following[:reads].repeat(-(-reads // words))[:reads],
            following.data,
            0,
        )
        np.random.default_rng(0).shuffle(places)
        started = time.perf_counter()
        for _ in range(reads):
            place = view[place]
        chased = time.perf_counter()
        following.take(places)
        return 1e9 * np.array([chased - started, time.perf_counter() - chased]) / reads

    alone, overlapped = nanoseconds(2**26) - nanoseconds(2**12)
    click.echo(f"a miss in 0.5 GB: {alone:.0f} ns alone, {overlapped:.1f} ns overlapped")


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
