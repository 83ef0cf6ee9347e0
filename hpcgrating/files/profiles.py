"""Profile files in and out: AFM line scans, Gwyddion curves, spreadsheets and PCGrate's .ggp."""

import math
import re
from dataclasses import dataclass

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.table import Table, read_table
from hpcgrating.geometry.fitting import fold
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.geometry.shapes import Profile

_GGP_HEADER = "3 0 - Polygonal type\nPeriod: 1 PSC: 1\n"
_GGP_START = re.compile(r"\s*\d+\s+\d+\s*-\s*(\w+)[^\n]*\n\s*period\s*:\s*(\S+)\s+psc\s*:\s*(\S+)", re.IGNORECASE)
# Printed digits may leave the last point this far from a whole period.
_CLOSED = 1e-4
# And a period that was rounded to three digits, this far.
_ROUNDED = 5e-3
_SCAN_POINTS = 20


@dataclass(frozen=True)
class ScanOptions:
    x_unit: str | None = None
    y_unit: str | None = None
    columns: list[int] | None = None
    average: bool = True
    remove_tilt: bool | None = None


@dataclass(frozen=True)
class OnePeriod:
    """Points in fractions of the period, the noise left in their heights, and what was done to get them."""

    points: Real
    noise: float
    notes: list[str]


def read_profile(text: str, name: str, period: float | None, options: ScanOptions) -> OnePeriod:
    if name.lower().endswith(".ggp") or _GGP_START.match(text):
        return _one_period(_ggp_points(text, name), name, ScanOptions(remove_tilt=bool(options.remove_tilt)), [])
    table = read_table(text, name)
    columns = _columns(table, options)
    points, notes = table.values[:, columns], []
    complete = ~np.isnan(points).any(axis=1)
    if not complete.all():
        notes.append(f"{name}: left out {np.count_nonzero(~complete)} rows with a missing value")
    points = points[complete]
    if len(points) < 2:
        raise InputError(f"{name}: fewer than two rows have both x and a height")
    named = [options.x_unit or table.units[columns[0]], options.y_unit or table.units[columns[1]]]
    if not any(named):
        named = 2 * [_implied_unit(float(np.ptp(points[:, 0])), period, name)]
        notes.append(f"{name}: it names no units, and is read in {'metres' if named[0] == 'm' else 'periods'}")
    scales = [_scale(unit, period, name, key) for unit, key in zip(named, ("x_unit", "y_unit"), strict=True)]
    return _one_period(points * scales, name, options, notes)


def _ggp_points(text: str, name: str) -> Real:
    header = _GGP_START.match(text)
    if (
        not header
        or header[1].lower() != "polygonal"
        or {value.rstrip("0").rstrip(".,") for value in header.groups()[1:]} != {"1"}
    ):
        raise InputError(f"{name}: a .ggp file must start with the lines {_GGP_HEADER.splitlines()}")
    table = read_table("\n" * header[0].count("\n") + text[header.end() :], name)
    if (
        table.values.shape[1] != 2
        or np.isnan(table.values).any()
        or abs(np.diff(table.values[[0, -1], 0])) > 1 + _CLOSED
    ):
        raise InputError(f"{name}: a .ggp file holds pairs x y divided by the period, with x from 0 to 1")
    return table.values


def _columns(table: Table, options: ScanOptions) -> list[int]:
    count = table.values.shape[1]
    if options.columns:
        numbered = [position + 1 for position in table.positions]
        if not set(options.columns) <= set(numbered):
            raise InputError(f"profile.columns: {table.name} has numbers only in the columns {numbered}")
        return [numbered.index(column) for column in options.columns]
    across, up = r"(^|\s)x(\b|_)|pos|dist|lateral", [r"(^|\s)z(\b|_)|height|depth", r"(^|\s)y(\b|_)"]
    x, y = table.find(across), next((at for at in map(table.find, up) if at is not None), None)
    if count == 2:
        return [1, 0] if x == 1 or (x is None and y == 0) else [0, 1]
    if x is None or y is None or x == y or sum(bool(re.search(across, label)) for label in table.labels) > 1:
        raise InputError(f"{table.name} has {count} columns; choose x and the height with profile.columns = [1, 2]")
    return [x, y]


def _implied_unit(span: float, period: float | None, name: str) -> str:
    if span < 1e-2:
        return "m"
    # A span of 1 could also be 1 µm, if a whole period fits in that.
    if period is None or (0.5 < span <= 1 + _CLOSED and period > 0.999e-6):
        return "period"
    raise InputError(
        f"{name} names no units, and its x spans {span:.6g}; put them in its header, as in 'x (um), z (nm)', or set "
        'profile.x_unit and profile.y_unit ("period" for fractions of the period)'
    )


def _scale(unit: str, period: float | None, name: str, key: str) -> float:
    unit = units.canonical(unit)
    if unit in units.PERIODS:
        return 1.0
    if unit not in units.LENGTHS:
        problem = f"the unknown unit {unit!r}" if unit else "no unit"
        raise InputError(f'{name}: a column has {problem}; set profile.{key} to "nm", "um", "m" or "period"')
    if period is None:
        raise InputError(f"{name} is in physical units, so the case needs grating.period or grating.lines_per_mm")
    return units.LENGTHS[unit] / period


