"""The kinds of value that a setting can take. Each accepts text, as YAML gives it, or a value."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from fciqmc_cli.input import quantities


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _blank_keys_take_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {k: v for k, v in given.items() if v is not None or k not in cls.model_fields}

    def replaced(self, changes: Mapping[str, Any]) -> Self:
        """A copy with new values for keys such as `walkers.target`. They are not validated."""
        result = self
        for path, value in changes.items():
            key, _, inner = path.partition(".")
            new = getattr(result, key).replaced({inner: value}) if inner else value
            result = result.model_copy(update={key: new})
        return result


def _or_auto(parse: Callable[[object], Any], smallest: float) -> PlainValidator:
    def validate(value: object) -> Any:
        if str(value).lower() == "auto":
            return "auto"
        try:
            result = parse(value)
        except ValueError as error:
            raise ValueError(f"{error}; auto also works") from None
        if result < smallest:
            raise ValueError(f"must be auto or at least {smallest:g}, not {value}")
        return result

    return PlainValidator(validate)


def or_auto(kind: Any) -> PlainValidator:
    """Takes `auto`, or else checks the value as one of that kind."""

    def validate(value: object) -> Any:
        return "auto" if str(value).lower() == "auto" else TypeAdapter(kind).validate_python(value)

    return PlainValidator(validate)


def _switch(value: object) -> bool:
    result = quantities.switch(value)
    if result is None:
        raise ValueError(f"expected true or false, not {value!r}")
    return result


def _section_or_switch(value: object) -> object:
    on = quantities.switch(value)
    return value if on is None else {} if on else None


def resolve_path(value: object, info: ValidationInfo) -> Path:
    """Relative to the folder of the input file."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"expected the path of a file, not {value!r}")
    path = Path(value).expanduser() if str(value).startswith("~/") else Path(value)
    return (info.context or {}).get("folder", Path()) / path


Lowercase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Switchable = BeforeValidator(_section_or_switch)

Switch = Annotated[bool, BeforeValidator(_switch)]
Number = Annotated[float, BeforeValidator(quantities.number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Integer = Annotated[int, BeforeValidator(quantities.whole_number)]
Natural = Annotated[Integer, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1, le=10**15)]
Walkers = Annotated[
    float, BeforeValidator(quantities.amount), Field(gt=0, ge=1, le=quantities.MOST_WALKERS)
]
Amount = Annotated[int, BeforeValidator(quantities.whole_amount), Field(ge=1, le=10**15)]
Seed = Annotated[int, BeforeValidator(quantities.whole_amount), Field(ge=0)]
Duration = Annotated[float, BeforeValidator(quantities.seconds), Field(gt=0)]
Bytes = Annotated[int, BeforeValidator(quantities.byte_count), Field(gt=0)]
FilePath = Annotated[Path, BeforeValidator(resolve_path)]

PositiveOrAuto = Annotated[float | Literal["auto"], _or_auto(quantities.number, 1e-12)]
CountOrAuto = Annotated[int | Literal["auto"], _or_auto(quantities.whole_amount, 1)]
StepOrAuto = Annotated[int | Literal["auto"], _or_auto(quantities.whole_amount, 0)]
WalkersOrAuto = Annotated[float | Literal["auto"], or_auto(Walkers)]
SwitchOrAuto = Annotated[bool | Literal["auto"], or_auto(Switch)]
