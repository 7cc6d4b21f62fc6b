"""The exact Markov chain of two determinants (Vigor et al., J. Chem. Phys. 142, 104101, III B).

A state is the pair of populations. Their signs never change, so only sizes are kept.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fciqmc_cli.ci import spaces
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.job.setup import set_up
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.settings.schema import Settings

# Probability that may leave the box of states in one step, other than by dying out.
_LEAK = 1e-13
_MOST_STATES = 60_000
_CHAIN = {
    "walkers.amplitudes": "integer",
    "walkers.attempts": 1,
    "shift.interval": 1,
    "shift.forcing": 0,
}


@dataclass(frozen=True)
class _Chain:
    diagonal: np.ndarray  # of the reference and the other determinant
    coupling: float  # |H_ab|
    time_step: float
    stiffness: float  # the paper's xi
    target: float

    def shift(self, population: np.ndarray) -> np.ndarray:
        return -self.stiffness * np.log(np.maximum(population, 1) / self.target)  # equation 8

    def transitions(
        self, own: np.ndarray, other: np.ndarray, which: int, kept: np.ndarray
    ) -> np.ndarray:
        """[state, new population of one determinant]: equation A3."""
        from scipy.stats import binom

        rate = self.time_step * (self.diagonal[which] - self.shift(own + other))[:, None]
        certain = np.floor(rate)  # negative when walkers are cloned
        spawns = np.arange(other.max() + 1)
        spawned = binom.pmf(spawns, other[:, None], self.time_step * self.coupling)
        deaths = binom.pmf(np.arange(own.max() + 1), own[:, None], rate - certain)
        result = np.zeros((len(own), len(kept)))
        for count in spawns[spawned.max(axis=0) > 1e-20]:
            needed = (own[:, None] * (1 - certain) + count - kept).astype(int)
            possible = (needed >= 0) & (needed < deaths.shape[1])
            result += (
                spawned[:, [count]] * np.take_along_axis(deaths, needed * possible, 1) * possible
            )
        return result


def markov(settings: Settings) -> dict[str, Any]:
    settings, warnings = _as_chain(settings)
    setup = set_up(settings, Communicator())
    hamiltonian, system = setup.hamiltonian, setup.system
    if not system.is_hermitian:
        raise InputError("markov needs a Hermitian Hamiltonian. Use `fciqmc run`.")
    if system.size != 2:
        raise InputError(
            f"`markov` needs a sector of two determinants, and this one has {system.size:.7g}. "
            "H2 in a minimal basis, with symmetry, is one."
        )
    pair = bits.union(hamiltonian.reference[None], spaces.active_space(system))
    time_step = setup.plan.time_step
    chain = _Chain(
        hamiltonian.compiled.diagonal(pair),
        abs(hamiltonian.compiled.elements(pair, pair[0])[1]),
        time_step,
        settings.shift.damping / time_step,
        setup.method.population,
    )
    energies, vectors = np.linalg.eigh(np.diag(chain.diagonal) - chain.coupling * (1 - np.eye(2)))
    if (
        not 0 < time_step * chain.coupling <= 1
        or time_step * (chain.diagonal.max() - energies[0]) > 0.9
    ):
        raise InputError(
            "The chain needs coupled determinants, and chances of spawning and death well under "
            "1. Lower propagation.time_step."
        )
    typical = chain.target * math.exp(min(-energies[0] / chain.stiffness, 50))
    (first, second), weights, dying = _stationary(
        chain, typical * np.abs(vectors[:, 0]) / np.abs(vectors[:, 0]).sum()
    )
    if dying > 1e-9:
        warnings.append(
            f"The population dies out once in {1 / dying:.2g} steps; the averages are of "
            "runs that live."
        )
    zero = system.reference_energy
    return {
        "projected": zero
        + chain.diagonal[0]
        - chain.coupling * (weights @ second) / (weights @ first),
        "shift": zero + weights @ chain.shift(first + second),
        "population": weights @ (first + second),
        "exact": zero + energies[0],
        "reference_energy": zero,
        "states": len(weights),
        "warnings": warnings,
    }


def _as_chain(settings: Settings) -> tuple[Settings, list[str]]:
    """Keys at their defaults take the chain's values; others must agree with them."""
    if settings.shift.adaptive or settings.propagation.preconditioned is True:
        raise InputError("The Markov chain is of the plain shift, without preconditioning.")
    assumed = []
    for path, value in _CHAIN.items():
        name, key = path.split(".")
        section = getattr(settings, name)
        if getattr(section, key) not in (value, "auto"):
            if getattr(section, key) != type(section).model_fields[key].default:
                raise InputError(
                    f"The Markov chain needs {path}: {value}. Set it so, or remove it."
                )
            assumed.append(f"{path}: {value}")
    warnings = [f"A run follows this chain only with {', '.join(assumed)}."] if assumed else []
    return settings.replaced(
        _CHAIN | {"stop.accuracy": None, "semistochastic": None, "trial": None}
    ), warnings


def _stationary(
    chain: _Chain, centre: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, float]:
    """Widens a box of states until nothing leaks from it. Also returns the rate of dying out."""
    from scipy.sparse.linalg import LinearOperator, eigs

    reach = 5 * np.sqrt(centre) + 5
    while True:
        low, high = np.maximum(centre - reach, 0), centre + reach
        if np.prod(high - low) > _MOST_STATES:
            raise InputError(
                f"The chain needs more than {_MOST_STATES} states. Lower walkers.target "
                "or propagation.time_step, or raise shift.damping."
            )
        ranges = [np.arange(int(a), int(b) + 1) for a, b in zip(low, high, strict=True)]
        first, second = (grid.ravel() for grid in np.meshgrid(*ranges, indexing="ij"))
        to_first = chain.transitions(first, second, 0, ranges[0])
        to_second = chain.transitions(second, first, 1, ranges[1])
        alive = first + second > 0

        def step(
            weights: np.ndarray,
            a: np.ndarray = to_first,
            b: np.ndarray = to_second,
            kept: np.ndarray = alive,
        ) -> np.ndarray:
            return (a.T @ (weights.reshape(-1, 1) * b)).ravel() * kept  # equation 11

        _, vectors = eigs(
            LinearOperator((len(first),) * 2, step, dtype=float),
            1,
            which="LR",
            v0=alive * 1.0,
            ncv=min(60, len(first) - 1),
        )
        weights = (vectors[:, 0] / vectors[:, 0].sum()).real
        if weights @ (1 - to_first.sum(axis=1) * to_second.sum(axis=1)) < _LEAK:
            dying = 0 if alive.all() else weights @ (to_first[:, 0] * to_second[:, 0])
            return (first, second), weights, float(dying)
        reach *= 1.3
