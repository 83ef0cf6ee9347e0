"""Optimising a grating, once or from many starts, and working with run files."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.api import accuracy
from hpcgrating.api.problem import UserMerit, users_merit
from hpcgrating.case.case import Case, StrPath, setup_of
from hpcgrating.case.variables import point_of
from hpcgrating.core.arrays import Real
from hpcgrating.core.communicator import communicator_of
from hpcgrating.design.local_search import HISTORY, UNRESOLVED, Progress
from hpcgrating.errors import InputError
from hpcgrating.output import progress as progress_lines
from hpcgrating.output.wording import mean_name
from hpcgrating.runs.campaign_state import CampaignState
from hpcgrating.runs.designs import Design, design_from
from hpcgrating.runs.header import ADAPTIVE, LIST, SINGLE, SOBOL, Header
from hpcgrating.runs.merging import merge_files
from hpcgrating.runs.ranking import with_band
from hpcgrating.runs.records import FAILED
from hpcgrating.runs.recovery import Recovery, recover_file
from hpcgrating.runs.run_reader import RunReader
from hpcgrating.runs.runner import Schedule, run_starts
from hpcgrating.runs.summary import RunStatus, summarise

MAX_STARTS = 10**8
# How many of the best distinct designs a status has, unless it is asked for more.
_TOP = 10
# In periods or radians. A listed start beyond this was written in other units, such as nanometres.
_LARGEST_VALUE = 100


def _check_times(walltime: float | None, checkpoint_every: float) -> None:
    if not (walltime is None or walltime > 0) or not 0 <= checkpoint_every < math.inf:
        raise InputError("walltime must be above 0 seconds, and checkpoint_every must not be negative")


def optimize(
    case: Case,
    output: StrPath | None = None,
    *,
    merit: UserMerit | None = None,
    amplitude_merit: UserMerit | None = None,
    walltime: float | None = None,
    checkpoint_every: float = 2.0,
    progress: Callable[[int, dict[str, float]], None] | None = None,
    comm: Any = None,
) -> Design:
    """Run one local optimisation of a case's objective, from its own profile or else from a random one.

    Args:
        case: The grating, with its `[objective]` and any `[variables]` and `[constraints]`.
        output: A run file to checkpoint to. The same call resumes from it.
        merit: Your own number to minimise, as a function of the terms' efficiencies; see `Problem`. A run file
            cannot hold it, so it does not go with `output`.
        amplitude_merit: In place of `merit`, a function of the terms' complex amplitudes.
        walltime: The seconds after which it checkpoints and raises `Stopped`.
        checkpoint_every: The seconds between checkpoints. A slow file system is asked less often.
        progress: Called on rank 0 with each iteration's number and its row of the history, as a dictionary.
        comm: An mpi4py communicator. All its ranks make the same call, and all get the result.

    Returns:
        The design, confirmed at a finer resolution. Its `status` says how the search ended.

    Raises:
        Stopped: A signal or `walltime` ended the run.
    """
    setup = setup_of(case)
    communicator = communicator_of(comm)
    _check_times(walltime, checkpoint_every)
    own_merit = users_merit(merit, amplitude_merit)
    if own_merit is not None and output is not None:
        raise InputError("a run file cannot hold a Python merit function; leave out one of them")

    def on_step(run: Progress) -> None:
        if run.history:
            watch(len(run.history) - 1, dict(zip(HISTORY.names or (), run.history[-1], strict=True)))

    header = Header(case, SINGLE, setup.optimizer.seed, 0, 1)
    path = None if output is None else Path(output)
    line = progress_lines.unless_given(progress, progress_lines.iterations, communicator.is_root, mean_name(case))
    with communicator.working(), line as watch:
        accuracy.check_material(case)
        accuracy.check_rough_goal(case)
        accuracy.check_start(case)
        schedule = Schedule(communicator.size, walltime, checkpoint_every, on_step)
        results = run_starts(communicator, header, own_merit, path, schedule)
        if path is None:
            design = design_from(case, results[0].rows[0], results[0].history)
        else:
            design = communicator.on_root(lambda: _stored(path)[1])
    if design.status == UNRESOLVED:
        accuracy.warn(f"the design is unresolved: {design.reason}")
    if design.reason:
        return _checked_design(case, design)
    return _checked_design(case, communicator.on_root(lambda: with_band(case, design)))


def _checked_design(case: Case, design: Design) -> Design:
    """The design, after any warnings of its accuracy."""
    accuracy.check_stored_files(case)
    # That it is unresolved stands in its status, and needs no warning each time that it is read.
    if design.status != UNRESOLVED:
        accuracy.check_tolerance(case, design.error_estimate, " of the design")
    accuracy.check_samples(case, design.band, design.efficiencies, reason=design.reason)
    return design


def _checked_run(run: RunStatus) -> RunStatus:
    """The status, after any warnings of its starts' accuracy."""
    accuracy.check_stored_files(run.case)
    accuracy.check_tolerance(run.case, run.error_estimate, " of the least exact start")
    if run.best is not None:
        accuracy.check_samples(run.case, run.best.band, run.best.efficiencies, "the best design", run.best.reason)
    return run


