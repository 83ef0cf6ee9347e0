"""One period from a file's points, which may be corners or a scan, and may cover more or less than a period."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgrating.case.files.units import describe_length
from hpcgrating.case.scans import dust
from hpcgrating.case.scans.folding import SCAN_POINTS, Folded, Treatment, fold
from hpcgrating.case.scans.noise import is_noisy, white_noise
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fitting import exact_series

# Printed digits may leave the last point this far from a whole period.
CLOSED = 1e-4
# And a period that was rounded to three digits, this far.
_ROUNDED = 5e-3
# One period of more points than this is too costly as a polygon, if it is noisy; and if it is not.
_MANY_NOISY = 100
_MANY = 500
# The r.m.s. of a ramp of height 1.
_RAMP_RMS = 1 / math.sqrt(12)
# A gap up to this share of the period between the last point and the next groove needs no word.
_SMALL_GAP = 0.02
# Nor does a stretch up to this share that was scanned only once.
_LITTLE_UNCHECKED = 0.05
# Heights that differ by less than so many times the noise may be the same.
_WITHIN_NOISE = 4
# A step between the ends of more than this share of the depth may be a wall.
_WALL = 0.5
# Heights that differ by less than this, in periods, differ by rounding.
_EXACT = 1e-13
# The height and slope at an end are judged from one in so many of the points.
_END_DIVISOR = 50
_WIDE_SPIKE = "a wide spike, scanned only once, may be dust; scan more periods, or set profile.remove_dust = false"


@dataclass(frozen=True)
class ScanOptions:
    """The keys of [profile] that say how to read a file.

    Attributes:
        x_unit: The unit of x, in place of the file's.
        y_unit: The unit of the heights, in place of the file's.
        columns: Those of x and the height, counted from 1.
        average: Whether to average a scan's periods, or else take the first.
        remove_tilt: Whether to level the points; None leaves that to what the file shows.
        remove_bow: Whether to take a scanner's bow out of a scan of several periods.
        remove_dust: Whether to take out dust and pits; None leaves that to what the file shows.
        scan_period: The period that the scan shows, in units of the grating's; None if it is to be found.
    """

    x_unit: str | None = None
    y_unit: str | None = None
    columns: tuple[int, ...] | None = None
    average: bool = True
    remove_tilt: bool | None = None
    remove_bow: bool = True
    remove_dust: bool | None = None
    scan_period: float | None = None


@dataclass(frozen=True)
class OnePeriod:
    """The points of one period of a groove, and what was done to get them. Lengths are in periods.

    Attributes:
        points: Rows (x, y).
        notes: What was done, in words.
        samples: Whether they are samples of a curve, to be fitted, and not its corners.
        noise: The r.m.s. noise of their heights.
        untreated: The heights with their dust and bow, if these differ.
        ambiguity: The r.m.s. by which the file leaves the groove open.
        remedy: How to settle that, in words.
        stretch: The period that a scan of several showed, in units of the grating's.
    """

    points: Real
    notes: list[str] = field(default_factory=list)
    samples: bool = False
    noise: float = 0.0
    untreated: Real | None = None
    ambiguity: float = 0.0
    remedy: str = ""
    stretch: float = 1.0


def one_period(points: Real, name: str, period: float | None, options: ScanOptions) -> OnePeriod:
    """One period of the groove, from a file's points.

    Args:
        points: Rows (x, y), in the grating's periods.
        name: The file's name, for notes and messages.
        period: The grating's in metres, if it is known, for notes.
        options: The treatment that the case asks for.
    """
    notes: list[str] = []
    if points[-1, 0] < points[0, 0]:
        points = points[::-1]
    if options.scan_period:
        points = points / [options.scan_period, 1]
        notes.append(f"{name}: x was rescaled, so that profile.scan_period is one period")
    points = _with_x_restored(points, name, notes)
    if points[-1, 0] - points[0, 0] > 1 + CLOSED and _lists_corners(points):
        points = _first_period(points, name, notes)
    if points[-1, 0] - points[0, 0] > 1 + CLOSED:
        found = _from_several(points, name, period, options)
    else:
        found = _from_one(points, name, period, options)
    return replace(found, notes=notes + found.notes)


def _with_x_restored(points: Real, name: str, notes: list[str]) -> Real:
    """The points evenly spaced, if x has so few digits that it repeats, which must not read as walls."""
    x = points[:, 0]
    steps = np.diff(x)
    even = np.linspace(x[0], x[-1], len(x))
    if len(x) < _MANY or steps.min() != 0 or not steps.any():
        return points
    digit = steps[steps > 0].min()
    # Rounded even steps are all 0 or one fine last digit, and leave each x within that of its true place.
    if steps.max() > 1.5 * digit or digit > 0.02 or np.abs(x - even).max() > 1.01 * digit:
        return points
    notes.append(f"{name}: x is printed too coarsely to tell its points apart; spaced them evenly")
    return np.column_stack([even, points[:, 1]])


def _lists_corners(points: Real) -> bool:
    """Whether the points are corners, which interpolating between periods, as for a scan, would cut off."""
    runs, rises = np.diff(points, axis=0).T
    walls = (runs <= 0) & (np.abs(rises) > 0.2 * np.ptp(points[:, 1]))
    are_few = len(points) < SCAN_POINTS * runs.sum()
    are_uneven = len(points) < 4 or np.ptp(runs) > 0.05 * runs.mean()
    return bool(walls.any() or (are_few and are_uneven))


def _first_period(corners: Real, name: str, notes: list[str]) -> Real:
    """One closed period of corners that repeat over a whole number of periods, to within rounding."""
    span = corners[-1, 0] - corners[0, 0]
    periods = round(span)
    each, rest = divmod(len(corners) - 1, periods)
    scaled = corners * [periods / span, 1]
    drift = scaled[each:] - scaled[: len(corners) - each] - [1, 0]
    if abs(span / periods - 1) > _ROUNDED or rest or (periods > 1 and np.abs(drift).max() > _ROUNDED / 10):
        raise InputError(
            f"{name} lists corners over {span:.6g} periods; give those of one period, "
            "or check grating.period and the file's x unit"
        )
    notes.append(f"{name}: the corners span {span:.6g} periods; took one, with x rescaled to fit")
    first = scaled[: each + 1]
    return first * [1 / (first[-1, 0] - first[0, 0]), 1]


def _tilt_note(name: str, slope: float) -> str:
    return f"{name}: removed a tilt of {math.degrees(math.atan(slope)):.3g} deg"


def _spike_note(name: str, count: int) -> str:
    return (
        f"{name}: removed {count} narrow spike{'s' * (count > 1)} as dust or pits, with no other period to compare; "
        "profile.remove_dust = false keeps such features"
    )


def _from_several(points: Real, name: str, period: float | None, options: ScanOptions) -> OnePeriod:
    """One period from a scan that is longer."""
    span = points[-1, 0] - points[0, 0]
    x, groups = np.unique(points[:, 0], return_inverse=True)
    if np.diff(points[:, 0]).min() < 0 or len(x) < max(3, 2 * span):
        raise InputError(
            f"{name} spans {span:.6g} periods with {len(points)} points; a scan needs several points in each "
            "period, with x in order. Check grating.period and the file's x unit"
        )
    treatment = Treatment(
        average=options.average,
        remove_tilt=options.remove_tilt is not False,
        remove_bow=options.remove_bow,
        remove_dust=options.remove_dust is not False,
        period=1.0 if options.scan_period else None,
    )
    # Points at the same x are averaged.
    heights = np.bincount(groups, points[:, 1]) / np.bincount(groups)
    folded = fold(np.column_stack([x, heights]), treatment)
    remedy = "its periods overlap too little to tell a scale error from a tilt or bow; set profile.scan_period"
    notes = _folding_notes(folded, span, name, period)
    samples = len(folded.points) >= SCAN_POINTS
    found = OnePeriod(folded.points, notes, samples, folded.noise, folded.untreated, folded.ambiguity, remedy)
    return _in_doubt(replace(found, stretch=folded.stretch), folded.spike_ambiguity, _WIDE_SPIKE)


def _folding_notes(folded: Folded, span: float, name: str, period: float | None) -> list[str]:
    """What was done to a scan over `span` periods, in words."""
    notes = []
    if folded.stretch != 1:
        notes.append(f"{name}: the scan's own period is {folded.stretch:.5g} of the grating's; x was rescaled")
    if folded.tilt:
        notes.append(_tilt_note(name, folded.tilt))
    if folded.bow:
        notes.append(f"{name}: removed a scanner bow of {describe_length(folded.bow, period)}")
    if folded.specks:
        notes.append(f"{name}: left out dust or pits in {folded.specks} place{'s' * (folded.specks > 1)}")
    if folded.spikes:
        notes.append(_spike_note(name, folded.spikes))
    if folded.periods > 1:
        notes.append(f"{name}: averaged {folded.periods} periods")
    else:
        notes.append(f"{name}: took one of its {span:.3g} periods")
    if folded.scanned_once > _LITTLE_UNCHECKED:
        notes.append(f"{name}: {100 * folded.scanned_once:.0f} % of the period was scanned only once, without a check")
    return notes


def _in_doubt(found: OnePeriod, ambiguity: float, remedy: str) -> OnePeriod:
    """The period with this ambiguity and its remedy, unless it has a larger one."""
    return replace(found, ambiguity=ambiguity, remedy=remedy) if ambiguity > found.ambiguity else found


def _from_one(points: Real, name: str, period: float | None, options: ScanOptions) -> OnePeriod:
    """One period from points that cover no more. Exact ones stay as they are; a measurement loses its spikes."""
    steps = np.diff(points[:, 0])
    span = points[-1, 0] - points[0, 0]
    if span < 1e-3 or (len(points) >= SCAN_POINTS and 1 - span > max(2.5 * steps.max(), _SMALL_GAP)):
        raise InputError(
            f"{name} covers only {span:.3g} of a period; check grating.period and the file's x unit, "
            "or give the period that the scan shows as profile.scan_period"
        )
    # Samples are many, and about evenly spaced.
    sampled = len(points) >= SCAN_POINTS and steps.min() > 0.45 * np.median(steps) > 0
    # An export of a series may have few points to a harmonic, and is neither noisy nor dusty.
    sampled = sampled and exact_series(points[:-1] if span >= 1 - CLOSED else points) is None
    noise = white_noise(points[:, 1]) if sampled and is_noisy(points[:, 1]) else 0.0
    # Roughness and coarse heights can hide the noise, so many points are taken for a measurement too.
    measured = bool(noise) or (sampled and len(points) > _MANY_NOISY)
    found = OnePeriod(points, noise=noise)
    if noise or (measured and options.remove_dust is not False):
        found.notes.append(f"{name}: one period cannot show a scanner's bow or scale error; they stay in")
    if sampled and options.remove_dust is not False:
        found = _without_spikes(found, name, measured)
    found = _left_open(found, name, options, measured) if span < 1 - CLOSED else _closed(found, name, options)
    many = len(points) > (_MANY_NOISY if noise else _MANY)
    return replace(found, samples=sampled and many)


def _without_spikes(found: OnePeriod, name: str, measured: bool) -> OnePeriod:
    """The period without its spikes. Unless it is `measured`, only a single point out of line is one."""
    x, heights = found.points.T
    widest = dust.WIDEST_SPIKE if measured else 0.0
    spikes, cleaned, ambiguity = dust.spikes_in_period(x, heights, found.noise, widest)
    if found.noise:
        found = _in_doubt(found, ambiguity, _WIDE_SPIKE)
    if not spikes.any():
        return found
    notes = [*found.notes, _spike_note(name, len(dust.runs(spikes)))]
    return replace(found, points=np.column_stack([x, cleaned]), untreated=heights, notes=notes)


def _end_height(points: Real, noise: float) -> float:
    """The first point's height, steadied by its neighbours where they lie on a line with it."""
    x, y = points[: len(points) // _END_DIVISOR].T
    if not noise or len(x) < 4:
        return float(points[0, 1])
    steadied = float(np.polyfit(x - x[0], y, 1)[1])
    return steadied if abs(steadied - y[0]) < _WITHIN_NOISE * noise else float(y[0])


def _left_open(found: OnePeriod, name: str, options: ScanOptions, measured: bool) -> OnePeriod:
    """The period from points that end short of it, in doubt by any step between their ends."""
    points = found.points
    gap = 1 - (points[-1, 0] - points[0, 0])
    if options.remove_tilt:
        raise InputError(f"profile.remove_tilt: {name} is shorter than a period, so its tilt cannot be known")
    if gap > max(_SMALL_GAP, 1.001 * np.diff(points[:, 0]).min()):
        note = f"{name}: x covers {1 - gap:.3g} of the period; a straight line leads on to the next groove"
        found = replace(found, notes=[*found.notes, note])
    if not measured or options.remove_tilt is False:
        return found
    ends = [each[: max(3, len(points) // _END_DIVISOR)] for each in (points, points[::-1])]
    slopes = [np.polyfit(end[:, 0], end[:, 1], 1)[0] for end in ends]
    step = abs(points[-1, 1] - points[0, 1]) - gap * np.abs(slopes).max() - _WITHIN_NOISE * found.noise
    remedy = "its ends differ by an unknown tilt, or by a wall; for a wall set profile.remove_tilt = false"
    drawn_wall = not found.noise and step > _WALL * np.ptp(points[:, 1])
    return found if drawn_wall else _in_doubt(found, step * _RAMP_RMS, remedy)


def _closed(found: OnePeriod, name: str, options: ScanOptions) -> OnePeriod:
    """The period from points that span just one, whose ends may differ in height by a tilt or by a wall."""
    x, y = found.points.T
    ramp = (x - x[0]) / (x[-1] - x[0])
    points = np.column_stack([x[0] + ramp, y])
    notes = found.notes
    mismatch = _end_height(points[::-1], found.noise) - _end_height(points, found.noise)
    if abs(mismatch) <= _EXACT:
        mismatch = 0.0
    elif options.remove_tilt is False:
        if abs(mismatch) > _WITHIN_NOISE * found.noise:
            return replace(found, points=points)
        mismatch = 0.0
    elif options.remove_tilt is None and abs(mismatch) > _WALL * np.ptp(y) + _EXACT:
        raise InputError(
            f"{name} ends at another height than it starts, which is a tilt or else a vertical wall; "
            "set profile.remove_tilt to true or false"
        )
    else:
        notes = [*notes, _tilt_note(name, mismatch)]
    points[:, 1] -= mismatch * ramp
    untreated = None if found.untreated is None else (found.untreated - mismatch * ramp)[:-1]
    closed = replace(found, points=points[:-1], untreated=untreated, notes=notes)
    if found.untreated is not None and (found.untreated != y)[[0, -1]].any():
        remedy = "dust on one of its ends hides its tilt; if it is level, set profile.remove_tilt = false"
        return _in_doubt(closed, abs(mismatch) * _RAMP_RMS, remedy)
    return closed
