"""Finished and unfinished starts as rows of structured arrays: the form in which they travel and are stored."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.arrays import Array, Real
from hpcgrating.design.goal import Goal
from hpcgrating.design.local_search import HISTORY, UNRESOLVED, Progress
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.minimisers.model import State

FAILED = "failed"
_REASON_BYTES = 160
_STATE_FIELDS = (("iteration", "<i8"), ("matrix_age", "<i8"), ("rate", "<f8"), ("quiet_steps", "<i8"))
_PROGRESS_FIELDS = (
    ("tolerance", "<f8"),
    ("resolution", "<i8"),
    ("boost", "<f8"),
    ("last_step", "<f8"),
    ("solves", "<i8"),
    ("seconds", "<f8"),
    ("error", "<f8"),
)


def _common_fields(variables: int) -> list[tuple[Any, ...]]:
    vectors = [(name, "<f8", (variables,)) for name in ("initial", "coefficients")]
    return [("start", "<i8"), ("history_first", "<i8"), ("history_rows", "<i8"), *vectors]


@functools.cache
def result_type(variables: int, terms: int) -> np.dtype:
    reals = [(name, "<f8") for name in ("objective", "efficiency", "error_estimate", "seconds")]
    counts = [(name, "<i4") for name in ("iterations", "solves", "unknowns")]
    texts = [("status", "S20"), ("reason", f"S{_REASON_BYTES}")]
    return np.dtype([*_common_fields(variables), *reals, ("efficiencies", "<f8", (terms,)), *counts, *texts])


@functools.cache
def unfinished_type(variables: int) -> np.dtype:
    return np.dtype(
        [*_common_fields(variables), *_STATE_FIELDS, *_PROGRESS_FIELDS, ("matrix", "<f8", (variables, variables))]
    )


class Batch(NamedTuple):
    """Rows, and their histories end to end."""

    rows: Array
    history: Array

    def by_start(self) -> dict[int, "Batch"]:
        spans = self.rows[["start", "history_first", "history_rows"]].tolist()
        return {
            start: Batch(self.rows[at : at + 1], self.history[first : first + length])
            for at, (start, first, length) in enumerate(spans)
        }


def flaws(statuses: Array) -> Array:
    """For each result: 2 if it failed, 1 if it is unresolved, and otherwise 0."""
    return (statuses == UNRESOLVED.encode()) + np.int8(2) * (statuses == FAILED.encode())


def joined(batches: list[Batch], row_type: np.dtype) -> Batch:
    # Joining bytes is many times faster than NumPy's field-by-field concatenation.
    rows = np.frombuffer(bytearray().join(batch.rows.tobytes() for batch in batches), row_type)
    rows["history_first"] = np.cumsum(rows["history_rows"]) - rows["history_rows"]
    return Batch(rows, np.frombuffer(b"".join(batch.history.tobytes() for batch in batches), HISTORY))


def _row(row_type: np.dtype, start: int, progress: Progress) -> Batch:
    rows = np.zeros(1, row_type)
    rows["start"], rows["history_rows"] = start, len(progress.history)
    rows["initial"], rows["coefficients"] = progress.start, progress.state.x
    return Batch(rows, np.array(progress.history, HISTORY))


def pack_result(start: int, progress: Progress, goal: Goal, failure: str | None = None) -> Batch:
    batch = _row(result_type(progress.start.size, len(goal.terms)), start, progress)
    row = batch.rows[0]
    row["seconds"], row["solves"], row["iterations"] = progress.seconds, progress.solves, progress.state.iteration
    if failure is None:
        row["objective"], row["efficiencies"], row["error_estimate"] = (
            progress.objective,
            progress.efficiencies,
            progress.error,
        )
        row["efficiency"], row["status"], row["unknowns"] = (
            goal.mean(progress.efficiencies),
            progress.state.status,
            progress.unknowns,
        )
    else:
        row["objective"] = row["efficiency"] = row["efficiencies"] = row["error_estimate"] = math.nan
        row["status"] = FAILED
    row["reason"] = (failure or progress.reason).encode()[:_REASON_BYTES]
    return batch


def pack_unfinished(start: int, progress: Progress) -> Batch:
    batch = _row(unfinished_type(progress.start.size), start, progress)
    for owner, fields in ((progress.state, _STATE_FIELDS), (progress, _PROGRESS_FIELDS)):
        for name, _ in fields:
            batch.rows[name] = getattr(owner, name)
    batch.rows["matrix"] = math.nan if progress.state.matrix is None else progress.state.matrix
    return batch


def unpack_unfinished(batch: Batch) -> Progress:
    row = batch.rows[0]
    matrix = None if np.isnan(row["matrix"]).any() else row["matrix"].copy()
    state = State(row["coefficients"].copy(), matrix=matrix, **{name: row[name].item() for name, _ in _STATE_FIELDS})
    scalars = {name: row[name].item() for name, _ in _PROGRESS_FIELDS}
    return Progress(row["initial"].copy(), state, history=batch.history.tolist(), **scalars)


@dataclass(frozen=True)
class Design:
    """The end of one optimisation.

    `objective` is the value that was minimised (for "maximize", minus the efficiency). `efficiencies` has each term of
    the objective, and `efficiency` their weighted mean. `history` is a structured array with one row for each iterate.
    `found` counts a campaign's starts that ended at this design, up to a shift. `reason` says why it is unresolved.
    """

    profile: FourierProfile
    initial: FourierProfile = field(repr=False)
    efficiency: float
    efficiencies: Real
    objective: float
    status: str
    iterations: int
    solves: int
    seconds: float
    error_estimate: float
    unknowns: int
    history: Array = field(repr=False)
    start: int = 0
    found: int = 1
    reason: str = ""

    def to_dict(self) -> dict[str, Any]:
        """As `optimize --json` prints it."""
        names = "efficiency objective status iterations solves seconds error_estimate unknowns start found reason"
        return {name: getattr(self, name) for name in names.split()} | {
            "sin": self.profile.sin.tolist(),
            "cos": self.profile.cos.tolist(),
            "depth": self.profile.depth,
            "efficiencies": self.efficiencies.tolist(),
            "history": {name: self.history[name].tolist() for name in HISTORY.names or ()},
        }


def design_from(row: Any, history: Array, found: int = 1) -> Design:
    scalars = "efficiency objective iterations solves seconds error_estimate unknowns start"
    return Design(
        profile=FourierProfile(row["coefficients"]),
        initial=FourierProfile(row["initial"]),
        efficiencies=row["efficiencies"].copy(),
        status=row["status"].decode(),
        history=history.copy(),
        found=found,
        reason=row["reason"].decode(errors="ignore"),
        **{name: row[name].item() for name in scalars.split()},
    )
