"""Keeps a second job away from a result, and lets the next one in after a kill.

A lock of the operating system settles it at once on one host. Network file systems may lack
those, so the holder also rewrites the lock file every second, and a second job watches for that.
"""

import contextlib
import fcntl
import os
import secrets
import socket
import struct
import threading
import time
from pathlib import Path

from fciqmc_cli.errors import InputError, RunError, reason

_BEAT_SECONDS = 1.0
_SILENCE_SECONDS = 15.0
_LOCKED_BYTE = 1 << 30


def _take_system_lock(descriptor: int) -> None:
    """Locks a byte past the text, which must stay readable where locks are mandatory, as on SMB."""
    if hasattr(fcntl, "F_OFD_SETLK"):  # unlike lockf's, it outlasts the closing of other handles
        request = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, _LOCKED_BYTE, 1, 0)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    def __init__(self, result: Path) -> None:
        self._result, self._path = result, result.with_name(f"{result.name}.lock")
        self._owner = f"{socket.gethostname()} {os.getpid()} {secrets.token_hex(4)}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        try:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                self._claim()
            except BaseException:
                os.close(self._descriptor)
                raise
        except OSError as error:
            raise InputError(
                f"Cannot write beside {result}: {reason(error)}. Give output.file or -o a file in "
                "a writable folder."
            ) from None
        self._heart.start()

    def verify(self) -> None:
        """Before each write, in case this job fell silent and another took its place."""
        if not self._is_ours():
            raise RunError(f"Another job has taken over {self._result}, so this one stops.")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if self._is_ours():
            with contextlib.suppress(OSError):
                self._path.unlink()
        os.close(self._descriptor)

    def _claim(self) -> None:
        conclusive = True
        try:
            _take_system_lock(self._descriptor)
        except (BlockingIOError, PermissionError):
            raise self._busy() from None
        except OSError:
            conclusive = False
        seen = self._read()
        if seen and not (conclusive and seen.split()[:1] == [socket.gethostname()]):
            deadline = time.monotonic() + _SILENCE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(_BEAT_SECONDS / 4)
                if self._read() not in (seen, ""):
                    raise self._busy()
        self._beat()

    def _busy(self) -> InputError:
        holder = ", process ".join(self._read().split()[:2])
        return InputError(
            f"Another job ({holder}) is writing {self._result}. Wait for it, or use -o FILE."
        )

    def _read(self) -> str:
        try:
            return self._path.read_text(errors="replace").strip()
        except FileNotFoundError:
            return ""

    def _is_ours(self) -> bool:
        try:
            seen = self._read()
        except OSError:
            return True  # the write that follows will say what is wrong
        return not seen or seen.startswith(self._owner)

    def _beat(self) -> None:
        with self._path.open("r+" if self._path.exists() else "w") as file:
            file.write(f"{self._owner} {time.time():.1f}".ljust(320))

    def _keep_beating(self) -> None:
        while not self._released.wait(_BEAT_SECONDS) and self._is_ours():
            with contextlib.suppress(OSError):
                self._beat()
