"""Looks for silently wrong states: `run` and `exact` beside PySCF's FCI, in random small cases.

python -m scripts.state_sweep --seed 1 --cases 160
"""

import collections
import itertools
import tempfile
from pathlib import Path
from typing import Any

import click

import fciqmc_cli
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.solvers.exact import exact
from fciqmc_cli.storage.checkpoint import checkpoint_path, read_checkpoint
from scripts.state_cases import ActiveSpace, StateCase, random_cases

RIGHT = ("ground state", "singlet, with the ground state named")
_EXACT, _SAMPLED = 2e-5, 2e-4  # the second allows for initiator error


def verdicts(case: StateCase, steps: int = 2000) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as name:
        system, space = case.prepare(Path(name))
        settings = {"system": system, "seed": 1, "output": {"file": Path(name) / "result.h5"}}
        settings |= {"walkers": {"target": 2e4}, "stop": {"error": 5e-5, "steps": steps}}
        analysis = fciqmc_cli.run(settings)
        if space is None:
            orbitals = read_checkpoint(checkpoint_path(analysis.result.path)).orbitals
            assert orbitals
            space = case.integrals(orbitals.coefficients)
        diagonalised = exact(validate(settings))
    lowest, sampled = space.lowest(), analysis.as_json()
    sampled["energy"], tolerance = analysis.energy.value, _SAMPLED + 4 * analysis.energy.error
    return {
        "run": _verdict(sampled, tolerance, space, lowest),
        "exact": _verdict(diagonalised, _EXACT, space, lowest),
    }


def _verdict(answer: dict[str, Any], tolerance: float, space: ActiveSpace, lowest: float) -> str:
    state, excess = answer["state"], answer["energy"] - lowest
    lower, squared = state["lower"], state["spin_squared"]
    if abs(excess) <= tolerance:
        if lower and lower["energy"] < lowest - tolerance:
            return "WRONG: names a lower state that is not there"
        if squared and space.lowest(round((4 * squared + 1) ** 0.5) - 1) > lowest + 2 * tolerance:
            return "WRONG: the ground state, under another spin's name"
        return RIGHT[0]
    if lower and state["ms2"] == squared == 0 and excess > 0:
        is_true = abs(lower["energy"] - lowest) <= _SAMPLED + excess / 10
        return RIGHT[1] if is_true else f"WRONG: names a state {lower['energy'] - lowest:.1e} high"
    return f"{'warned' if answer['warnings'] else 'WRONG'}: {excess:.1e} high"


@click.command(help=__doc__)
@click.option("--seed", default=1)
@click.option("--cases", default=160)
@click.option("--first", default=0, help="Skip so many cases, to continue.")
@click.option("--determinants", default=30_000, help="The most in a case, of all symmetries.")
def main(seed: int, cases: int, first: int, determinants: int) -> None:
    counts: collections.Counter[str] = collections.Counter()
    chosen = itertools.islice(enumerate(random_cases(seed, determinants)), first, cases)
    for number, case in chosen:
        found = verdicts(case)
        click.echo(f"{number} {case}: {found}")
        counts.update(f"{command}: {text.split(':')[0]}" for command, text in found.items())
    for outcome, count in sorted(counts.items()):
        click.echo(f"{count:5} {outcome}")
    raise SystemExit(any("WRONG" in outcome for outcome in counts))


if __name__ == "__main__":
    main()
