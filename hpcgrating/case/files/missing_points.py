"""Rows of a profile file that lack x or the height: a scan can spare a few samples, but a polygon needs every corner.

A missing row is left out only if the points are dense and evenly spaced, and if either another period of the scan
shows its place, or the hole that it leaves is narrow and the groove beside the hole is nearly straight.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcgrating.case.files.one_period import OnePeriod, ScanOptions, one_period
from hpcgrating.case.files.table import Table
from hpcgrating.case.scans.folding import SCAN_POINTS
from hpcgrating.case.scans.noise import typical_size
from hpcgrating.core.arrays import Array, Real
from hpcgrating.errors import InputError

# Among evenly spaced samples, no step is shorter than this share of the usual one.
_SHORTEST_STEP = 0.45
# With so many points in a period they are samples however they are spaced, since x may be printed too coarsely.
_VERY_DENSE = 200
# A stretch of more than so many steps without a sample is a hole.
_HOLE_STEPS = 1.5
# A hole is bridged only in a scan with so many points in a period, and only up to this share of the period.
_DENSE = 48
_WIDEST_HOLE = 0.05
# And only if the area that it leaves in doubt is below this share of the depth times the period.
_MOST_AREA = 2e-3


class Rows(NamedTuple):
    """The rows of a profile file, in its order.

    Attributes:
        name: The file's name, for messages.
        points: Rows (x, y), with NaN for a missing value.
        lines: Each row's line number, from 1.
    """

    name: str
    points: Real
    lines: Array

    @property
    def complete(self) -> Array:
        """For each row, whether it has both x and a height."""
        return ~np.isnan(self.points.sum(axis=1))

    def fault(self, row: int, cause: str) -> InputError:
        """The error for an incomplete row, which names the lines of the run of such rows that it lies in."""
        runs = np.cumsum(self.complete)
        first, *others = self.lines[(runs == runs[row]) & ~self.complete]
        where = f"lines {first} to {others[-1]}" if others else f"line {first}"
        return InputError(f"{self.name}, {where}: x or the height is missing, {cause}")


def rows_of(table: Table, columns: list[int]) -> Rows:
    """The rows of a table in the columns of x and the height, with those that it has lost."""
    points = table.values[:, columns]
    # Beside a longer curve in the same table, this one is padded at its end.
    is_padding = np.isnan(points).all(axis=1) & (np.count_nonzero(~np.isnan(table.values), axis=1) >= 2)
    count = len(np.trim_zeros(~is_padding, "b"))
    points = np.vstack([points[:count], np.full((len(table.lost_lines), 2), np.nan)])
    lines = np.array(table.lines[:count] + table.lost_lines)
    order = np.argsort(lines)
    rows = Rows(table.name, points[order], lines[order])
    if np.count_nonzero(rows.complete) < 2:
        raise InputError(f"{table.name}: fewer than two rows have both x and a height")
    return rows


def period_from_rows(rows: Rows, period: float | None, options: ScanOptions, are_corners: bool) -> OnePeriod:
    """What `one_period` makes of the complete rows, if the others can be spared.

    Args:
        rows: With lengths in the grating's periods.
        period: The grating's in metres, if it is known, for notes.
        options: The treatment that the case asks for.
        are_corners: Whether the file's format says that every point is a corner.
    """
    points = rows.points[rows.complete]
    missing = np.flatnonzero(~rows.complete)
    if not missing.size:
        return one_period(points, rows.name, period, options)
    x = points[:, 0] / (options.scan_period or 1.0)
    present = np.flatnonzero(rows.complete)
    step = (x[-1] - x[0]) / (present[-1] - present[0])
    if are_corners or not _are_samples(np.diff(x) / np.diff(present), step):
        raise rows.fault(
            missing[0], "and a polygon needs every corner; fill it in, or remove the row if it is no corner"
        )
    try:
        found = one_period(points, rows.name, period, options)
    except InputError as error:
        raise rows.fault(missing[0], f"and without {missing.size} such rows in all: {error}") from error

    # Beyond the first and last complete rows, the samples go on at the same step.
    missing_x = np.interp(missing, present, x - step * present) + step * missing
    seen, unseen = (x.min() + (places - x.min()) / found.stretch % 1 for places in (x, missing_x))
    seen = np.append(np.sort(seen), x.min() + 1)
    holes, first_in_hole = np.unique(np.searchsorted(seen[:-1], unseen, side="right") - 1, return_index=True)
    for hole, row in zip(holes, missing[first_in_hole], strict=True):
        width = seen[hole + 1] - seen[hole]
        if not _can_be_bridged(found.points, seen[hole], width, abs(step) / found.stretch):
            raise rows.fault(
                row,
                f"which leaves {100 * width:.2g} % of the period unknown and may hide a corner or a part of the "
                "groove; fill it in, scan more periods, or remove the rows if a straight line is meant",
            )
    return replace(found, notes=[f"{rows.name}: left out {missing.size} rows with a missing value", *found.notes])


def _are_samples(steps: Real, mean_step: float) -> bool:
    """Whether points with these steps of x from row to row, in periods, are the samples of a scan."""
    if not 0 < abs(mean_step) * SCAN_POINTS <= 1:
        return False
    return bool((steps / mean_step).min() > _SHORTEST_STEP or np.abs(steps).max() * _VERY_DENSE <= 1)


def _can_be_bridged(groove: Real, start: float, width: float, step: float) -> bool:
    """Whether a straight line can stand for the groove between two samples, at `start` and `width` further on.

    `groove` has the rows (x, y) of one period, and `step` is the usual one between samples.
    """
    hidden = width - step
    if width <= _HOLE_STEPS * step:
        return True
    if step * _DENSE > 1 or hidden > _WIDEST_HOLE:
        return False
    x, y = groove.T

    def bend(at: Real) -> Real:
        before, here, after = (np.interp(at + shift, x, y, period=1) for shift in (-width, 0, width))
        return np.abs(before - 2 * here + after)

    # The hole may hold as sharp a bend as its two ends show, or as is usual along the groove.
    height = max(bend(np.array([start, start + width])).max(), typical_size(bend(x)))
    return bool(height * hidden / 2 <= _MOST_AREA * np.ptp(y))
