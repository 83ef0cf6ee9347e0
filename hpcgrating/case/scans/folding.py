"""One period of the groove from a scan of several, or of little more than one."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from hpcgrating.case.scans import dust
from hpcgrating.case.scans.noise import bulk_depth, white_noise
from hpcgrating.case.scans.trend import PERIOD_SLACK, SHORT, Trend, Trends, find_trend
from hpcgrating.core.arrays import Array, Real
from hpcgrating.errors import InputError

# With fewer points in a period, they are the corners of a polygon more than samples of a curve.
SCAN_POINTS = 20
# Periods that differ by more than this share of the depth differ by more than noise, and none of it is smoothed away.
_MOST_SMOOTHING = 0.01
# Where more of a scan than this looks like dust, its period is wrong.
_MOST_DUST = 0.15
# A step longer than so many usual ones is a gap, which is not interpolated across.
_GAP_STEPS = 3.5
# The scatter between periods is judged from no fewer points than this.
_LEAST_OVERLAP = 10


@dataclass(frozen=True)
class Treatment:
    """The steps that are wanted on a scan.

    Attributes:
        average: Whether to average its periods, or else take the first.
        remove_tilt: Whether to take out the straight part of the background.
        remove_bow: Whether to take out the rest of it.
        remove_dust: Whether to leave out specks and spikes.
        period: The scan's own in units of the grating's; None if it is to be found.
    """

    average: bool = True
    remove_tilt: bool = True
    remove_bow: bool = True
    remove_dust: bool = True
    period: float | None = None


@dataclass(frozen=True)
class Folded:
    """One period of a scan, and what was done to get it. Lengths are in periods.

    Attributes:
        points: Rows (x, y).
        untreated: The heights at the same x, with their dust and bow.
        noise: The r.m.s. noise that is left in each height.
        ambiguity: The r.m.s. by which another period and background, which fit as well, would change the heights.
        periods: How many were averaged.
        stretch: The scan's own period, in units of the grating's.
        tilt: The slope that was removed.
        bow: The bow that was removed, from peak to valley.
        specks: How many pieces of dust were found by comparing periods, and left out.
        spikes: How many were judged by their shape alone.
        spike_ambiguity: The r.m.s. of any wide spike that was scanned only once, and left in.
        scanned_once: The share of the period without overlap.
    """

    points: Real
    untreated: Real
    noise: float
    ambiguity: float
    periods: int
    stretch: float
    tilt: float
    bow: float
    specks: int
    spikes: int
    spike_ambiguity: float
    scanned_once: float


def _traces(x: Real, heights: Real, places: Real) -> Real:
    """The scan as traces[period, place], NaN beyond its end and in its gaps. x is in the scan's own periods."""
    from scipy.interpolate import Akima1DInterpolator

    wanted = places + np.arange(math.ceil(x[-1] - 1e-9))[:, None]
    traces = Akima1DInterpolator(x, heights, method="makima")(np.minimum(wanted, x[-1]))
    steps = np.diff(x)
    if np.median(steps) * SCAN_POINTS <= 1 and steps.min() > 0.5 * np.median(steps):
        left = np.clip(np.searchsorted(x, wanted + 1e-9) - 1, 0, len(steps) - 1)
        traces[(steps[left] > _GAP_STEPS * np.median(steps)) & (wanted > x[left] + 1e-9)] = np.nan
    return np.where(wanted <= x[-1] + 1e-9, traces, np.nan)


def _places(x: Real) -> Real:
    """The first period's x, with any gaps among evenly spaced ones filled, since other periods have points there."""
    steps = np.diff(x)
    step = float(np.median(steps))
    places = x[x < 1 - 1e-3 * steps.min()]
    if steps.min() < 0.5 * step:
        return places
    gaps = zip(places, np.diff(places, append=1.0), strict=True)
    added = [start + step * np.arange(1, round(gap / step)) for start, gap in gaps if gap > 1.75 * step]
    return np.sort(np.concatenate([places, *added]))


