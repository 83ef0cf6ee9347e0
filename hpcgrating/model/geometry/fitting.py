"""From points to a profile: fewer of them, or a fit with harmonics."""

from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import MAX_HARMONICS, FourierProfile, basis, from_phasors

# A side that runs back by less than this, in periods, is a vertical wall.
_OVERHANG = 1e-9
# Samples are dense if no gap between them exceeds the shortest wave's length over this: a margin above Nyquist's 2.
_SAMPLES_PER_WAVE = 2.5
# A polygon's misfit is measured at so many points for each harmonic, and so many more.
_CHECKS_PER_HARMONIC = 40
_LEAST_CHECKS = 400
# In periods: how unevenly the points of an exact series may be spaced, and the Fourier coefficient that is rounding.
_UNEVENNESS = 1e-11
_ROUNDING = 1e-12


class Fit(NamedTuple):
    """A Fourier profile fitted to points, with its r.m.s. and its largest misfit in height, in periods."""

    profile: FourierProfile
    rms_error: float
    max_error: float


def simplified(points: Real, tolerance: float) -> tuple[Real, Real]:
    """Just enough of a period's points to stay within `tolerance` of all, by Douglas and Peucker's rule.

    Points are rows (x, y), in periods. Returns those that are kept, and each given point's distance from their polygon.
    """
    closed = np.append(points @ np.array([1, 1j]), complex(*points[0]) + 1)
    kept = {0}
    pending = [(0, len(points))]
    distances = np.zeros(len(points))
    while pending:
        first, last = pending.pop()
        chord = closed[last] - closed[first]
        local = (closed[first + 1 : last] - closed[first]) / (chord or 1)
        between = np.abs(local - np.clip(local.real, 0, 1)) * abs(chord or 1)
        distances[first + 1 : last] = between
        if between.size and between.max() > tolerance:
            farthest = first + 1 + int(between.argmax())
            kept.add(farthest)
            distances[farthest] = 0
            pending += [(first, farthest), (farthest, last)]
    return points[sorted(kept)], distances


def _largest_gap(x: Real) -> float:
    return float(np.diff(x, append=x[0] + 1).max())


def _least_squares(points: Real, harmonics: int) -> Fit:
    x, y = points.T
    design = np.vstack([basis(harmonics, x), np.ones(x.size)])
    solution = np.linalg.solve(design @ design.T, design @ y)
    misfit = solution @ design - y
    return Fit(FourierProfile(solution[:-1]), float(np.sqrt(np.mean(misfit**2))), float(np.abs(misfit).max()))


def fit_harmonics(points: Real, harmonics: int, samples: bool) -> Fit:
    """The Fourier profile that fits one period's points best, without their mean height.

    Args:
        points: Rows (x, y) from left to right, in periods.
        harmonics: How many the profile has.
        samples: Whether the points sample a curve. If they do, and densely, they are fitted by least squares. Otherwise
            the polygon through them is projected exactly.

    Raises:
        InputError: If the points overhang.
    """
    closed = np.vstack([points, points[0] + [1, 0]])
    runs, rises = np.diff(closed, axis=0).T
    if runs.min() < -_OVERHANG:
        raise InputError("the profile overhangs, so it cannot be fitted with harmonics; leave out profile.harmonics")
    if samples and _largest_gap(points[:, 0]) < 1 / (_SAMPLES_PER_WAVE * harmonics):
        return _least_squares(points, harmonics)
    # By parts, the coefficients of f follow from those of f', which is constant on each side.
    numbers = np.arange(1, harmonics + 1)[:, None]
    middles = closed[:-1, 0] + runs / 2
    waves = (np.sinc(numbers * runs) * np.exp(-2j * np.pi * numbers * middles)) @ rises / (1j * np.pi * numbers[:, 0])
    profile = from_phasors(waves)
    checks = _CHECKS_PER_HARMONIC * harmonics + _LEAST_CHECKS
    x = closed[0, 0] + (np.arange(checks) + 0.5) / checks
    misfit = profile.height(x) - np.interp(x, *closed.T)
    return Fit(profile, float(misfit.std()), float(np.abs(misfit - misfit.mean()).max()))


def least_samples(harmonics: int) -> int:
    """How many points in a period show that they lie on so many harmonics by design, not by chance."""
    return max(16, 4 * harmonics)


def exact_series(points: Real) -> FourierProfile | None:
    """The short Fourier series that equally spaced points lie on to rounding, if there is one, as in an export."""
    x, y = points.T
    if np.abs(x - x[0] - np.arange(len(x)) / len(x)).max() > _UNEVENNESS:
        return None
    needed = np.flatnonzero(np.abs(np.fft.rfft(y)[1:]) > _ROUNDING * len(x))
    harmonics = int(needed[-1]) + 1 if needed.size else 1
    if len(x) < least_samples(harmonics) or harmonics > MAX_HARMONICS:
        return None
    return _least_squares(points, harmonics).profile
