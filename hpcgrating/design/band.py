"""What a profile delivers over all of an objective's ranges, by a check that ignores the optimiser's samples."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Real
from hpcgrating.design.curve_scan import Amplitudes, CurveScan, scan_curve
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.term_grid import ANGLE, WAVELENGTH, TermGrid
from hpcgrating.errors import TooLargeError

# As shares of the band's tolerance: the solver's error, and how far a parabola may miss an efficiency and an amplitude.
# A narrow resonance shows in the amplitude from much further away than in the efficiency.
_SOLVER_SHARE = 0.1
_EFFICIENCY_SHARE = 1.0
_AMPLITUDE_SHARE = 3.0
# The more exact the amplitudes, the narrower the resonances that show in them. So the check aims at the case's own
# tolerance too, as far as this.
_FINEST_AIM = 1e-8
# Panels of four steps each, on a line and on either axis of a plane; and the most points of each.
_LINE_PANELS = 12
_PLANE_PANELS = 3
_LINE_POINTS = 4000
_PLANE_POINTS = 300
# A finer level is tried at so many positions before a survey; and at so many after it, beside the extremes.
_FIRST_CONFIRMED_POINTS = 3
_CONFIRMED_POINTS = 6
_MOST_REFINEMENTS = 8
# Positions for each rank between two chances to stop.
_BATCH = 16
# On a plane the parabolas may miss by so much more, since the cost is that of a line squared.
_PLANE_SLACK = 4.0


@dataclass(frozen=True)
class Band:
    """A design's efficiency over the whole range of wavelengths, of angles, or of both.

    It comes from a scan of its own, which also finds what lies between the optimiser's samples. Efficiencies are shares
    of the incident power, from 0 to 1.

    Attributes:
        min: The least efficiency, over all the objective's polarisations and orders that have any weight.
        at: Where that lies, in `unit`.
        mean: The mean efficiency, even in wavelength and angle, with the objective's weights.
        max: The largest efficiency, over the same polarisations and orders.
        max_at: Where that lies, in `unit`.
        unit: "nm" or "period" for wavelengths; or "deg" where only the angles are a range.
        min_angle_deg: The angle of incidence at the minimum, in degrees.
        objective: The value that a campaign ranks by, the lower the better: the true worst or mean efficiency, negated
            if it is maximised; or the mean squared miss of a target.
        error_estimate: The absolute error of the efficiencies: the solver's, or what the scan may have missed if that
            is more.
        narrowest_line: What the check cannot rule out: a resonance may have been missed if its full width is below
            this, in `unit`. That holds for one that takes all the light, and a weaker one must be wider in proportion.
            None for a band from a run file that does not have this figure.
    """

    min: float
    at: float
    mean: float
    max: float
    max_at: float
    unit: str
    min_angle_deg: float
    objective: float
    error_estimate: float
    narrowest_line: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name, as plain values for JSON."""
        return asdict(self)


class BandSurvey(NamedTuple):
    """The efficiencies at enough positions of a `TermGrid` to follow them over its ranges.

    Attributes:
        positions: Where they were taken; shape (positions, 2).
        efficiencies: Shape (positions, channels).
        shares: The part of the ranges that each position stands for; shape (positions,).
        error: The absolute error of the efficiencies' means and extremes.
        narrowest_line: As in `Band`, but in the coordinate of the first axis that was followed.
        on_sharp_lines: Whether each position lies on or beside a resonance that is too narrow for samples to follow.
    """

    positions: Real
    efficiencies: Real
    shares: Real
    error: float
    narrowest_line: float
    on_sharp_lines: Array


class CheckInterrupted(Exception):
    """The check of a band was told to stop. It is raised on every rank of the communicator."""


