"""What the scanner added to a groove: its own scale of x, and a background of tilt and bow.

The groove cancels in the difference between points a whole number of periods apart,

    y(x + l·s) - y(x) = B(x + l·s) - B(x) + noise,

whatever its shape. So the scan's own period s and a polynomial background B are fitted to those differences, with a
loss (Cauchy's) that hardly grows for outliers. Of the models that fit, the simplest is taken: over a short overlap a
stretch, a tilt and a bow can mimic one another, and the rivals that fit as well are kept to show what that may cost.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from hpcgrating.case.scans.noise import bulk_depth, typical_size, white_noise
from hpcgrating.core.arrays import Array, Real

# Scanners are calibrated to a few per cent. A scan's own period is sought this far from the grating's, and further
# only to say that it is wrong.
PERIOD_SLACK = 0.06
_WRONG_SLACK = 0.2
# What is usual: an error of the scale, and a bow over a short scan as a share of the depth.
_USUAL_STRETCH = 0.03
_USUAL_BOW = 0.15
# Differences are taken this far apart, each from the mean of the points around it, and no more of them than this.
_SPACING = 0.01
_MOST_ROWS = 1500
_LEAST_ROWS = 5
_HIGHEST_DEGREE = 6
_REWEIGHTINGS = 8
# By how much χ² must fall to justify each feature of a model; how near a rival must come; and what proves one wrong.
_FOR_TILT = 4.0
_FOR_STRETCH = 6.0
_FOR_DEGREE = 9.0
_RIVAL = 6.0
_DECISIVE = 100.0
# Differences below this share of the depth are rounding and interpolation, and justify nothing.
_NEGLIGIBLE = 2e-4
# An overlap marks the period only by a bend so many times larger than the roughness.
_OVER_ROUGHNESS = 2.5
# A bend below this share of the depth stays in doubt, unless it matches to such a part of itself.
_FAINT = 0.01
_EXACT_MATCH = 30
# Below so many periods, the period that fits depends on the background.
SHORT = 2.5
# Below so many, the overlap is less than half a period, and may match by chance.
_VERY_SHORT = 1.5
# The periods that are tried lie in so many steps to either side of the last best one.
_GRID_STEPS = 12


@dataclass(frozen=True)
class Trend:
    """The scan's own period in units of the grating's, and its background as a function of the scan's x."""

    period: float
    background: Polynomial


class Trends(NamedTuple):
    """The simplest trend that fits, those that fit as well, and any far better period beyond `PERIOD_SLACK`."""

    best: Trend
    rivals: list[Trend]
    other_period: float | None = None


class _Fit(NamedTuple):
    """A trend with its residuals, which are in units of the size beyond which they count less and less."""

    trend: Trend
    residuals: Real

    @property
    def degree(self) -> int:
        """The degree of the background's polynomial."""
        return self.trend.background.coef.size - 1

    @property
    def mean_loss(self) -> float:
        """The mean of Cauchy's loss; infinite if there are too few differences to judge by."""
        return float(np.log1p(self.residuals**2).mean()) if self.residuals.size >= _LEAST_ROWS else math.inf


def _running_mean(values: Array, width: int) -> Real:
    return np.convolve(values, np.ones(width), "valid") / width