def _mean(places: Real, traces: Real) -> Real:
    """The mean of the traces, interpolated where none has a value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        mean = np.nanmean(traces, axis=0)
    return dust.bridged(places, mean, np.isnan(mean))


def _repeats(traces: Real, compared: Real, noise: float) -> bool:
    """Whether the periods differ by clearly less than the groove varies, beyond noise. `compared` lacks all dust."""
    steps = np.diff(compared, axis=0)
    if np.isnan(steps).all():
        return True
    return bool(np.nanmean(steps**2) - 3 * noise**2 <= 0.5 * max(np.nanvar(traces) - noise**2, 0) + 1e-24)


@dataclass(frozen=True)
class _Levelled:
    """A scan with a trend taken out, cut into its periods, and the dust in it.

    Attributes:
        x: The scan's points, in its own periods.
        places: The x within a period at which all traces are sampled.
        traces: Heights [period, place].
        noise: The r.m.s. white noise of the heights.
        scatter: The r.m.s. by which a trace differs from the groove, roughness included.
        specks: Booleans [period, place] for dust that the other periods lack.
        spikes: Booleans [place] for dust that was judged by its shape alone.
        spike_ambiguity: The r.m.s. of any wide spike that no other period can check.
        remove_dust: Whether the groove is to be without the dust.
    """

    x: Real
    places: Real
    traces: Real
    noise: float
    scatter: float
    specks: Array
    spikes: Array
    spike_ambiguity: float
    remove_dust: bool

    @property
    def positions(self) -> Real:
        """Where each entry of the traces lies along the scan, in its own periods."""
        return self.places + np.arange(len(self.traces))[:, None]

    @property
    def dusty(self) -> Array:
        """Booleans [period, place] for dust of either kind."""
        return self.specks | self.spikes

    def dust_free_points(self) -> Array:
        """For each point of the scan, whether it is clear of dust."""
        return np.interp(self.x, self.positions.ravel(), self.dusty.ravel()) < 1e-6

    def repeats(self, spiked: Array) -> bool:
        """Whether the periods are alike, apart from a little dust and the `spiked` points of the scan."""
        little = self.specks.sum() < _MOST_DUST * np.count_nonzero(~np.isnan(self.traces))
        traces = np.where(self.specks, np.nan, self.traces) if little else self.traces
        on_spike = np.interp(self.positions, self.x, spiked) > 0
        return _repeats(traces, np.where(on_spike, np.nan, traces), self.noise)

    def groove(self, traces: Real, average: bool) -> Real:
        """The heights of one period from these traces: their mean, or else the first, with its gaps filled."""
        clean = np.where(self.dusty, np.nan, traces) if self.remove_dust else traces
        mean = _mean(self.places, clean)
        return mean if average else np.where(np.isnan(clean[0]), mean, clean[0])


def _levelled(x: Real, y: Real, trend: Trend, remove_dust: bool) -> _Levelled:
    """Take a trend out of a scan, cut it into periods, and find its dust."""
    own_x = x / trend.period
    places = _places(own_x)
    traces = _traces(own_x, y - trend.background(x), places)
    noise = scatter = white_noise(y)
    if np.count_nonzero(~np.isnan(traces[1:])) >= _LEAST_OVERLAP:
        scatter = dust.trace_scatter(traces)
        noise = min(noise, 1.5 * scatter)
    specks = np.zeros(traces.shape, bool)
    spikes = np.zeros(places.size, bool)
    ambiguity = 0.0
    if places.size >= SCAN_POINTS:
        specks = dust.specks_among_traces(traces)
        clean = np.where(specks, np.nan, traces)
        alone = np.count_nonzero(~np.isnan(clean), axis=0) == 1
        if remove_dust and alone.any():
            mean = _mean(places, clean)
            spikes = dust.spikes(places, mean, alone, noise, dust.WIDEST_SPIKE)
            ambiguity = dust.spike_ambiguity(places, dust.bridged(places, mean, spikes), alone, noise)
    return _Levelled(own_x, places, traces, noise, scatter, specks, spikes, ambiguity, remove_dust)


def _difference(places: Real, heights: Real, other: _Levelled) -> float:
    """The r.m.s. distance from another groove, apart from shifts along x and y, which change no efficiency."""
    change = np.interp(places, other.places, other.groove(other.traces, average=True), period=1) - heights
    shifts = np.column_stack([np.ones(places.size), np.gradient(heights, places)])
    return float((change - shifts @ np.linalg.lstsq(shifts, change, rcond=None)[0]).std())


def _unspiked(x: Real, y: Real) -> Array:
    """For each point, whether it lies on no spike. In a short scan one spike can be much of the overlap."""
    if x[-1] >= SHORT or len(x) < SCAN_POINTS * x[-1]:
        return np.ones(len(x), bool)
    everywhere = np.ones(len(x), bool)
    widest = dust.WIDEST_SPIKE / x[-1]
    spiked = dust.spikes(x / (x[-1] + x[1]), y, everywhere, white_noise(y), widest, periodic=False)
    found = dust.runs(spiked)
    centres = np.array([x[run].mean() for run in found])
    for run, centre in zip(found, centres, strict=True):
        # One that comes again a period on is a narrow ridge or slit, and the best mark of the period.
        spiked[run] = not (np.abs(np.abs(centres - centre) - 1) < PERIOD_SLACK).any()
    return ~spiked


def _levelled_by_best_trend(x: Real, y: Real, treatment: Treatment) -> tuple[_Levelled, Trends]:
    """The scan levelled, and the trends that fit it. One that does not repeat at the grating's period is refused."""
    unspiked = _unspiked(x, y)
    usable = unspiked
    # Dust shows only once the scan is level, and the trend is found more closely without it.
    for _ in range(2):
        trends = find_trend(x, y, usable, treatment.period, level=not treatment.remove_tilt)
        scan = _levelled(x, y, trends.best, treatment.remove_dust)
        before = usable
        usable = unspiked & scan.dust_free_points()
        if (usable == before).all() or usable.mean() < 0.5:
            break
    if trends.other_period or not scan.repeats(~unspiked):
        found = f", but at {trends.other_period:.3f} times that" if trends.other_period else ""
        raise InputError(
            f"the scan does not repeat at the grating's period{found}; check grating.period and the file's x unit, "
            "or give the period that the scan shows as profile.scan_period"
        )
    return scan, trends