def _lists_corners(points: Real) -> bool:
    """Corners are few and uneven, or make a wall. Interpolating between periods, as for a scan, would cut them off."""
    runs, rises = np.diff(points, axis=0).T
    if ((runs <= 0) & (np.abs(rises) > 0.2 * np.ptp(points[:, 1]))).any():
        return True
    return len(points) < _SCAN_POINTS * runs.sum() and (len(points) < 4 or np.ptp(runs) > 0.05 * runs.mean())


def _first_lap(corners: Real, name: str, notes: list[str]) -> Real:
    """One closed period of corners that repeat over a whole number of periods, to within rounding."""
    span = corners[-1, 0] - corners[0, 0]
    laps = round(span)
    each, rest = divmod(len(corners) - 1, laps)
    scaled = corners * [laps / span, 1]
    drift = scaled[each:] - scaled[: len(corners) - each] - [1, 0]
    if abs(span / laps - 1) > _ROUNDED or rest or (laps > 1 and np.abs(drift).max() > _ROUNDED / 10):
        raise InputError(
            f"{name} lists corners over {span:.6g} periods; give those of one period, "
            "or check grating.period and the file's x unit"
        )
    notes.append(f"{name}: the corners span {span:.6g} periods; took one, with x rescaled to fit")
    lap = scaled[: each + 1]
    return lap * [1 / (lap[-1, 0] - lap[0, 0]), 1]


def _one_period(points: Real, name: str, options: ScanOptions, notes: list[str]) -> OnePeriod:
    if points[-1, 0] < points[0, 0]:
        points = points[::-1]
    if points[-1, 0] - points[0, 0] > 1 + _CLOSED and _lists_corners(points):
        points = _first_lap(points, name, notes)
    steps, span = np.diff(points[:, 0]), points[-1, 0] - points[0, 0]
    if span > 1 + _CLOSED:
        if steps.min() < 0 or len(points) < 2 * span:
            raise InputError(
                f"{name} spans {span:.6g} periods with {len(points)} points; a scan needs several points in each "
                "period, with x in order. Check grating.period and the file's x unit"
            )
        folded = fold(points, options.average, options.remove_tilt is not False)
        taken = f"averaged {folded.periods} periods" if folded.periods > 1 else "took one period"
        notes.append(f"{name}: {taken} and removed a tilt of {math.degrees(math.atan(folded.tilt)):.3g} deg")
        if folded.stretch != 1:
            notes.append(f"{name}: the scan's own period is {folded.stretch:.5g} of the grating's; x was rescaled")
        return OnePeriod(folded.points, folded.scatter / math.sqrt(folded.periods), notes)
    if span < 1 - _CLOSED:
        if span < 1e-3 or (len(points) >= _SCAN_POINTS and 1 - span > max(2.5 * steps.max(), 0.02)):
            raise InputError(f"{name} covers only {span:.3g} of a period; check grating.period and the file's x unit")
        if options.remove_tilt:
            raise InputError(f"profile.remove_tilt: {name} is shorter than a period, so its tilt cannot be known")
        if 1 - span > max(0.02, 1.001 * steps.min()):
            notes.append(f"{name}: x covers {span:.3g} of the period; a straight line leads on to the next groove")
        return OnePeriod(points, 0.0, notes)
    points = np.column_stack([points[0, 0] + (points[:, 0] - points[0, 0]) / span, points[:, 1]])
    mismatch = points[-1, 1] - points[0, 1]
    if abs(mismatch) > 1e-13 and options.remove_tilt is False:
        return OnePeriod(points, 0.0, notes)
    if options.remove_tilt is None and abs(mismatch) > 0.5 * np.ptp(points[:, 1]) + 1e-13:
        raise InputError(
            f"{name} ends at another height than it starts, which is a tilt or else a vertical wall; "
            "set profile.remove_tilt to true or false"
        )
    if abs(mismatch) > 1e-13:
        notes.append(f"{name}: removed a tilt of {math.degrees(math.atan(mismatch)):.3g} deg")
        points[:, 1] -= mismatch * (points[:, 0] - points[0, 0])
    return OnePeriod(points[:-1], 0.0, notes)


def _exported_points(profile: Profile, points: int | None) -> Real:
    if isinstance(profile, FourierProfile):
        return profile.outline(points or 0)
    return profile.outline() - [profile.points[0, 0], 0]


def profile_csv(profile: Profile, period: float | None, points: int | None = None) -> str:
    scale, unit = (1.0, "period") if period is None else (period * 1e9, "nm")
    rows = (f"{x!r},{y!r}\n" for x, y in (_exported_points(profile, points) * scale).tolist())
    return f"x ({unit}),y ({unit})\n" + "".join(rows)


def profile_ggp(profile: Profile, points: int | None = None) -> str:
    return _GGP_HEADER + "".join(f"{x:.15f} {y:.15f}\n" for x, y in _exported_points(profile, points).tolist())
