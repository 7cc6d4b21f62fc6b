"""Runs the cases of docs/validation.md, and prints their rows. Repeat a command to continue it.

python -m scripts.validate exact-energies hubbard-pt2
"""

import itertools
import json
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

import fciqmc_cli
from fciqmc_cli import Analysis, open_result
from fciqmc_cli.analysis.report import format_estimate
from fciqmc_cli.calculation.exact import exact
from fciqmc_cli.input.loader import validate
from scripts.cases import INPUTS, fciqmc_command

FOLDER = Path("build/validation")
CHECKS: dict[str, Callable[[], None]] = {}


def check(function: Callable[[], None]) -> None:
    CHECKS[function.__name__.replace("_", "-")] = function


def run(example: str, name: str, changes: dict[str, Any], ranks: int = 1) -> Analysis:
    result = FOLDER.resolve() / f"{name}.h5"
    command = [*fciqmc_command(ranks), "run", str(INPUTS / f"{example}.yaml"), "--restart"]
    command += [
        f"--set={key}={json.dumps(value)}" for key, value in ({"seed": 1} | changes).items()
    ]
    with result.with_suffix(".log").open("a") as log:
        subprocess.run([*command, "-o", str(result)], check=True, stdout=log)
    return open_result(result)


def row(label: str, analysis: Analysis, *names: str, extra: str = "") -> None:
    columns = analysis.result.columns
    cells = [label, f"{columns['population'][analysis.start :].mean():.3g}"]
    cells += [format_estimate(analysis.estimates[name]) for name in names or [analysis.best]]
    cells += [
        extra,
        "" if analysis.reliable else "not reliable",
        f"{columns['seconds'].sum():.0f} s",
    ]
    click.echo(f"| {' | '.join(filter(None, cells))} |")


def mean(analysis: Analysis, name: str) -> float:
    return analysis.estimates[name].value


@check
def exact_energies() -> None:
    cases = (("ne", 2e4, 4000, -128.6808811317), ("h2o", 1e5, 3000, -76.1208743459))
    for example, walkers, steps, known in cases:
        for ranks in (1, 2, 3):
            changes = {"initiator": False, "walkers.target": walkers, "stop": {"steps": steps}}
            analysis = run(example, f"{example}-{ranks}", changes, ranks)
            score = (analysis.energy.value - known) / analysis.energy.error
            row(f"{example} on {ranks}", analysis, extra=f"{score:+.1f} error bars")


@check
def hubbard_18() -> None:
    for walkers in (1e4, 1e5):
        changes = {"system.hubbard.u": 1.3, "walkers.target": walkers, "stop": {"error": 1e-5}}
        analysis = run("hubbard", f"hubbard-{walkers:.0f}", changes)
        row("U = 1.3", analysis, extra=f"{analysis.energy.value + 26.4796994:+.1e}")


def _pt2(example: str, label: str, changes: dict[str, Any]) -> None:
    """As in the preconditioning paper: the CISD space is the core, and its state the start."""
    method = {"propagation.preconditioned": True, "propagation.start": "cisd"}
    analysis = run(example, label, method | {"semistochastic": {"space": "cisd"}} | changes)
    correction = mean(analysis, "variational") - mean(analysis, "variational_pt2")
    extra = f"{1e3 * correction:.2f} mEh; settled at step {analysis.result.stationary_from}"
    row(label, analysis, "variational", "variational_pt2", "preconditioned", extra=extra)


@check
def hubbard_pt2() -> None:
    for u, walkers, steps in ((2, 1.1e4, 1500), (4, 2.5e5, 130)):
        changes = {"system.hubbard.u": u, "walkers.target": walkers, "stop": {"steps": steps}}
        _pt2("hubbard", f"hubbard-u{u}", changes)


@check
def c2_pt2() -> None:
    _pt2("c2", "c2", {"stop": {"steps": 60}})
    paired = {"system.time_reversal": "even", "semistochastic": {"size": 1000, "start": 1}}
    _pt2("c2", "c2-paired", paired | {"trial": False, "stop": {"steps": 45}})


