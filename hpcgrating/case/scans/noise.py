"""Measures of a scan's noise and depth that dust, corners and walls do not disturb."""

import math

import numpy as np

from hpcgrating.core.arrays import Real

# Gaussian noise has this standard deviation for a median size of 1.
_PER_MEDIAN = 1.4826
# Noise counts above this share of the depth, if higher differences keep at least the second share of it.
_LEAST_NOISE = 2e-4
_KEPT_AT_HIGHER_ORDER = 0.6


def typical_size(values: Real) -> float:
    """The standard deviation about 0 of the bulk of the values, without the outliers. NaN is left out."""
    present = np.abs(values[~np.isnan(values)])
    return _PER_MEDIAN * float(np.median(present)) if present.size else 0.0


def white_noise(heights: Real, order: int = 4) -> float:
    """The r.m.s. noise of evenly spaced heights, from differences of an order that a smooth groove adds little to."""
    return typical_size(np.diff(heights, order)) / math.sqrt(math.comb(2 * order, order))


def is_noisy(heights: Real) -> bool:
    """Whether the differences show noise, which is the same at every order, and not a coarsely sampled curve."""
    noise = white_noise(heights)
    return noise > _LEAST_NOISE * bulk_depth(heights) and white_noise(heights, 6) > _KEPT_AT_HIGHER_ORDER * noise


def bulk_depth(heights: Real) -> float:
    """Peak to valley, without the highest and lowest twentieth; or with them, if the rest is flat."""
    low, high = np.nanpercentile(heights, [5, 95])
    return float(high - low) or float(np.nanmax(heights) - np.nanmin(heights))
