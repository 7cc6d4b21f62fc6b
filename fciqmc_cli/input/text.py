"""Opens a text file however it was saved: gzip, byte-order marks, UTF-16, any line ends."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from fciqmc_cli.errors import InputError, reason

MOST_CHARACTERS = 1_000_000  # of an input
KeyPath = tuple[str, ...]


_PASTED = str.maketrans(
    dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a", "")
)


def unpasted(text: str, where: str) -> str:
    """Cleans pasted text of a web page's odd spaces, and of all outside a Markdown fence.

    Line numbers stay as they were, for error messages.
    """
    lines = text.translate(_PASTED).split("\n")
    fences = [n for n, line in enumerate(lines) if re.fullmatch(r"(```+|~~~+) ?\w*", line.strip())]
    if len(fences) > 2:
        raise InputError(f"{where}, line {fences[2] + 1}: a second Markdown fence. Keep one block.")
    if len(fences) == 1:
        lines[fences[0]] = ""
    elif fences:
        for number, line in enumerate(lines):
            if not fences[0] < number < fences[1]:
                if re.match(r"[a-z_]+:(\s*$| [\[{\d]| \S+\s*$)", line):
                    raise InputError(
                        f"{where}, line {number + 1}: a key outside the Markdown fence. Remove the "
                        "fence."
                    )
                lines[number] = ""
    return "\n".join(lines)


def names_a_geometry_file(text: str) -> bool:
    endings = (".xyz", ".extxyz", ".txyz", ".csv", ".tsv", ".txt", ".dat", ".zmat")
    return text.strip().lower().removesuffix(".gz").endswith(endings)


def _stray_bytes_as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("cp1252_fallback", _stray_bytes_as_windows_text)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(start) == 4 and start[1] == start[3] == 0:
        return "utf-16-le"
    if len(start) == 4 and start[0] == start[2] == 0:
        return "utf-16-be"
    return "utf-8-sig"


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            yield io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), "cp1252_fallback")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} was cut short or damaged ({error}). Copy or compress it again."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {reason(error)}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} is not readable text. Save it as UTF-8.") from None
