"""The input of each point of a scan, and whether it is finished.

A result holds its input only with the program's picks written in, and checking its integrals takes
a whole set-up. With this file a repeated scan passes over finished points at once.
"""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fciqmc_cli.errors import InputError, reason
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.storage.exports import files_named_in, whole_or_not_at_all

_KIND = "fciqmc scan"
_OF_ONE_JOB = ("output.", "stop.wall_time", "propagation.start")
# A point that was run with other values of these is continued.
_LIMITS = ("stop.", "memory")


def fingerprint(settings: Settings) -> dict[str, Any]:
    """The keys that are not at their defaults, with each file's content in place of its path."""
    files = set(map(str, files_named_in(settings.as_mapping())))
    return {
        key: _digest(value) if isinstance(value, str) and value in files else value
        for key, value in _flat(settings.model_dump(mode="json", exclude_defaults=True))
        if not key.startswith(_OF_ONE_JOB)
    }


def _flat(section: Mapping[str, Any], outer: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        # An empty `rdm` is switched on, whereas an empty `stop` is as none.
        if isinstance(value, dict) and (value or key != "rdm"):
            yield from _flat(value, f"{outer}{key}.")
        else:
            yield outer + key, value


def _digest(name: str) -> str:
    """Text that names no file, such as a basis's name, stands for itself."""
    with contextlib.suppress(OSError, ValueError):
        status = Path(name).stat()
        return _digest_of(Path(name).resolve(), status.st_mtime_ns, status.st_size)
    return name


@functools.cache
def _digest_of(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def changed_keys(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Those that make it another calculation."""
    changed = [key for key in before | now if before.get(key, ...) != now.get(key, ...)]
    free = (*_LIMITS, "walkers.target") if "stop.accuracy" in before.keys() & now else _LIMITS
    return [key for key in changed if not key.startswith(free)]


class Journal:
    """Of the root. It is read anew each time, since other jobs may be running other points."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def entries(self) -> dict[str, dict[str, Any]]:
        """By the name of the result."""
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["kind"] == _KIND and all(
                x["input"].keys() for x in stored["points"].values()
            ):
                return dict(stored["points"])
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {reason(error)}.") from None
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise InputError(f"{self.path} is not the journal of a scan. Move it away, or use -o FILE.")

    def entry(self, result: Path) -> dict[str, Any]:
        return self.entries().get(result.name, {})

    def note(self, result: Path, entry: dict[str, Any]) -> None:
        points = self.entries() | {result.name: entry}
        try:
            with whole_or_not_at_all(self.path) as draft:
                draft.write_text(json.dumps({"kind": _KIND, "points": points}, indent=1))
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {reason(error)}. Give -o a file in a writable folder."
            ) from None
