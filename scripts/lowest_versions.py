"""Installs the lowest versions that pyproject.toml allows, and runs the README's example on them.

    python -m scripts.lowest_versions [FOLDER]

It uses the kernel that is compiled already. A folder that is given is kept, and used again.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
_EXTRAS = ("mpich", "plot", "pyscf")
# One thread for each rank is set through threadpoolctl, which must know NumPy's BLAS.
_SEES_THE_BLAS = "import numpy, threadpoolctl; assert threadpoolctl.threadpool_info()"
# The example itself needs neither the Basis Set Exchange nor a terminal.
_FURTHER = (
    "fciqmc check n2.yaml --set system.molecule.basis=pcX-1 --set system.frozen_core=0",
    "python -c 'import rich.live, rich.table, fciqmc_cli.workflows.pyscf_solver'",
)


def lowest_requirements() -> list[str]:
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    listed = project["dependencies"] + [each for extra in _EXTRAS for each in extras[extra]]
    return [requirement.replace(">=", "==") for requirement in listed]


def readme_example() -> tuple[str, list[str]]:
    """Its input and its commands."""
    readme = (PROJECT / "README.md").read_text()
    match = re.search(r"```yaml\n(# n2\.yaml.*?)```\s*```sh\n(.*?)```", readme, re.DOTALL)
    assert match, "the README's example has moved"
    return match[1], match[2].splitlines()


def check(folder: Path) -> None:
    programs = folder / "venv/bin"
    if not programs.exists():
        venv.create(programs.parent, with_pip=True)
    install = [str(programs / "pip"), "install", "--quiet", "--no-compile", "--prefer-binary"]
    subprocess.run([*install, *lowest_requirements()], check=True)
    (programs / "fciqmc").write_text('#!/bin/sh\nexec python -m fciqmc_cli "$@"\n')
    (programs / "fciqmc").chmod(0o755)
    environment = os.environ | {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(PROJECT),
    }
    given, commands = readme_example()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "n2.yaml").write_text(given)
        for command in (f"python -c '{_SEES_THE_BLAS}'", *commands, *_FURTHER):
            print(f"$ {command}", flush=True)
            subprocess.run(command, shell=True, check=True, cwd=scratch, env=environment)
    print(f"These work together: {', '.join(lowest_requirements())}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        check(Path(sys.argv[1] if sys.argv[1:] else temporary).resolve())
