"""The Green function between two uniform grids in x, as one Chebyshev series for each offset.

Between grids of the same spacing, x - x' takes few values, and at each of them G is a function of (y - y')² alone.
The series variable is the distance r, in which the source's singularity stays far from the interval however steep the
profile is. A quadrature rule's weight and its correction for the logarithm are folded into the series, so that a
matrix entry costs one square root and one recurrence.

Everything is in the periodic gauge: the kernel is exp(-iα(x - x')) G.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcgrating.arrays import Array, Complex, Integers, Real
from hpcgrating.errors import GratingError
from hpcgrating.green.ewald import STRIP_TERMS, Ewald, chebyshev_analysis, radial_part
from hpcgrating.runtime.jit import inline, kernel
from hpcgrating.runtime.simd import LANES, load, root, spread, store

_TRUNCATION = 2e-15


@dataclass(frozen=True)
class OffsetRule:
    """A quadrature rule on the offsets x - x' = shift - d/points, for d in range(points).

    Each offset has the weight `weight` on G. The offsets `corrected` (any integers d, not reduced to one period) also
    have the weights `corrections` on -J0(kr)/2π, the factor of log|x - x'| in G. Offset zero is left out.
    """

    points: int
    shift: float
    weight: float
    corrected: Integers
    corrections: Real


class OffsetTable:
    """Series for G (components = 1), or for G, ∂G/∂x and (∂G/∂y)/y (components = 3).

    It holds for profiles whose depth is at most `depth` and whose slope is at most `slope`.
    """

    def __init__(self, ewald: Ewald, rule: OffsetRule, depth: float, slope: float, components: int) -> None:
        points = rule.points
        offsets = rule.shift - np.arange(points) / points
        offsets -= np.rint(offsets)
        source = offsets == 0
        distance = np.where(source, 1 / points, np.abs(offsets))
        height = np.minimum(depth, slope * distance)
        span = height**2 / (np.hypot(height, distance) + distance)
        terms = _terms_needed(abs(ewald.medium.k), height, distance, span, ewald.reach)
        for _ in range(4):
            nodes = np.sin(np.pi * (np.arange(terms) + 0.5) / (2 * terms)) ** 2 * span[:, None]
            heights = np.sqrt(nodes * (nodes + 2 * distance[:, None]))
            values = _sample(ewald, rule, np.where(source, distance, offsets), heights, components, source)
            series = chebyshev_analysis(terms) @ values.reshape(terms, -1).view(float)
            series = series.reshape(terms, components, points, 2)
            size = _significance(series, height, rule.weight, abs(ewald.medium.k))
            if size[-2:].max() < 100 * _TRUNCATION:
                break
            terms = terms * 3 // 2
        else:
            raise GratingError(f"the table of the Green function did not converge for k = {ewald.medium.k:.6g}")
        blocks = -(-points // LANES)
        padding = blocks * LANES - points
        lengths = terms - np.argmax(size[::-1] > _TRUNCATION, axis=0)
        lengths[size.max(axis=0) <= _TRUNCATION] = 0
        self.lengths = _padded(lengths, padding, 0).reshape(blocks, LANES).max(axis=1).astype(np.int64)
        kept = _padded(series[: max(1, self.lengths.max())].transpose(0, 1, 3, 2), padding, 0)
        self.series = np.ascontiguousarray(kept.reshape(-1, 2 * components, blocks, LANES).transpose(2, 0, 1, 3))
        self.scales = _padded(np.array([distance, 2 / span]), padding, 1e-30)
        self.nbytes = self.series.nbytes + self.scales.nbytes


def _padded(array: Array, padding: int, value: float) -> Array:
    return np.concatenate([array, np.full((*array.shape[:-1], padding), value, array.dtype)], axis=-1)


def _terms_needed(k: float, height: Real, distance: Real, span: Real, reach: float) -> int:
    centre = 1 + 2 * distance / span
    for_singularity = 34 / np.arccosh(centre)
    phase = k * height * (distance < reach)
    for_oscillation = phase / 2 + 5.5 * np.cbrt(phase)
    return int(np.hypot(for_singularity, for_oscillation).max()) + 4


def _significance(series: Real, height: Real, weight: float, k: float) -> Real:
    """The size of each term at each offset, against the rounding in the values that it came from."""
    size = np.abs(series[..., 0]) + np.abs(series[..., 1])
    if size.shape[1] == 3:
        size[:, 2] *= height
    floor = np.array([1.0, 20 + k, 20 + k])[: size.shape[1], None] * weight
    noise = np.maximum(size.max(axis=0), floor) * (1 + k / 50)
    return (size / noise).max(axis=1)


def log_factor(k: complex, r: Real, gradient: bool) -> Complex:
    """-J0(kr)/2π and, if asked, its derivative divided by r."""
    factor = np.zeros((2, *r.shape), complex)
    factor[0] = (special.jv(0, k * r) if k.imag else special.j0(k.real * r)) / (-2 * math.pi)
    if gradient:
        factor[1] = (special.jv(1, k * r) if k.imag else special.j1(k.real * r)) / r * (k / (2 * math.pi))
    return factor


def _sample(ewald: Ewald, rule: OffsetRule, offsets: Real, heights: Real, components: int, source: Array) -> Complex:
    """The corrected kernel at heights[d, node]; shape (nodes, components, offsets)."""
    medium, points = ewald.medium, rule.points
    values = np.zeros((heights.shape[1], components, points), complex)
    cursor = np.where(source | (np.abs(offsets) > ewald.reach), heights.shape[1], 0)
    gauge = np.exp(-1j * medium.alpha * offsets)
    for index in range(int(min(heights.max(), ewald.reach) / ewald.strip_width) + 1):
        powers = ewald.strip(index).on_grid(points, rule.shift, components)
        _add_strip(values, cursor, heights, offsets, gauge, powers, index, ewald.strip_width, ewald.split, ewald.series)
    values *= rule.weight

    columns = rule.corrected % points
    keep = ~source[columns]
    columns, x = columns[keep], rule.shift - rule.corrected[keep] / points
    bessel = log_factor(medium.k, np.hypot(x[:, None], heights[columns]), gradient=components == 3)
    weights = rule.corrections[keep] * np.exp(-1j * medium.alpha * x)
    _add_corrections(values, columns, x, weights, bessel)
    return values


@kernel("void(c16[:, :, ::1], i8[::1], f8[:, ::1], f8[::1], c16[::1], c16[:, :, ::1], i8, f8, f8, c16[::1])")
def _add_strip(
    values: Complex,
    cursor: Integers,
    heights: Real,
    offsets: Real,
    gauge: Complex,
    powers: Complex,
    index: int,
    width: float,
    split: float,
    series: Complex,
) -> None:
    """Fill in the nodes that lie in one strip. Heights ascend, and cursor[d] is the first that is still to do."""
    for d in range(offsets.size):
        while cursor[d] < heights.shape[1] and heights[d, cursor[d]] < (index + 1) * width:
            node, x = cursor[d], offsets[d]
            y = heights[d, node]
            t = 2 * (y / width - index) - 1
            radial, radial_slope = radial_part(x * x + y * y, split, series)
            for c in range(values.shape[1]):
                re = im = 0.0
                for j in range(STRIP_TERMS - 1, -1, -1):
                    re, im = re * t + powers[j, c, d].real, im * t + powers[j, c, d].imag
                if c == 0:
                    values[node, c, d] = complex(re, im) + gauge[d] * radial
                elif c == 1:
                    values[node, c, d] = complex(re, im) + gauge[d] * radial_slope * x
                else:
                    values[node, c, d] = complex(re / y, im / y) + gauge[d] * radial_slope
            cursor[d] += 1


@kernel("void(c16[:, :, ::1], i8[::1], f8[::1], c16[::1], c16[:, :, ::1])")
def _add_corrections(values: Complex, columns: Integers, x: Real, weights: Complex, bessel: Complex) -> None:
    for i in range(columns.size):
        for node in range(values.shape[0]):
            values[node, 0, columns[i]] += weights[i] * bessel[0, i, node]
            if values.shape[1] == 3:
                values[node, 1, columns[i]] += weights[i] * bessel[1, i, node] * x[i]
                values[node, 2, columns[i]] += weights[i] * bessel[1, i, node]


@inline
def _scatter(matrix: Complex, row: int, column: int, count: int, lanes: Real) -> None:
    points = matrix.shape[1]
    before_wrap = min(count, points - column)
    for lane in range(before_wrap):
        matrix[row, np.uint64(column + lane)] = complex(lanes[lane], lanes[LANES + lane])
    for lane in range(before_wrap, count):
        matrix[row, np.uint64(column + lane - points)] = complex(lanes[lane], lanes[LANES + lane])


@kernel("void(f8[:, :, :, ::1], i8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], i8, i8, c16[:, :], c16[:, :])")
def fill_layers(
    series: Real,
    lengths: Integers,
    scales: Real,
    target_heights: Real,
    source_heights: Real,
    source_slopes: Real,
    first: int,
    stride: int,
    single: Complex,
    double: Complex,
) -> None:
    """Rows of the single layer G and the double layer f'(x') ∂G/∂x - ∂G/∂y. A matrix without rows is left out.

    Row i has its target over source number first + stride·i. Sixteen offsets go through the recurrence together.
    """
    points = source_heights.size
    heights, slopes = np.empty(points + LANES), np.empty(points + LANES)
    for j in range(points + LANES):
        wrapped = j if j < points else j % points
        heights[j], slopes[j] = source_heights[wrapped], source_slopes[wrapped]
    lanes = np.empty(2 * LANES)
    step = series.shape[2] * LANES
    zero, one = spread(0.0), spread(1.0)
    for block in range(lengths.size):
        offset = block * LANES
        count = min(LANES, points - offset)
        distance, scale = load(scales, offset), load(scales, scales.shape[1] + offset)
        begin = block * series.shape[1] * step
        end = begin + lengths[block] * step
        column = (first + offset) % points
        for row in range(target_heights.size):
            y = spread(target_heights[row]) - load(heights, column)
            t = scale * (y * y) / (root(y * y + distance * distance) + distance) - one
            twice = t + t
            if single.shape[0]:
                re, im, before, now = zero, zero, t, one
                for at in range(begin, end, step):
                    re += now * load(series, at)
                    im += now * load(series, at + LANES)
                    before, now = now, twice * now - before
                store(lanes, 0, re)
                store(lanes, LANES, im)
                _scatter(single, row, column, count, lanes)
            if double.shape[0]:
                x_re, x_im, y_re, y_im, before, now = zero, zero, zero, zero, t, one
                for at in range(begin, end, step):
                    x_re += now * load(series, at + 2 * LANES)
                    x_im += now * load(series, at + 3 * LANES)
                    y_re += now * load(series, at + 4 * LANES)
                    y_im += now * load(series, at + 5 * LANES)
                    before, now = now, twice * now - before
                slope = load(slopes, column)
                store(lanes, 0, slope * x_re - y * y_re)
                store(lanes, LANES, slope * x_im - y * y_im)
                _scatter(double, row, column, count, lanes)
            column += stride
            if column >= points:
                column -= points
