"""Handing starts to groups of ranks as they come free, and bringing their results to rank 0.

The first rank of each group, its leader, gets starts from a `Scheduler`. On rank 0 that is the `Coordinator`, which
answers the other leaders between its own steps. On those it is a `Worker`, which batches results and fetches starts
ahead, so that messages stay few. The messages are:

    worker -> coordinator   (rank, Report)       results, a saved state, a request for starts, or the last word
    coordinator -> worker   list of Assignment   the answer to a request; empty if no start is left
                            "stop"               save the start under way, and send the final report
                            "farewell"           the final report has arrived, and nothing more will be sent
"""

import time
from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcgrating.core import stopping
from hpcgrating.design.local_search import HISTORY, Progress
from hpcgrating.errors import GratingError
from hpcgrating.runs.campaign_state import Assignment, CampaignState
from hpcgrating.runs.records import Batch, joined, pack_unfinished

# A worker asks for as many starts as take this long, but for no more than the largest batch.
_BATCH_SECONDS = 0.5
_LARGEST_BATCH = 256
# A batch is at most this fraction, 1/n, of a group's share of the waiting starts, so that the groups finish together.
_BATCHES_PER_SHARE = 3
# The coordinator answers so many messages for each group before it looks whether a checkpoint is due.
_MESSAGES_PER_GROUP = 2
# A worker reports twice between checkpoints, and at least this often.
_LONGEST_REPORT_SECONDS = 10.0
# The weight of the latest start in a worker's running mean of their times.
_LATEST_WEIGHT = 0.5
# Pauses between looks for a message: while waiting for starts, and while closing.
_WAITING_POLL_SECONDS = 0.0005
_CLOSING_POLL_SECONDS = 0.001

_WALL_TIME = "the wall time"
_STOP = "stop"
_FAREWELL = "farewell"
# MPI tags.
TO_COORDINATOR = 1
TO_LEADER = 2


class Scheduler(Protocol):
    """Where a group's leader gets its starts and leaves their results."""

    def next_start(self) -> Assignment | None:
        """The next start to optimise, or None when none is left or the run is stopping."""

    def carry_on(self, start: int, progress: Progress) -> bool:
        """Whether to take another step of this start. If not, its progress has been saved for a later job."""

    def submit(self, result: Batch) -> None:
        """Hand in the result of a finished start."""

    def close(self) -> None:
        """Deliver all that is outstanding, and wait until the other side has finished."""


class Report(NamedTuple):
    """A worker's message to the coordinator.

    Results go as bytes, since pickling a structured type costs more than all else that rank 0 does with them.

    Attributes:
        rows: The results that have finished since the last report.
        history: Their histories, end to end.
        state: The saved state of the start under way, if it is to be checkpointed.
        wanted: How many more starts the worker asks for.
        final: Whether this is its last report.
        stopped_by: The name of a signal that it has caught.
    """

    rows: bytes
    history: bytes
    state: Batch | None = None
    wanted: int = 0
    final: bool = False
    stopped_by: str | None = None


def batch_size(seconds_per_start: float) -> int:
    """How many starts a worker asks for at once, if each takes so long."""
    return min(_LARGEST_BATCH, max(1, int(_BATCH_SECONDS / seconds_per_start)))


