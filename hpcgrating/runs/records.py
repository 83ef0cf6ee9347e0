"""Finished and unfinished starts as rows of structured arrays: the form in which they travel and are stored."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.case.case import setup_of
from hpcgrating.core.arrays import Array, Real
from hpcgrating.design.local_search import HISTORY, UNRESOLVED, Progress
from hpcgrating.design.merits import Merit, OfAmplitudes
from hpcgrating.design.minimisers.model import State
from hpcgrating.design.term_grid import TermGrid
from hpcgrating.runs.header import ADAPTIVE, Header

FAILED = "failed"
_REASON_BYTES = 160
# The attributes of `State` and of `Progress` that an unfinished start's row stores under the same names.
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
# The fields that hold NaN until they are filled, and wherever a row needs less than their room.
_PADDED_FIELDS = ("efficiencies", "samples", "positions", "amplitudes", "uncertainties", "narrowest_line")
BAND_FIGURES = ("min", "at", "mean", "max", "max_at", "min_angle_deg", "objective", "error_estimate")
BAND = np.dtype([*((name, "<f8") for name in BAND_FIGURES), ("unit", "S8")])


def _common_fields(variables: int) -> list[tuple[Any, ...]]:
    vectors = [(name, "<f8", (variables,)) for name in ("initial", "coefficients")]
    return [("start", "<i8"), ("history_first", "<i8"), ("history_rows", "<i8"), *vectors]


@functools.cache
def result_type(
    variables: int, terms: int, band: bool = False, samples: int = 0, amplitudes: bool = False, fit: bool = False
) -> np.dtype:
    """The type of a finished start's row, whose fields docs/run-file.md describes.

    Args:
        variables: The number of design variables.
        terms: The most terms that the objective can have. Room that a row does not need holds NaN.
        band: Whether the objective has a range of wavelengths or angles.
        samples: The most samples on a whole range; 0 without one.
        amplitudes: Whether the terms' complex amplitudes are stored.
        fit: Whether the variables' standard errors are stored.
    """
    fields = _common_fields(variables)
    fields += [(name, "<f8") for name in ("objective", "efficiency", "error_estimate", "seconds")]
    fields.append(("efficiencies", "<f8", (terms,)))
    fields += [(name, "<i4") for name in ("iterations", "solves", "unknowns")]
    fields += [("status", "S20"), ("reason", f"S{_REASON_BYTES}")]
    if band:
        fields += [("band", BAND), ("narrowest_line", "<f8")]
    if samples:
        fields.append(("samples", "<f8", (samples, 2)))
    if amplitudes:
        fields.append(("amplitudes", "<c16", (terms,)))
    if fit:
        fields.append(("uncertainties", "<f8", (variables,)))
    return np.dtype(fields)


@functools.cache
def unfinished_type(variables: int, samples: int = 0, has_cutoff: bool = False) -> np.dtype:
    """The type of an unfinished start's row, which holds all that is needed to resume it.

    `variables` and `samples` are as in `result_type`. The starts of an adaptive campaign have a cutoff value,
    which the file calls `rival`.
    """
    fields = [*_common_fields(variables), *_STATE_FIELDS, *_PROGRESS_FIELDS, ("matrix", "<f8", (variables, variables))]
    if samples:
        fields.append(("positions", "<f8", (samples, 2)))
    if has_cutoff:
        fields.append(("rival", "<f8"))
    return np.dtype(fields)


class RowTypes(NamedTuple):
    """The types of one run's rows, for finished and for unfinished starts."""

    result: np.dtype
    unfinished: np.dtype


def row_types(header: Header, merit: Merit | None = None) -> RowTypes:
    """The types of a run's rows. A `merit` takes the place of the case's own."""
    setup = setup_of(header.case)
    variables = setup.parameterisation.size
    goal = setup.goal_with(merit)
    grid = setup.band_grid
    samples = grid.most_samples if grid else 0
    terms = samples * len(grid.channels) if grid and samples else len(goal.terms)
    result = result_type(
        variables,
        terms,
        band=grid is not None,
        samples=samples,
        amplitudes=isinstance(goal.merit, OfAmplitudes),
        fit=goal.is_fit and setup.variables is not None,
    )
    return RowTypes(result, unfinished_type(variables, samples, header.sampler == ADAPTIVE))


def _blank(count: int, row_type: np.dtype) -> Array:
    rows = np.zeros(count, row_type)
    names = row_type.names or ()
    for name in _PADDED_FIELDS:
        if name in names:
            rows[name] = math.nan
    if "band" in names:
        rows["band"] = (*[math.nan] * len(BAND_FIGURES), b"")
    return rows


def migrated(rows: Array, row_type: np.dtype) -> Array:
    """Results in a row type that may have more fields, such as the band. What they lack is NaN."""
    if rows.dtype == row_type:
        return rows
    widened = _blank(len(rows), row_type)
    for name in rows.dtype.names or ():
        widened[name] = rows[name]
    return widened


def band_objectives(rows: Array) -> Real:
    """Each result's objective over its whole band, shape (results,); NaN if that is not stored."""
    return rows["band"]["objective"] if "band" in (rows.dtype.names or ()) else np.full(len(rows), math.nan)


