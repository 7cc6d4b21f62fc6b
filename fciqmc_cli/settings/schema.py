"""The schema of an input file. Validation and docs/input.md both come from it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, PrivateAttr, ValidationInfo, model_validator

from fciqmc_cli.input import quantities
from fciqmc_cli.input.fields import (
    Amount,
    Bytes,
    Count,
    CountOrAuto,
    Duration,
    FilePath,
    Integer,
    Lowercase,
    NonNegative,
    Positive,
    PositiveOrAuto,
    Section,
    Seed,
    StepOrAuto,
    Switch,
    Switchable,
    SwitchOrAuto,
    WalkersOrAuto,
    or_auto,
    resolve_path,
)
from fciqmc_cli.settings.fragments import Fragments
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.settings.trial_kinds import TRIAL_KINDS

_Replicas = Annotated[Integer, Field(ge=1, le=2)]
_Start = Literal["auto", "reference", "cisd", "selected_ci"] | Path
NEED_REALS = {
    "semistochastic": "the exact projection gives fractions of a walker",
    "trial": "integer amplitudes are kept for the original algorithm and its estimators",
}


def _forcing(value: object) -> float | str:
    if str(value).lower() == "critical":
        return "critical"
    try:
        if (strength := quantities.number(value)) >= 0:
            return strength
    except ValueError:
        pass
    raise ValueError(f"expected critical, 0 or a positive number, not {value!r}")


def _offset(value: object) -> float | str:
    if str(value).lower() == "auto":
        return "auto"
    if abs(offset := quantities.number(value)) > 1e6:
        raise ValueError(f"must be auto or lie between -1e6 and 1e6, not {value}")
    return offset


def _start(value: object, info: ValidationInfo) -> str | Path:
    word = str(value).lower()
    return (
        word if word in ("auto", "reference", "cisd", "selected_ci") else resolve_path(value, info)
    )


def _is_automatic(section: object, defaults: Section) -> bool:
    """Whether it is blank, `auto`, or nothing but keys at their defaults."""
    if not isinstance(section, dict):
        return section is None or str(section).lower() == "auto"
    known = dict(defaults)
    return all(key in known and value in (None, known[key]) for key, value in section.items())


def _trial_kind(value: object) -> str:
    if (word := str(value).lower()) == "auto" or word in TRIAL_KINDS:
        return word
    raise ValueError(f"expected auto or {' or '.join(TRIAL_KINDS)}, not {value!r}")


if TYPE_CHECKING:
    TrialKind = str
else:  # the input reference lists the choices of a Literal
    TrialKind = Annotated[Literal["auto", *TRIAL_KINDS], PlainValidator(_trial_kind)]


class WalkerSettings(Section):
    target: WalkersOrAuto = "auto"
    """Population of each replica of each state, summed over ranks; `auto` is 1e5. With
    `stop.accuracy` it is the most that may be used, and `auto` is what the memory holds."""
    initial: WalkersOrAuto = "auto"
    """Population at the start. `auto` is 100 on the reference at a fixed population, and
    otherwise the whole."""
    amplitudes: Annotated[Literal["real", "integer"], Lowercase] = "real"
    """`integer` is the original algorithm. It has no core and no trial function."""
    spawn_cutoff: Annotated[NonNegative, Field(le=1)] = 0.01
    """Smaller spawns are rounded, without bias, to this or to zero."""
    attempts: PositiveOrAuto = "auto"
    """Spawning attempts per walker and step, on every determinant."""
    replicas: Annotated[int | Literal["auto"], or_auto(_Replicas)] = "auto"
    """Independent populations, 1 or 2. Two add their estimators. `auto` is 2 with `rdm` or
    `preconditioned: true`, and for a lifted chain of atoms."""


class PropagationSettings(Section):
    time_step: PositiveOrAuto = "auto"
    """`auto` stays under the stability limit and prevents blooms. A guided walker makes a few
    moves in it."""
    preconditioned: SwitchOrAuto = "auto"
    """Few large steps, each with many attempts per walker. `auto` is on with `stop.accuracy`,
    unless `time_step` or the shift's damping, interval or forcing differs from its default."""
    start: Annotated[_Start, PlainValidator(_start)] = "auto"
    """The path is of a checkpoint or of NECI's POPSFILE. `auto` is `selected_ci` with
    `stop.accuracy` or close states, and otherwise `reference`."""


