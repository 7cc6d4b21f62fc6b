"""What can be learnt about a Hamiltonian before any walker moves. It has its own fixed seed."""

from dataclasses import dataclass, field, replace

import numpy as np

from fciqmc_cli.ci.spaces import first_order
from fciqmc_cli.coupled_cluster.cost import Cost, cost_of
from fciqmc_cli.coupled_cluster.solution import obstacle_to_coupled_cluster
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.method.footprint import Footprint
from fciqmc_cli.system.search import Search, rising_first

_WALKS, _WALK_LENGTH, _DRAWS = 12, 3, 2000
_RARE = 0.999
_CLEARLY_HIGHER = 1.2  # ratio of two diagonal ranges; the time step's margin covers less


@dataclass(frozen=True)
class Survey:
    diagonal_range: float  # of H_ii over the sector
    least_width: float  # E_max - E_0 is at least this
    row_sum: float  # the largest sum of |H_ij| in the few columns that are sampled
    large_weight: float  # |H_ij| / p_gen of a rare, large spawn
    large_preconditioned_weight: float  # the same, divided by H_jj - E
    connections: int  # of the reference
    most_connections: int  # of the determinants that are sampled
    space_size: int
    words: int  # in a determinant
    coupled_cluster: Cost | str = "it was not surveyed"  # or why it does not apply
    footprint: Footprint = field(default_factory=Footprint)

    @property
    def safe_time_step(self) -> float:
        """Under Gershgorin's estimate of 2 / (E_max - E_0), and death flips no sign."""
        return 1 / max(self.diagonal_range, (self.diagonal_range + 2 * self.row_sum) / 1.8, 1.0)


def survey(hamiltonian: Hamiltonian, preconditioned: bool = False) -> Survey:
    """The top of the spectrum does not limit a preconditioned step, and is then not sought."""
    compiled, reference, system = hamiltonian.compiled, hamiltonian.reference, hamiltonian.system
    highest = reference if preconditioned else _highest_determinant(hamiltonian)
    bottom, top = compiled.diagonal(np.array([reference, highest]))

    random = np.random.default_rng(0)
    neighbours, elements = hamiltonian.reference_column
    # Second order in the two-level form, which stays finite where levels meet.
    pairwise = _repulsions(compiled.diagonal(neighbours) - bottom, elements).sum()
    energy = bottom - min(pairwise, np.linalg.norm(elements))
    weights, over_gaps, row_sums = [np.zeros(1)], [np.zeros(1)], [0.0]
    most_connections = len(elements)
    for _ in range(_WALKS):
        determinant = reference
        for _ in range(_WALK_LENGTH):
            children, drawn = compiled.draw(determinant, random.bit_generator.random_raw(_DRAWS))
            if not len(drawn):
                break
            weights.append(np.abs(drawn))
            over_gaps.append(first_order(hamiltonian, children, weights[-1], energy))
            row_sums.append(weights[-1].sum() / _DRAWS)
            determinant = children[random.choice(len(drawn), p=weights[-1] / weights[-1].sum())]
        most_connections = max(most_connections, len(compiled.column(determinant)[1]))

    return Survey(
        diagonal_range=float(max(top - bottom, 0)),
        least_width=_ritz_values(hamiltonian, highest)[1] - _ritz_values(hamiltonian, reference)[0],
        row_sum=float(max(row_sums)),
        large_weight=float(np.quantile(np.concatenate(weights), _RARE)),
        large_preconditioned_weight=float(np.quantile(np.concatenate(over_gaps), _RARE)),
        connections=len(elements),
        most_connections=most_connections,
        space_size=system.size,
        words=compiled.words,
        coupled_cluster=obstacle_to_coupled_cluster(system) or cost_of(system),
    )


def _highest_determinant(hamiltonian: Hamiltonian) -> np.ndarray:
    """A determinant of high H_ii, found by a search uphill within the reference's sector."""
    system = hamiltonian.system
    if system.has_only_spins:
        return _highest_by_swaps(hamiltonian)
    climb = Search(system.diagonal_energy.negated(), system.model.symmetry(), gas=system.gas)
    if system.time_reversal < 0:
        climb = replace(climb, open_shells=2, more_open_shells=True)
    climb, energy = climb.within_sector_of(system.reference), system.diagonal_energy
    highest = climb.descend(system.reference)
    # Between distant atoms that is a local maximum: the highest has all electrons on one of them.
    repulsion = energy.interaction[: system.orbitals, system.orbitals :]
    wishes = (repulsion[repulsion.diagonal().argmax()], energy.linear[: system.orbitals])
    ranks = (np.argsort(np.argsort(-wish.round(9), kind="stable")) for wish in wishes)
    other = climb.lowest([highest, *(x < np.array(system.electrons)[:, None] for x in ranks)])
    own_rise, other_rise = (energy.of(x) - system.reference_energy for x in (highest, other))
    highest = other if other_rise > _CLEARLY_HIGHER * own_rise else highest
    highest = bits.pack(rising_first(highest) if system.is_spin_adapted else highest)
    return bits.pair_names(highest[None], system.time_reversal)[0]


def _highest_by_swaps(hamiltonian: Hamiltonian) -> np.ndarray:
    """From the first spins up and the rest down, uphill along the model's own connections."""
    system, compiled = hamiltonian.system, hamiltonian.compiled
    is_up = np.arange(system.orbitals) < system.electrons[0]
    others = bits.pair_names(bits.pack(np.array([[is_up, ~is_up]])), system.time_reversal)
    highest, top = hamiltonian.reference, hamiltonian.reference_diagonal
    others = np.concatenate([others, hamiltonian.reference_column[0]])
    while (energies := compiled.diagonal(others)).max(initial=top) > top:
        highest, top = others[energies.argmax()], energies.max()
        others = compiled.column(highest)[0]
    return highest


def _ritz_values(hamiltonian: Hamiltonian, determinant: np.ndarray) -> tuple[float, float]:
    """Variational bounds from the determinant and its most strongly coupled neighbour."""
    others, elements = hamiltonian.compiled.column(determinant)
    own = hamiltonian.compiled.diagonal(determinant[None])[0]
    neighbours = hamiltonian.compiled.diagonal(others)
    moves = _repulsions(neighbours - own, elements)
    lower, upper = np.minimum(own, neighbours) - moves, np.maximum(own, neighbours) + moves
    return float(lower.min(initial=own)), float(upper.max(initial=own))


def _repulsions(gaps: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """How far its coupling moves each of two levels."""
    return np.hypot(gaps / 2, elements) - np.abs(gaps / 2)