def without_padding(padded: Array) -> Array:
    """One row's value of a padded field, without the NaN entries at the end of its first axis."""
    return padded[~np.isnan(padded.reshape(len(padded), -1)[:, 0])]


class Batch(NamedTuple):
    """Some starts, finished or not: a row for each, and their histories end to end.

    A row's `history_first` and `history_rows` say which rows of the history are its own.
    """

    rows: Array
    history: Array

    def by_start(self) -> dict[int, "Batch"]:
        """A batch of one row for each start, under the start's number."""
        spans = self.rows[["start", "history_first", "history_rows"]].tolist()
        return {
            start: Batch(self.rows[at : at + 1], self.history[first : first + length])
            for at, (start, first, length) in enumerate(spans)
        }


def flaws(statuses: Array) -> Array:
    """How flawed each result is, by its status: 2 if it failed, 1 if it is unresolved, and otherwise 0."""
    grades = np.zeros(statuses.shape, np.int8)
    grades[statuses == UNRESOLVED.encode()] = 1
    grades[statuses == FAILED.encode()] = 2
    return grades


def joined(batches: list[Batch], row_type: np.dtype) -> Batch:
    """One batch from several whose rows have this type, with `history_first` counted anew."""
    # Joining bytes is many times faster than NumPy's field-by-field concatenation.
    rows = np.frombuffer(bytearray().join(batch.rows.tobytes() for batch in batches), row_type)
    rows["history_first"] = np.cumsum(rows["history_rows"]) - rows["history_rows"]
    return Batch(rows, np.frombuffer(b"".join(batch.history.tobytes() for batch in batches), HISTORY))


def _row(row_type: np.dtype, start: int, progress: Progress) -> Batch:
    rows = _blank(1, row_type)
    rows["start"] = start
    rows["history_rows"] = len(progress.history)
    rows["initial"] = progress.start
    rows["coefficients"] = progress.state.x
    return Batch(rows, np.array(progress.history, HISTORY))


def pack_result(
    row_type: np.dtype, start: int, progress: Progress, grid: TermGrid | None, failure: str | None = None
) -> Batch:
    """A finished start as a batch of one row.

    Args:
        row_type: The run's `result_type`.
        start: The start's number.
        progress: Its state at the end.
        grid: The objective's ranges, if any, which turn the samples' positions into wavelengths and angles.
        failure: Why it failed, if it did.
    """
    batch = _row(row_type, start, progress)
    row = batch.rows[0]
    row["seconds"] = progress.seconds
    row["solves"] = progress.solves
    row["iterations"] = progress.state.iteration
    row["reason"] = (failure or progress.reason).encode()[:_REASON_BYTES]
    if failure is not None:
        row["objective"] = row["efficiency"] = row["error_estimate"] = math.nan
        row["status"] = FAILED
        return batch
    row["objective"] = progress.objective
    row["efficiency"] = progress.efficiency
    row["error_estimate"] = progress.error
    row["status"] = progress.state.status
    row["unknowns"] = progress.unknowns
    row["efficiencies"][: progress.efficiencies.size] = progress.efficiencies
    if "amplitudes" in row.dtype.names:
        row["amplitudes"] = progress.amplitudes
    if "uncertainties" in row.dtype.names:
        row["uncertainties"] = progress.uncertainties
    if progress.band is not None:
        row["band"] = tuple(getattr(progress.band, name) for name in BAND.names or ())
        row["narrowest_line"] = progress.band.narrowest_line
    if grid is not None and progress.positions is not None:
        row["samples"][: len(progress.positions)] = grid.described(progress.positions)
    return batch


def pack_unfinished(start: int, progress: Progress) -> Batch:
    """The state of the start of this number, as a batch of one row of `unfinished_type`."""
    has_cutoff = not math.isnan(progress.cutoff)
    batch = _row(unfinished_type(progress.start.size, progress.most_samples, has_cutoff), start, progress)
    if has_cutoff:
        batch.rows["rival"] = progress.cutoff
    if progress.positions is not None:
        batch.rows[0]["positions"][: len(progress.positions)] = progress.positions
    for owner, fields in ((progress.state, _STATE_FIELDS), (progress, _PROGRESS_FIELDS)):
        for name, _ in fields:
            batch.rows[name] = getattr(owner, name)
    batch.rows["matrix"] = math.nan if progress.state.matrix is None else progress.state.matrix
    return batch


def unpack_unfinished(batch: Batch) -> Progress:
    """The state that `pack_unfinished` stored, from which the start takes the steps that it would have taken."""
    row = batch.rows[0]
    matrix = None if np.isnan(row["matrix"]).any() else row["matrix"].copy()
    state = State(row["coefficients"].copy(), matrix=matrix, **{name: row[name].item() for name, _ in _STATE_FIELDS})
    scalars = {name: row[name].item() for name, _ in _PROGRESS_FIELDS}
    if "rival" in (row.dtype.names or ()):
        scalars["cutoff"] = row["rival"].item()
    if "positions" in (row.dtype.names or ()):
        scalars |= {"positions": without_padding(row["positions"]), "most_samples": len(row["positions"])}
    return Progress(row["initial"].copy(), state, history=batch.history.tolist(), **scalars)