def _listed_starts(case: Case, starts: Any) -> Real:
    """A user's own starts, checked, of shape (starts, variables)."""
    setup = setup_of(case)
    named = setup.variables
    if named is not None and isinstance(starts, list):
        starts = [point_of(named, row, case.period) if isinstance(row, Mapping) else row for row in starts]
    listed = np.array(starts, float)
    size = setup.parameterisation.size
    if listed.ndim == 2 and listed.shape[1] == size and (np.abs(listed) < _LARGEST_VALUE).all():
        return listed
    if named is not None:
        names = ", ".join(named.names)[:200]
        raise InputError(f"starts: give a number, or rows of {size} finite values: {names}")
    raise InputError(
        f"starts: give a number, or rows of {size} finite coefficients A1, B1, A2, B2, ... as "
        f"fractions of the period (profile.harmonics is {size // 2})"
    )


def campaign_header(
    case: Case,
    starts: int | ArrayLike | Sequence[Mapping[str, float | str]],
    strategy: str,
    seed: int | None,
    first: int,
) -> Header:
    """The header of a campaign's run file, from the arguments of `campaign`, which it checks."""
    setup = setup_of(case)
    seed = setup.optimizer.seed if seed is None else seed
    if not 0 <= seed < 2**63:
        raise InputError("seed: must be a whole number from 0 up")
    if strategy not in (SOBOL, ADAPTIVE) or (strategy != SOBOL and not isinstance(starts, Integral)):
        raise InputError(f'strategy: "{SOBOL}" or "{ADAPTIVE}" choose the starts, and go with a number of them')
    if isinstance(starts, Integral):
        header = Header(case, strategy, seed, first, first + int(starts))
    else:
        listed = _listed_starts(case, starts)
        if first >= len(listed):
            raise InputError(f"first: the list has only {len(listed)} starts, which are numbered from 0")
        header = Header(case, LIST, seed, first, len(listed), listed)
    if not 0 <= header.first < header.stop <= MAX_STARTS:
        raise InputError(f"starts: at least one is needed, and their numbers must lie from 0 to {MAX_STARTS:,}")
    return header


