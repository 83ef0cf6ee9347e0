"""The state of a campaign on rank 0: which starts are left, which results have come in, and when to checkpoint."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np

from hpcgrating.case.case import setup_of
from hpcgrating.core.arrays import Array, Real
from hpcgrating.core.timing import lap
from hpcgrating.errors import GratingError, InputError
from hpcgrating.runs.adaptive import Learner, Proposal
from hpcgrating.runs.header import ADAPTIVE, Header
from hpcgrating.runs.lock import RunLock
from hpcgrating.runs.records import Batch, band_objectives, flaws, joined
from hpcgrating.runs.run_reader import RunReader
from hpcgrating.runs.run_writer import RunWriter, partial_path

# A start's number; and its saved state if it was begun before, or else what was learnt for it, if anything.
Assignment = tuple[int, Batch | Proposal | None]
# The starts that are left are found among so many at a time, so that no list of millions is made.
_SCAN_BLOCK = 4096
# A slow file system is written to less often: after so many times the last checkpoint's duration, up to a limit.
_PAUSE_PER_CHECKPOINT = 20
_LONGEST_PAUSE_SECONDS = 60.0


class CampaignState:
    """The queue of a header's starts and the store of their results, backed by a run file if there is one.

    Args:
        path: The run file, which is locked and begun or resumed at once; None to write nothing.
        header: The case and the starts that are wanted.
        interval: The least seconds between checkpoints.
        resources: Closes the file and releases its lock when it exits.
        retry: Whether the file's failed and unresolved starts count as not done.

    Attributes:
        total: How many starts are wanted.
        count: How many of them have a result, those of earlier jobs included.
        waiting: How many are yet to be handed out.
        unwritten: The results since the last checkpoint; all of them if there is no file.
        best_objective: The least objective so far, over the whole band if there is one; NaN before any.
        best_efficiency: The mean efficiency of that design.
    """

    def __init__(
        self, path: Path | None, header: Header, interval: float, resources: contextlib.ExitStack, retry: bool = False
    ) -> None:
        self._wanted = range(header.first, header.stop)
        self._interval = interval
        self._path = path
        self._done = np.zeros(len(self._wanted), bool)
        self._unfinished: dict[int, Batch] = {}
        self.unwritten: list[Batch] = []
        self._has_range = setup_of(header.case).band_grid is not None
        self._learner = None
        if header.sampler == ADAPTIVE:
            self._learner = Learner(setup_of(header.case).parameterisation, header.seed, self._has_range)
        self.best_objective = self.best_efficiency = math.nan
        self._writer = None if path is None else self._open(path.resolve(), header, resources, retry)
        self.total = len(self._wanted)
        self.count = int(self._done.sum())
        self.waiting = self.total - self.count
        self._queue = self._assignments()
        self._next_checkpoint = perf_counter() + interval
        self._changed = False

    def _open(self, path: Path, header: Header, resources: contextlib.ExitStack, retry: bool) -> RunWriter | None:
        """Lock the run file, take in what it holds, and give its writer; None if it has every start already."""
        lock = resources.enter_context(RunLock(path))
        with contextlib.ExitStack() as reading:
            earlier = kept = None
            if path.exists() and path.stat().st_size:
                earlier = reading.enter_context(RunReader(path))
                kept = self._load_results(earlier, header, retry)
                if self._done.all():
                    # A kill while the finished file was trimmed leaves half a copy, which no writer would remove.
                    partial_path(path).unlink(missing_ok=True)
                    return None
                header = earlier.header.united(header)
                self._unfinished = earlier.unfinished.by_start()
            writer = RunWriter(path, header, lock.verify)
            resources.callback(writer.close)
            writer.begin(earlier, kept)
        return writer

    def _load_results(self, earlier: RunReader, header: Header, retry: bool) -> Array:
        """Count the results of earlier jobs as done, and give the mask of those that stay in the file."""
        if difference := earlier.header.difference(header):
            raise InputError(f"{self._path} belongs to another run: {difference}. Write to another file")
        starts, objectives, efficiencies, statuses = earlier.columns("start", "objective", "efficiency", "status")
        if self._has_range:
            objectives = np.concatenate([[], *(band_objectives(rows) for _, rows in earlier.chunks())])
        wanted = (starts >= header.first) & (starts < header.stop)
        kept = np.ones(starts.size, bool)
        if retry:
            kept[wanted & (flaws(statuses) > 0)] = False
        self._done[starts[wanted & kept] - header.first] = True
        self._note_best(objectives[kept], efficiencies[kept])
        if self._learner is not None:
            for first, rows in earlier.chunks():
                self._learner.learn(rows[kept[first : first + len(rows)]])
        return kept

    def _note_best(self, objectives: Real, efficiencies: Real) -> None:
        if np.isnan(objectives).all():
            return
        best = np.nanargmin(objectives)
        if math.isnan(self.best_objective) or objectives[best] < self.best_objective:
            self.best_objective = float(objectives[best])
            self.best_efficiency = float(efficiencies[best])

    def _assignments(self) -> Iterator[Assignment]:
        """The starts that an earlier job began, and then the new ones in the order of their numbers."""
        begun = {start: saved for start, saved in self._unfinished.items() if start in self._wanted}
        yield from begun.items()
        for offset in range(0, self.total, _SCAN_BLOCK):
            not_done = np.flatnonzero(~self._done[offset : offset + _SCAN_BLOCK])
            for start in (self._wanted.start + offset + not_done).tolist():
                if start not in begun:
                    yield start, None if self._learner is None else self._learner.propose(start)

    def has_new_starts(self) -> bool:
        """Before any is handed out: whether some wanted start is neither done nor begun by an earlier job."""
        return self.waiting > sum(start in self._wanted for start in self._unfinished)

    def hand_out(self, count: int) -> list[Assignment]:
        """Take up to `count` starts off the queue; in an adaptive campaign, only one."""
        # Starts that are fetched far ahead would learn from too little.
        assignments = list(itertools.islice(self._queue, count if self._learner is None else 1))
        self.waiting -= len(assignments)
        return assignments

    def add(self, results: Batch) -> None:
        """Take in the results of finished starts, for the next checkpoint to write."""
        self.unwritten.append(results)
        self.count += len(results.rows)
        if self._learner is not None:
            self._learner.learn(results.rows)
        objectives = band_objectives(results.rows) if self._has_range else results.rows["objective"]
        self._note_best(objectives, results.rows["efficiency"])
        if self._unfinished:
            for start in results.rows["start"].tolist():
                self._unfinished.pop(start, None)
        self._changed = True

    def save_state(self, state: Batch) -> None:
        """Keep the state of one unfinished start for the next checkpoint, in place of any earlier one."""
        self._unfinished[int(state.rows["start"][0])] = state
        self._changed = True

    @property
    def checkpoint_is_due(self) -> bool:
        """Whether the pause after the last checkpoint is over."""
        return perf_counter() >= self._next_checkpoint

    def checkpoint(self) -> None:
        """Write what has changed to the run file, if there is one, and set the time of the next checkpoint."""
        clock = perf_counter()
        if self._writer is not None and self._changed:
            types = self._writer.types
            try:
                unfinished = joined(list(self._unfinished.values()), types["unfinished"])
                self._writer.checkpoint(joined(self.unwritten, types["results"]), unfinished)
            except OSError as error:
                raise GratingError(
                    f"cannot write {self._path}: {error.strerror}. It holds everything up to its last checkpoint; "
                    "the same command resumes once that is mended"
                ) from error
            self.unwritten = []
            self._changed = False
            lap("checkpoints", clock)
        now = perf_counter()
        pause = min(_LONGEST_PAUSE_SECONDS, _PAUSE_PER_CHECKPOINT * (now - clock))
        self._next_checkpoint = now + max(self._interval, pause)

    def close(self) -> None:
        """Write the last checkpoint, and give up the file's spare room if every start is done."""
        self.checkpoint()
        if self._writer is not None and self.count == self.total:
            # Trimming needs room for a copy, and the file is whole without it.
            with contextlib.suppress(OSError):
                self._writer.trim()