class ShiftSettings(Section):
    damping: Annotated[Positive, Field(le=1)] = 0.05
    """The papers' gamma."""
    interval: Amount = 10
    """Steps between updates, the papers' A."""
    forcing: Annotated[float | Literal["critical"], PlainValidator(_forcing)] = "critical"
    """Pull towards the target. `critical` is damping^2 / 4; 0 is the papers' plain update."""
    adaptive: Switch = False
    """Gives each non-initiator a shift of its own, which offsets the initiator error."""
    offset: Annotated[float | Literal["auto"], PlainValidator(_offset)] | None = None
    """The adaptive shift where no spawn is accepted, relative to the reference energy. `auto` is
    half the correlation energy. Left blank, it is `auto` with `stop.accuracy`, and otherwise 0."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.offset and not self.adaptive:
            raise ValueError(
                "offset belongs to the adaptive shift: set adaptive: true, or remove it"
            )
        return self


class InitiatorSettings(Section):
    threshold: NonNegative = 3
    """A determinant with more walkers than this may spawn onto empty ones."""
    coherent: Switch = False
    """The same as `rule: hande`."""
    rule: Annotated[Literal["strict", "neci", "hande"], Lowercase] = "strict"
    """When non-initiators' spawns survive on an empty determinant. `strict`: never. `neci`: with
    an initiator's, or if there are two. `hande`: if one sign leads by two."""

    @property
    def named_rule(self) -> str:
        return "hande" if self.coherent else self.rule

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.coherent and self.rule == "neci":
            raise ValueError("coherent is HANDE's rule, and rule is NECI's. Remove one")
        return self


class CoreSettings(Section):
    space: Annotated[Literal["populated", "cisd", "cas", "iterated"], Lowercase] = "populated"
    """How the core is chosen. `populated`: what selected CI expects to hold the most walkers."""
    size: CountOrAuto = "auto"
    """The most determinants in it. `auto` follows the population, and takes all of `cisd`."""
    start: StepOrAuto = "auto"
    """The step after which it is built. `auto` is 0, but a `populated` core waits for the walkers
    to grow, and is chosen again if they outgrow it."""
    cas: tuple[Count, Count] | None = None
    """`[electrons, orbitals]` for `space: cas`. Default: the largest within `size`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cas and self.space != "cas":
            raise ValueError("cas is given, so set space: cas, or remove it")
        return self


class TrialSettings(Section):
    kind: TrialKind = "auto"
    """`determinants` is a short expansion in the leading ones. `coupled_cluster` corrects that with
    PySCF's amplitudes, as `auto` does in a ladder once that pays. `gutzwiller` is
    for sites and local orbitals, and brings [importance sampling](lattices.md)."""
    size: CountOrAuto = "auto"
    """The most populated determinants that it is made of. `auto` follows the population."""

    @property
    def named_kind(self) -> str:
        return "determinants" if self.kind == "auto" else self.kind

    @property
    def is_expansion(self) -> bool:
        return self.named_kind in ("determinants", "coupled_cluster")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size != "auto" and self.named_kind != "determinants":
            raise ValueError(f"size does not go with kind: {self.kind}. Remove one")
        return self


class DensitySettings(Section):
    start: StepOrAuto = "auto"
    """The first step that may be sampled. `auto`: some time after all else has settled."""
    every: CountOrAuto = "auto"
    """Steps between samples. `auto` is 5, or 1 with preconditioning."""
    samples: Amount | None = None
    """With `stop.accuracy`, so many in the last rung will do, in place of a blocked error bar."""


class StopSettings(Section):
    accuracy: Positive | None = None
    """Raises the population until `full_ci` is this certain. An input with no value for this,
    `steps`, `error` and `walkers.target` gets 1e-3, and an `error` of 1e-4."""
    steps: Amount | None = None
    """In all, counted across restarts."""
    error: Positive | None = None
    """A reliable standard error of the best estimate. With `accuracy`, both must be met. 1e-4
    if nothing under `stop` is given."""
    wall_time: Duration | None = None
    """Of this job, which ends in good time with a checkpoint and status 75."""


class OutputSettings(Section):
    file: FilePath | None = None
    """The result. Default: the input's name, ending `.h5`."""
    checkpoint_every: Duration = 900
    """Wall time between checkpoints."""
    _origins: dict[Path, Path] = PrivateAttr(default_factory=dict)

    def named(self, file: Path, origin: Path) -> Self:
        result = self.replaced({"file": file})
        result._origins = {file: origin}
        return result

    @property
    def origin(self) -> Path | None:
        """The file that the result is named after, unless the user named it."""
        return self._origins.get(self.file) if self.file else None


