"""How many threads this process may use, and their use on large matrices."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import threadpoolctl

# Below this many rows, starting threads costs more than they save.
LARGE_MATRIX = 400

_UNCHANGED = contextlib.nullcontext()
_limit: int | None = None


def usable_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@functools.cache
def _ceiling() -> int:
    """The most threads that the usable cores and the environment allow."""
    asked = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SLURM_CPUS_PER_TASK")]
    return min([len(usable_cores()), *(int(text) for text in asked if text.isdigit() and int(text) > 0)])


def budget() -> int:
    """Threads for a large operation: the cores that this rank has to itself, or fewer if the environment says so."""
    return _ceiling() if _limit is None else min(_limit, _ceiling())


@functools.cache
def _blas_libraries() -> list[threadpoolctl.LibController]:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be loaded to be found)

    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def rescan_libraries() -> None:
    """Take in a BLAS that was loaded late, such as PETSc's."""
    _blas_libraries.cache_clear()


class _Threads:
    """BLAS on `blas` threads, and with `limit` a new budget. A class, since it is entered for every evaluation."""

    def __init__(self, blas: int, limit: int | None = None) -> None:
        self._blas = blas
        self._limit = limit

    def __enter__(self) -> None:
        global _limit
        self._previous = _limit
        self._changed = []
        if self._limit is not None:
            _limit = min(self._limit, _limit or self._limit)
        for library in _blas_libraries():
            if (before := library.get_num_threads()) != self._blas:
                self._changed.append((library, before))
                library.set_num_threads(self._blas)

    def __exit__(self, *exception: object) -> None:
        global _limit
        _limit = self._previous
        for library, before in self._changed:
            library.set_num_threads(before)


def blas_threads(count: int) -> contextlib.AbstractContextManager[None]:
    """A context in which every loaded BLAS runs on `count` threads."""
    return _Threads(count)


def at_most(count: int) -> contextlib.AbstractContextManager[None]:
    """A context with BLAS on one thread, except in large operations, whose `budget` is at most `count`."""
    return _Threads(1, count)


def for_matrix(rows: int) -> contextlib.AbstractContextManager[None]:
    """A context in which BLAS has the whole `budget` of threads, if a matrix of so many rows is large."""
    return blas_threads(budget()) if rows >= LARGE_MATRIX else _UNCHANGED


def over_rows(work: Callable[[int, int], None], rows: int, chunk: int) -> None:
    """Call work(first, last) on consecutive chunks of range(rows), in threads if there are many."""
    if rows <= chunk:
        work(0, rows)
        return
    firsts = range(0, rows, chunk)
    if rows < LARGE_MATRIX or budget() == 1:
        for first in firsts:
            work(first, min(first + chunk, rows))
        return
    with ThreadPoolExecutor(budget()) as pool:
        list(pool.map(lambda first: work(first, min(first + chunk, rows)), firsts))
