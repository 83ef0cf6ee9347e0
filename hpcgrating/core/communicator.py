"""Collective operations among the ranks that share a piece of work. A single rank needs no MPI."""

import contextlib
import copy
import functools
import math
import socket
import sys
import time
import traceback
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Array
from hpcgrating.core.memory import node_memory
from hpcgrating.errors import GratingError, InputError

_Result = TypeVar("_Result")
# A rank that meets an error waits so long for the others to meet one too, before it aborts the job.
_GRACE_SECONDS = 5.0
# The most that one MPI call moves, since its counts are 32-bit.
_CHUNK_BYTES = 1 << 30


class Communicator:
    """Collective operations on an mpi4py communicator, or their trivial forms without one.

    Attributes:
        comm: The mpi4py communicator; None for a single process.
        rank: This process's number, from 0.
        size: The number of ranks.
        is_root: Whether this is rank 0.
        workers: How many of the first ranks get a `share` of anything; by default, all.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.is_root = self.rank == 0
        self.workers = self.size
        self._kept: dict[Hashable, Any] = {}
        self._to_free = contextlib.ExitStack()

    def with_workers(self, workers: int) -> "Communicator":
        """A view of this communicator in which only the first `workers` ranks get a `share`."""
        narrowed = copy.copy(self)
        narrowed.workers = workers
        return narrowed

    def kept(self, key: Hashable, make: Callable[[], contextlib.AbstractContextManager[_Result]]) -> _Result:
        """The collective resource under `key`, opened by `make` at its first use and freed with the communicator."""
        if key not in self._kept:
            self._kept[key] = self._to_free.enter_context(make())
        return self._kept[key]

    def share(self, count: int) -> range:
        """This rank's part of range(count): equal blocks, the last ones short or empty."""
        if self.size == 1:
            return range(count)
        block = math.ceil(count / self.workers)
        return range(min(count, self.rank * block), min(count, (self.rank + 1) * block))

    def join(self, part: Array, count: int) -> Array:
        """The whole array of `count` rows, on every rank, from each rank's `share(count)` of them as `part`."""
        if self.size == 1:
            return part
        block = math.ceil(count / self.workers)
        whole = np.empty((block * self.size, *part.shape[1:]), part.dtype)
        whole[self.rank * block : self.rank * block + len(part)] = part
        if whole.nbytes < _CHUNK_BYTES:
            self.comm.Allgather(_mpi().IN_PLACE, whole)
        else:
            for rank, owned in enumerate(np.split(whole, self.size)):
                for piece in np.array_split(owned, owned.nbytes // _CHUNK_BYTES + 1):
                    self.comm.Bcast(piece, root=rank)
        return whole[:count]

    def sum(self, part: Array) -> Array:
        """The elementwise sum of every rank's `part`, on every rank."""
        if self.size == 1:
            return part
        whole = np.array(part, order="C")
        for piece in np.array_split(whole.reshape(-1), whole.nbytes // _CHUNK_BYTES + 1):
            self.comm.Allreduce(_mpi().IN_PLACE, piece)
        return whole

    def broadcast(self, value: Any) -> Any:
        """Rank 0's `value` on every rank, by pickling. What the others pass is ignored."""
        return value if self.size == 1 else self.comm.bcast(value)

    def allgather(self, value: _Result) -> list[_Result]:
        """Every rank's `value` in the order of the ranks, on every rank."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    @contextlib.contextmanager
    def split(self, colour: int) -> Iterator["Communicator"]:
        """A context that gives the ranks which pass the same `colour` a communicator of their own."""
        if self.size == 1:
            yield self
            return
        part = Communicator(self.comm.Split(colour, self.rank))
        yield part
        # Not after an error: freeing is collective, and the others may not have met it.
        part._to_free.close()
        if "_error_comm" in part.__dict__:
            part._error_comm.Free()
        part.comm.Free()

    def on_root(self, work: Callable[[], _Result]) -> _Result:
        """Run work on rank 0, and give every rank its result or its error."""
        outcome = self.broadcast(_attempt(work) if self.is_root else None)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def on_all(self, work: Callable[[], _Result]) -> _Result:
        """Run work on every rank. Each keeps its own result, and all get the first error."""
        outcome = _attempt(work)
        for error in self.allgather(outcome if isinstance(outcome, Exception) else None):
            if error is not None:
                raise error
        return outcome

    def map(self, work: Callable[[int], _Result], count: int) -> list[_Result]:
        """[work(i) for i in range(count)], distributed in turn. Every rank gets the list, or the first error."""
        return self.distribute(lambda own: map(work, own), range(count))

    def distribute(self, work: Callable[[Sequence[Any]], Iterable[_Result]], items: Sequence[Any]) -> list[_Result]:
        """The same, where `work` takes all of a rank's items at once and gives a result for each."""
        parts = self.allgather(self.on_all(lambda: list(work(items[self.rank :: self.size]))))
        return [parts[i % self.size][i // self.size] for i in range(len(items))]

    @functools.cached_property
    def layout(self) -> list[tuple[str, set[int]]]:
        """Each rank's host and usable cores. The first use is collective."""
        return self.allgather((socket.gethostname(), threads.usable_cores()))

    @functools.cached_property
    def memory_per_rank(self) -> float:
        """The least memory of any rank, in bytes, if those on a node share alike. The first use is collective."""
        hosts = [host for host, _ in self.layout]
        sharing = hosts.count(hosts[self.rank])
        return min(self.allgather(node_memory(sharing) / sharing))

    @property
    def cores_per_rank(self) -> int:
        """This rank's cores, divided among the ranks that may run on them too. The first use is collective."""
        host, mine = self.layout[self.rank]
        sharing = sum(other == host and bool(cores & mine) for other, cores in self.layout)
        return max(1, len(mine) // sharing)

    @functools.cached_property
    def _error_comm(self) -> Any:
        """A duplicate of the communicator on which ranks meet after an error, whatever the others are waiting in."""
        return self.comm.Dup()

    def working(self) -> contextlib.AbstractContextManager[None]:
        """Fit the threads to this rank's cores, and let no error leave the other ranks waiting.

        An error that all ranks meet is raised on all. One that only some meet aborts the job after a few seconds.
        """
        return threads.at_most(threads.budget()) if self.size == 1 else self._working_together()

    @contextlib.contextmanager
    def _working_together(self) -> Iterator[None]:
        error_comm = self._error_comm
        try:
            with threads.at_most(self.cores_per_rank):
                yield
        except Exception as error:
            if getattr(error, "agreed_by", None) != id(self):
                self._agree_or_abort(error_comm, error)
                error.agreed_by = id(self)  # type: ignore[attr-defined]
            raise

    def _agree_or_abort(self, error_comm: Any, error: Exception) -> None:
        """Return once every rank has met an error too. If some do not in time, print this one and abort the job."""
        everyone = error_comm.Ibarrier()
        # Higher ranks wait longer, so that the lowest one in trouble is the only one to speak.
        deadline = time.monotonic() + _GRACE_SECONDS + 2.0 * np.log2(1 + self.rank)
        while not everyone.Test():
            if time.monotonic() > deadline:
                if not isinstance(error, GratingError):
                    traceback.print_exception(error)
                print(f"error on rank {self.rank}: {error}", file=sys.stderr, flush=True)
                self.comm.Abort(2 if isinstance(error, InputError) else 1)
            time.sleep(0.01)


def _attempt(work: Callable[[], Any]) -> Any:
    """The result of `work`, or the error that it raised if that is of a kind which users are shown."""
    try:
        return work()
    except (GratingError, OSError) as error:
        return error


def _mpi() -> Any:
    return sys.modules["mpi4py.MPI"]


SERIAL = Communicator()
_communicators: list[Communicator] = []


def communicator_of(comm: Any) -> Communicator:
    """The `Communicator` around an mpi4py communicator, or `SERIAL` for None.

    Each is made once, since setting one up takes collective calls.
    """
    if comm is None:
        return SERIAL
    for communicator in _communicators:
        if communicator.comm is comm:
            return communicator
    _communicators.append(Communicator(comm))
    return _communicators[-1]
