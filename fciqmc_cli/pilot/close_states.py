"""States so near the chosen one, and so like it, that the walkers would hold a mixture."""

from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.ci.roots import lowest_roots
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.pilot.candidate import NEAR
from fciqmc_cli.pilot.spectrum import low_seeds, spin_squared_of_root
from fciqmc_cli.system.state_name import CloseState
from fciqmc_cli.system.system import System

# The share of the PT2 energy by which a gap, or a coupling between two roots, may be off.
_DOUBT = 0.1
_ROOTS, _SIZE, _OWN_SEEDS = 4, 2000, 200
_MOST_SPARES = 6
_HARMLESS_SHARE = 0.25  # of the goal
_SPIN_TOLERANCE = 0.4


def roots_of_its_spin(hamiltonian: Hamiltonian) -> list[Wavefunction]:
    """The lowest states of the sector that have the chosen state's spin, lowest first."""
    system = hamiltonian.system
    own = Predictor(hamiltonian, False, seeks_lowest=True).selection(0)
    assert system.state
    seeds = bits.union(
        hamiltonian.reference[None], own.leading(_OWN_SEEDS)[0], low_seeds(hamiltonian)
    )
    roots, wanted = lowest_roots(hamiltonian, seeds, _ROOTS, _SIZE), system.state.spin_squared
    if wanted is None:
        return roots
    return [x for x in roots if abs(spin_squared_of_root(system, x) - wanted) < _SPIN_TOLERANCE]


def reach_of(system: System) -> float:
    """The gap under which a state counts as close.

    A penalty on Lz^2 bars natural orbitals, so selected CI leaves more of a neighbour in the start.
    """
    return 3 * NEAR if system.momentum_penalty else NEAR


def close_states(
    roots: list[Wavefunction], is_guided: bool, reach: float = NEAR
) -> list[CloseState]:
    """Each higher root's gap to the first, and the error that it may cause in the first's energy.

    `is_guided` says that the walkers and the trial function are at least as good as the first root.
    """
    found = []
    for root in roots[1:]:
        gap, doubt = root.energy - roots[0].energy, _DOUBT * max(-root.pt2, -roots[0].pt2)
        # The trial function and the walkers each hold an amplitude doubt / gap of this root.
        effect = 2 * doubt**2 / gap if is_guided and gap > doubt else abs(gap) + doubt
        found.append(CloseState(gap, doubt, effect if gap < reach + doubt else 0.0))
    return found


def spares_for(close: list[CloseState], goal: float) -> int:
    """How many close states to run as well; 0 if the rest would leave the error about as large."""
    harmful = [n for n, x in enumerate(close, 1) if x.effect > _HARMLESS_SHARE * goal]
    count, worst = min(max(harmful, default=0), _MOST_SPARES), max(x.effect for x in close)
    return count if all(x.effect < worst / 2 for x in close[count:]) else 0
