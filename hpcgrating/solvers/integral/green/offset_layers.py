"""Matrices from an offset table: the innermost loop of the solver."""

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel, subroutine
from hpcgrating.core.simd import LANES, load, root, spread, store


@inline
def _scatter(matrix: Complex, row: int, column: int, count: int, lanes: Real) -> None:
    points = matrix.shape[1]
    before_wrap = min(count, points - column)
    for lane in range(before_wrap):
        matrix[row, np.uint64(column + lane)] = complex(lanes[lane], lanes[LANES + lane])
    for lane in range(before_wrap, count):
        matrix[row, np.uint64(column + lane - points)] = complex(lanes[lane], lanes[LANES + lane])


@subroutine
def offset_layers(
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
    heights = np.empty(points + LANES)
    slopes = np.empty(points + LANES)
    for j in range(points + LANES):
        wrapped = j if j < points else j % points
        heights[j] = source_heights[wrapped]
        slopes[j] = source_slopes[wrapped]
    lanes = np.empty(2 * LANES)
    step = series.shape[2] * LANES
    zero = spread(0.0)
    one = spread(1.0)
    for block in range(lengths.size):
        offset = block * LANES
        count = min(LANES, points - offset)
        distance = load(scales, offset)
        scale = load(scales, scales.shape[1] + offset)
        begin = block * series.shape[1] * step
        end = begin + lengths[block] * step
        column = (first + offset) % points
        for row in range(target_heights.size):
            y = spread(target_heights[row]) - load(heights, column)
            t = scale * (y * y) / (root(y * y + distance * distance) + distance) - one
            twice = t + t
            if single.shape[0]:
                re = zero
                im = zero
                before = t
                now = one
                for at in range(begin, end, step):
                    re += now * load(series, at)
                    im += now * load(series, at + LANES)
                    before, now = now, twice * now - before
                store(lanes, 0, re)
                store(lanes, LANES, im)
                _scatter(single, row, column, count, lanes)
            if double.shape[0]:
                x_re = zero
                x_im = zero
                y_re = zero
                y_im = zero
                before = t
                now = one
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


# For callers in Python.
fill_layers = kernel(
    "void(f8[:, :, :, ::1], i8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], i8, i8, c16[:, :], c16[:, :])"
)(offset_layers.py_func)
