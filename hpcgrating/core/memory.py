"""The memory that this process can count on, and a cache that stays within a share of it."""

import contextlib
import functools
import gc
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeVar


def _physical_memory() -> int:
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    # Imported late: it would add a hundredth to the time of a small command.
    import psutil

    return int(psutil.virtual_memory().total)


def _control_group_limits() -> list[int]:
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for level in (group, *group.parents):
                for file in (f"{level}/memory.max", f"memory/{level}/memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return limits


def _slurm_number(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdigit() else 0


@functools.cache
def node_memory(ranks: int = 1) -> int:
    """Bytes on this node for the whole job, which has so many `ranks` here: the machine's, or what is granted."""
    limits = [_physical_memory(), *_control_group_limits()]
    # Under mpiexec, SLURM may count only the core of the launcher's daemon.
    cores = max(_slurm_number("CPUS_ON_NODE"), ranks * max(1, _slurm_number("CPUS_PER_TASK")))
    granted_mib = _slurm_number("MEM_PER_NODE") or _slurm_number("MEM_PER_CPU") * cores
    if granted_mib:
        limits.append(granted_mib << 20)
    return int(min(limits))


def describe_bytes(size: float) -> str:
    """A size for a message: in MiB, or from 4 GiB on in GiB."""
    return f"{size / 2**20:.0f} MiB" if size < 2**32 else f"{size / 2**30:,.1f} GiB"


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """A context for work that makes many objects and keeps them. Looking for cycles among those only takes time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Sized(Protocol):
    @property
    def nbytes(self) -> int:
        """The bytes that the value takes."""


_Value = TypeVar("_Value", bound=_Sized)


class SizedCache:
    """A cache of the most recently used values, up to `capacity` bytes. The last `always` stay, however large."""

    def __init__(self, capacity: int, always: int = 2) -> None:
        self._capacity = capacity
        self._always = always
        self._used = 0
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, build: Callable[..., _Value], *arguments: Any) -> _Value:
        """The value for a key, which `build(*arguments)` makes if it is not there."""
        value = self._entries.get(key)
        if value is not None:
            self._entries.move_to_end(key)
            return value
        value = self._entries[key] = build(*arguments)
        self._used += value.nbytes
        while self._used > self._capacity and len(self._entries) > self._always:
            self._used -= self._entries.popitem(last=False)[1].nbytes
        return value

    def clear(self) -> None:
        """Forget all values."""
        self._entries.clear()
        self._used = 0


# The Green function's tables, which all solves of a process share.
TABLES = SizedCache(128 << 20)
