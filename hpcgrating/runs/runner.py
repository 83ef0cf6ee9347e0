"""Running the starts of a header on a communicator: one optimisation is a campaign of one start, on one group.

The ranks are split into groups, each of which optimises one start at a time. A group's first rank, its leader, runs the
optimiser and talks to a scheduler (see `dispatch`); its other ranks only share in the leader's evaluations.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

from hpcgrating.case.case import setup_of
from hpcgrating.case.files.text import check_output
from hpcgrating.core import stopping, threads
from hpcgrating.core.communicator import Communicator
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.group_evaluator import GroupEvaluator
from hpcgrating.design.local_search import LocalSearch, Progress
from hpcgrating.design.merits import Merit
from hpcgrating.design.minimisers.model import RUNNING
from hpcgrating.errors import GratingError, InputError, Stopped
from hpcgrating.runs.adaptive import Proposal
from hpcgrating.runs.campaign_state import CampaignState
from hpcgrating.runs.dispatch import Coordinator, Scheduler, Worker
from hpcgrating.runs.header import SINGLE, Header, this_job
from hpcgrating.runs.records import Batch, pack_result, row_types, unpack_unfinished
from hpcgrating.runs.sampling import Sampler
from hpcgrating.solvers.settings import Resources

# With more groups than this, rank 0 only coordinates.
_FEW_GROUPS = 16
# Below this size a Hessian taken only for the history costs too little to matter.
_TRACKED_UNKNOWNS = 400
# The tolerance of a start's first steps, at which its problem is the smallest.
_ROUGH_TOLERANCE = 1e-4
# The colour of a rank 0 that belongs to no group.
_NO_GROUP = 0


@dataclass(frozen=True)
class Schedule:
    """How the starts are run, as opposed to what they are.

    Attributes:
        group_size: The ranks that share one start.
        walltime: The seconds after which the run checkpoints and stops; None for no limit.
        checkpoint_every: The least seconds between checkpoints.
        on_step: Called on a group's leader after each step of its start.
        on_change: Called on rank 0 whenever more starts may have finished.
        retry: Whether the run file's failed and unresolved starts count as not done.
    """

    group_size: int = 1
    walltime: float | None = None
    checkpoint_every: float = 2.0
    on_step: Callable[[Progress], None] | None = None
    on_change: Callable[[CampaignState], None] | None = None
    retry: bool = False


class _Group:
    """The ranks that optimise one start at a time."""

    def __init__(
        self, communicator: Communicator, header: Header, merit: Merit | None, schedule: Schedule, rank_memory: float
    ) -> None:
        setup = setup_of(header.case)
        self._communicator = communicator
        self._schedule = schedule
        self._single = header.sampler == SINGLE
        self._row_type = row_types(header, merit).result
        grid = setup.band_grid.with_merit(merit) if setup.band_grid else None
        resources = Resources(setup.solver_settings, communicator, rank_memory)
        self._group_evaluator = GroupEvaluator(
            Evaluator(setup.goal_with(merit), resources, setup.parameterisation), grid
        )
        self._sampler = Sampler(header)
        track = setup.optimizer.track_curvature
        # Choosing a backend refuses a problem that is too large, before any file is made.
        if self._single:
            x = setup.parameterisation.constraints.restore(self._sampler(0))
            evaluator = self._group_evaluator.evaluator
            level = evaluator.level_for(x, setup.solver_settings.tolerance)
            evaluator.backend(evaluator.levels(x), level)
            if track is None:
                track = setup.minimiser.cheap_hessians and evaluator.unknowns(x, level) < _TRACKED_UNKNOWNS
        else:
            # If not even this fits, no start will.
            plainest = setup.parameterisation.plainest
            evaluator = self._group_evaluator.evaluator
            evaluator.backend(evaluator.levels(plainest), evaluator.level_for(plainest, _ROUGH_TOLERANCE))
        self._search = LocalSearch(self._group_evaluator, setup.minimiser, bool(track))

    def prepare_sampler(self) -> None:
        """Load what the first new start would otherwise have to wait for."""
        self._sampler.prepare()

    def lead(self, scheduler: Scheduler) -> None:
        """On the leader: optimise the scheduler's starts until it has no more, while the other ranks `follow`."""
        while (assignment := scheduler.next_start()) is not None:
            self._communicator.broadcast(True)
            start, saved = assignment
            progress = self._initial_progress(start, saved)
            failure = self._attempt(functools.partial(self._descend, scheduler, start, progress))
            if failure is not None or progress.state.status != RUNNING:
                scheduler.submit(pack_result(self._row_type, start, progress, self._group_evaluator.grid, failure))
        self._communicator.broadcast(False)

    def _initial_progress(self, start: int, saved: Batch | Proposal | None) -> Progress:
        if isinstance(saved, Batch):
            return unpack_unfinished(saved)
        x, cutoff = saved or Proposal(None, math.nan)
        if x is None:
            x = self._sampler(start)
        return self._search.begin(x, cutoff)

    def follow(self) -> None:
        """On the other ranks: share in the leader's evaluations, for as long as it announces another start."""
        while self._communicator.broadcast(None):
            self._attempt(lambda: None)

    def _attempt(self, work: Callable[[], None]) -> str | None:
        """Collective: run the leader's `work`, and give the reason if it failed.

        A campaign notes the reason and goes on. A single optimisation has nothing to go on to, and raises.
        """
        try:
            with self._communicator.working():
                self._group_evaluator.run_on_root(work)
        except Exception as error:
            if self._single:
                raise
            return str(error) if isinstance(error, GratingError) else f"{type(error).__name__}: {error}"
        return None

    def _descend(self, scheduler: Scheduler, start: int, progress: Progress) -> None:
        """Step until the start ends or the scheduler stops it. `progress` is updated in place."""
        for _ in self._search.steps(progress, functools.partial(scheduler.carry_on, start)):
            if self._schedule.on_step:
                self._schedule.on_step(progress)
            if progress.state.status == RUNNING and not scheduler.carry_on(start, progress):
                return


