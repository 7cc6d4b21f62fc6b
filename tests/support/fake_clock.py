"""A clock that only the walkers' work moves, so that a run's times owe nothing to the machine.

Call `install` in a process of its own, before the program is imported.
"""

import time


def install(seconds_per_step):
    now = 1000.0

    def read():
        nonlocal now
        now += 1e-6  # nothing takes no time at all
        return now

    time.monotonic = time.perf_counter = read
    from fciqmc_cli.steps.walkers import Walkers

    spawn = Walkers.spawn

    def timed(*arguments, **options):
        nonlocal now
        now += seconds_per_step
        return spawn(*arguments, **options)

    Walkers.spawn = timed
