"""The schema of `fragments`: named groups of the input's orbitals, or of a molecule's atoms."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainValidator

from fciqmc_cli.errors import InputError
from fciqmc_cli.input import quantities

_FORMS = "as in {left: [1, 2], right: [3, 4]} or {fe1: {atoms: [1]}, fe2: {atoms: [2]}}"


def checked_fragments(given: object) -> dict[str, Any]:
    """With whole numbers, in the form of the input."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"expected a name and a list for each, {_FORMS}")
    checked = {str(name): _checked(str(name), value) for name, value in given.items()}
    if len({type(value) for value in checked.values()}) > 1:
        raise ValueError("some list orbitals and some atoms, which overlap. Use one kind for all")
    return checked


def _checked(name: str, value: object) -> list[int] | dict[str, list[int]]:
    if not name.strip() or not name.isprintable():
        raise ValueError(f"{name!r} will not do as a name. Use letters and digits")
    if isinstance(value, Mapping) and list(value) == ["atoms"]:
        return {"atoms": _numbers(name, value["atoms"])}
    return _numbers(name, value)


def _numbers(name: str, listed: object) -> list[int]:
    if not isinstance(listed, list | tuple | range) or not listed:
        raise ValueError(f"{name} needs a list of orbitals or of atoms, {_FORMS}")
    try:
        numbers = [quantities.whole_number(x) for x in listed]
    except ValueError:
        raise ValueError(
            f"{name} needs each orbital or atom by its number, with no range or symbol, {_FORMS}"
        ) from None
    if min(numbers) < 1:
        raise ValueError(f"{name} lists {min(numbers)}, but numbers start from 1")
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} lists {max(numbers, key=numbers.count)} twice. Remove one")
    return numbers


if TYPE_CHECKING:
    Fragments = dict[str, Any]
else:
    Fragments = Annotated[dict[str, Any], PlainValidator(checked_fragments)]


def are_atoms(fragments: Fragments) -> bool:
    return any(isinstance(value, dict) for value in fragments.values())


def fragment_members(fragments: Fragments, orbitals: int, atoms: int) -> list[list[int]]:
    """From 0. Refuses any beyond these counts of the input's orbitals and atoms."""
    kind, count = ("atom", atoms) if are_atoms(fragments) else ("orbital", orbitals)
    if not count:
        raise InputError("fragments: only system.molecule has atoms. List orbitals instead.")
    lists = {name: x["atoms"] if kind == "atom" else x for name, x in fragments.items()}
    for name, numbers in lists.items():
        if max(numbers) > count:
            raise InputError(
                f"fragments: {name} lists {kind} {max(numbers)}, but the system has {count}. "
                f"Use numbers from 1 to {count}."
            )
    return [[number - 1 for number in numbers] for numbers in lists.values()]