class _Comparison(NamedTuple):
    """The working level against another, at some positions.

    Attributes:
        efficiencies: The best that are to be had.
        error: That of the efficiencies at the working level.
        amplitude_error: That of the amplitudes.
        wants_refining: Whether the working level is too coarse, and may be raised.
    """

    efficiencies: Real
    error: float
    amplitude_error: float
    wants_refining: bool


class _Scans(NamedTuple):
    """The scans of several lines together. The fields are as in `BandSurvey` and `CurveScan`."""

    positions: Real
    shares: Real
    missed: float
    narrowest_line: float
    on_sharp_lines: Array


class BandProbe:
    """Solves the design x anywhere in a band, at a level that it confirms itself. Collective.

    Rank 0 asks `carry_on` every few solves, and a no raises `CheckInterrupted`. `solves` counts the field problems
    solved.
    """

    def __init__(
        self, evaluator: Evaluator, grid: TermGrid, x: Real, carry_on: Callable[[], bool] | None = None
    ) -> None:
        self._evaluator = evaluator
        self._grid = grid
        self._x = x
        self._carry_on = carry_on
        self._solver_tolerance = _SOLVER_SHARE * grid.tolerance
        aim = min(self._solver_tolerance, max(evaluator.settings.tolerance, _FINEST_AIM))
        self._level = evaluator.communicator.broadcast(evaluator.levels(x).affordable_level(aim))
        self._amplitude_error = math.inf
        self._known: dict[tuple[float, ...], Array] = {}
        self.solves = 0

    def _stop_if_told(self) -> None:
        communicator = self._evaluator.communicator
        if self._carry_on is not None and not communicator.broadcast(communicator.is_root and self._carry_on()):
            raise CheckInterrupted

    def _solve(self, positions: Real, level: int) -> Array:
        """For each position, the channels' efficiencies and then their amplitudes."""
        keys = [(level, *position) for position in positions.tolist()]
        unknown = [key for key in dict.fromkeys(keys) if key not in self._known]
        batch = _BATCH * self._evaluator.communicator.size
        for first in range(0, len(unknown), batch):
            self._stop_if_told()
            new = unknown[first : first + batch]
            terms = self._grid.terms(np.array(new)[:, 1:])
            found = self._evaluator.survey(terms, self._x, level)
            values = np.hstack([found.efficiencies.reshape(len(new), -1), found.amplitudes.reshape(len(new), -1)])
            self._known.update(zip(new, values, strict=True))
            self.solves += found.solves
        return np.array([self._known[key] for key in keys])

    def efficiencies(self, positions: Real) -> Real:
        """The efficiencies at some positions, at the working level; shape (positions, channels)."""
        return self._solve(positions, self._level)[:, : len(self._grid.channels)].real

    def _compared(self, positions: Real) -> _Comparison:
        """The working level against the finest that fits, or else against a coarser one."""
        evaluator = self._evaluator
        levels = evaluator.levels(self._x)
        channels = len(self._grid.channels)
        working = self._solve(positions, self._level)
        finest = levels.finer(max(self._level, levels.affordable_level(evaluator.settings.tolerance)))
        for level in evaluator.communicator.broadcast((finest, levels.finer(self._level))):
            with contextlib.suppress(TooLargeError):
                other = self._solve(positions, level)
                break
        else:
            level = self._level
            other = self._solve(positions, levels.coarser(level))
        changes = np.abs(other - working)
        change = float(changes[:, :channels].max())
        error = evaluator.communicator.broadcast(levels.error(level, [change]))
        can_refine = level != self._level and evaluator.settings.unknowns is None
        is_coarse = change > self._solver_tolerance or error > self._grid.tolerance
        best = other if can_refine else working
        return _Comparison(best[:, :channels].real, error, float(changes[:, channels:].max()), can_refine and is_coarse)

    def _refine_for(self, positions: Real) -> _Comparison:
        """Make the working level good enough for these positions, if it can be."""
        comparison = self._compared(positions)
        for _ in range(_MOST_REFINEMENTS):
            if not comparison.wants_refining:
                break
            self._level = self._evaluator.levels(self._x).finer(self._level)
            comparison = self._compared(positions)
        return comparison

    def survey(self, axes: tuple[int, ...]) -> BandSurvey:
        """Follow the efficiencies along these axes, at every value of the other."""
        on_plane = len(axes) == 2
        scanned_at = None
        while scanned_at != self._level:
            first = self._refine_for(_spread(self._grid.first_positions, _FIRST_CONFIRMED_POINTS))
            self._amplitude_error = first.amplitude_error
            scanned_at = self._level
            found = self._plane() if on_plane else self._lines(axes[0])
            efficiencies = self.efficiencies(found.positions)
            extremes = _extreme_rows(self._grid, found.positions, efficiencies)
            chosen = np.unique([*extremes, *_spread(np.arange(len(efficiencies)), _CONFIRMED_POINTS)])
            comparison = self._refine_for(found.positions[chosen])
        efficiencies[chosen] = comparison.efficiencies
        scan_tolerance = self._grid.tolerance * (_PLANE_SLACK if on_plane else 1)
        # Where the parabolas meet their tolerance, the rule on all five points does far better.
        scan_error = scan_tolerance * (found.missed if found.missed > 1 else _SOLVER_SHARE)
        error = max(comparison.error, scan_error)
        return BandSurvey(
            found.positions, efficiencies, found.shares, error, found.narrowest_line, found.on_sharp_lines
        )

    def _line(self, axis: int, other: float, on_plane: bool) -> tuple[Real, CurveScan]:
        """The positions and the scan of a line along one axis, with the other at this coordinate."""
        grid = self._grid
        channels = len(grid.channels)

        def positions_at(places: Real) -> Real:
            return np.insert(places[:, None], 1 - axis, other, axis=1)

        def values_at(places: Real) -> Array:
            return self._solve(positions_at(places), self._level)

        breaks = [0.0, *grid.anomalies(axis, other), len(grid.axes[axis].values) - 1.0]
        tolerances = grid.tolerance * np.repeat([_EFFICIENCY_SHARE, _AMPLITUDE_SHARE], channels)
        extremes = [(slice(at, at + 1), sign) for at in range(channels) for sign in (-1, 1)]
        slack, panels, points = (
            (_PLANE_SLACK, _PLANE_PANELS, _PLANE_POINTS) if on_plane else (1, _LINE_PANELS, _LINE_POINTS)
        )
        amplitudes = Amplitudes(slice(channels, None), self._amplitude_error, self._evaluator.communicator.broadcast)
        scan = scan_curve(values_at, breaks, slack * tolerances, extremes, panels, points, amplitudes)
        return positions_at(scan.places), scan

    def _lines(self, axis: int) -> _Scans:
        """A line along an axis for each value of the other axis."""
        others = range(len(self._grid.axes[1 - axis].values))
        return _joined([self._line(axis, other, on_plane=False) for other in others], np.ones(len(others)))

    def _plane(self) -> _Scans:
        """Lines of wavelengths at angles that follow each line's mean and extremes."""
        grid = self._grid
        channels = len(self._grid.channels)
        line_at = functools.cache(lambda angle: self._line(WAVELENGTH, angle, on_plane=True))

        def summary(angle: float) -> Real:
            scan = line_at(angle)[1]
            efficiencies = scan.values[:, :channels].real
            return np.concatenate([scan.weights @ efficiencies, efficiencies.min(axis=0), efficiencies.max(axis=0)])

        def summaries(angles: Real) -> Real:
            return np.array([summary(angle) for angle in angles.tolist()])

        # The lines change abruptly where an anomaly leaves them at either end.
        ends = (0.0, len(grid.axes[WAVELENGTH].values) - 1.0)
        leaving = [at for end in ends for at in grid.anomalies(ANGLE, end)]
        breaks = sorted({0.0, *leaving, len(grid.axes[ANGLE].values) - 1.0})
        tolerance_shares = np.repeat([_EFFICIENCY_SHARE, _AMPLITUDE_SHARE, _AMPLITUDE_SHARE], channels)
        tolerances = _PLANE_SLACK * grid.tolerance * tolerance_shares
        minima = slice(channels, 2 * channels)
        maxima = slice(2 * channels, None)
        across = scan_curve(summaries, breaks, tolerances, [(minima, -1), (maxima, 1)], _PLANE_PANELS, _PLANE_POINTS)
        found = _joined(list(map(line_at, across.places.tolist())), across.weights)
        return found._replace(missed=max(across.missed, found.missed))


