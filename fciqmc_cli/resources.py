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

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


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
        entries = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in entries:
        if controllers and "memory" not in controllers.split(","):  # version 2 names none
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


def sharers_of(given: int | None, ranks_on_node: int) -> int:
    """A given limit counts shared pages in full, as `top` does. A node's holds them once."""
    return 1 if given else ranks_on_node


def _address_space_limit() -> float:
    """Of `ulimit -v`."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def resident_memory(sharers: int = 1) -> int:
    """This rank's own pages, and its part of those that so many ranks have in common."""
    _, resident, shared = _sizes()
    return resident - shared + shared // sharers


def memory_in_use(sharers: int, limit: int) -> int:
    """The resident memory; or, where the address space is fuller, as large a part of `limit`."""
    return int(max(resident_memory(sharers), _sizes()[0] * limit / _address_space_limit()))


def peak_memory() -> int:
    """Resident, since the process began."""
    try:  # getrusage would start from the size of the parent
        return 1024 * int(Path("/proc/self/status").read_bytes().split(b"VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else peak * 1024


def _sizes() -> list[int]:
    """The bytes that are mapped, resident, and resident but shared."""
    try:
        pages = Path("/proc/self/statm").read_bytes().split()[:3]
    except OSError:
        return [0, peak_memory(), 0]
    return [int(count) * os.sysconf("SC_PAGE_SIZE") for count in pages]


def release_free_memory() -> None:
    """The C library keeps what the set-up has freed, though the walkers never use it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
