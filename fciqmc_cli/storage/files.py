"""What results and checkpoints share: a format version, and writes that are all or nothing."""

import contextlib
import io
import json
import os
import shutil
import traceback
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fciqmc_cli.errors import InputError, RunError, reason
from fciqmc_cli.system.system import Orbitals
from fciqmc_cli.version import VERSION

FORMAT_VERSION = 3
_LAYOUT = ("v110", "v110")  # the first with checksums on all its indices, and large attributes


class _PatientFile(io.FileIO):
    """Hides a failed write from HDF5, which cannot close a file cleanly after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def replacing(path: Path, kind: str, keep_contents: bool = False) -> Iterator[h5py.File]:
    """Writes beside `path`, and renames once all is on disk.

    A reader, or a job that is killed, sees the old file or the new one. This needs neither
    HDF5's locks nor its SWMR mode, which network file systems often lack.
    """
    try:
        with drafting(path, kind, keep_contents) as file:
            yield file
        put_in_place(path)
    finally:
        discard_draft(path)


def draft_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


@contextlib.contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {reason(error)}. What was stored before is intact: mend the "
            "cause and run again with --restart."
        ) from None


@contextlib.contextmanager
def drafting(path: Path, kind: str, keep_contents: bool = False) -> Iterator[h5py.File]:
    with explaining_failure(path):
        draft_of(path).unlink(missing_ok=True)  # never write through a link
        if keep_contents:
            shutil.copyfile(path, draft_of(path))
        with _PatientFile(draft_of(path), "r+" if keep_contents else "w+") as raw:
            try:
                with h5py.File(raw, "r+" if keep_contents else "w", libver=_LAYOUT) as file:
                    file.attrs.update(
                        kind=kind, format_version=FORMAT_VERSION, program_version=VERSION
                    )
                    yield file
                    for group in _groups_with_text(file):
                        group.attrs["checksums"] = np.bytes_(json.dumps(_checksums(group)))
            finally:
                if raw.failure:
                    raise raw.failure
            os.fsync(raw.fileno())


def put_in_place(path: Path) -> None:
    with explaining_failure(path):
        draft_of(path).replace(path)
    _sync_folder(path.parent)


def discard_draft(path: Path) -> None:
    with contextlib.suppress(OSError):
        draft_of(path).unlink()


def _groups_with_text(file: h5py.File) -> list[h5py.Group]:
    return state_groups(file) + ([file["orbitals"]] if "orbitals" in file else [])


def _checksums(group: h5py.Group) -> dict[str, int]:
    """Checksums of the text attributes, which HDF5 itself does not check."""
    texts = {name: text for name, text in group.attrs.items() if isinstance(text, str)}
    return {name: zlib.crc32(text.encode(errors="replace")) for name, text in texts.items()}


def _verify_text(file: h5py.File) -> None:
    for group in _groups_with_text(file):
        found = _checksums(group)
        for name, checksum in json.loads(group.attrs.get("checksums", "{}")).items():
            if found.get(name) != checksum:
                raise ValueError(f"the attribute {name} fails its checksum")


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


_WHICH_FILE = {
    "result": "Give the run's NAME.h5.",
    "checkpoint": "Give the run's NAME.checkpoint.h5.",
}


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    try:
        raw = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {reason(error)}. Check the path.") from None
    try:
        with raw, h5py.File(raw, "r") as file:
            found = dict(file.attrs).get("kind", "file of another program")
            if found != kind:
                advice = _WHICH_FILE.get(kind, "")
                raise InputError(f"{path} is a {found}, not a {kind} of fciqmc. {advice}".strip())
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade fciqmc."
                )
            _verify_text(file)
            yield file
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError) as error:
        # h5py's frames hold the open stream. If they outlive Python, HDF5 crashes at the exit.
        traceback.clear_frames(error.__traceback__)
        if path.suffix in (".yaml", ".yml"):
            raise InputError(
                f"{path} is an input, not a {kind}. Give the .h5 file that `fciqmc run` wrote."
            ) from None
        raise InputError(
            f"{path} is damaged, cut short or not a {kind} of fciqmc ({error}). It was left as it "
            "is: use a copy, or start again with --overwrite."
        ) from None


def is_ours(path: Path) -> bool:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "format_version" in file.attrs
    except (OSError, RuntimeError):
        return False


def state_group(file: h5py.File, index: int) -> h5py.Group:
    """The lowest state is at the top of a file, and the others are laid out alike below it."""
    return file.require_group(f"states/{index + 1}") if index else file


def state_groups(file: h5py.File) -> list[h5py.Group]:
    return [state_group(file, index) for index in range(1 + len(file.get("states", ())))]


def store_orbitals(file: h5py.File, orbitals: Orbitals | None) -> None:
    if orbitals and "orbitals" not in file:
        group = file.create_group("orbitals")
        group.attrs.update(molecule=orbitals.molecule, converged=orbitals.converged)
        group.attrs.update(recipe=orbitals.recipe, active=orbitals.active or ())
        group.create_dataset("coefficients", data=orbitals.coefficients, fletcher32=True)
        group.create_dataset("irreps", data=orbitals.irreps, fletcher32=True)


def load_orbitals(file: h5py.File) -> Orbitals | None:
    if "orbitals" not in file:
        return None
    group = file["orbitals"]
    arrays = group["coefficients"][()], group["irreps"][()]
    orbitals = Orbitals(group.attrs["molecule"], *arrays, bool(group.attrs["converged"]))
    counts = [int(count) for count in group.attrs.get("active", ())]
    active = (counts[0], counts[1]) if counts else None
    return replace(orbitals, recipe=group.attrs.get("recipe", ""), active=active)
