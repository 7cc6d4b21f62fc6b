"""One point of a scan."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import FciqmcError
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.pilot.state import OTHER_ORBITALS
from fciqmc_cli.series.variation import Value
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.system.state_name import StateName


@dataclass(frozen=True)
class Energy:
    """Of one state. A long scan cannot keep every step of every point in memory."""

    full_ci: FullCI
    state: StateName | None
    nevpt2: dict[str, Any] | None = None  # as that command prints it

    @cached_property
    def total(self) -> FullCI:
        """What the table and the fits take."""
        if not self.nevpt2:
            return self.full_ci
        own, errors = self.full_ci, self.nevpt2["errors"]
        return replace(
            own,
            value=self.nevpt2["total"]["value"],
            statistical=math.hypot(own.statistical, 2 * errors["noise"]),
            systematic=own.systematic + errors["truncation"],
        )

    def as_json(self) -> dict[str, Any]:
        own = {"full_ci": self.full_ci.as_json(), "state": self.state and self.state.as_json()}
        return own | ({"nevpt2": self.nevpt2} if self.nevpt2 else {})


@dataclass
class Point:
    value: Value
    label: str
    settings: Settings  # as the user gave them, with the point's own value, file and seed
    energies: tuple[Energy, ...] = ()  # none until it is finished
    unit: str = "Eh"
    warnings: tuple[str, ...] = ()
    failure: FciqmcError | None = None

    @property
    def file(self) -> Path:
        assert self.settings.output.file
        return self.settings.output.file

    @property
    def full_ci(self) -> FullCI:
        return self.energies[0].full_ci

    @property
    def total(self) -> FullCI:
        return self.energies[0].total

    @property
    def state(self) -> StateName | None:
        return self.energies[0].state

    @property
    def is_bounded(self) -> bool:
        return bool(self.energies) and self.full_ci.uncertainty is not None

    @property
    def status(self) -> str:
        return "finished" if self.energies else "failed" if self.failure else "unfinished"

    def finish(self, analysis: Analysis, nevpt2: Sequence[dict[str, Any]]) -> None:
        """`nevpt2` has an entry for each state, or none."""
        pairs = zip(analysis.states, nevpt2 or itertools.repeat(None), strict=False)
        self.energies = tuple(Energy(each.full_ci, each.state, added) for each, added in pairs)
        warnings = [*analysis.warnings, *(text for each in nevpt2 for text in each["warnings"])]
        self.unit = analysis.result.energy_unit
        # The scan chose the start, and a run drops walkers that are unlike its state.
        self.warnings = tuple(text for text in dict.fromkeys(warnings) if text != OTHER_ORBITALS)

    def as_json(self) -> dict[str, Any]:
        states = [each.as_json() for each in self.energies]
        return {
            "value": self.value,
            "file": str(self.file),
            **(states[0] if states else {"full_ci": None, "state": None}),
            "states": states,
            "status": self.status,
            "error": self.failure and str(self.failure),
            "warnings": list(self.warnings),
        }