def _joined(lines: list[tuple[Real, CurveScan]], weights: Real) -> _Scans:
    """The positions and the scans of some lines as one, with a weight for each line."""
    positions, scans = zip(*lines, strict=True)
    shares = np.concatenate([weight * scan.weights for weight, scan in zip(weights, scans, strict=True)])
    missed = max(scan.missed for scan in scans)
    narrowest = max(scan.narrowest_line for scan in scans)
    return _Scans(np.vstack(positions), shares, missed, narrowest, np.concatenate([s.on_sharp_lines for s in scans]))


def _spread(rows: Array, count: int) -> Array:
    """At most so many rows, evenly spread from the first to the last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))]


def _extreme_rows(grid: TermGrid, positions: Real, efficiencies: Real) -> tuple[int, int]:
    """Which positions have the least and the largest efficiency that has any weight."""
    counted = np.ma.masked_where(grid.between(grid.weights, positions) <= 0, efficiencies)
    return int(counted.min(axis=1).argmin()), int(counted.max(axis=1).argmax())


def band_of(grid: TermGrid, found: BandSurvey) -> Band:
    """The figures of a survey along all the grid's ranges."""
    positions = found.positions
    efficiencies = found.efficiencies
    weights = grid.between(grid.weights, positions)
    lowest, highest = _extreme_rows(grid, positions, efficiencies)
    least = float(efficiencies[lowest, weights[lowest] > 0].min())
    largest = float(efficiencies[highest, weights[highest] > 0].max())
    shares = np.broadcast_to(found.shares[:, None], weights.shape)
    mean = float(np.average(efficiencies, weights=weights * shares))
    if grid.aim.kind == "target":
        misses = efficiencies - grid.between(grid.targets, positions)
        objective = float(np.average(misses**2, weights=weights * shares))
    else:
        objective = grid.aim.combination.of_band(efficiencies.ravel(), weights.ravel(), shares.ravel())
    at_least, at_largest = grid.described(positions[[lowest, highest]]).tolist()
    axis = grid.ranges[0]
    unit_step = np.ptp(grid.described(np.array([[0.0, 0.0], np.eye(2)[axis]]))[:, axis])
    length_unit = "period" if grid.period is None else "nm"
    return Band(
        min=least,
        at=at_least[axis],
        mean=mean,
        max=largest,
        max_at=at_largest[axis],
        unit="deg" if axis == ANGLE else length_unit,
        min_angle_deg=at_least[ANGLE],
        objective=objective,
        error_estimate=found.error,
        narrowest_line=float(found.narrowest_line * unit_step),
    )


def largest_miss(grid: TermGrid, found: BandSurvey) -> float:
    """The largest distance of a surveyed efficiency that has any weight from its target; NaN without targets."""
    if grid.aim.kind != "target":
        return math.nan
    misses = np.abs(found.efficiencies - grid.between(grid.targets, found.positions))
    return float(misses[grid.between(grid.weights, found.positions) > 0].max())


def check_band(evaluator: Evaluator, grid: TermGrid, x: Real) -> Band:
    """What the design x delivers over all the grid's ranges. Collective."""
    return band_of(grid, BandProbe(evaluator, grid, x).survey(grid.ranges))
