"""Dust and pits in a scan.

A speck is what one period has and the others lack. Where there is no other period, a narrow spike is taken for dust by
its shape alone. traces[period, place] are the heights of a levelled scan, cut into its periods, with NaN where there is
no value.
"""

import math
import warnings

import numpy as np

from hpcgrating.case.scans.noise import bulk_depth, typical_size
from hpcgrating.core.arrays import Array, Real

# A speck stands out by so many times the noise, and its skirt reaches as far as it stands out by the second.
_CLEAR = 5.0
_SKIRT = 1.5
# Smaller shares of the depth are roughness. A spike that no other period can check has to be larger.
_LEAST_SPECK = 0.02
_LEAST_SPIKE = 0.05
_LEAST_WIDE_SPIKE = 0.1
# Walls wander by this share of the period from groove to groove.
_JITTER = 0.01
# Half the width of the widest spike, as a share of the period.
WIDEST_SPIKE = 0.04
# And of the widest that is left in place, but counts as a doubt.
_WIDEST_DOUBTFUL = 0.12
_MOST_SPIKES = 50
# Spikes are looked for at so many widths.
_WIDTHS = 10
# The slope at an end of a period is the median over pairs of at most so many points.
_MOST_SLOPE_POINTS = 200


def runs(marked: Array) -> list[slice]:
    """The stretches of a boolean array that are true."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return [slice(first, stop) for first, stop in edges.reshape(-1, 2).tolist()]


def trace_scatter(traces: Real) -> float:
    """The r.m.s. by which one of the traces[period, place] differs from the groove."""
    return typical_size(np.diff(traces, axis=0).ravel()) / math.sqrt(2)


def _roughness(heights: Real) -> float:
    """How much a stretch bends, seen coarsely enough that noise adds little."""
    coarse = [part.mean() for part in np.array_split(heights, min(12, heights.size) or 1) if part.size]
    return float(np.abs(np.diff(coarse, 2)).sum())


def specks_among_traces(traces: Real) -> Array:
    """Booleans [period, place]: where one of the traces departs from the others."""
    from scipy.ndimage import maximum_filter1d

    count = np.count_nonzero(~np.isnan(traces), axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        # What each trace is held against: the other one of two, or the median of more.
        others = np.where(count == 2, np.nansum(traces, axis=0) - traces, np.nanmedian(traces, axis=0))
    # End to end, the periods are the scan again.
    scan = traces.ravel()
    others = np.where(count > 1, others, np.nan).ravel()
    noise = trace_scatter(traces)
    places = traces.shape[1]
    window = 2 * max(1, round(_JITTER * places)) + 1
    depth = bulk_depth(scan)
    specks = np.zeros(scan.size, bool)
    for sign in (1, -1):
        highest = maximum_filter1d(np.nan_to_num(sign * others, nan=-np.inf), window)
        clear = sign * scan - highest > max(_CLEAR * noise, _LEAST_SPECK * depth)
        for run in runs(sign * (scan - others) > max(_SKIRT * noise, 0.1 * _LEAST_SPECK * depth)):
            specks[run] |= clear[run].any()
    return _smoothest_kept(traces, specks.reshape(traces.shape))


def _smoothest_kept(traces: Real, specks: Array) -> Array:
    """The specks, with the smoothest trace taken for the groove wherever no two agree."""
    present = ~np.isnan(traces)
    count = present.sum(axis=0)
    places = traces.shape[1]
    disputed = specks.any(axis=0) & ((present & ~specks).sum(axis=0) < 2)
    scan = np.pad(traces.ravel(), places, constant_values=np.nan)
    settled = specks.copy()
    for run in (run for number in np.unique(count) for run in runs(disputed & (count == number))):
        rivals = np.flatnonzero(present[:, run].all(axis=1))
        margin = 2 + (run.stop - run.start) // 4
        heights = scan[places * (rivals[:, None] + 1) + np.arange(run.start - margin, run.stop + margin)]
        if rivals.size:
            roughness = [_roughness(row) for row in heights[:, ~np.isnan(heights).any(axis=0)]]
            settled[rivals, run] = True
            settled[rivals[np.argmin(roughness)], run] = False
    return settled


def _excursions(heights: Real, reach: int, noise: float) -> Real:
    """How far each point of a periodic curve lies outside all that its flanks, `reach` points away, predict for it.

    The predictions are the tangent from either side and the chord. Corners, walls and crests lie between them.
    """
    before = np.roll(heights, reach)
    after = np.roll(heights, -reach)
    flank = max(1, reach // 2)
    from_before = before + (before - np.roll(before, flank)) * reach / flank
    from_after = after + (after - np.roll(after, -flank)) * reach / flank
    chord = (before + after) / 2
    predictions = np.array([from_before, from_after, chord])
    outside = np.abs(heights - np.clip(heights, predictions.min(axis=0), predictions.max(axis=0)))
    # A corner lies on one of its tangents, and that tangent's own noise must not put it outside.
    beyond_flanks = np.abs(heights - np.clip(heights, np.minimum(before, after), np.maximum(before, after)))
    significant = (beyond_flanks > _CLEAR * noise) | (outside > 3 * _CLEAR * noise)
    return outside * (significant & (outside > 0.25 * np.abs(heights - chord)))


def _fourth_differences(heights: Real, reach: int) -> Real:
    for _ in range(4):
        heights = np.roll(heights, reach) - heights
    return heights


def bridged(x: Real, heights: Real, missing: Array) -> Real:
    """The heights of one period, with the missing ones interpolated from the rest."""
    if not missing.any():
        return heights
    from scipy.interpolate import Akima1DInterpolator

    known_x = np.concatenate([x[~missing] + shift for shift in range(-3, 5)])
    known = np.tile(heights[~missing], 8)
    # From a known point on, no gap is split by the period's end.
    order = np.roll(np.arange(len(x)), -int(missing.argmin()))
    filled = heights.copy()
    for gap in (order[run] for run in runs(missing[order])):
        places = x[gap] + (gap < gap[0])
        # Slopes between single noisy points would throw a curve far off over a wide gap, so it follows block means.
        block = max(1, min(gap.size // 6, int((~missing).sum()) // 2))
        flanks = np.searchsorted(known_x, places[0]) + np.arange(-3 * block, 3 * block).reshape(6, block)
        curve = Akima1DInterpolator(known_x[flanks].mean(axis=1), known[flanks].mean(axis=1), method="makima")
        filled[gap] = curve(places)
    return filled


def spikes(x: Real, heights: Real, candidates: Array, noise: float, widest: float, periodic: bool = True) -> Array:
    """Booleans, one for each point: where one period has narrow spikes.

    Args:
        x: The points' places, ascending within one period.
        heights: Their heights.
        candidates: Booleans for the points that may be a spike's peak.
        noise: The r.m.s. noise of the heights.
        widest: Half the width of the widest spike, as a share of the period. With 0 a spike is a single point.
        periodic: If false, a point is judged only by flanks that do not pass an end.
    """
    largest = max(2 if widest else 1, math.ceil(widest * len(x)))
    reaches = np.unique(np.geomspace(1, largest, _WIDTHS).round().astype(int))
    least = max((_CLEAR + 2) * noise, _LEAST_SPIKE * bulk_depth(heights))
    # A groove that ripples on the scale of a reach has excursions everywhere. For noise alone this equals `least`.
    ripples = np.array([[0.8 * typical_size(_fourth_differences(heights, reach))] for reach in reaches])
    from_end = np.minimum(np.arange(len(x)), np.arange(len(x))[::-1])
    judged = periodic | (from_end >= (reaches + np.maximum(1, reaches // 2))[:, None])
    found = np.zeros(len(x), bool)
    cleaned = heights
    candidates = candidates.copy()
    for _ in range(_MOST_SPIKES):
        excursions = np.array([_excursions(cleaned, reach, noise) for reach in reaches]) * (candidates & judged)
        excursions[excursions <= np.maximum(ripples, least)] = 0
        if not excursions.any():
            break
        # The shortest reach that spans the tallest spike.
        scale = int((excursions.max(axis=1) > 0.97 * excursions.max()).argmax())
        peak = int(excursions[scale].argmax())
        reach = reaches[scale]
        spike = _extent(x, cleaned, peak, reach, noise)
        # A place stays a candidate while that still finds more of its skirt.
        candidates[spike] &= not found[spike].all()
        candidates[peak] &= not found[peak]
        found[spike] = found[peak] = True
        if found.mean() > 0.5:
            return np.zeros(len(x), bool)
        cleaned = bridged(x, heights, found)
    if periodic and found.any() and not _has_groove(x, cleaned, noise, float(np.ptp(heights))):
        return np.zeros(len(x), bool)
    return found


def _extent(x: Real, heights: Real, peak: int, reach: int, noise: float) -> Array:
    """The numbers of the points, less than `reach` from a spike's peak, that stand out from the groove under it."""
    around = np.arange(peak - reach + 1, peak + reach) % len(x)
    gap = np.isin(np.arange(len(x)), around)
    rise = np.abs(heights - bridged(x, heights, gap))[around]
    standing = np.flatnonzero(rise > max(2 * noise, 0.02 * rise.max()))
    return around[standing[0] : standing[-1] + 1] if standing.size else around


