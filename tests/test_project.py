"""The manual and the layout say what is so."""

import ast
import importlib.util
import re
import subprocess

import pytest

from scripts.cases import INPUTS
from scripts.input_reference import input_reference
from scripts.validate import CASES
from scripts.validation.page import Findings
from scripts.validation.runs import code_digest

PROJECT = INPUTS.parent
FLOW = ["input", "system", "hamiltonian", "models", "molecules", "settings", "ci", "orbitals"]
FLOW += [
    "coupled_cluster",
    "pilot",
    "casscf",
    "gutzwiller",
    "method",
    "steps",
    "trial",
    "storage",
    "limit",
    "analysis",
    "ladder",
]
FLOW += [
    "job",
    "solvers",
    "forecast",
    "nevpt2",
    "workflows",
    "api",
    "corrections",
    "series",
    "properties",
    "commands",
]
KERNEL_FLOW = ["basis", "containers", "hamiltonians", "spaces", "propagation", "estimators", "rdm"]
KERNEL_FLOW += ["bindings"]


def test_the_input_reference_is_current():
    assert (PROJECT / "docs/input.md").read_text() == input_reference(), "run `make docs`"


def imported_by(source, package):
    """The whole name of everything that it imports, in any of Python's forms."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "line",
    [
        "import fciqmc_cli.api",
        "from fciqmc_cli import api",
        "from .. import api",
        "def late():\n from ..api import run",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert [name.split(".")[1] for name in imported_by(line, "fciqmc_cli.job")] == ["api"]


def test_no_import_goes_against_the_flow():
    """The modules outside the flow stand before all of it, but for the two entrances."""
    package = PROJECT / "fciqmc_cli"
    assert all([*package.glob(f"{stage}/*.py"), *package.glob(f"{stage}.py")] for stage in FLOW)
    for path in set(package.rglob("*.py")) - set(package.glob("__*__.py")):
        parts = path.relative_to(PROJECT).with_suffix("").parts
        later = FLOW[FLOW.index(parts[1]) + 1 :] if parts[1] in FLOW else FLOW
        for name in imported_by(path.read_text(), ".".join(parts[:-1])):
            assert not any(f"{name}.".startswith(f"fciqmc_cli.{x}.") for x in later), (path, name)


def test_no_include_goes_against_the_flow():
    sources = PROJECT / "csrc"
    assert sorted(path.name for path in sources.iterdir()) == sorted(KERNEL_FLOW)
    for path in sources.glob("*/*.hpp"):
        earlier = KERNEL_FLOW[: KERNEL_FLOW.index(path.parent.name) + 1]
        for header in re.findall(r'#include "(.*)"', path.read_text()):
            assert header.partition("/")[0] in earlier, path


@pytest.mark.parametrize(("status", "requeued"), [(0, False), (75, True), (138, True), (1, False)])
def test_the_slurm_job_requeues_only_when_stopped_early(status, requeued, tmp_path):
    for name, body in (
        ("srun", f'echo "$@" > ran; exit {status}'),
        ("scontrol", 'echo "$@" > asked'),
    ):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:/usr/bin:/bin", "SLURM_JOB_ID": "7"}
    script = ["bash", PROJECT / "scripts/job.slurm", "in.yaml"]
    assert subprocess.run(script, env=environment, check=False).returncode == status
    assert "fciqmc run in.yaml --restart" in (tmp_path / "ran").read_text()
    assert (tmp_path / "asked").exists() == requeued


def test_only_its_command_imports_the_basis_set_correction():
    package = PROJECT / "fciqmc_cli"
    users = [
        path
        for path in package.rglob("*.py")
        if "from fciqmc_cli.corrections.f12" in path.read_text()
    ]
    assert [x for x in users if x.parent.name != "f12"] == [package / "commands/f12.py"]


def test_a_case_rewrites_its_own_part_of_the_validation_page(tmp_path):
    page = tmp_path / "docs/validation.md"
    page.parent.mkdir()
    rest = "<!-- end -->\nText\n<!-- other -->\n<!-- end -->\n"
    page.write_text(f"<!-- own -->\n{rest}")
    for value in (1, 2):
        found = Findings("Value")
        found.row(value)
        found.publish("own")
    assert page.read_text() == f"<!-- own -->\n\n| Value |\n|---|\n| 2 |\n\n{rest}"
    assert not list(tmp_path.rglob("*.csv"))


def test_a_case_without_marks_on_the_page_goes_to_a_csv_file(tmp_path):
    page = tmp_path / "docs/validation.md"
    page.parent.mkdir()
    page.write_text(text := "<!-- other -->\n<!-- end -->\n")
    found = Findings("System", "Error")
    found.row("Ring, 6 sites", 0.5)
    found.publish("own")
    assert page.read_text() == text
    table = (tmp_path / "docs/validation/own.csv").read_text()
    assert table == 'System,Error\n"Ring, 6 sites",0.5\n'


def test_the_validation_page_shows_or_links_every_case_and_stored_file():
    page = (PROJECT / "docs/validation.md").read_text()
    linked = set(re.findall(r"\(validation/(.*?)\)", page))
    assert linked == {path.name for path in (PROJECT / "docs/validation").iterdir()}
    for name in CASES:
        assert (f"<!-- {name} -->" in page) != (f"{name}.csv" in linked), name


@pytest.mark.parametrize("name", ["fciqmc_cli/job/job.py", "csrc/rdm/a.hpp", "inputs/ne.yaml"])
def test_validation_runs_are_not_kept_across_a_change(name, tmp_path):
    (tmp_path / name).parent.mkdir(parents=True)
    digests = set()
    for text in ("before", "after", "before"):
        (tmp_path / name).write_text(text)
        digests.add(code_digest(tmp_path))
    assert len(digests) == 2
