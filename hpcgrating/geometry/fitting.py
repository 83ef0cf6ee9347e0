"""From points to a profile: one period out of a longer scan, and a fit with harmonics."""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.geometry.fourier import MAX_HARMONICS, FourierProfile, basis

_PERIOD_SLACK = 0.05


class Fit(NamedTuple):
    """The misfits are heights, as fractions of the period."""

    profile: FourierProfile
    rms_error: float
    max_error: float


class Folded(NamedTuple):
    """One period of a scan. `stretch` is the scan's own period over the nominal one; `scatter` is among its periods."""

    points: Real
    periods: int
    tilt: float
    stretch: float
    scatter: float


def _lagged(x: Real, y: Real, lag: float) -> Real:
    inside = x + lag <= x[-1] + 1e-12
    return np.interp(x[inside] + lag, x, y) - y[inside]


def _own_period(x: Real, y: Real) -> float:
    """Scanners are seldom calibrated to better than a per cent, which would smear an average over many periods."""
    span, period, width = x[-1] - x[0], 1.0, _PERIOD_SLACK
    if span < 1.5:
        return period
    lag = 1
    while True:
        for _ in range(3):
            trials = period + np.linspace(-width, width, 21)
            period, width = float(trials[np.argmin([_lagged(x, y, lag * t).var() for t in trials])]), width / 8
        if 2 * lag >= int(span):
            break
        lag = min(4 * lag, (int(span) + 1) // 2)
        width = _PERIOD_SLACK / lag
    return period if _lagged(x, y, lag * period).var() < 0.5 * _lagged(x, y, lag).var() else 1.0


def fold(points: Real, average: bool, remove_tilt: bool) -> Folded:
    """x must ascend, in nominal periods, over more than one of them."""
    x, y = points[:, 0] - points[0, 0], points[:, 1]
    stretch = _own_period(x, y)
    x = x / stretch
    rises = _lagged(x, y, 1.0)
    tilt = float(rises.mean()) if remove_tilt else 0.0
    level = y - tilt * x
    if rises.std() > 0.7 * (y - rises.mean() * x).std() + 1e-12:
        raise InputError("the scan does not repeat at the grating's period; check grating.period and the file's x unit")
    places = x[x < 1 - 1e-9]
    rows = np.array([np.interp(places + lap, x, level, right=np.nan) for lap in range(math.ceil(x[-1] - 1e-9))])
    scatter = float(np.sqrt(np.nanmean(np.nanvar(rows, axis=0))))
    heights = np.nanmean(rows, axis=0) if average else rows[0]
    periods = max(1, int(x[-1] + np.diff(x).max() + 1e-9)) if average else 1
    return Folded(np.column_stack([places + points[0, 0], heights]), periods, tilt, stretch, scatter)


def simplified(points: Real, tolerance: float) -> Real:
    """Douglas and Peucker's rule: keep just enough points to stay within a distance of them all."""
    closed = np.append(points @ np.array([1, 1j]), complex(*points[0]) + 1)
    kept, pending = {0}, [(0, len(points))]
    while pending:
        first, last = pending.pop()
        chord = closed[last] - closed[first]
        local = (closed[first + 1 : last] - closed[first]) / (chord or 1)
        distances = np.abs(local - np.clip(local.real, 0, 1)) * abs(chord or 1)
        if distances.size and distances.max() > tolerance:
            farthest = first + 1 + int(distances.argmax())
            kept.add(farthest)
            pending += [(first, farthest), (farthest, last)]
    return points[sorted(kept)]


def _largest_gap(x: Real) -> float:
    return float(np.diff(x, append=x[0] + 1).max())


def _least_squares(points: Real, harmonics: int) -> Fit:
    x, y = points.T
    design = np.vstack([basis(harmonics, x), np.ones(x.size)])
    solution = np.linalg.solve(design @ design.T, design @ y)
    misfit = solution @ design - y
    return Fit(FourierProfile(solution[:-1]), float(np.sqrt(np.mean(misfit**2))), float(np.abs(misfit).max()))


def fit_harmonics(points: Real, harmonics: int, samples: bool) -> Fit:
    """Dense samples are fitted by least squares; otherwise the polygon through the points is projected exactly."""
    closed = np.vstack([points, points[0] + [1, 0]])
    runs, rises = np.diff(closed, axis=0).T
    if runs.min() < -1e-9:
        raise InputError("the profile overhangs, so it cannot be fitted with harmonics; leave out profile.harmonics")
    if samples and _largest_gap(points[:, 0]) < 1 / (2.5 * harmonics):
        return _least_squares(points, harmonics)
    # By parts, the coefficients of f follow from those of f', which is constant on each side.
    numbers = np.arange(1, harmonics + 1)[:, None]
    middles = closed[:-1, 0] + runs / 2
    waves = (np.sinc(numbers * runs) * np.exp(-2j * np.pi * numbers * middles)) @ rises / (1j * np.pi * numbers[:, 0])
    profile = FourierProfile(np.column_stack([-waves.imag, waves.real]).ravel())
    x = closed[0, 0] + (np.arange(40 * harmonics + 400) + 0.5) / (40 * harmonics + 400)
    misfit = profile.height(x) - np.interp(x, *closed.T)
    return Fit(profile, float(misfit.std()), float(np.abs(misfit - misfit.mean()).max()))


def least_samples(harmonics: int) -> int:
    """How many points in a period show that they lie on so many harmonics by design, not by chance."""
    return max(16, 4 * harmonics)


def exact_series(points: Real) -> FourierProfile | None:
    """The short Fourier series that equally spaced points lie on to rounding, if there is one, as in an export."""
    x, y = points.T
    if np.abs(x - x[0] - np.arange(len(x)) / len(x)).max() > 1e-11:
        return None
    needed = np.flatnonzero(np.abs(np.fft.rfft(y)[1:]) > 1e-12 * len(x))
    harmonics = int(needed[-1]) + 1 if needed.size else 1
    if len(x) < least_samples(harmonics) or harmonics > MAX_HARMONICS:
        return None
    return _least_squares(points, harmonics).profile
