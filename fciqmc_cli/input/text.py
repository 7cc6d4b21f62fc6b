"""Opens a text file however it was saved: gzip, byte-order marks, UTF-16, any line ends."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from fciqmc_cli.errors import InputError, reason

MOST_CHARACTERS = 1_000_000  # of an input
KeyPath = tuple[str, ...]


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
