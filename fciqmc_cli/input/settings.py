"""The schema of an input file. Validation and docs/input.md both come from it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from fciqmc_cli.input import quantities
from fciqmc_cli.input.fields import (
    Bytes,
    Count,
    CountOrAuto,
    Duration,
    FilePath,
    Integer,
    Lowercase,
    Natural,
    NonNegative,
    Positive,
    PositiveOrAuto,
    Section,
    StepOrAuto,
    Switch,
    Switchable,
)
from fciqmc_cli.input.system_settings import SystemSettings

DEFAULT_ERROR = 1e-4


def _forcing(value: object) -> float | str:
    if str(value).lower() == "critical":
        return "critical"
    try:
        if (strength := quantities.number(value)) >= 0:
            return strength
    except ValueError:
        pass
    raise ValueError(f"expected critical, 0 or a positive number, not {value!r}")


class WalkerSettings(Section):
    target: Annotated[Positive, Field(ge=1, le=1e13)] = 1e5
    """Population of each replica, summed over ranks."""
    initial: Annotated[Positive, Field(ge=1, le=1e13)] = 100
    """Population at the start, if that is less than the target or is given."""
    amplitudes: Annotated[Literal["real", "integer"], Lowercase] = "real"
    """`integer` is the original algorithm. It has no core and no trial function."""
    spawn_cutoff: Annotated[NonNegative, Field(le=1)] = 0.01
    """Smaller spawns are rounded, without bias, to this or to zero."""
    attempts: PositiveOrAuto = "auto"
    """Spawning attempts per walker and step, on every determinant."""
    replicas: Annotated[Integer, Field(ge=1, le=2)] = 1
    """Independent populations, 1 or 2."""


class PropagationSettings(Section):
    time_step: PositiveOrAuto = "auto"
    """`auto` stays under the stability limit and prevents blooms."""


class ShiftSettings(Section):
    damping: Annotated[Positive, Field(le=1)] = 0.05
    """The papers' gamma."""
    interval: Count = 10
    """Steps between updates, the papers' A."""
    forcing: Annotated[float | Literal["critical"], PlainValidator(_forcing)] = "critical"
    """Pull towards the target. `critical` is damping^2 / 4; 0 is the papers' plain update."""


class InitiatorSettings(Section):
    threshold: NonNegative = 3
    """A determinant with more walkers than this may spawn onto empty ones."""
    coherent: Switch = False
    """Whether two spawns of one sign from non-initiators survive on an empty determinant."""


class CoreSettings(Section):
    space: Annotated[Literal["populated", "cisd", "cas", "iterated"], Lowercase] = "populated"
    """How the core is chosen."""
    size: CountOrAuto = "auto"
    """The most determinants in it. `auto` follows the population, and takes all of `cisd`."""
    start: StepOrAuto = "auto"
    """The step after which it is built. `auto`: once grown for `populated`, otherwise 0."""
    cas: tuple[Count, Count] | None = None
    """`[electrons, orbitals]` for `space: cas`. Default: the largest within `size`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cas and self.space != "cas":
            raise ValueError("cas is given, so set space: cas, or remove it")
        return self


class StopSettings(Section):
    steps: Count | None = None
    """In all, counted across restarts."""
    error: Positive | None = None
    """A reliable standard error of the best estimate. 1e-4 if nothing under `stop` is given."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_an_error_bar(cls, given: Any) -> Any:
        if isinstance(given, dict) and all(value is None for value in given.values()):
            return given | {"error": DEFAULT_ERROR}
        return given


class OutputSettings(Section):
    file: FilePath | None = None
    """The result. Default: the input's name, ending `.h5`."""
    checkpoint_every: Duration = 900
    """Wall time between checkpoints."""


class Settings(Section):
    system: SystemSettings
    walkers: WalkerSettings = WalkerSettings()
    propagation: PropagationSettings = PropagationSettings()
    shift: ShiftSettings = ShiftSettings()
    initiator: Annotated[InitiatorSettings | None, Switchable] = InitiatorSettings()
    """Or `false`."""
    semistochastic: Annotated[CoreSettings | None, Switchable] = CoreSettings()
    """Or `false`."""
    stop: StopSettings = StopSettings()
    """Whichever comes first."""
    output: OutputSettings = OutputSettings()
    memory: Bytes | None = None
    """The limit for each rank. Default: its share of what the machine or its cgroup allows."""
    seed: Natural | None = None
    """Default: drawn, and recorded in the result."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_that_depend_on_other_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        walkers = given.get("walkers")
        if isinstance(walkers, dict) and str(walkers.get("amplitudes")).lower() == "integer":
            given = given | {key: False for key in ("semistochastic",) if given.get(key) is None}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.walkers.amplitudes == "integer" and self.semistochastic:
            raise ValueError(
                "semistochastic needs real amplitudes, since the exact projection gives "
                "fractions of a walker. Remove it, or set walkers.amplitudes: real"
            )
        return self

    def as_mapping(self) -> dict[str, Any]:
        """Plain values that read back as these settings."""
        mapping = self.model_dump(mode="json", exclude_none=True)
        switched_off = [
            name
            for name, field in type(self).model_fields.items()
            if Switchable in field.metadata and name not in mapping
        ]
        return mapping | dict.fromkeys(switched_off, False)