@check
def benzene_adaptive() -> None:
    common: dict[str, Any] = {
        "propagation.time_step": 0.003,
        "walkers.attempts": 2,
        "trial.size": 10,
    }
    common["semistochastic.size"] = 1000
    for threshold, method in itertools.product((10, 3), ("adaptive", "plain")):
        changes = common | {"shift.adaptive": method == "adaptive", "walkers.initial": 1000}
        for walkers, steps in ((1e5, 1400), (1e6, 750)):
            name = f"benzene-{method}-{threshold}-{walkers:.0f}"
            changes |= {"initiator.threshold": threshold, "walkers.target": walkers}
            row(name, run("benzene", name, changes | {"stop": {"steps": steps}}))
            start = str(FOLDER.resolve() / f"{name}.checkpoint.h5")
            changes |= {"propagation.start": start, "semistochastic.start": 0}


@check
def density_efficiency() -> None:
    base: dict[str, np.ndarray] = {}
    for core in (0, 100, 1000, 10_000):
        changes = {
            "walkers.target": 3e4,
            "walkers.attempts": 2,
            "trial": False,
            "rdm": {"every": 2},
        }
        changes |= {"semistochastic": core > 0 and {"size": core}, "stop": {"steps": 4000}}
        analysis = run("n2", f"density-{core}", changes)
        sampled = analysis.result.columns["rdm_energy_denominator"].nonzero()[0]
        seconds = analysis.result.columns["seconds"][max(sampled[0], analysis.start) :].sum()
        names = ("rdm_energy", "spin_squared")
        efficiency = np.array([1 / (analysis.estimates[x].error ** 2 * seconds) for x in names])
        gains = efficiency / base.setdefault("none", efficiency)
        row(
            f"core {core}",
            analysis,
            *names,
            "variational",
            extra="{:.1f} and {:.1f}".format(*gains),
        )


@check
def error_bars() -> None:
    """A core and a trial function so small that the runs are noisy, and no initiator error."""
    chain = "; ".join(f"H 0 0 {1.8 * n}" for n in range(6))
    systems: dict[str, dict[str, Any]] = {
        "LiH": {"molecule": {"atoms": "Li 0 0 0; H 0 0 1.6", "basis": "sto-3g"}},
        "Hubbard ring": {"hubbard": {"lattice": [[6]], "u": 4}},
        "stretched H6": {"molecule": {"atoms": chain, "basis": "sto-3g"}},
    }
    for name, system in systems.items():
        settings: dict[str, Any] = {
            "system": system,
            "walkers": {"target": 1000},
            "initiator": False,
        }
        settings |= {"semistochastic": {"size": 5}, "trial": {"size": 5}}
        answer = exact(validate(settings))
        wanted = 1e-3 * (answer["reference_energy"] - answer["energy"])
        settings |= {"stop": {"error": wanted}}
        energies = [
            fciqmc_cli.run(
                settings | {"seed": seed, "output": {"file": FOLDER / f"{name}-{seed}.h5"}},
                restart=True,
            ).energy
            for seed in range(100)
        ]
        misses, errors = np.array([(x.value - answer["energy"], x.error) for x in energies]).T
        inflation = errors.mean() / np.sqrt(np.mean(misses**2))
        covered = (np.abs(misses) < 2 * errors).sum()
        click.echo(f"| {name} | {errors.mean():.1e} | {covered} | {inflation:.2f} |")


@check
def examples() -> None:
    """Every input, briefly, with nothing given but its system and a small population."""
    for path in sorted(INPUTS.glob("*.yaml")):
        changes: dict[str, Any] = dict.fromkeys(("propagation", "shift", "initiator"))
        changes |= {"walkers": {"target": 2e4}, "stop": {"steps": 1500}}
        analysis = run(path.stem, f"example-{path.stem}", changes)
        row(path.stem, analysis, extra=" ".join([analysis.fault or "", *analysis.remarks]))


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CHECKS)))
def main(names: tuple[str, ...]) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in names or CHECKS:
        click.echo(f"\n{name}")
        CHECKS[name]()


if __name__ == "__main__":
    main()
