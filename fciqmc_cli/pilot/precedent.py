"""What an earlier run chose, and how a run that takes over its walkers follows it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fciqmc_cli.orbitals.matching import OrbitalMatch
from fciqmc_cli.orbitals.rotation import mixes_irreps, obstacle_to_rotation, rotated, with_note
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.sectors import with_irreps
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.time_reversal import in_pair_order

_STATE_KEYS = ("electrons", "ms2", "multiplicity", "irrep", "reference")
_SPACE_KEYS = ("frozen_core", "gas")

# A system has one of these among its notes if propagation.start has other molecular integrals.
MATCHED = "The orbitals of propagation.start are matched to these, in order and sign"
UNMATCHED = "The orbitals of propagation.start are taken to be these, in order and sign"
UNFIT = (
    "The walkers of propagation.start are not used: in these orbitals they are not of the state "
    "that is sought"
)


@dataclass(frozen=True)
class Precedent:
    settings: dict[str, Any]  # its `system` section, with time_reversal false unless it was given
    identity: dict[str, Any]
    orbitals: Orbitals | None
    state: StateName | None
    state_warnings: tuple[str, ...]
    rotation: np.ndarray | None
    trial_kind: str = "determinants"
    has_plain_guide: bool = False  # whether its Gutzwiller function went with the plain step

    @property
    def parity(self) -> int:
        return {"false": 0, "even": 1, "odd": -1}[self.identity["time_reversal"]]

    @property
    def has_dropped_labels(self) -> bool:
        return bool(self.state and self.state.centres) or self.settings.get("orbitals") == "local"

    def has_space_of(self, settings: SystemSettings) -> bool:
        now = settings.model_dump(mode="json")["active_space"]
        return _given(now) == _given(self.settings.get("active_space"))

    def is_asked_for(self, guess: System, settings: SystemSettings) -> bool:
        """Whether the input seeks the same state, in the same kind of basis."""
        now = settings.model_dump(mode="json")
        was_paired_unasked = not self.settings["time_reversal"] and settings.time_reversal == "auto"
        return not (
            any(now[key] != self.settings.get(key) for key in _STATE_KEYS + _SPACE_KEYS)
            or not self.has_space_of(settings)
            or (self.parity != guess.time_reversal and not was_paired_unasked)
            or any(self.identity[x] != guess.sector[x] for x in ("orbitals", "electrons", "ms2"))
            or (self.parity and not guess.spins_alike)
            or settings.spin_adapted == (not self.identity.get("spin_adapted"))
            or (
                settings.orbitals != "auto"
                and (settings.orbitals == "given") != (self.rotation is None)
            )
        )

    def followed_by(self, guess: System, match: OrbitalMatch | None = None) -> System | None:
        """`guess` with the earlier reference, orbitals and time reversal, if they fit it."""
        if sectors := self.identity.get("sectors"):
            guess = with_irreps(guess, [irrep for irrep, _ in sectors])
        reference, rotation = guess.occupation_of(self.identity["reference"]), self.rotation
        if tuple(reference.sum(axis=1)) != guess.electrons:  # other orbitals were frozen
            return None
        if match:
            reference = match.moved(reference)
            reference = in_pair_order(reference) if self.parity else reference
            rotation = None if rotation is None else match.moved_matrix(rotation)
        if rotation is not None and not obstacle_to_rotation(guess):
            if self.has_dropped_labels or (guess.has_irreps and self.identity["irrep"] is None):
                turned = replace(rotated(guess, rotation, False), irrep=self.identity["irrep"])
                guess = with_note(turned, "The orbitals of the earlier run")
            elif not mixes_irreps(guess, rotation):
                guess = with_note(rotated(guess, rotation), "The orbitals of the earlier run")
        followed = replace(
            guess.with_reference(reference),
            time_reversal=self.parity,
            is_spin_adapted=bool(self.identity.get("spin_adapted")),
            spin_penalty=self.identity.get("spin_penalty") or 0.0,
        )
        return followed if followed.irrep == guess.irrep or not guess.irrep_is_fixed else None


def _given(section: dict[str, Any] | None) -> dict[str, Any]:
    """Without the keys that are blank or off, which a file may leave out."""
    return {key: value for key, value in (section or {}).items() if value}


def fill_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two determinants differ at most in the spins of their open shells."""
    return bool((one.sum(axis=0) == other.sum(axis=0)).all())
