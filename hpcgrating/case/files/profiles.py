"""Profile files in and out: AFM line scans, Gwyddion curves, spreadsheets and PCGrate's .ggp."""

import functools
import re
from dataclasses import replace

import numpy as np

from hpcgrating.case.files import units
from hpcgrating.case.files.header import stated_units
from hpcgrating.case.files.missing_points import period_from_rows, rows_of
from hpcgrating.case.files.one_period import CLOSED, OnePeriod, ScanOptions
from hpcgrating.case.files.table import Table, read_table
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.shapes import Profile

# Without units, an x that spans less than this is in metres.
_METRES_SPAN = 1e-2
# A .ggp header is looked for among so many characters.
_HEAD = 2000
_GGP_HEADER = "3 0 - Polygonal type\nPeriod: 1 PSC: 1\n"
_GGP_TYPE = re.compile(r'^[ \t"]*\d+[ \t]+\d+[ \t]*-[ \t]*([a-z]+)[^\n]*', re.IGNORECASE | re.MULTILINE)
_GGP_SCALES = re.compile(r"^[^\n]*period\s*:\s*(\S+)\s+psc\s*:\s*([^\s\"]+)[^\n]*", re.IGNORECASE | re.MULTILINE)


# Every copy of a case reads its profile again, and a long scan takes a good part of a second.
@functools.lru_cache(maxsize=4)
def read_profile(text: str, name: str, period: float | None, options: ScanOptions) -> OnePeriod:
    """One period of the groove in a profile file.

    Args:
        text: The whole file.
        name: The file's name, for messages and for its suffix.
        period: The grating's, in metres; None if the case works with period 1.
        options: What the case says of how to read and treat it.
    """
    is_ggp = _is_ggp(text, name)
    table = read_table(_without_ggp_header(text, name) if is_ggp else text, name)
    x, y = _columns(table, options)
    notes = list(table.notes)
    rows = rows_of(table, [x, y])
    points = rows.points[rows.complete]
    x_unit = options.x_unit or table.units[x]
    y_unit = options.y_unit or table.units[y]
    x_is_length = options.x_unit or (x_unit in units.LENGTHS and re.fullmatch(rf"x\W*{x_unit}\W*", table.labels[x]))
    if is_ggp and (_GGP_SCALES.search(text) or not x_is_length):
        if abs(points[-1, 0] - points[0, 0]) > 1 + CLOSED:
            raise InputError(f"{name}: a .ggp file holds pairs x y divided by the period, with x from 0 to 1")
        # It holds a model, whose ends may make a wall and whose every point is meant.
        options = replace(options, remove_tilt=bool(options.remove_tilt), remove_dust=bool(options.remove_dust))
        x_unit = y_unit = "period"
    elif not (x_unit or y_unit):
        x_unit = y_unit = _unit_of_both(table, float(np.ptp(points[:, 0])), period, notes)
    scales = [_scale(x_unit, period, name, "x_unit"), _scale(y_unit, period, name, "y_unit")]
    found = period_from_rows(rows._replace(points=rows.points * scales), period, options, are_corners=is_ggp)
    return replace(found, notes=notes + found.notes)


def _is_ggp(text: str, name: str) -> bool:
    has_header = _GGP_TYPE.search(text, 0, _HEAD) and _GGP_SCALES.search(text, 0, _HEAD)
    return name.lower().endswith(".ggp") or bool(has_header)


def _without_ggp_header(text: str, name: str) -> str:
    """The text without its two lines of header, which may be missing, but may not say otherwise."""
    kind = _GGP_TYPE.search(text)
    scales = _GGP_SCALES.search(text)
    rescaled = scales and {value.rstrip("0").rstrip(".,") for value in scales.groups()} != {"1"}
    if rescaled or (kind and kind[1].lower() != "polygonal"):
        raise InputError(f"{name}: the only .ggp header that is known is {_GGP_HEADER.splitlines()}")
    return _GGP_SCALES.sub("", _GGP_TYPE.sub("", text, count=1), count=1)


