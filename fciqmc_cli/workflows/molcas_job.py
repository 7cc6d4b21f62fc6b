"""Watches an OpenMolcas job through its work directory, and its processes if they are here."""

import contextlib
import time
from pathlib import Path

from fciqmc_cli.errors import InputError, RunError

_POLL_SECONDS = 0.1
_START_SECONDS = 30.0  # for a job to show itself
_SILENCE_SECONDS = 10.0  # of one on another host; RASSCF looks for an answer every second
_RUNNING = "-1"


class MolcasJob:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._answered: tuple[str, int] | None = None
        self._driver: str | None = None
        self.answers = 0

    def next_question(self) -> Path | None:
        """The input that RASSCF has written for its solver; None once the job has ended well."""
        heard = time.monotonic()
        while True:
            self._find_driver()
            if self.has_gone():
                break
            if (question := self._question()) and self.stamp(question) != self._answered:
                return question
            silence = time.monotonic() - heard
            if self._driver or (self.answers and self._is_working()):
                heard = time.monotonic()
            elif self.answers and silence > _SILENCE_SECONDS:
                break
            elif silence > _START_SECONDS:
                if self._read("rc.local") not in ("", "0", _RUNNING):  # it failed before we looked
                    break
                raise InputError(
                    f"No OpenMolcas job is running in {self._folder}. Give its WorkDir, and start "
                    "it first, with NECI and GUGA in RASSCF's input."
                )
            time.sleep(_POLL_SECONDS)
        self._refuse_a_bad_end()
        return None

    def stamp(self, question: Path) -> tuple[str, int]:
        """Differs between any two questions."""
        return self._read("pid"), _changed_at(question)

    def note_answer(self, stamp: tuple[str, int]) -> None:
        self._answered, self.answers = stamp, self.answers + 1

    def has_gone(self) -> bool:
        return self._driver is not None and _status(self._driver)[:1] in ([], ["Z"])

    def _question(self) -> Path | None:
        inputs = [*self._folder.glob("*.FciInp"), self._folder / "FCINP"]
        latest = max(inputs, key=_changed_at)
        is_whole = self._read(latest.name).split()[-2:] == ["endlog", "end"]
        is_current = _changed_at(latest) >= _changed_at(self._folder / "pid")
        return latest if is_whole and is_current and self._read("rc.local") == _RUNNING else None

    def _is_working(self) -> bool:
        return self._read("rc.local") == _RUNNING and not (self._folder / "NEWCYCLE").exists()

    def _find_driver(self) -> None:
        """pymolcas is the parent of the module that works in the folder."""
        module = self._read("pid")
        with contextlib.suppress(OSError, IndexError):
            if not self._driver and module.isdigit():
                is_here = Path(f"/proc/{module}/cwd").readlink() == self._folder
                self._driver = _status(module)[1] if is_here else None

    def _refuse_a_bad_end(self) -> None:
        (self._folder / "NEWCYCLE").unlink(missing_ok=True)  # or the next job would take it
        code = self._read("rc.local")
        if code != "0":
            how = "has died" if code in (_RUNNING, "") else f"has failed with return code {code}"
            raise RunError(f"The OpenMolcas job in {self._folder} {how}. See its output.")
        if not self.answers:
            raise InputError(
                f"The OpenMolcas job in {self._folder} ended without asking for a solver. Add NECI "
                "and GUGA to RASSCF's input."
            )

    def _read(self, name: str) -> str:
        try:
            return (self._folder / name).read_text(errors="replace").strip()
        except OSError:
            return ""


def _changed_at(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


def _status(process: str) -> list[str]:
    """Its state, its parent, and so on; nothing if it has gone."""
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []
