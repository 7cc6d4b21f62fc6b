"""The names of results that the user has not named. No two inputs share one."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fciqmc_cli.settings.schema import Settings

YAML_SUFFIXES = (".yaml", ".yml")
RESULT_SUFFIXES = (".h5", ".hdf5")
_INPUT_SUFFIXES = (*YAML_SUFFIXES, ".fcidump", ".dump", ".json", ".txt", ".dat", ".in", ".inp")


class _Record(NamedTuple):
    """What a result says of its input. Those of earlier releases have no `named_after`."""

    named_after: str
    settings: dict[str, Any]


def with_ending(path: Path, ending: str) -> Path:
    """In place of a suffix that only tells the kind of file. That of `FCIDUMP.r1` stays."""
    path = Path(str(path).removesuffix(".gz"))
    tells_kind = path.suffix.lower() in _INPUT_SUFFIXES + RESULT_SUFFIXES
    return path.with_name((path.stem if tells_kind else path.name) + ending)


def released_name(path: Path, ending: str) -> Path:
    """Earlier releases dropped any suffix that starts with a letter."""
    return path.with_name((path.stem if path.suffix[1:2].isalpha() else path.name) + ending)


def with_result_named_after(settings: Settings, origin: Path, ending: str = ".h5") -> Settings:
    """`origin` is the input, or the name that the rungs of a ladder share."""
    usual = with_ending(origin, ending)
    spare = origin.with_name(origin.name + ending)
    spare = origin.with_name(f"{origin.name}.result{ending}") if spare == usual else spare
    released = released_name(Path(str(origin).removesuffix(".gz")), ending)
    record = _record_of(usual)
    if (held := _record_of(spare)) and held.named_after == origin.name:
        file = spare
    elif record and not _is_anothers(record, origin, settings):
        file = usual
    elif released != usual and _is_surely_own(_record_of(released), origin, settings):
        file = released
    else:
        file = spare if record else usual
    return settings.replaced({"output": settings.output.named(file, origin)})


def _record_of(result: Path) -> _Record | None:
    try:
        if not result.is_file():
            return None
        import h5py

        with h5py.File(result, "r", locking=False) as file:
            return _Record(file.attrs.get("named_after", ""), json.loads(file.attrs["input"]))
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):
        return None  # the run will say what is wrong with it


def _is_anothers(record: _Record, origin: Path, settings: Settings) -> bool:
    if record.named_after:
        other = origin.with_name(record.named_after)
        was_renamed = other.suffix.lower() in _INPUT_SUFFIXES and not other.exists()
        return other != origin and not was_renamed
    # An input may have been edited since, so a difference counts only if there is another input.
    return any(_other_inputs(record, origin, settings)) and not _is_surely_own(
        record, origin, settings
    )


def _other_inputs(record: _Record, origin: Path, settings: Settings) -> Iterator[Path]:
    """Those that may have made a result under this input's usual name."""
    others = [with_ending(origin, suffix) for suffix in YAML_SUFFIXES]
    if settings.system.fcidump == origin and (dump := record.settings["system"].get("fcidump")):
        others.append(origin.with_name(Path(dump).name))
    return (other for other in others if other != origin and other.is_file())


def _is_surely_own(record: _Record | None, origin: Path, settings: Settings) -> bool:
    if not record or record.named_after:
        return bool(record and record.named_after == origin.name)
    has_its_seed = settings.seed in (None, record.settings.get("seed"))
    return has_its_seed and _agree(record.settings["system"], settings.as_mapping()["system"])


def _agree(then: Any, now: Any) -> bool:
    """Paths may have been given from another folder, and keys may be newer than the result."""
    if now == "auto":  # the result holds what that became
        return True
    if isinstance(then, dict) and isinstance(now, dict):
        return all(_agree(value, now.get(key)) for key, value in then.items())
    if isinstance(then, str) and isinstance(now, str):
        return then.rpartition("/")[2] == now.rpartition("/")[2]
    return bool(then == now)
