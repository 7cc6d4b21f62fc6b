"""What RASSCF's own input asks of a solver. It passes on only a part of that."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from fciqmc_cli.errors import InputError

_ITERATIONS, _ENERGY_THRESHOLD = 200, 1e-8  # RASSCF's defaults
_BEFORE_FREE_TEXT = ("TITL", "FILE")
_NEEDS_VECTORS = "needs the CI vectors, which an external solver does not return"
_NOT_PASSED_ON = "acts only within RASSCF's own CI"
_NEEDS_HIGHER = "prepares CASPT2, whose three- and four-body density matrices are not sampled"
_REFUSED = {
    "CISElect": _NEEDS_VECTORS,
    "CMSInter": _NEEDS_VECTORS,
    "ROSTate": _NEEDS_VECTORS,
    "TDM": _NEEDS_VECTORS,
    "VB": _NEEDS_VECTORS,
    "XMSInter": _NEEDS_VECTORS,
    "CRPRoject": _NOT_PASSED_ON,
    "DEXS": _NOT_PASSED_ON,
    "HEXS": _NOT_PASSED_ON,
    "NDPT": _NEEDS_HIGHER,
    "PPT2": _NEEDS_HIGHER,
    "EMBD": "calls a solver that is built into OpenMolcas",
}


@dataclass(frozen=True)
class Keywords:
    weights: tuple[float, ...]  # of the lowest roots
    is_ci_only: bool
    iterations: int
    energy_threshold: float
    warnings: tuple[str, ...]


class _Input:
    """As RASSCF reads it: a keyword is the first four letters of a line, and its values follow."""

    def __init__(self, text: str) -> None:
        lines = [line.strip() for line in text.upper().splitlines()]
        self._lines = [line for line in lines if line and line[0] not in "*!"]
        self._places: dict[str, int] = {}
        numbered = enumerate(self._lines)
        for place, line in numbered:
            self._places.setdefault(keyword := line[:4].strip(), place)
            if keyword == "END":
                break
            if keyword in _BEFORE_FREE_TEXT:
                next(numbered, None)

    def __contains__(self, keyword: str) -> bool:
        return keyword[:4].upper() in self._places

    def numbers(self, keyword: str, line: int = 1) -> list[float]:
        """Those that start the first, second, ... line after it. To Fortran, 2*1 is 1 1."""
        start = self._places.get(keyword[:4].upper(), len(self._lines)) + line
        numbers: list[float] = []
        for word in re.findall(r"[^\s,]+", "".join(self._lines[start : start + 1])):
            if not (
                found := re.fullmatch(
                    r"(?:(\d+)\*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?)", word
                )
            ):
                break
            numbers += [float(found[2].replace("D", "E"))] * int(found[1] or 1)
        return numbers


def read_keywords(path: Path) -> Keywords:
    """From RASSCF's tidied copy of its input. Refuses what no answer could serve."""
    try:
        given = _Input(path.read_text(errors="replace"))
    except OSError:
        raise InputError(
            f"{path} is missing, so the roots that RASSCF wants are unknown."
        ) from None
    for keyword, why in _REFUSED.items():
        if keyword in given:
            _refuse(f"{keyword} {why}", "remove that")
    if any(given.numbers("REOR")[:1]):
        _refuse("REOR reorders the FCIDUMP, but not what RASSCF reads back", "remove that")
    # Without keywords for them, the spaces come from the orbital file, and only these limits show.
    limits = given.numbers("NACTel")[1:3] + given.numbers("RASScf")
    is_from_file = not any(keyword in given for keyword in ("RAS1", "RAS2", "RAS3", "GASScf"))
    if any(given.numbers("RAS1") + given.numbers("RAS3")) or (is_from_file and any(limits)):
        raise InputError(
            "RASSCF does not pass on RAS1 and RAS3. Stop it, and write them as GASSCF."
        )
    unused = "DEFIneDet is not used: the lowest states of this spin and irrep are found."
    return Keywords(
        _weights(given),
        "CIONly" in given,
        int([*given.numbers("ITERations"), _ITERATIONS][0]),
        [*given.numbers("THRS"), _ENERGY_THRESHOLD][0],
        (unused,) * ("DEFIneDet" in given),
    )


def _weights(given: _Input) -> tuple[float, ...]:
    """RASSCF reads as many energies and matrices as it averages, and takes them for the lowest."""
    if "CIRoot" not in given:
        count = int([*given.numbers("STAVerage"), 1][0])
        return (1 / count,) * count
    averaged, solved, *flag = map(int, given.numbers("CIRoot"))
    are_equal = flag[:1] == [1]
    roots = range(1, averaged + 1) if are_equal else given.numbers("CIRoot", 2)
    weights = [1.0] * averaged if are_equal or averaged == 1 else given.numbers("CIRoot", 3)
    by_root = dict(zip(map(int, roots), weights[:averaged], strict=False))
    every = range(1, max(solved, *by_root) + 1)
    if len(every) > averaged:
        listed = " ".join(map(str, every)), " ".join(f"{by_root.get(n, 0):g}" for n in every)
        _refuse(
            "CIRoot leaves roots out of the average, and RASSCF cannot read such an answer",
            f"give those no weight: CIRoot={len(every)} {len(every)}; {'; '.join(listed)}",
        )
    return tuple(by_root.get(root, 0) / sum(by_root.values()) for root in every)


def _refuse(why: str, remedy: str) -> NoReturn:
    raise InputError(f"In RASSCF's input, {why}. Stop it, and {remedy}.")