class _Differences:
    """A scan's differences over whole periods. x ascends from 0, and points that are not `usable` are left out."""

    def __init__(self, x: Real, y: Real, usable: Array) -> None:
        self.span = float(x[-1])
        step = float(np.median(np.diff(x)))
        # Within one period the background adds little to the depth.
        pieces = np.array_split(y - Polynomial.fit(x, y, 1)(x), max(1, int(self.span)))
        self.depth = float(np.median([bulk_depth(piece) for piece in pieces[:: len(pieces) // 20 + 1]])) + 1e-12
        even = np.percentile(np.diff(x), 90) < 1.3 * np.percentile(np.diff(x), 10)
        self._width = max(1, round(_SPACING / step)) if even else 1
        self._x = _running_mean(x, self._width)
        self._y = _running_mean(y, self._width)
        usable = _running_mean(usable, self._width) > 1 - 1e-9
        # The steps that may be interpolated across, and the points from which differences start.
        self._usable_steps = usable[:-1] & usable[1:] & (np.diff(self._x) < max(3 * step, 0.05))
        stride = max(self._width, math.ceil(len(x) / _MOST_ROWS))
        self._bases = np.flatnonzero(usable)[::stride]
        noise = white_noise(y) / math.sqrt(self._width) if len(y) > 20 * self.span else 0.0
        self._loss_scale = max(3 * noise, 25 * _NEGLIGIBLE * self.depth)
        self.least_residual = max(noise, _NEGLIGIBLE * self.depth) / self._loss_scale

    def fit(self, period: float, degree: int, lags: Iterable[int]) -> _Fit:
        """The background of this degree, from differences over each of these numbers of periods."""
        x = self._x
        y = self._y
        bases = self._bases
        shifts = np.repeat(period * np.array(list(lags)), bases.size)
        here = np.resize(bases, shifts.size)
        there = x[here] + shifts
        left = np.clip(np.searchsorted(x, there + 1e-9) - 1, 0, len(x) - 2)
        inside = (there <= x[-1] + 1e-9) & self._usable_steps[left]
        here = here[inside]
        there = there[inside]
        left = left[inside]
        share = (there - x[left]) / (x[left + 1] - x[left])
        # Interpolation smooths noise, which would otherwise favour shifts by half a step.
        scale = np.sqrt(2 - 2 * share * (1 - share) / self._width)
        rises = (y[left] + share * (y[left + 1] - y[left]) - y[here]) / scale
        powers = [np.vander(2 * at / self.span - 1, degree + 1, increasing=True)[:, 1:] for at in (there, x[here])]
        design = (powers[0] - powers[1]) / scale[:, None]
        coefficients, residuals = self._robust_fit(design, rises)
        background = Polynomial([0.0, *coefficients], domain=[0, self.span])
        return _Fit(Trend(period, background), residuals / self._loss_scale)

    def _robust_fit(self, design: Real, rises: Real) -> tuple[Real, Real]:
        """The coefficients of design[row, power] that best give the rises, by reweighting; and the residuals."""
        degree = design.shape[1]
        coefficients: Real = np.zeros(degree)
        residuals = rises
        if not 0 < degree <= rises.size:
            return coefficients, residuals
        weights = np.ones(rises.size)
        for turn in range(_REWEIGHTINGS):
            weighted = design.T * weights
            coefficients = np.linalg.lstsq(weighted @ design, weighted @ rises, rcond=1e-14)[0]
            residuals = rises - design @ coefficients
            # The first turns minimise absolute residuals, which have no false minimum to be caught in.
            weights = (residuals**2 + self._loss_scale**2) ** (-0.5 if 2 * turn < _REWEIGHTINGS else -1)
        return coefficients, residuals

    def typical_residual(self, fit: _Fit) -> float:
        """The size of a fit's residuals without their outliers, as a height."""
        return typical_size(fit.residuals) * self._loss_scale

    def overlap_bend(self) -> float:
        """The r.m.s. by which the start of the scan, as far as it is overlapped, departs from a straight line."""
        inside = self._bases[self._x[self._bases] <= self.span - 1]
        x = self._x[inside]
        y = self._y[inside]
        return float(np.std(y - Polynomial.fit(x, y, 1)(x))) if inside.size > 2 else 0.0

    def refined(self, rough: _Fit, width: float, lags: list[int], cost: Callable[[_Fit], float]) -> _Fit:
        """The period of least cost within `width` of a fit's, by halving."""
        best = rough
        for step in width * 0.5 ** np.arange(1, 10):
            sides = (self.fit(best.trend.period + sign * step, rough.degree, lags) for sign in (-1, 1))
            best = min([best, *sides], key=cost)
        return best


def _mean_loss(fit: _Fit) -> float:
    return fit.mean_loss


class _ChiSquared:
    """Weighs fits against one another in units of χ², given that the residuals of a good fit are noise."""

    def __init__(self, differences: _Differences, good: _Fit, nominal: float, level: bool) -> None:
        self._differences = differences
        self._nominal = nominal
        self._level = level
        residuals = good.residuals
        least = differences.least_residual**2
        pulls = residuals / (1 + residuals**2)
        spread = max(float(np.mean(pulls**2)), least)
        stiffness = max(float(np.mean((1 - residuals**2) / (1 + residuals**2) ** 2)), spread)
        # Roughness makes neighbours alike, so that they count as fewer.
        likeness = float(np.clip(np.mean(pulls[1:] * pulls[:-1]) / spread, 0, 0.95))
        self._per_loss = (1 - likeness) / (1 + likeness) * stiffness / spread
        self._usual_loss = max(float(np.log1p(np.minimum(residuals**2, 1)).mean()), least)

    def misfit(self, fit: _Fit) -> float:
        """χ² less what noise alone gives, so that a period gains nothing by overlapping less; plus its unlikeliness."""
        chi_squared = self._per_loss * float((np.log1p(fit.residuals**2) - self._usual_loss).sum())
        sag = abs(fit.trend.background.coef[2]) if fit.degree > 1 and self._differences.span < SHORT else 0.0
        for_bow = 4 * math.log1p((sag / (_USUAL_BOW * self._differences.depth)) ** 2)
        return chi_squared + for_bow + ((fit.trend.period - self._nominal) / _USUAL_STRETCH) ** 2

    def cost(self, fit: _Fit) -> float:
        """The misfit, and a price for each feature. A fit to too few differences cannot be chosen."""
        if not fit.mean_loss < math.inf:
            return math.inf
        price = _FOR_DEGREE * max(0, fit.degree - 1)
        if fit.degree > 0:
            price += 2 * _FOR_STRETCH if self._level else _FOR_TILT
        if fit.trend.period != self._nominal:
            price += _FOR_STRETCH
        return self.misfit(fit) + price


def find_trend(x: Real, y: Real, usable: Array, period: float | None = None, level: bool = False) -> Trends:
    """The scan's own period and its background, with the alternatives that fit as well.

    Args:
        x: The points' places in the grating's periods, ascending from 0 over more than one.
        y: Their heights, in periods.
        usable: Booleans for the points that are free of dust.
        period: The scan's own in units of the grating's, if it is known and need not be sought.
        level: Whether the scan is said to be level, so that a tilt is unlikely.
    """
    differences = _Differences(x, y, usable)
    nominal = period or 1.0
    degrees = range(min(_HIGHEST_DEGREE, int(differences.span) + 1) + 1)
    if differences.fit(nominal, 1, [1]).mean_loss == math.inf:
        return _from_ends(x, y, usable, period, level)
    if period:
        lags = sorted({1, max(1, int(differences.span) // 2)})
        fits = [differences.fit(period, degree, lags) for degree in degrees]
        return Trends(min(fits, key=_ChiSquared(differences, fits[-1], period, level).cost).trend, [])
    search = _search_short if differences.span < SHORT else _search_long
    chosen, rivals = search(differences, degrees, level)
    return Trends(chosen.trend, rivals, _other_period(differences, chosen))


def _from_ends(x: Real, y: Real, usable: Array, period: float | None, level: bool) -> Trends:
    """The trends of a scan whose ends overlap by a few points, which gives a tilt and no more."""

    def trend(period: float) -> Trend:
        overlap = x[x + period <= x[-1] + 1e-9]
        rises = np.interp(overlap + period, x[usable], y[usable]) - np.interp(overlap, x[usable], y[usable])
        return Trend(period, Polynomial([0.0, 0.0 if level else float(np.median(rises)) / period]))

    others = [] if period else [1 - _USUAL_STRETCH, min(1 + _USUAL_STRETCH, float(x[-1]))]
    return Trends(trend(period or 1.0), [trend(other) for other in others])


def _search_short(differences: _Differences, degrees: range, level: bool) -> tuple[_Fit, list[Trend]]:
    """The best fit over a grid of periods for each degree, and the extreme periods that fit as well."""
    periods = [
        period
        for period in 1 + PERIOD_SLACK * np.arange(-_GRID_STEPS, _GRID_STEPS + 1) / _GRID_STEPS
        if period < differences.span
    ]
    grids = [[differences.fit(period, degree, [1]) for period in periods] for degree in degrees]
    spacing = PERIOD_SLACK / _GRID_STEPS
    good = differences.refined(min(grids[-1], key=_mean_loss), spacing, [1], _mean_loss)
    chi2 = _ChiSquared(differences, good, 1.0, level)
    unstretched = [grid[periods.index(1.0)] for grid in grids]
    # A grid point beside a sharp minimum may lose to a broad false one, so the best few are refined.
    starts = [fit for grid in grids for fit in sorted(grid, key=chi2.cost)[:3]]
    refined = [differences.refined(fit, spacing, [1], chi2.misfit) for fit in starts]
    chosen = min([*unstretched, *refined, good], key=chi2.cost)
    bend = differences.overlap_bend()
    residual = differences.typical_residual(chosen)
    if differences.span < _VERY_SHORT and bend < _OVER_ROUGHNESS * residual:
        # Roughness alone matches at some period or other, and says nothing.
        far = [
            differences.fit(period, 1, [1])
            for period in (1 - _USUAL_STRETCH, min(1 + _USUAL_STRETCH, differences.span))
        ]
        return min(unstretched, key=chi2.cost), [fit.trend for fit in far if fit.residuals.size]
    largest_stretch = max(_USUAL_STRETCH, abs(chosen.trend.period - 1)) + 1e-9
    highest_degree = 0 if level and not chosen.degree else 2
    largest_misfit = chi2.misfit(chosen) + _RIVAL
    rivals = [
        fit.trend
        for fit in [*refined, *(fit for grid in grids for fit in grid)]
        if abs(fit.trend.period - 1) <= largest_stretch
        and fit.degree <= min(fit.residuals.size, highest_degree)
        and chi2.misfit(fit) < largest_misfit
    ]
    if bend < _FAINT * differences.depth and bend < _EXACT_MATCH * residual:
        # So faint a bend may be roughness that happens to match.
        rivals.append(min(unstretched, key=chi2.cost).trend)
    if not rivals:
        return chosen, []
    return chosen, [min(rivals, key=lambda trend: trend.period), max(rivals, key=lambda trend: trend.period)]


def _search_long(differences: _Differences, degrees: range, level: bool) -> tuple[_Fit, list[Trend]]:
    """The best fit, sought over ever longer lags, each of which finds the period more closely."""
    period = 1.0
    lag = 1
    longest = int(differences.span + 1) // 2
    while True:
        lags = sorted({1, lag})
        width = min(PERIOD_SLACK, 0.2 / lag)
        periods = np.clip(period + np.linspace(-width, width, 2 * _GRID_STEPS + 1), 1 - PERIOD_SLACK, 1 + PERIOD_SLACK)
        best = min((differences.fit(each, degrees[-1], lags) for each in periods), key=_mean_loss)
        if lag >= longest:
            break
        period = best.trend.period
        lag = min(4 * lag, longest)
    best = differences.refined(best, width / _GRID_STEPS, lags, _mean_loss)
    chi2 = _ChiSquared(differences, best, 1.0, level)
    fits = [differences.fit(period, degree, lags) for period in (1.0, best.trend.period) for degree in degrees]
    return min(fits, key=chi2.cost), []


def _other_period(differences: _Differences, chosen: _Fit) -> float | None:
    """A period beyond `PERIOD_SLACK` that fits far better than the chosen one, or None.

    One that is somewhat wrong still overlaps well enough to pass, and would smear the groove.
    """
    if differences.span < _VERY_SHORT:
        return None
    periods = 1 + np.linspace(-_WRONG_SLACK, _WRONG_SLACK, 41)
    best = min((differences.fit(period, chosen.degree, [1]) for period in periods), key=_mean_loss)
    if abs(best.trend.period - 1) < PERIOD_SLACK + 0.005:
        return None
    best = differences.refined(best, 0.01, [1], _mean_loss)
    chi2 = _ChiSquared(differences, best, best.trend.period, level=False)
    gain = chi2.misfit(differences.fit(chosen.trend.period, chosen.degree, [1])) - chi2.misfit(best)
    return best.trend.period if gain > _DECISIVE else None