class Settings(Section):
    system: SystemSettings
    states: Annotated[Count, Field(le=50)] = 1
    """How many of the sector's lowest states to find. Each has populations of its own."""
    walkers: WalkerSettings = WalkerSettings()
    propagation: PropagationSettings = PropagationSettings()
    shift: ShiftSettings = ShiftSettings()
    initiator: Annotated[InitiatorSettings | None, Switchable] = InitiatorSettings()
    """The initiator approximation."""
    semistochastic: Annotated[CoreSettings | None, Switchable] = CoreSettings()
    """The core space. `auto` is on, but off with integer amplitudes."""
    trial: Annotated[TrialSettings | None, Switchable] = TrialSettings()
    """The trial function. `auto` is on, but off with integer amplitudes."""
    rdm: Annotated[DensitySettings | None, Switchable] = None
    """Density matrices: `true`, or its keys."""
    fragments: Fragments | None = None
    """Named groups for [`fciqmc properties`](properties.md): of the input's orbitals, as in
    `{a: [1, 2]}`, or of a molecule's atoms, as in `{a: {atoms: [1]}}`."""
    stop: StopSettings = StopSettings()
    """`steps` and `wall_time` end a run whatever else is unmet."""
    output: OutputSettings = OutputSettings()
    memory: Bytes | None = None
    """The limit for each rank. Default: its share of what the machine or its cgroup allows."""
    seed: Seed | None = None
    """Default: drawn, and recorded in the result."""

    @model_validator(mode="before")
    @classmethod
    def _resolve_sections_that_need_reals(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        walkers = given.get("walkers")
        amplitudes = walkers.get("amplitudes") if isinstance(walkers, dict) else None
        for name in NEED_REALS:
            if _is_automatic(given.get(name), cls.model_fields[name].default):
                given = given | {name: str(amplitudes).lower() != "integer"}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        preconditioned = self.propagation.preconditioned is True
        if self.walkers.amplitudes == "integer":
            asked = {name: why for name, why in NEED_REALS.items() if getattr(self, name)}
            asked |= (
                {"propagation.preconditioned": "it scales each spawn"} if preconditioned else {}
            )
            for name, why in asked.items():
                raise ValueError(
                    f"{name} needs real amplitudes, since {why}. Remove it, or set "
                    "walkers.amplitudes: real"
                )
        if self.state_count > 1:
            self._refuse_what_needs_the_lowest_state()
        if self.rdm and self.walkers.replicas == 1:
            raise ValueError("rdm needs walkers.replicas: 2, since one replica squared is biased")
        if self.shift.adaptive and not self.initiator:
            raise ValueError("shift.adaptive corrects the initiator rule, so it needs initiator on")
        rule = self.initiator.named_rule if self.initiator else "strict"
        if (rule == "hande" and preconditioned) or (rule != "strict" and self.shift.adaptive):
            key = "coherent" if self.initiator and self.initiator.coherent else f"rule: {rule}"
            raise ValueError(
                f"initiator.{key} goes with neither preconditioning, whose many attempts would "
                "let every spawn through, nor the adaptive shift, which weighs each spawn as it "
                "lands. Remove it"
                if rule == "hande"
                else "initiator.rule: neci does not go with the adaptive shift, which weighs each "
                "spawn as it lands. Remove one"
            )
        return self

    @property
    def state_count(self) -> int:
        """Over all the irreps that are listed."""
        return self.states * max(len(self.system.irreps), 1)

    def _refuse_what_needs_the_lowest_state(self) -> None:
        obstacles = {
            "walkers.amplitudes: integer": self.walkers.amplitudes == "integer"
            and "keeping states orthogonal takes fractions of a walker",
            "shift.adaptive": self.shift.adaptive
            and "its correction assumes a state below all determinants",
            "shift.forcing: 0": not self.shift.forcing
            and "that shift waits at the reference energy, which a higher state may lie above",
        }
        for key, why in obstacles.items():
            if why:
                raise ValueError(f"{key} does not go with several states, since {why}. Remove one")

    def as_mapping(self) -> dict[str, Any]:
        """Plain values that read back as these settings."""
        mapping = self.model_dump(mode="json", exclude_none=True)
        switched_off = [
            name
            for name, field in type(self).model_fields.items()
            if Switchable in field.metadata and name not in mapping
        ]
        return mapping | dict.fromkeys(switched_off, False)
