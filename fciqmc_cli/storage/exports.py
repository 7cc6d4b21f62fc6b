"""Writes tables, plots and integrals without harm to the files that are there."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py

from fciqmc_cli.errors import InputError, reason
from fciqmc_cli.input.basis_file import read_basis_file
from fciqmc_cli.input.geometry import read_geometry
from fciqmc_cli.input.text import open_text
from fciqmc_cli.settings.names import RESULT_SUFFIXES, YAML_SUFFIXES
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.storage.names import RESERVED_ENDINGS, checkpoint_path, stored_kind

_INPUT_SUFFIXES = (*YAML_SUFFIXES, ".fcidump", ".xyz", ".extxyz")
_INPUT_MARKS = re.compile(r"""^\s*([&$](FCI|POPSHEAD)\b|\{?\s*["']?system["']?\s*:)""", re.I | re.M)
_SNIFFED, _LARGEST_PARSED = 1 << 18, 1 << 22  # bytes


@contextlib.contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """Gives a file to write, which then takes the place of `path`, or of what it links to."""
    if (path.exists() and not path.is_file()) or path.parent in (Path("/dev"), Path("/dev/fd")):
        yield path  # a pipe or a terminal, such as /dev/stdout
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        if target.exists():
            target.open("ab").close()  # a read-only file stays so
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def exporting(path: Path) -> Iterator[Path]:
    """For a plot or a table."""
    refuse_harmful_export(path)
    try:
        with whole_or_not_at_all(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"Cannot write {path}: {reason(error)}.") from None


def files_named_in(settings: Mapping[str, Any]) -> list[Path]:
    """All that may be paths of inputs, in settings as a result holds them."""
    system = settings.get("system", {})
    named = [system.get("fcidump"), settings.get("propagation", {}).get("start")]
    for key in ("atoms", "basis", "ecp"):
        entry = system.get("molecule", {}).get(key)
        named += entry.values() if isinstance(entry, dict) else [entry]
    return [Path(name) for name in named if isinstance(name, str)]


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """By any spelling or link."""

    def is_same(other: Path) -> bool:
        try:
            return path.samefile(other)
        except (OSError, ValueError):
            return False

    return any(map(is_same, others))


def _looks_like_an_input(path: Path) -> bool:
    """Of any run: its content tells, since nothing lists them."""
    if not path.is_file() or not path.stat().st_size or h5py.is_hdf5(path):
        return False
    with contextlib.suppress(InputError), open_text(path) as file:
        if path.suffix.lower() in _INPUT_SUFFIXES or _INPUT_MARKS.search(file.read(_SNIFFED)):
            return True
    for read in (read_geometry, read_basis_file) if path.stat().st_size < _LARGEST_PARSED else ():
        with contextlib.suppress(InputError):
            return bool(read(path))
    return False


def refuse_harmful_export(path: Path, inputs: Iterable[Path] = ()) -> None:
    target = Path(os.path.realpath(path))
    try:
        is_stored = target.is_file() and h5py.is_hdf5(target)
        is_input = is_among(path, inputs) or _looks_like_an_input(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {reason(error)}.") from None
    if is_stored or any(
        x.name.endswith(RESULT_SUFFIXES + RESERVED_ENDINGS) for x in (path, target)
    ):
        raise InputError(f"Writing {path} could destroy a result. Choose another name.")
    if is_input:
        raise InputError(f"Writing {path} would destroy an input. Choose another name.")


def refuse_harmful_result(settings: Settings) -> None:
    """Even --overwrite replaces only a result and its own checkpoint."""
    path, advice = settings.output.file, "Give output.file or -o another name."
    assert path
    inputs = files_named_in(settings.as_mapping())
    try:
        if path.is_dir() or is_among(path, inputs) or _looks_like_an_input(path):
            raise InputError(f"{path} is a folder or an input. {advice}")
        kind = stored_kind(path)
        if kind == "checkpoint" or (kind is None and path.name.endswith(RESERVED_ENDINGS)):
            raise InputError(
                f"{path} is, or is named like, the checkpoint, lock or draft of a result. {advice}"
            )
        checkpoint = checkpoint_path(path)
        for file in (checkpoint, path.with_name(f"{path.name}.lock")):
            if _looks_like_an_input(file) or stored_kind(file) == "result":
                raise InputError(f"A run to {path} would write over {file}. {advice}")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {reason(error)}. {advice}") from None
