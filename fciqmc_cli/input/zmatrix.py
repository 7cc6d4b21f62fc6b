"""Positions from a Z-matrix. Its values are numbers or named variables, never expressions."""

import re

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities
from fciqmc_cli.input.variables import Variables

_IN_LINE = 1e-6  # the sine of an angle that counts as straight
_FORMS = ("", " i distance", " i distance j angle", " i distance j angle k dihedral")


def zmatrix_positions(
    entries: list[str], where: str, given: Variables | None = None
) -> list[tuple[str, tuple[float, ...]]]:
    """The first atom is at the origin, the second on the z axis, the third in the yz plane.

    The `given` variables win over those that the entries define.
    """
    rows, variables = _rows_and_variables(entries, where)
    for used in (word.lower().lstrip("+-") for row in rows for word in row[2::2]):
        if given and (value := given.take(used)) is not None:
            variables[used] = repr(value)
    names: list[str] = []
    placed: list[np.ndarray] = []
    for name, *words in rows:
        try:
            count = min(len(placed), 3)
            if len(words) != 2 * count and words[6:] != ["0"]:  # Gaussian may end a row with 0
                raise ValueError(f"expected `element{_FORMS[count]}`")
            anchors = [_anchor(word, names) for word in words[: 2 * count : 2]]
            if len(set(anchors)) < count:
                raise ValueError("it must refer to different atoms")
            values = [_value(word, variables) for word in words[1::2]]
            placed.append(_position([placed[n] for n in anchors], values, placed))
        except ValueError as error:
            row = " ".join([name, *words])[:80]
            raise InputError(
                f"{where}, row {len(placed) + 1} of the Z-matrix ({row!r}): {error}."
            ) from None
        names.append(name)
    # Rounded, so that the last digit of a sine does not tell one machine from another.
    return [(x, tuple((at.round(12) + 0).tolist())) for x, at in zip(names, placed, strict=True)]


def _rows_and_variables(entries: list[str], where: str) -> tuple[list[list[str]], dict[str, str]]:
    rows: list[list[str]] = []
    variables: dict[str, str] = {}
    for entry in entries:
        words = entry.replace(",", " ").replace("=", " ").split()
        if not words or re.fullmatch(r"(variables|constants):?", entry.strip(), re.IGNORECASE):
            continue
        if len(words) != 2:
            rows.append(words)
        elif variables.setdefault(words[0].lower(), words[1]) != words[1]:
            raise InputError(f"{where}: the Z-matrix gives {words[0]} two values. Keep one.")
    used = {word.lower().lstrip("+-") for row in rows for word in row[2::2]}
    for name in sorted(variables.keys() - used):
        raise InputError(
            f"{where}: '{name} {variables[name]}' is neither a whole row of the Z-matrix nor a "
            "variable that it uses. Complete or remove it."
        )
    return rows, variables


def _anchor(word: str, names: list[str]) -> int:
    if word.isdecimal() and 1 <= int(word) <= len(names):
        return int(word) - 1
    matches = [n for n, name in enumerate(names) if name.lower() == word.lower()]
    if len(matches) != 1 or word.isdecimal():
        raise ValueError(f"{word} is not the number or the unique label of an earlier atom")
    return matches[0]


def _value(word: str, variables: dict[str, str]) -> float:
    name = word.lower().lstrip("+-")
    if name in variables:
        return (-1 if word.startswith("-") else 1) * quantities.number(variables[name])
    try:
        return quantities.number(word)
    except ValueError:
        raise ValueError(f"{word} is neither a number nor a variable, as in `r = 0.96`") from None


def _position(
    anchors: list[np.ndarray], values: list[float], placed: list[np.ndarray]
) -> np.ndarray:
    if not anchors:
        return np.zeros(3)
    distance, angle, dihedral = (*values, 0.0, 0.0)[:3]
    if not 0 < distance < 1e9 or not 0 <= angle <= 180:
        raise ValueError("the distance must be positive, and the angle from 0 to 180 degrees")
    if len(anchors) == 1:
        return np.array([0, 0, distance])
    angle, dihedral = np.radians([angle, dihedral])
    axis = anchors[1] - anchors[0]
    if not axis.any():
        raise ValueError("it refers to two atoms in one place")
    axis /= np.linalg.norm(axis)

    def across(point: np.ndarray) -> np.ndarray | None:
        offset = point - anchors[1]
        rest = offset - axis * (axis @ offset)
        size = np.linalg.norm(rest)
        return rest / size if size > _IN_LINE * np.linalg.norm(offset) else None

    side = across(anchors[-1])
    if side is None:
        if np.sin(angle) > _IN_LINE and any(across(point) is not None for point in placed):
            raise ValueError(
                "its three atoms are in line, which leaves the dihedral open; refer to another, "
                "or to a dummy atom X"
            )
        side = np.array([0.0, 1, 0])
    turned = np.cos(dihedral) * side + np.sin(dihedral) * np.cross(side, axis)
    return anchors[0] + distance * (np.cos(angle) * axis + np.sin(angle) * turned)
