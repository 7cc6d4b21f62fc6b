"""The processors and memory that there are, and how much memory is in use."""

import ctypes
import functools
import math
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from fciqmc_cli.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"


def allowed_processors() -> set[int]:
    """Those of the affinity mask, which a batch system or a launcher may have narrowed."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@functools.cache
def node_memory() -> int:
    """The machine's, or less if a batch system or a container has set a limit."""
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    try:
        entries = [
            line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return
    for _, controllers, group in entries:
        if controllers not in ("", "memory"):
            continue
        for level in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            for name in ("memory.max", "memory.limit_in_bytes"):
                try:
                    yield int((_CGROUPS / controllers / level / name).read_text())
                except (OSError, ValueError):  # absent, or "max"
                    continue


def require_memory(needed: float, purpose: str) -> None:
    if needed > node_memory():
        raise InputError(
            f"{purpose} needs {format_bytes(needed)}, but this node has "
            f"{format_bytes(node_memory())}. Ask for more memory, or use fewer orbitals."
        )


def memory_limit(given: int | None, ranks_on_node: int = 1) -> int:
    return int(min(given or node_memory() // ranks_on_node, _address_space_limit()))


def _address_space_limit() -> float:
    """Of `ulimit -v`."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def memory_in_use(ranks_on_node: int, limit: int) -> int:
    """This rank's own pages, and its share of those that the node's ranks have in common.

    Where the address space is fuller than that, as large a part of `limit`.
    """
    try:
        mapped, resident, shared = map(int, Path("/proc/self/statm").read_text().split()[:3])
    except OSError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else peak * 1024
    pages = max(
        resident - shared + shared // ranks_on_node, mapped * limit / _address_space_limit()
    )
    return int(pages * os.sysconf("SC_PAGE_SIZE"))


def release_free_memory() -> None:
    """The C library keeps what the set-up has freed, though the walkers never use it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
