"""Which file is a result's checkpoint. No two results share one."""

import json
from pathlib import Path

import h5py

from fciqmc_cli.settings.names import RESULT_SUFFIXES, released_name

_USUAL, _SPARE = ".checkpoint.h5", ".checkpoint"
RESERVED_ENDINGS = (_USUAL, _SPARE, ".lock", ".partial")


def checkpoint_path(result: Path) -> Path:
    """`s.h5` has `s.checkpoint.h5`, and `s.run1` has `s.run1.checkpoint.h5`.

    Where another result has taken that name, as `s` may have, it is `s.h5.checkpoint`. One that
    an earlier release stored keeps its name.
    """
    usual, released, spare = _names(result)
    if spare.exists():
        return spare
    if usual.exists() and not _is_anothers(usual, result):
        return usual
    if released != usual and released.exists() and _is_surely_own(released, result):
        return released
    return spare if usual.exists() or _namesake_is_running(result) else usual


def _stem(result: Path) -> str:
    return result.stem if result.suffix in RESULT_SUFFIXES else result.name


def _names(result: Path) -> tuple[Path, Path, Path]:
    usual, spare = result.with_name(_stem(result) + _USUAL), result.with_name(result.name + _SPARE)
    return usual, released_name(result, _USUAL), spare


def _namesake_is_running(result: Path) -> bool:
    """Whether a job with the same stem holds a lock. It may have no checkpoint yet."""
    namesakes = {_stem(result) + suffix for suffix in ("", *RESULT_SUFFIXES)} - {result.name}
    return any(result.with_name(f"{name}.lock").exists() for name in namesakes)


def stored_kind(path: Path) -> str | None:
    """`result` or `checkpoint`, or None for any other file."""
    return _attribute(path, "kind")


def _attribute(path: Path, name: str) -> str | None:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs[name]) if "format_version" in file.attrs else None
    except (OSError, KeyError, RuntimeError, ValueError):
        return None


def _writer(checkpoint: Path) -> tuple[Path | None, str | None]:
    """The result that it was written for, and the run."""
    try:
        with h5py.File(checkpoint, "r", locking=False) as file:
            header = json.loads(file["header"][()].tobytes())
        name = Path(header["input"]["output"]["file"]).name
        return checkpoint.with_name(name), header["state"]["run_id"]
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        return None, None  # a restart will say what is wrong with it


def _is_anothers(checkpoint: Path, result: Path) -> bool:
    """Whether it belongs to another result. One renamed or copied with this result does not."""
    writer, _ = _writer(checkpoint)
    if writer is None:
        return stored_kind(checkpoint) == "result"
    is_there = writer.exists() or writer.with_name(f"{writer.name}.lock").exists()
    return writer != result and is_there and checkpoint in _names(writer)


def _is_surely_own(checkpoint: Path, result: Path) -> bool:
    writer, run = _writer(checkpoint)
    is_of_its_run = run is not None and run == _attribute(result, "run_id")
    return writer == result or (is_of_its_run and not _is_anothers(checkpoint, result))
