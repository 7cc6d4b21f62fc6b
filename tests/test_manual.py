"""The manual's commands run as written, and print what it shows."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from fciqmc_cli.commands import cli
from fciqmc_cli.settings.loader import schema_keys, validate
from scripts.cases import INPUTS
from tests.support.program import fciqmc

PROJECT = INPUTS.parent
PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(PROJECT.glob("docs/*.md")))]
NUMBER = r"(-?\d+\.\d+)(?: \+/- (\d+\.\d+))?"


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (PROJECT / page).read_text(), re.DOTALL)


def is_same_line(shown, printed):
    """Another machine's rounding acts like another seed, so numbers agree within their errors."""
    if re.sub(NUMBER, "#", shown).split() != re.sub(NUMBER, "#", printed).split():
        return False
    for pair in zip(re.findall(NUMBER, shown), re.findall(NUMBER, printed), strict=True):
        (first, width), (second, other) = ([float(x or 0) for x in each] for each in pair)
        last_digit = 10.0 ** -min(len(pair[0][0].partition(".")[2]), 7)
        if abs(first - second) > (width + other or 5 * last_digit):
            return False
        if not width / 3 <= other <= 3 * width:
            return False
    return True


def test_a_stale_line_is_noticed():
    shown = "Full CI: -1.2340 +/- 0.0010 (95%)"
    assert is_same_line(shown, "Full CI: -1.23450 +/- 0.00080 (95%)")
    for old, new in (("2340", "2370"), ("0.0010", "0.0040"), ("Full", "Exact")):
        assert not is_same_line(shown, shown.replace(old, new))


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/excited-states.md",
        "docs/basis-set.md",
        "docs/properties.md",
        "docs/dynamic-correlation.md",
    ],
)
def test_the_commands_print_what_the_page_shows(page):
    shutil.copytree(INPUTS, "inputs", ignore=shutil.ignore_patterns("*.h5"))
    printed = None
    for language, text in blocks(page):
        if language == "yaml":
            Path(text.split()[1]).write_text(text)  # named in its first line
        for line in text.splitlines():
            if language == "sh" and "fciqmc" in (words := shlex.split(line, comments=True)):
                arguments = words[words.index("fciqmc") + 1 :]
                printed = fciqmc(*arguments, ranks=2 if words[0] == "mpiexec" else 1).stdout
                assert "Warning" not in printed
            elif language == "text" and line.strip("."):
                assert any(is_same_line(line, x) for x in printed.splitlines()), (line, printed)
    assert printed


def test_the_python_examples_run():
    pages = (
        "docs/python.md",
        "docs/active-spaces.md",
        "docs/files.md",
        "docs/dynamic-correlation.md",
    )
    script = "\n".join(text for x in pages for language, text in blocks(x) if language == "python")
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], check=True)


@pytest.mark.parametrize("page", PAGES)
def test_its_inputs_keys_options_and_links_exist(page):
    text, keys = (PROJECT / page).read_text(), {".".join(path) for path, _ in schema_keys()}
    for language, block in blocks(page):
        if language == "yaml":
            validate(yaml.safe_load(block))
    sections = "|".join({key.partition(".")[0] for key in keys if "." in key})
    assert set(re.findall(rf"(?:`|--set )((?:{sections})\.[a-z_.]*[a-z2])\b", text)) <= keys
    for name, rest in re.findall(r"(?:`|^|\d )fciqmc ([a-z0-9]+)([^`#\n]*)", text, re.MULTILINE):
        options = {x for parameter in cli.commands[name].params for x in parameter.opts}
        assert set(re.findall(r" (--?[a-z][a-z0-9-]*)", rest)) <= options
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = (PROJECT / page).parent / (target or Path(page).name)
        assert path.exists()
        if heading:
            titles = re.findall("^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in titles]
