"""A second run in the input's orbitals, for a result whose run turned them.

Two orbitals' density matrix has four-body terms, which cannot be turned back.
"""

import json
from pathlib import Path
from typing import TextIO

import numpy as np

from fciqmc_cli import api
from fciqmc_cli.properties.stored import StoredState
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.storage.files import reading
from fciqmc_cli.storage.result import Result

_UNFINISHED = ("stop.wall_time", "signal")


def path_for(result: Result) -> Path:
    """The run's name is in it, so that an overwritten result gets a further run of its own."""
    return result.path.with_name(f"{result.path.stem}.given-{result.run_id[:6]}.h5")


def has_ended(path: Path) -> bool:
    if not path.exists():
        return False
    with reading(path, "result") as file:
        return "rdm" in file and file.attrs["limited_by"] not in _UNFINISHED


def run_or_continue(result: Result, seconds: float, log: TextIO) -> None:
    """With the result's input, less the picks that were made for its own orbitals."""
    given = json.loads(json.dumps(result.settings))
    for pick in result.method:
        *sections, key = pick["key"].split(".")
        holder = given
        for section in sections:
            holder = holder.get(section) or {}
        holder.pop(key, None)
    given["system"]["orbitals"] = "given"
    given["propagation"].pop("start", None)
    given["stop"] = result.settings["stop"] | {"wall_time": seconds}
    given["output"] = {"file": path_for(result)}
    api.run(validate(given), restart=True, log=log)


def have_same_orbitals(one: StoredState, other: StoredState) -> bool:
    """Their signs do not matter."""
    if not np.array_equal(one.active, other.active):
        return False
    if not (one.molecule and other.molecule):
        return one.digest == other.digest
    first, second = (x.coefficients[:, one.active] for x in (one.molecule, other.molecule))
    if one.molecule.molecule != other.molecule.molecule:
        return False
    return np.allclose(first, second * np.sign((first * second).sum(axis=0)), atol=1e-4)
