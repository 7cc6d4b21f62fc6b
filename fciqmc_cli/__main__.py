"""The entry point. It catches signals before the slow imports begin."""

import contextlib
import sys

from fciqmc_cli import signals


def main() -> None:
    is_job = sys.argv[1:2] in (["run"], ["converge"], ["scan"])
    with signals.catching_until_exit() if is_job else contextlib.nullcontext():
        from fciqmc_cli import commands

        commands.main()


if __name__ == "__main__":
    main()
