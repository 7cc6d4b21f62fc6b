"""Reads a sum of results, such as `2*h.h5 - h2.h5`. Nothing in it is ever run as code."""

import re
from pathlib import Path

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities

Terms = dict[Path, float]  # each file's weight
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?(?=[\s+*/()-]|$)")
_BOUNDARY = re.compile(r"[\s+*/()-]|$")
_NAME = re.compile(r"[^\s*]*?\.(?:h5|hdf5)(?=[\s+*/()-]|$)")
_LONGEST, _LONGEST_PATH, _DEEPEST, _LARGEST_WEIGHT = 20_000, 1000, 20, 1e12


def read_expression(text: str) -> Terms:
    if len(text) > _LONGEST:
        raise InputError(f"The expression is over the limit of {_LONGEST} characters.")
    parser = _Parser(text)
    terms = parser.sum(0)
    if parser.rest:
        raise parser.fault("expected +, -, * or /")
    if not isinstance(terms, dict):
        raise parser.fault("it names no result")
    if not all(abs(weight) <= _LARGEST_WEIGHT for weight in terms.values()):
        raise parser.fault(f"a weight is over {_LARGEST_WEIGHT:g}")
    return terms


class _Parser:
    """By recursive descent. Each part is a number, or a sum of files."""

    def __init__(self, text: str) -> None:
        self.rest = text.strip()

    def fault(self, why: str) -> InputError:
        place = f" at {self.rest[:40]!r}" if self.rest else ""
        return InputError(
            f'Cannot read the expression{place}: {why}. Write it as in "2*h.h5 - h2.h5", with '
            "single quotes around an unusual name."
        )

    def _take(self, marks: str) -> str:
        mark = self.rest[:1].translate(quantities.MINUS_SIGNS)
        if not mark or mark not in marks:
            return ""
        self._skip(1)
        return mark

    def _skip(self, count: int) -> None:
        self.rest = self.rest[count:].lstrip()

    def sum(self, depth: int) -> Terms | float:
        total = self._product(-1.0 if self._take("+-") == "-" else 1.0, depth)
        while sign := self._take("+-"):
            term = self._product(-1.0 if sign == "-" else 1.0, depth)
            if not (isinstance(total, dict) and isinstance(term, dict)):
                raise self.fault("only results can be added, since a number has no uncertainty")
            total = {file: total.get(file, 0) + term.get(file, 0) for file in total | term}
        return total

    def _product(self, weight: float, depth: int) -> Terms | float:
        terms, operator = None, "*"
        while operator:
            factor = self._factor(depth)
            if isinstance(factor, dict):
                if terms is not None or operator == "/":
                    raise self.fault("a result can be multiplied or divided only by a number")
                terms = factor
            elif operator == "/" and not factor:
                raise self.fault("it divides by zero")
            else:
                weight = weight * factor if operator == "*" else weight / factor
            operator = self._take("*/")
        return weight if terms is None else {file: weight * own for file, own in terms.items()}

    def _factor(self, depth: int) -> Terms | float:
        if quoted := re.match(r"""(['"])(.+?)\1""", self.rest):
            self._skip(quoted.end())
            return {Path(quoted[2]): 1.0}
        name, number = self._existing_file(), _NUMBER.match(self.rest)
        if number and len(name) <= number.end():
            self._skip(number.end())
            if re.match(r"""[\w('"]""", self.rest):
                raise self.fault("expected * after the number")
            return float(number[0])
        if not name and self._take("("):
            if depth == _DEEPEST:
                raise self.fault("it has too many brackets")
            inner = self.sum(depth + 1)
            if not self._take(")"):
                raise self.fault("expected a closing bracket")
            return inner
        joined = None if name else re.match(r"[\d.]+(?=[^\W\d])", self.rest)
        if joined and _Parser(self.rest[joined.end() :])._existing_file():
            raise self.fault("expected * after the number")
        if not name:  # opening it will say that it is missing
            if not (match := _NAME.match(self.rest) or re.match(r"[^\s*+)-][^\s*]*", self.rest)):
                raise self.fault("expected a result or a number")
            name = match[0]
        self._skip(len(name))
        return {Path(name): 1.0}

    def _existing_file(self) -> str:
        """The longest that the rest starts with. So `n2-1.1.h5` is a name, and no difference."""
        ends = [x.start() for x in _BOUNDARY.finditer(self.rest[:_LONGEST_PATH])]
        return next((self.rest[:n] for n in ends[::-1] if _is_file(self.rest[:n])), "")


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:  # as for a name that is too long
        return False
