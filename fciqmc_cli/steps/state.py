"""What a checkpoint holds besides arrays."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class ControlState:
    """Of one replica's population control."""

    shift: float = 0.0  # relative to the reference energy
    adapted: float = 0.0  # the part of it that the adaptive shift scales by p_acc
    scale: float = 1.0
    settled: bool = False
    last_population: float = 0.0
    last_step: int = 0
    held_steps: int = 0
    held_shift_sum: float = 0.0
    returns: int = 0  # times that steering (strong damping) resumed soon after it had ended

    def unsettle(self) -> None:
        self.settled, self.held_steps, self.held_shift_sum = False, 0, 0.0


@dataclass
class State:
    controls: list[ControlState]
    run_id: str  # which the result carries too
    step: int = 0  # steps done
    settings_from: int = 0  # the steps done when the settings last changed
    grown_at: int | None = None  # the step in which the population first settled
    changed_at: int = 0  # the last step before population, core, trial and settings were fixed
    refreshes: int = 0  # times that the walkers have outgrown the core
    moves: int = 0  # of the reference
    density_from: int | None = None  # the first step in the sums of the density matrices
    # Of a ladder: this rung's population and the steps done before it, and each finished rung's
    # population, first stationary step and last step.
    population: float | None = None
    rung_from: int = 0
    lost_rungs: int = 0  # rungs whose walkers were mostly noise, and were discarded
    core_factor: int = 1  # the core's size, as a multiple of the usual one
    core_from: int = 0  # the steps done before a solved core began to average its inflow
    most_rows: int = 0  # this rung's longest walker list on any rank, times the number of ranks
    rungs: list[tuple[float, int, int]] = field(default_factory=list)
    coupled_cluster: dict[str, float] = field(default_factory=dict)  # energies, once it has run
    needs_correction: bool = False  # whether coupled cluster should narrow this rung's interval
    exact: dict[str, Any] = field(default_factory=dict)  # the whole sector's solution, if any
    exact_has_failed: bool = False  # so it is not tried again
    # Running means for the projected energy, or for the trial energy if the preconditioner uses it.
    recent_numerator: float = 0.0
    recent_denominator: float = 0.0

    @property
    def stationary_from(self) -> int | None:
        """The first step since which nothing has changed; None while a population is steered."""
        return self.changed_at + 1 if all(each.settled for each in self.controls) else None

    def recent_energy(self, ceiling: float) -> float:
        """The energy in perturbative denominators: from earlier steps, so that it adds no bias."""
        return min(self.recent_numerator / (self.recent_denominator or 1), ceiling)
