"""A clock that only the walkers' work moves, so that a run's times owe nothing to the machine.

Call `install` in a process of its own, before the program is imported.
"""

import time


def install(seconds_per_step, seconds_per_core=0, seconds_per_reading=1e-6):
    now = 1000.0

    def read():
        nonlocal now
        now += seconds_per_reading  # nothing takes no time at all
        return now

    def taking(seconds, work):
        def timed(*arguments, **options):
            nonlocal now
            now += seconds
            return work(*arguments, **options)

        return timed

    time.monotonic = time.perf_counter = read
    from fciqmc_cli.steps.walkers import Walkers

    Walkers.spawn = taking(seconds_per_step, Walkers.spawn)
    set_core = Walkers.set_core
    Walkers.set_core = lambda walkers, core: taking(seconds_per_core * bool(len(core)), set_core)(
        walkers, core
    )