def group_colours(ranks: int, size: int) -> list[int]:
    """Each rank's group, from 1; or 0 for a rank 0 that only coordinates.

    Groups begin at multiples of their size, as nodes do. Ranks left over join a neighbour, since a problem that needs
    a whole group's memory would not fit in a short one.
    """
    groups = ranks // size
    if groups <= _FEW_GROUPS:
        return [min(rank // size + 1, groups) for rank in range(ranks)]
    # The rest of rank 0's block joins the next one.
    others = [min(max(rank // size, 1), groups - 1) for rank in range(1, ranks)]
    return [_NO_GROUP, *others]


def _open_campaign(
    header: Header, path: Path | None, schedule: Schedule, ranks: int, resources: contextlib.ExitStack
) -> CampaignState:
    """On rank 0: begin or resume the run file, if there is one, with this job noted in it."""
    if path is not None:
        check_output(path)
        header = replace(header, jobs=[this_job(ranks, schedule.group_size)])
    return CampaignState(path, header, schedule.checkpoint_every, resources, schedule.retry)


def _stopped_error(header: Header, path: Path | None, campaign: CampaignState, reason: str | None) -> Stopped:
    done = "" if header.sampler == SINGLE else f" with {campaign.count} of {campaign.total} starts done"
    advice = f"the same command resumes from {path}" if path else "give a run file with -o to be able to resume"
    return Stopped(f"stopped by {reason}{done}; {advice}", checkpointed=path is not None)


def run_starts(
    communicator: Communicator, header: Header, merit: Merit | None, path: Path | None, schedule: Schedule
) -> list[Batch]:
    """Optimise from each of the header's starts that the run file does not hold yet. Collective.

    Args:
        communicator: All the ranks of the job.
        header: The case and its starts.
        merit: A merit function that takes the place of the case's own, if any.
        path: The run file to begin or resume; None to keep the results in memory.
        schedule: The size of groups, the time limits and the callbacks.

    Returns:
        On every rank, the results that are in no file: all without a `path`, and otherwise none.

    Raises:
        Stopped: If a signal or the wall time left any start unfinished.
    """
    deadline = perf_counter() + (schedule.walltime or math.inf)
    if not 1 <= schedule.group_size <= communicator.size:
        raise InputError(f"--group-size: must be from 1 to the number of ranks, which is {communicator.size}")
    colours = group_colours(communicator.size, schedule.group_size)
    colour = colours[communicator.rank]
    other_leaders = [rank for rank in range(1, communicator.size) if colours[rank] != colours[rank - 1]]
    row_type = row_types(header, merit).result
    # A campaign keeps to one thread a rank, so that no result depends on how many cores a rank had.
    cores = communicator.cores_per_rank if header.sampler == SINGLE else 1

    with contextlib.ExitStack() as resources:
        resources.enter_context(threads.at_most(cores))
        members = communicator
        if schedule.group_size < communicator.size:
            members = resources.enter_context(communicator.split(colour))
        rank_memory = communicator.memory_per_rank
        group = communicator.on_all(
            lambda: None if colour == _NO_GROUP else _Group(members, header, merit, schedule, rank_memory)
        )
        # The schedulers' messages get a communicator of their own, so that they meet no others.
        scheduler_comm = resources.enter_context(communicator.split(0)).comm
        resources.enter_context(stopping.catching_signals())

        # These two exist on rank 0 alone. Opening and closing go through `on_root`, so that all ranks get its errors.
        campaign: CampaignState
        coordinator: Coordinator

        def open_campaign() -> bool:
            nonlocal campaign
            campaign = _open_campaign(header, path, schedule, communicator.size, resources)
            return campaign.has_new_starts()

        def on_change() -> None:
            if schedule.on_change:
                schedule.on_change(campaign)

        def close_campaign() -> list[Batch]:
            coordinator.close()
            if campaign.count < campaign.total:
                raise _stopped_error(header, path, campaign, coordinator.stopped_by)
            return campaign.unwritten

        has_new_starts = communicator.on_root(open_campaign)
        if has_new_starts and other_leaders and group and members.is_root:
            # All leaders at once. Otherwise the workers would wait for rank 0 to load it, and only then do so too.
            group.prepare_sampler()
        if communicator.is_root:
            coordinator = Coordinator(scheduler_comm, other_leaders, campaign, row_type, deadline, on_change)
            if group:
                group.lead(coordinator)
        elif group and members.is_root:
            worker = Worker(scheduler_comm, row_type, schedule.checkpoint_every)
            group.lead(worker)
            worker.close()
        elif group:
            group.follow()
        return communicator.on_root(close_campaign)
