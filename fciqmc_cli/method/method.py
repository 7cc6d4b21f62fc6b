"""The method of a run: its input with the program's picks written in, and the reasons for them."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import InstanceOf

from fciqmc_cli.gutzwiller.optimisation import Guide
from fciqmc_cli.input.quantities import MOST_WALKERS
from fciqmc_cli.settings.schema import CoreSettings, Settings
from fciqmc_cli.system.system import Orbitals


class Pick(NamedTuple):
    key: str  # of the input, or the name of a choice that has no key
    value: Any
    reason: str


class Method(Settings):
    """`resolve` makes it from the keys' values. Set-up adds the picks that need the system.

    What is still `auto` then, such as the core's size, follows the population: see `Plan`.
    """

    picks: tuple[Pick, ...] = ()
    most_walkers: float = MOST_WALKERS  # the input's limit on a ladder
    core_factor: int = 1  # a ladder's core size, as a multiple of the usual one
    relaxation_time: float = 0.0  # of a state whose rungs must be longer than usual
    gutzwiller: InstanceOf[Guide] | None = None  # the trial function of that kind
    is_guided: bool = False  # whether it guides the walkers: importance sampling
    # If guided walkers fly in continuous time: each replica's lift, as in gutzwiller/lifts.py.
    lifts: tuple[float, ...] = ()
    spawns_exactly: bool = False  # whether guided walkers spawn to every connection instead
    optimised_orbitals: InstanceOf[Orbitals] | None = None  # by CASSCF, before set-up
    out_of_reach: str | None = None  # a warning, for a lattice that needs far too many walkers

    def picking(self, key: str, value: Any, reason: str) -> Self:
        return self.replaced({key: value}).noting(key, value, reason)

    def noting(self, key: str, value: Any, reason: str) -> Self:
        """Records a pick, and leaves the key as it is."""
        others = tuple(pick for pick in self.picks if pick.key != key)
        return self.replaced({"picks": (*others, Pick(key, value, reason))})

    def as_mapping(self) -> dict[str, Any]:
        keys = {name: getattr(self, name) for name in Settings.model_fields}
        return Settings.model_construct(**keys).as_mapping()

    def picks_as_json(self) -> list[dict[str, Any]]:
        return [pick._asdict() for pick in self.picks]

    @property
    def is_ladder(self) -> bool:
        return self.stop.accuracy is not None

    @property
    def population(self) -> float:
        """The target population. For a ladder, the largest that is known to fit in memory."""
        return float(self.walkers.target)

    @property
    def initial_population(self) -> float:
        return float(self.walkers.initial)

    @property
    def replicas(self) -> int:
        return int(self.walkers.replicas)

    @property
    def is_integer(self) -> bool:
        return self.walkers.amplitudes == "integer"

    @property
    def is_preconditioned(self) -> bool:
        return self.propagation.preconditioned is True

    @property
    def offset(self) -> float:
        return float(self.shift.offset or 0)

    @property
    def start_file(self) -> Path | None:
        start = self.propagation.start
        return start if isinstance(start, Path) else None

    @property
    def follows_trial(self) -> bool:
        """Whether the preconditioner takes its energy from the trial function.

        Ladders and excited states may have too few walkers on the reference to take it from there.
        """
        return self.is_preconditioned and (self.is_ladder or self.state_count > 1)

    @property
    def has_listed_core(self) -> bool:
        """Whether the input fixes the core's determinants, whatever the population."""
        core = self.semistochastic
        return bool(core and (core.space == "cisd" or core.cas))

    @property
    def has_automatic_spaces(self) -> bool:
        """Whether a ladder is free to choose both the core and the trial function."""
        trial = self.trial and self.trial.is_expansion and self.trial.size == "auto"
        return self.is_ladder and self.semistochastic == CoreSettings() and bool(trial)

    @property
    def asks_for_coupled_cluster(self) -> bool:
        return bool(self.trial and self.trial.kind == "coupled_cluster")

    @property
    def asks_for_gutzwiller(self) -> bool:
        return bool(self.trial and self.trial.kind == "gutzwiller")

    @property
    def wants_correction(self) -> bool:
        """By coupled cluster. It needs the trial function's determinants to lie within the core."""
        is_free = self.has_automatic_spaces and self.trial and self.trial.kind == "auto"
        return self.asks_for_coupled_cluster or bool(is_free and self.initiator)

    @property
    def may_enlarge_core(self) -> bool:
        is_free = self.is_ladder and self.semistochastic == CoreSettings()
        is_usual = self.initiator and self.is_preconditioned and not self.shift.adaptive
        has_expansion = self.trial and self.trial.is_expansion  # which that core's state replaces
        return bool(is_free and is_usual and has_expansion and self.replicas == 1)

    @property
    def has_solved_core(self) -> bool:
        return self.core_factor > 1

    @property
    def may_weigh_electrons(self) -> bool:
        """Whether electrons may be drawn by how often they move. Density matrices need them all."""
        return self.is_ladder and self.is_preconditioned and not self.rdm

    @property
    def may_add_states(self) -> bool:
        """Whether close states may be run beside the lowest, to separate them from it."""
        is_usual = self.trial and self.shift.forcing and not self.shift.adaptive
        return bool(self.is_ladder and is_usual and not self.is_integer)
