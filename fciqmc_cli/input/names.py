"""The names of the files that go with another."""

from pathlib import Path


def with_ending(path: Path, ending: str) -> Path:
    """In place of its suffix. A number after the last dot, as in `h2-0.74`, is no suffix."""
    return path.with_name((path.stem if path.suffix[1:2].isalpha() else path.name) + ending)
