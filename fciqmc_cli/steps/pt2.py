"""Samples the second-order energy of the spawns that the initiator rule cancels.

It has random numbers of its own, so a run's walkers are the same with it and without.
"""

import numpy as np

from fciqmc_cli.steps.walkers import CHUNK, Walkers, side_stream

_ATTEMPTS = 10.0  # per walker, in each of two passes
_WINDOWS = 1 << 16
# To bound memory, only spawns into a random window of the hash are kept. It holds about so many
# determinants: at least, and per walker.
_LEAST_KEPT, _KEPT_PER_WALKER = 3e5, 0.02


def most_kept(population: float) -> float:
    return max(_LEAST_KEPT, _KEPT_PER_WALKER * population)


def sample_pt2(
    walkers: Walkers, seed: int, step: int, population: float, energy: float
) -> tuple[float, float, float]:
    """Of the first replica: the sum, the squared norm, and the non-initiators' part of that."""
    communicator, engine = walkers.communicator, walkers.engine
    kept = most_kept(population)
    size = min(int(_WINDOWS * kept / (_ATTEMPTS * population)), _WINDOWS)
    start = int(np.random.SeedSequence(seed, spawn_key=(step,)).generate_state(1)[0]) % _WINDOWS
    for second in (0, 1):
        engine.begin_pt2_spawning(
            {
                "is_second": bool(second),
                "attempts": _ATTEMPTS,
                "energy": energy,
                "window_start": start,
                "window_size": size,
                "random": side_stream(seed, step, communicator.rank, second, 0),
            }
        )
        walkers.deliver_spawns()
    sums, pinned = np.zeros(3), max(walkers.own_core_size, walkers.holds_reference)
    sums[0], amplitudes = engine.finish_pt2() * _WINDOWS / size, engine.state(0)
    for first in range(0, len(amplitudes), CHUNK):
        squares = amplitudes[first : first + CHUNK] ** 2
        rest = squares[max(pinned - first, 0) :]
        sums[1:] += squares.sum(), rest[rest <= walkers.initiator_threshold**2].sum()
    return tuple(communicator.sum(sums).tolist())