def campaign(
    case: Case,
    output: StrPath,
    starts: int | ArrayLike | Sequence[Mapping[str, float | str]],
    *,
    strategy: str = SOBOL,
    seed: int | None = None,
    first: int = 0,
    group_size: int = 1,
    retry: bool = False,
    walltime: float | None = None,
    checkpoint_every: float = 2.0,
    progress: Callable[[int, int, float], None] | None = None,
    comm: Any = None,
) -> RunStatus:
    """Optimise a case from many starts, and keep every result in a run file.

    The same call resumes, on any number of ranks, and one with more starts extends the file.

    Args:
        case: The grating, with its `[objective]` and any `[variables]` and `[constraints]`.
        output: The run file, which is HDF5.
        starts: How many starts to draw; or your own, of shape (starts, variables), in periods and radians. With named
            variables they may be a list of dictionaries, such as `[{"profile.depth": "300 nm"}]`.
        strategy: How starts are drawn. "sobol" spreads them evenly; "adaptive" also draws near the best designs that
            have finished.
        seed: The seed of the drawn starts; by default `optimizer.seed`.
        first: The number of the first start, so that the tasks of a job array take different ones. Of your own
            starts, the rows before it are skipped.
        group_size: How many ranks work on one start together.
        retry: Whether to do the failed and unresolved starts again.
        walltime: The seconds after which it checkpoints and raises `Stopped`.
        checkpoint_every: The seconds between checkpoints. A slow file system is asked less often.
        progress: Called on rank 0 with the starts done, the starts wanted and the best design's efficiency.
        comm: An mpi4py communicator. All its ranks make the same call, and all get the result.

    Returns:
        The state of the run file, with its ten best distinct designs.

    Raises:
        Stopped: A signal or `walltime` ended the run.
    """
    communicator = communicator_of(comm)
    path = Path(output)
    _check_times(walltime, checkpoint_every)
    header = campaign_header(case, starts, strategy, seed, first)

    def on_change(state: CampaignState) -> None:
        watch(state.count, state.total, state.best_efficiency)

    line = progress_lines.unless_given(progress, progress_lines.starts, communicator.is_root, mean_name(case))
    with communicator.working(), line as watch:
        accuracy.check_material(case)
        accuracy.check_rough_goal(case)
        schedule = Schedule(group_size, walltime, checkpoint_every, None, on_change, retry)
        run_starts(communicator, header, None, path, schedule)
        run = communicator.on_root(lambda: summarise(path, _TOP))
    if unresolved := run.statuses.get(UNRESOLVED):
        accuracy.warn(f"{unresolved:,} starts are unresolved: no finer check confirms their efficiencies")
    return _checked_run(run)


def status(run: StrPath, top: int = _TOP) -> RunStatus:
    """Read a run file's progress and its best designs. Its job may still be running.

    Args:
        run: The run file of `campaign` or `optimize`.
        top: How many of the best distinct designs to give.
    """
    if top < 1:
        raise InputError("top: must be at least 1")
    return _checked_run(summarise(Path(run), top))


def _stored(run: Path, start: int | None = None) -> tuple[Case, Design]:
    """A run file's case, and the result of one start; by default the best."""
    if start is None:
        summary = summarise(run, top=1)
        if summary.best is None:
            raise InputError(f"{run} holds no finished design yet")
        return summary.case, summary.best
    with RunReader(run) as reader:
        matches = np.flatnonzero(reader.columns("start")[0] == start)
        if not matches.size:
            raise InputError(f"{run} holds no result for start {start}")
        case = reader.header.case
        row, history = reader.result(int(matches[0]))
    if row["status"] == FAILED.encode():
        raise InputError(f"start {start} of {run} failed: {row['reason'].decode(errors='ignore')}")
    return case, design_from(case, row, history)


def load_design(run: StrPath, start: int | None = None) -> Design:
    """Read one design from a run file.

    Args:
        run: The run file of `campaign` or `optimize`.
        start: The number of the start whose design is wanted; by default the best.

    Raises:
        InputError: That start has failed or is unfinished, or the file holds no design yet.
    """
    case, design = _stored(Path(run), start)
    return _checked_design(case, with_band(case, design))


def load_run(run: StrPath, start: int | None = None) -> Case:
    """Read a run file's case with one of its designs in it, ready for `solve`, `sweep`, `tolerance` or `export`.

    Args:
        run: The run file of `campaign` or `optimize`.
        start: The number of the start whose design is wanted; by default the best.

    Raises:
        InputError: That start has failed or is unfinished, or the file holds no design yet.
    """
    case, design = _stored(Path(run), start)
    return design.applied_to(case)


def merge(runs: Sequence[StrPath], output: StrPath) -> RunStatus:
    """Join run files of one case and seed, such as those of a job array.

    Args:
        runs: The run files. Of a start that stands in several, a sound result is kept before an unresolved or failed
            one.
        output: The run file to write. It keeps what it already holds, so a repeat is harmless.

    Returns:
        The state of `output`.
    """
    merge_files([Path(run) for run in runs], Path(output))
    return status(output)


def recover(run: StrPath, output: StrPath) -> Recovery:
    """Copy the sound starts of a damaged run file into a new one. Resuming that does the lost starts again.

    Args:
        run: The damaged file, which is only read. No job may be writing it.
        output: The run file to write, which must not exist.
    """
    damage, had_checksums = recover_file(Path(run), Path(output))
    return Recovery(damage, had_checksums, status(output))