def fold(points: Real, treatment: Treatment) -> Folded:
    """One period of the groove, from a scan over more than one.

    `points` are rows (x, y) in the grating's periods, with x strictly ascending.
    """
    x = points[:, 0] - points[0, 0]
    y = points[:, 1]
    scan, trends = _levelled_by_best_trend(x, y, treatment)
    period = trends.best.period
    background = trends.best.background

    # The parts of the background that are to stay are put back.
    slope = float(background(x[-1]) - background(0)) / x[-1]
    positions = period * scan.positions
    tilt = slope * positions
    bow = background(positions) - tilt
    kept = scan.traces + (0 if treatment.remove_tilt else tilt)
    heights = scan.groove(kept + (0 if treatment.remove_bow else bow), treatment.average)
    untreated = kept + bow
    removes_bow = treatment.remove_bow and background.degree() > 1

    level = scan.groove(scan.traces, average=True)
    rivals = [_levelled(x, y, rival, treatment.remove_dust) for rival in trends.rivals]
    periods = max(1, int(x[-1] / period + np.diff(x).max() + 1e-9)) if treatment.average else 1
    roughness = min(scan.scatter, _MOST_SMOOTHING * bulk_depth(level) * math.sqrt(periods))
    return Folded(
        points=np.column_stack([scan.places + points[0, 0], heights]),
        untreated=_mean(scan.places, untreated if treatment.average else untreated[:1]),
        noise=max(scan.noise, roughness) / math.sqrt(periods),
        ambiguity=max((_difference(scan.places, level, rival) for rival in rivals), default=0.0),
        periods=periods,
        stretch=period,
        tilt=slope if treatment.remove_tilt else 0.0,
        bow=float(np.ptp(background(x) - slope * x)) if removes_bow else 0.0,
        specks=len(dust.runs(scan.specks.ravel())) if treatment.remove_dust else 0,
        spikes=len(dust.runs(scan.spikes)),
        spike_ambiguity=scan.spike_ambiguity,
        scanned_once=max(0.0, 2 - float(x[-1]) / period),
    )