def _has_groove(x: Real, heights: Real, noise: float, spike_height: float) -> bool:
    """Whether more than a rough flat is left without the spikes. If not, they are the grating: ridges or slits."""
    depth = bulk_depth(heights - np.polyval(np.polyfit(x, heights, 1), x))
    if depth <= max(5 * noise, 0.005 * spike_height):
        return False
    # A groove lies mostly in its first harmonics, and roughness does not.
    power = np.abs(np.fft.rfft(heights)[1:]) ** 2
    return bool(depth > 0.2 * spike_height or power[:3].sum() > 0.7 * (power.sum() - (len(x) * noise) ** 2 / 2))


def spike_ambiguity(x: Real, heights: Real, candidates: Array, noise: float) -> float:
    """The r.m.s. by which one period would change without its wide spikes, which may be dust or the groove."""
    assumed_noise = max(noise, _LEAST_WIDE_SPIKE * bulk_depth(heights) / _CLEAR)
    wide = spikes(x, heights, candidates, assumed_noise, _WIDEST_DOUBTFUL)
    return float(np.std(heights - bridged(x, heights, wide)))


def _rough_rise(x: Real, heights: Real) -> float:
    """The rise from one end of a period to the other, even if dust lies on an end."""
    near = max(7, len(x) // 10)
    ends = []
    for along, up in ((x[:near], heights[:near]), (x[::-1][:near], heights[::-1][:near])):
        first, second = np.triu_indices(min(near, _MOST_SLOPE_POINTS), 1)
        stride = max(1, near // _MOST_SLOPE_POINTS)
        rises = up[stride * second] - up[stride * first]
        slope = np.median(rises / (along[stride * second] - along[stride * first]))
        ends.append(np.median(up - slope * (along - along[0])))
    plain = float(heights[-1] - heights[0])
    robust = float(ends[1] - ends[0])
    # The robust lines are wrong where a corner lies near an end.
    return robust if abs(plain) - abs(robust) > 0.15 * bulk_depth(heights) else plain


def spikes_in_period(x: Real, heights: Real, noise: float, widest: float) -> tuple[Array, Real, float]:
    """The spikes of a scan of just one period, which may be tilted. The arguments are as in `spikes`.

    Returns:
        Booleans for the points on a spike, the heights without the spikes, and their `spike_ambiguity`.
    """
    places = (x - x[0]) / (x[-1] - x[0])
    # Without noise the ends are taken at their word, since a wall may stand there.
    rise = _rough_rise(x, heights) if noise else heights[-1] - heights[0]
    level = heights - rise * places
    # The last point is the first one again.
    found = spikes(places[:-1], level[:-1], np.ones(len(x) - 1, bool), noise, widest)
    cleaned = bridged(places[:-1], level[:-1], found)
    doubt = spike_ambiguity(places[:-1], cleaned, np.ones(len(x) - 1, bool), noise)
    dusty_end = found[0] or found[-1] or rise != heights[-1] - heights[0]
    found = np.append(found, dusty_end)
    cleaned = np.append(cleaned, cleaned[0])
    return found, np.where(found, cleaned + rise * places, heights), doubt
