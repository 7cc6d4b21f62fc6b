"""An open Hubbard ladder of two legs at U = 8, by us and by block2, each on one core.

python -m scripts.hubbard_ladder --block2 PYTHON
"""

from pathlib import Path

import click
import yaml

import fciqmc_cli
from fciqmc_cli.analysis.notation import format_full_ci
from scripts.cases import fciqmc_command
from scripts.rivals import DmrgSettings, run_block2, timed

FOLDER = Path("build/hubbard-ladder")
_U, _ACCURACY = 8, 0.01
_STAGES = [
    (50, 1e-4, 1e-6),
    (100, 1e-4, 1e-6),
    (200, 1e-5, 1e-7),
    (400, 1e-5, 1e-8),
    (800, 0, 1e-9),
]


def write_fcidump(rungs: int, electrons: int) -> None:
    """Sites are numbered rung by rung, which keeps a matrix product state short-ranged."""
    sites = range(1, 2 * rungs + 1)
    bonds = [(p + 1, p) for p in sites[::2]] + [(p + 2, p) for p in sites[:-2]]
    lines = [f"&FCI NORB={len(sites)},NELEC={electrons},MS2=0,", f"ORBSYM={'1,' * len(sites)}"]
    lines += ["ISYM=1,", "&END", *(f"{_U:.1f} {p} {p} {p} {p}" for p in sites)]
    lines += [*(f"-1.0 {p} {q} 0 0" for p, q in bonds), "0.0 0 0 0 0", ""]
    (FOLDER / "FCIDUMP").write_text("\n".join(lines))


def run_ours(rungs: int, electrons: int, limit: int) -> str:
    model = {"lattice": [[rungs, 0], [0, 2]], "periodic": False, "u": _U}
    system = {"hubbard": model, "electrons": electrons}
    settings = {"system": system, "stop": {"accuracy": _ACCURACY}, "seed": 1}
    (FOLDER / "ladder.yaml").write_text(yaml.safe_dump(settings))
    done = timed([*fciqmc_command(1), "run", "ladder.yaml", "--overwrite"], FOLDER, limit)
    (FOLDER / "ladder.log").write_text("".join(line for _, line in done.lines))
    found = fciqmc_cli.open_result(FOLDER / "ladder.h5").full_ci
    return f"{format_full_ci(found)} ({found.method}), {done.cost}"


@click.command(help=__doc__)
@click.option("--block2", type=click.Path(exists=True, path_type=Path), help="Its Python.")
@click.option("--ours/--not-ours", default=True)
@click.option("--rungs", default=8)
@click.option("--electrons", default=14)
@click.option("--limit", default=3600, help="Processor seconds for each program.")
def main(block2: Path | None, ours: bool, rungs: int, electrons: int, limit: int) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    if block2:
        write_fcidump(rungs, electrons)
        settings = DmrgSettings(None, "FastBipartite", 4, _STAGES)
        for size, energy, seconds, peak in run_block2(block2.absolute(), FOLDER, settings, limit):
            click.echo(
                f"block2, bond dimension {size}: {energy:.7f}, {seconds:.1f} s, {peak:.0f} MB"
            )
    if ours:
        click.echo(f"Ours: {run_ours(rungs, electrons, limit)}")


if __name__ == "__main__":
    main()