def _unit_of_both(table: Table, span: float, period: float | None, notes: list[str]) -> str:
    """The unit of x and the height, where no column names one: by a comment, or by the span of x."""
    name = table.name
    stated = stated_units(table.comments, units.LENGTHS).certain
    of_one = stated_units(table.comments, units.LENGTHS, r"\b[xyz]\b|height|position").certain
    if len(stated) == 1 and of_one == stated:
        notes.append(f"{name}: read in {stated[0]}, as a comment in it says")
        return stated[0]
    implied = ""
    if span < _METRES_SPAN:
        implied = "m"
    elif period is None or (0.5 < span <= 1 + CLOSED and period > 0.999e-6):
        # A span of 1 could also be 1 µm, if a whole period fits in that.
        implied = "period"
    if not implied or any(units.LENGTHS[unit] != units.LENGTHS.get(implied) for unit in of_one):
        raise InputError(
            f"{name} names no units for its columns, and its x spans {span:.6g}; put them in its header, as in "
            '"x (um), z (nm)", or set profile.x_unit and profile.y_unit ("period" for fractions of the period)'
        )
    notes.append(f"{name}: it names no units, and is read in {'metres' if implied == 'm' else 'periods'}")
    return implied


def _columns(table: Table, options: ScanOptions) -> list[int]:
    """The columns of x and of the height: by the case, by their labels, or as they stand."""
    count = table.values.shape[1]
    if options.columns:
        numbered = [position + 1 for position in table.positions]
        if not set(options.columns) <= set(numbered):
            raise InputError(f"profile.columns: {table.name} has numbers only in the columns {numbered}")
        return [numbered.index(column) for column in options.columns]
    across = r"(^|\s)x(\b|_)|pos|dist|lateral"
    up = [r"(^|\s)z(\b|_)|height|depth", r"(^|\s)y(\b|_)"]
    x = table.find(across)
    y = next((at for at in map(table.find, up) if at is not None), None)
    if count == 2:
        return [1, 0] if x == 1 or (x is None and y == 0) else [0, 1]
    if x is None or y is None or x == y or sum(bool(re.search(across, label)) for label in table.labels) > 1:
        raise InputError(f"{table.name} has {count} columns; choose x and the height with profile.columns = [1, 2]")
    return [x, y]


def _scale(unit: str, period: float | None, name: str, key: str) -> float:
    """The factor from a column's unit to periods. `key` is the one in [profile] that can give the unit."""
    unit = units.canonical(unit)
    if unit in units.PERIODS:
        return 1.0
    if unit not in units.LENGTHS:
        problem = f"the unknown unit {unit!r}" if unit else "no unit"
        raise InputError(f'{name}: a column has {problem}; set profile.{key} to "nm", "um", "m" or "period"')
    if period is None:
        raise InputError(f"{name} is in physical units, so the case needs grating.period or grating.lines_per_mm")
    return units.LENGTHS[unit] / period


def _exported_points(profile: Profile, points: int | None) -> Real:
    if isinstance(profile, FourierProfile):
        return profile.outline(points or 0)
    return profile.outline() - [profile.points[0, 0], 0]


def profile_csv(profile: Profile, period: float | None, points: int | None = None) -> str:
    """One period as CSV: in nm if the period, in metres, is known. A series is sampled at so many `points`."""
    scale, unit = (1.0, "period") if period is None else (period * 1e9, "nm")
    rows = (f"{x!r},{y!r}\n" for x, y in (_exported_points(profile, points) * scale).tolist())
    return f"x ({unit}),y ({unit})\n" + "".join(rows)


def profile_ggp(profile: Profile, points: int | None = None) -> str:
    """One period as PCGrate's .ggp polygon, in periods. A series is sampled at so many `points`."""
    return _GGP_HEADER + "".join(f"{x:.15f} {y:.15f}\n" for x, y in _exported_points(profile, points).tolist())
