"""A [profile] of the kind "file": its points made into a profile, with how far that moved them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgrating.case import schema
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.files.one_period import OnePeriod, ScanOptions
from hpcgrating.case.files.profiles import read_profile
from hpcgrating.case.files.units import describe_length
from hpcgrating.case.lengths import DEEPEST, optional_length, signed_length
from hpcgrating.case.scans.polygon_fit import fitted_polygon
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fitting import Fit, exact_series, fit_harmonics, simplified
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.polygon import PolygonProfile
from hpcgrating.model.geometry.shapes import Profile

# Distances below this are rounding.
_EXACT = 1e-13
# An ambiguity gets a note above this share of the depth.
_WORTH_A_NOTE = 1e-3


@dataclass(frozen=True)
class Shift:
    """How far the profile lies from a file's levelled points, in periods.

    Attributes:
        rms: The r.m.s. distance.
        largest: The largest distance.
        ambiguity: The r.m.s. by which the file leaves the groove open.
        remedy: How to settle that, in words.
    """

    rms: float
    largest: float
    ambiguity: float = 0.0
    remedy: str = ""


class FileProfile(NamedTuple):
    """The profile made from a file's points. The other fields are as in `CaseProfile`."""

    profile: Profile
    fit: Fit | None
    shift: Shift | None
    notes: list[str]


def describe_fit(fit: Fit, period: float | None) -> str:
    """A note on how closely a series follows its points. The period is in metres."""
    rms = describe_length(fit.rms_error, period)
    worst = describe_length(fit.max_error, period)
    return f"profile: the fit with {fit.profile.harmonics} harmonics misses by {rms} r.m.s., and by {worst} at most"


def read_profile_file(table: schema.ProfileFile, period: float | None, attachments: Attachments) -> FileProfile:
    """The profile in the file that a [profile] table names. The period is in metres."""
    options = ScanOptions(
        x_unit=table.x_unit,
        y_unit=table.y_unit,
        columns=tuple(table.columns) if table.columns else None,
        average=table.average,
        remove_tilt=table.remove_tilt,
        remove_bow=table.remove_bow,
        remove_dust=table.remove_dust,
        scan_period=optional_length(table.scan_period, period, "profile.scan_period"),
    )
    scan = read_profile(attachments.text(table.file, "profile.file"), table.file, period, options)
    depth = np.ptp(scan.points[:, 1])
    if depth > DEEPEST:
        raise InputError(f"{table.file} is {depth:.3g} periods deep; check the unit of its heights")
    simplify = None if table.simplify is None else signed_length(table.simplify, period, "profile.simplify")
    return _profile_from_points(scan, table.file, period, table.harmonics, simplify)


def _profile_from_points(
    scan: OnePeriod, name: str, period: float | None, harmonics: int | None, simplify: float | None
) -> FileProfile:
    """A series if `harmonics` is given; otherwise a polygon, within any `simplify` periods of the points."""
    points = scan.points
    notes = list(scan.notes)
    fit = None
    profile: Profile
    if harmonics:
        fit = fit_harmonics(points, harmonics, samples=True)
        profile = fit.profile
        misfit = (fit.rms_error, fit.max_error)
        notes.append(describe_fit(fit, period))
    elif simplify is None and (series := exact_series(points)):
        profile = series
        misfit = (0.0, 0.0)
        notes.append(f"{name}: the points lie on {series.harmonics} harmonics, used as such")
    elif simplify is None and scan.samples:
        corners = fitted_polygon(points, scan.noise)
        profile = PolygonProfile(corners)
        misfit = (0.0, 0.0)
        noise = f", through {describe_length(scan.noise, period)} r.m.s. of noise" if scan.noise > _EXACT else ""
        notes.append(f"{name}: fitted {len(corners)} corners to {len(points)} points{noise}")
    else:
        corners, distances = simplified(points, max(simplify or 0.0, _EXACT))
        profile = PolygonProfile(corners)
        misfit = _rms_and_largest(distances)
        if simplify and len(corners) < len(points):
            notes.append(
                f"{name}: kept {len(corners)} of {len(points)} points, to within {describe_length(simplify, period)}"
            )
    if (scan.samples or scan.untreated is not None) and np.all(np.diff(points[:, 0]) > 0):
        measured = points[:, 1] if scan.untreated is None else scan.untreated
        moved = _heights(profile, points[:, 0]) - measured
        misfit = _rms_and_largest(moved - moved.mean())
    if max(misfit[1], scan.ambiguity) <= 10 * _EXACT:
        return FileProfile(profile, fit, None, notes)
    rms, largest = (describe_length(size, period) for size in misfit)
    notes.append(f"{name}: in all, this moved the profile by {rms} r.m.s., and by {largest} at most")
    if scan.ambiguity > _WORTH_A_NOTE * profile.depth:
        notes.append(
            f"{name} leaves the groove open by {describe_length(scan.ambiguity, period)} r.m.s.: {scan.remedy}"
        )
    return FileProfile(profile, fit, Shift(*misfit, scan.ambiguity, scan.remedy), notes)


def _rms_and_largest(distances: Real) -> tuple[float, float]:
    return float(np.sqrt(np.mean(distances**2))), float(np.abs(distances).max())


def _heights(profile: Profile, x: Real) -> Real:
    if isinstance(profile, FourierProfile):
        return profile.height(x)
    return np.interp(x, profile.points[:, 0], profile.points[:, 1], period=1)