class _Channel:
    """Pickled messages on an mpi4py communicator, sent and received without blocking."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._in_flight: deque[Any] = deque()

    def send(self, message: Any, rank: int, tag: int) -> None:
        """Begin to send a message, and forget the earlier sends that have completed."""
        self._in_flight.append(self._comm.isend(message, rank, tag))
        while self._in_flight and self._in_flight[0].Test():
            self._in_flight.popleft()

    def receive(self, tag: int) -> Any:
        """The next message with this tag from any rank, or None if none is waiting."""
        # Open MPI's first probe only makes progress; the second sees the message.
        message = self._comm.improbe(tag=tag) or self._comm.improbe(tag=tag)
        return None if message is None else message.recv()

    def flush(self) -> None:
        """Wait until every send has completed."""
        for request in self._in_flight:
            request.Wait()


class Coordinator(Scheduler):
    """Rank 0's `Scheduler`, which also serves the workers, writes checkpoints and decides when to stop.

    Args:
        comm: An mpi4py communicator of all ranks that carries nothing else; None on a single rank.
        leaders: The other ranks that lead a group.
        campaign: The starts to hand out, and where their results go.
        row_type: The type of a result's row.
        deadline: When the wall time ends, in seconds by `perf_counter`.
        on_change: Called whenever `campaign` may have changed.

    Attributes:
        stopped_by: Why the run is stopping early, in words, if it is.
        failure: The error of a checkpoint that could not be written, which `close` raises.
    """

    def __init__(
        self,
        comm: Any,
        leaders: list[int],
        campaign: CampaignState,
        row_type: np.dtype,
        deadline: float,
        on_change: Callable[[], None],
    ) -> None:
        self._channel = _Channel(comm)
        self._campaign = campaign
        self._row_type = row_type
        self._active_leaders = set(leaders)
        self._groups = len(leaders) + 1
        self._deadline = deadline
        self._on_change = on_change
        self._last_step = perf_counter()
        self.stopped_by: str | None = None
        self.failure: GratingError | None = None

    def _checkpoint(self) -> None:
        """Write a checkpoint. An error stops the run, but is raised only once the workers have ended."""
        try:
            if self.failure is None:
                self._campaign.checkpoint()
        except GratingError as error:
            self.failure = error
            self._stop("an error")

    def _stop(self, reason: str | None) -> None:
        """Tell the workers to stop, if there is a reason and they have not been told."""
        if not reason or self.stopped_by:
            return
        self.stopped_by = reason
        for leader in self._active_leaders:
            self._channel.send(_STOP, leader, TO_LEADER)
        # A kill may follow before the others answer.
        self._checkpoint()

    def _serve(self) -> bool:
        """Answer the waiting messages, but not so many that a checkpoint is late. False if there were none."""
        if signal_name := stopping.requested():
            self._stop(signal_name)
        elif perf_counter() >= self._deadline:
            self._stop(_WALL_TIME)
        served = 0
        while self._active_leaders and served < _MESSAGES_PER_GROUP * self._groups:
            message = self._channel.receive(TO_COORDINATOR)
            if message is None:
                break
            self._answer(*message)
            served += 1
        if self._campaign.checkpoint_is_due:
            self._checkpoint()
        self._on_change()
        return served > 0

    def _answer(self, leader: int, report: Report) -> None:
        campaign = self._campaign
        if report.rows:
            campaign.add(Batch(np.frombuffer(report.rows, self._row_type), np.frombuffer(report.history, HISTORY)))
        if report.state is not None:
            campaign.save_state(report.state)
        if report.final:
            self._active_leaders.remove(leader)
            self._channel.send(_FAREWELL, leader, TO_LEADER)
            self._stop(report.stopped_by)
        elif report.wanted and not self.stopped_by:
            fair_count = max(1, campaign.waiting // (_BATCHES_PER_SHARE * self._groups))
            assignments = campaign.hand_out(min(report.wanted, fair_count))
            self._channel.send(assignments, leader, TO_LEADER)

    def next_start(self) -> Assignment | None:
        self._serve()
        if self.stopped_by:
            return None
        assignments = self._campaign.hand_out(1)
        return assignments[0] if assignments else None

    def carry_on(self, start: int, progress: Progress) -> bool:
        now = perf_counter()
        step_seconds = now - self._last_step
        self._last_step = now
        if self._campaign.checkpoint_is_due:
            self._campaign.save_state(pack_unfinished(start, progress))
        # Another step as long as the last would end too late.
        if now + step_seconds > self._deadline:
            self._stop(_WALL_TIME)
        self._serve()
        if self.stopped_by:
            self._campaign.save_state(pack_unfinished(start, progress))
            self._checkpoint()
        return not self.stopped_by

    def submit(self, result: Batch) -> None:
        self._campaign.add(result)

    def close(self) -> None:
        while self._active_leaders:
            if not self._serve():
                time.sleep(_CLOSING_POLL_SECONDS)
        self._channel.flush()
        self._on_change()
        if self.failure is not None:
            raise self.failure
        self._campaign.close()


class Worker(Scheduler):
    """The `Scheduler` of a leader other than rank 0, which gets its starts from the coordinator in batches.

    Args:
        comm: The communicator that the coordinator has.
        row_type: The type of a result's row.
        checkpoint_every: The seconds between the coordinator's checkpoints.
    """

    def __init__(self, comm: Any, row_type: np.dtype, checkpoint_every: float) -> None:
        self._channel = _Channel(comm)
        self._rank = comm.Get_rank()
        self._row_type = row_type
        self._report_interval = min(checkpoint_every / 2, _LONGEST_REPORT_SECONDS)
        self._queue: deque[Assignment] = deque()
        self._unsent_results: list[Batch] = []
        self._unsent_state: Batch | None = None
        self._awaits_reply = False
        self._none_left = False
        self._stopped = False
        self._last_report = self._start_began = perf_counter()
        # Until one has been timed, starts are taken to be long, and so are fetched singly.
        self._seconds_per_start = 2 * _BATCH_SECONDS

    def _send_report(self, wanted: int = 0, final: bool = False) -> None:
        rows, history = joined(self._unsent_results, self._row_type)
        report = Report(rows.tobytes(), history.tobytes(), self._unsent_state, wanted, final, stopping.requested())
        self._channel.send((self._rank, report), 0, TO_COORDINATOR)
        self._unsent_results = []
        self._unsent_state = None
        self._last_report = perf_counter()

    def _read_replies(self) -> None:
        """Take in the coordinator's messages, and any signal to this rank."""
        while (message := self._channel.receive(TO_LEADER)) is not None:
            if message == _STOP:
                self._stopped = True
            else:
                self._queue.extend(message)
                self._awaits_reply = False
                self._none_left = not message
        if stopping.requested():
            self._stopped = True

    def _request_starts(self) -> None:
        if not (self._awaits_reply or self._none_left):
            self._awaits_reply = True
            self._send_report(wanted=batch_size(self._seconds_per_start))

    def _report_is_due(self, now: float) -> bool:
        return now - self._last_report > self._report_interval

    def next_start(self) -> Assignment | None:
        self._read_replies()
        while not (self._queue or self._none_left or self._stopped):
            self._request_starts()
            time.sleep(_WAITING_POLL_SECONDS)
            self._read_replies()
        if self._stopped or not self._queue:
            return None
        seconds_in_hand = len(self._queue) * self._seconds_per_start
        assignment = self._queue.popleft()
        self._start_began = perf_counter()
        # Long starts are not fetched ahead: another group may come free first.
        if seconds_in_hand < _BATCH_SECONDS / 2:
            self._request_starts()
        elif self._unsent_results and self._report_is_due(self._start_began):
            self._send_report()
        return assignment

    def carry_on(self, start: int, progress: Progress) -> bool:
        self._read_replies()
        if self._stopped:
            # The final report takes it along.
            self._unsent_state = pack_unfinished(start, progress)
            return False
        now = perf_counter()
        if self._report_is_due(now):
            # A start that has only just begun is not worth saving.
            if now - self._start_began > self._report_interval:
                self._unsent_state = pack_unfinished(start, progress)
            if self._unsent_results or self._unsent_state is not None:
                self._send_report()
        return True

    def submit(self, result: Batch) -> None:
        self._unsent_results.append(result)
        seconds = perf_counter() - self._start_began
        self._seconds_per_start += _LATEST_WEIGHT * (seconds - self._seconds_per_start)

    def close(self) -> None:
        self._send_report(final=True)
        while self._channel.receive(TO_LEADER) != _FAREWELL:
            time.sleep(_CLOSING_POLL_SECONDS)
        self._channel.flush()
