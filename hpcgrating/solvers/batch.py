"""Batches: many problems that are worked on side by side, so that those which are alike are solved as one stack.

Work is written for one problem, as a generator. Where it needs a method's results it yields `Job`s. It is then sent
their results, or has their error raised in it:

    (amplitudes,) = yield [Job(method, level, outgoing)]

`run_batch` collects the jobs of many such generators, and groups them by their `stack_key`. A solve is a batch of one.
"""

from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from hpcgrating.core.arrays import Complex
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.memory import collector_paused
from hpcgrating.errors import GratingError
from hpcgrating.model.light.outgoing import Order, Outgoing

# The bytes of one stack. A larger one would save no more calls worth counting, and would leave the processor's cache.
STACK_BYTES = 2 << 20
# No further work is begun while so many pieces wait, or their jobs have so many bytes.
_MOST_WAITING = 256
_WAITING_BYTES = 16 * STACK_BYTES


class Job(NamedTuple):
    """One field problem at one level of a method. Its result is `Amplitudes`, or with `incidents` a `Response`.

    Attributes:
        method: A `Method`, which has the structure.
        level: One of that method's.
        outgoing: The problem, with the orders to read.
        derivatives: 0 for values alone, 1 for gradients and 2 for Hessians too.
        requested: For `Amplitudes`, the orders to differentiate.
        incidents: For a `Response`, the components of each incident wave; shape (waves, components).
        backend: For a `Response`, what the method's `plan` gave.
    """

    method: Any
    level: int
    outgoing: Outgoing
    derivatives: int = 0
    requested: Sequence[Order] = ()
    incidents: Complex | None = None
    backend: Backend | None = None


Result = TypeVar("Result")
Work = Generator[Sequence[Job], Any, Result]


def _key_of(job: Job) -> Hashable | None:
    """What the jobs of one stack have in common; None for a job that is done alone."""
    own = job.method.stack_key(job.level)
    if own is None:
        return None
    waves = None if job.incidents is None else len(job.incidents)
    return job.method.name, own, waves, job.outgoing.numbers.tobytes(), job.outgoing.side.tobytes()


def _results_of_stack(jobs: Sequence[Job]) -> Sequence[Any]:
    """The result of each job, or its error. One that fails does not take the others with it."""
    first = jobs[0]
    try:
        return first.method.solve(jobs) if first.incidents is None else first.method.respond(jobs)
    except GratingError as error:
        return [error] if len(jobs) == 1 else [_results_of_stack([job])[0] for job in jobs]


def _results_of(jobs: Sequence[Job], together: bool = False) -> Sequence[Any]:
    """The result of each job, or its error. If they are needed `together`, the first error stands for all."""
    if len(jobs) == 1:
        return _results_of_stack(jobs)
    groups: dict[Hashable, list[int]] = {}
    for at, job in enumerate(jobs):
        groups.setdefault(_key_of(job) or at, []).append(at)
    results: list[Any] = [None] * len(jobs)
    for places in groups.values():
        first = jobs[places[0]]
        size = max(1, int(STACK_BYTES / first.method.stack_bytes(first.level))) if len(places) > 1 else 1
        for start in range(0, len(places), size):
            stack = places[start : start + size]
            for at, result in zip(stack, _results_of_stack([jobs[at] for at in stack]), strict=True):
                if together and isinstance(result, GratingError):
                    return [result]
                results[at] = result
    return results


def _resumed(work: Work[Any], results: Sequence[Any]) -> Sequence[Job]:
    """The next jobs of some work, given the results of its last. Raises `StopIteration` when it is done."""
    for result in results:
        if isinstance(result, GratingError):
            return work.throw(result)
    return work.send(results)


def run_alone(work: Work[Result]) -> Result:
    """The result of one piece of work. Its own jobs are still stacked."""
    try:
        jobs = next(work)
        while True:
            jobs = _resumed(work, _results_of(jobs, together=True))
    except StopIteration as done:
        return done.value


class _Running:
    """A piece of work, which either has `jobs` to be done or its `outcome`.

    Attributes:
        waiting_bytes: The memory of its jobs if they can all be stacked, and so gain by waiting for others; else 0.
    """

    def __init__(self, work: Work[Any]) -> None:
        self._work = work
        self.advance(None)

    def advance(self, results: Sequence[Any] | None) -> None:
        """Go on to the next jobs, or to the end."""
        self.jobs: Sequence[Job] | None = None
        self.waiting_bytes = 0.0
        try:
            self.jobs = next(self._work) if results is None else _resumed(self._work, results)
        except StopIteration as done:
            self.outcome = done.value
        except GratingError as error:
            self.outcome = error
        else:
            sizes = [job.method.stack_bytes(job.level) for job in self.jobs]
            self.waiting_bytes = sum(sizes) if all(sizes) else 0.0

    def finish(self) -> Any:
        """The outcome, with any jobs that are left done alone."""
        while self.jobs is not None:
            self.advance(_results_of(self.jobs, together=True))
        return self.outcome


def _waiting(running: Iterable[_Running]) -> Iterator[_Running]:
    """The first pieces of work, as many as may wait together. The last may be one that cannot wait."""
    total = 0.0
    for count, each in enumerate(running, 1):
        yield each
        total += each.waiting_bytes
        if not each.waiting_bytes or total >= _WAITING_BYTES or count >= _MOST_WAITING:
            return


def _advanced_together(works: Iterator[Work[Any]]) -> list[_Running]:
    """Begin some of the work, and take it as far as its jobs can be stacked."""
    begun = list(_waiting(map(_Running, works)))
    while waiting := list(_waiting(each for each in begun if each.waiting_bytes)):
        results = iter(_results_of([job for each in waiting for job in each.jobs or ()]))
        for each in waiting:
            each.advance([next(results) for _ in each.jobs or ()])
    return begun


def run_batch(works: Iterable[Work[Result]]) -> Iterator[Result | GratingError]:
    """The result of each piece of work in turn, or its error. Memory stays bounded, however many there are."""
    remaining = iter(works)
    while True:
        with collector_paused():
            begun = _advanced_together(remaining)
        if not begun:
            return
        yield from map(_Running.finish, begun)
        del begun


def results_of_all(works: Iterable[Work[Result]]) -> Iterator[Result]:
    """As `run_batch`, but the first error is raised."""
    for outcome in run_batch(works):
        if isinstance(outcome, GratingError):
            raise outcome
        yield outcome
