"""Finished and unfinished starts as rows of structured arrays: the form in which they travel and are stored."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.arrays import Array, Real
from hpcgrating.design.band import Band
from hpcgrating.design.goal import Goal
from hpcgrating.design.local_search import HISTORY, UNRESOLVED, Progress
from hpcgrating.design.term_grid import TermGrid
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
_BAND_FIGURES = ("min", "at", "mean", "max", "max_at", "min_angle_deg", "objective", "error_estimate")
BAND = np.dtype([*((name, "<f8") for name in _BAND_FIGURES), ("unit", "S8")])


def _common_fields(variables: int) -> list[tuple[Any, ...]]:
    vectors = [(name, "<f8", (variables,)) for name in ("initial", "coefficients")]
    return [("start", "<i8"), ("history_first", "<i8"), ("history_rows", "<i8"), *vectors]


@functools.cache
def result_type(variables: int, terms: int, band: bool = False, samples: int = 0) -> np.dtype:
    """With room for so many terms and, on whole ranges, samples. Room that a row does not need holds NaN."""
    reals = [(name, "<f8") for name in ("objective", "efficiency", "error_estimate", "seconds")]
    counts = [(name, "<i4") for name in ("iterations", "solves", "unknowns")]
    texts = [("status", "S20"), ("reason", f"S{_REASON_BYTES}")]
    of_band = [*[("band", BAND)] * band, *[("samples", "<f8", (samples, 2))] * bool(samples)]
    return np.dtype([*_common_fields(variables), *reals, ("efficiencies", "<f8", (terms,)), *counts, *texts, *of_band])


@functools.cache
def unfinished_type(variables: int, samples: int = 0) -> np.dtype:
    matrix = ("matrix", "<f8", (variables, variables))
    of_band = [("positions", "<f8", (samples, 2))] * bool(samples)
    return np.dtype([*_common_fields(variables), *_STATE_FIELDS, *_PROGRESS_FIELDS, matrix, *of_band])


class RowTypes(NamedTuple):
    result: np.dtype
    unfinished: np.dtype


def row_types(variables: int, goal: Goal, grid: TermGrid | None) -> RowTypes:
    """For a goal, with the grid of its terms if they lie on ranges."""
    samples = grid.most_samples if grid else 0
    terms = samples * len(grid.channels) if grid and samples else len(goal.terms)
    return RowTypes(result_type(variables, terms, grid is not None, samples), unfinished_type(variables, samples))


def _blank(count: int, row_type: np.dtype) -> Array:
    rows = np.zeros(count, row_type)
    for name in {"efficiencies", "samples", "positions"}.intersection(row_type.names or ()):
        rows[name] = math.nan
    if "band" in (row_type.names or ()):
        rows["band"] = (*[math.nan] * len(_BAND_FIGURES), b"")
    return rows


def migrated(rows: Array, row_type: np.dtype) -> Array:
    """Rows of format version 1 lack the band, which is then NaN."""
    if rows.dtype == row_type:
        return rows
    widened = _blank(len(rows), row_type)
    for name in rows.dtype.names or ():
        widened[name] = rows[name]
    return widened


def band_objectives(rows: Array) -> Real:
    """What each result delivers over its whole band; NaN if that is not stored."""
    return rows["band"]["objective"] if "band" in (rows.dtype.names or ()) else np.full(len(rows), math.nan)


def _filled(padded: Array) -> Array:
    """Without the NaN at its end."""
    return padded[~np.isnan(padded.reshape(len(padded), -1)[:, 0])]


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
    rows = _blank(1, row_type)
    rows["start"], rows["history_rows"] = start, len(progress.history)
    rows["initial"], rows["coefficients"] = progress.start, progress.state.x
    return Batch(rows, np.array(progress.history, HISTORY))


def pack_result(
    row_type: np.dtype, start: int, progress: Progress, grid: TermGrid | None, failure: str | None = None
) -> Batch:
    batch = _row(row_type, start, progress)
    row = batch.rows[0]
    row["seconds"], row["solves"], row["iterations"] = progress.seconds, progress.solves, progress.state.iteration
    row["reason"] = (failure or progress.reason).encode()[:_REASON_BYTES]
    if failure is not None:
        row["objective"] = row["efficiency"] = row["error_estimate"] = math.nan
        row["status"] = FAILED
        return batch
    row["objective"], row["efficiency"], row["error_estimate"] = progress.objective, progress.efficiency, progress.error
    row["status"], row["unknowns"] = progress.state.status, progress.unknowns
    row["efficiencies"][: progress.efficiencies.size] = progress.efficiencies
    if progress.band is not None:
        row["band"] = tuple(getattr(progress.band, name) for name in BAND.names or ())
    if grid is not None and progress.positions is not None:
        row["samples"][: len(progress.positions)] = grid.described(progress.positions)
    return batch


def pack_unfinished(start: int, progress: Progress) -> Batch:
    batch = _row(unfinished_type(progress.start.size, progress.most_samples), start, progress)
    if progress.positions is not None:
        batch.rows[0]["positions"][: len(progress.positions)] = progress.positions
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
    if "positions" in (row.dtype.names or ()):
        scalars |= {"positions": _filled(row["positions"]), "most_samples": len(row["positions"])}
    return Progress(row["initial"].copy(), state, history=batch.history.tolist(), **scalars)


@dataclass(frozen=True)
class Design:
    """The end of one optimisation.

    `objective` is the value that was minimised (for "maximize", minus the efficiency). `efficiencies` has each term of
    the objective, and `efficiency` their weighted mean. `history` is a structured array with one row for each iterate.
    `found` counts a campaign's starts that ended at this design, up to a shift. `reason` says why it is unresolved.

    With a range of wavelengths or angles, `band` has what the design delivers over all of it. On a whole range,
    `samples` has a row for each sample that the terms were taken at: its wavelength, in nm or else in periods, and
    its angle of incidence in degrees.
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
    band: Band | None = None
    samples: Real | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `optimize --json` prints it."""
        names = "efficiency objective status iterations solves seconds error_estimate unknowns start found reason"
        document = {name: getattr(self, name) for name in names.split()}
        if self.band is not None:
            document["band"] = self.band.to_dict()
        if self.samples is not None:
            document["samples"] = {
                "wavelengths": self.samples[:, 0].tolist(),
                "angles_deg": self.samples[:, 1].tolist(),
            }
        return document | {
            "sin": self.profile.sin.tolist(),
            "cos": self.profile.cos.tolist(),
            "depth": self.profile.depth,
            "efficiencies": self.efficiencies.tolist(),
            "history": {name: self.history[name].tolist() for name in HISTORY.names or ()},
        }


def _band_from(row: Any) -> Band | None:
    if "band" not in row.dtype.names or np.isnan(row["band"]["min"]):
        return None
    return Band(unit=row["band"]["unit"].decode(), **{name: row["band"][name].item() for name in _BAND_FIGURES})


def design_from(row: Any, history: Array, found: int = 1) -> Design:
    scalars = "efficiency objective iterations solves seconds error_estimate unknowns start"
    return Design(
        profile=FourierProfile(row["coefficients"]),
        initial=FourierProfile(row["initial"]),
        efficiencies=_filled(row["efficiencies"]),
        band=_band_from(row),
        samples=_filled(row["samples"]) if "samples" in row.dtype.names else None,
        status=row["status"].decode(),
        history=history.copy(),
        found=found,
        reason=row["reason"].decode(errors="ignore"),
        **{name: row[name].item() for name in scalars.split()},
    )
