"""The Green function between two uniform grids in x, as one Chebyshev series for each offset.

Between grids of the same spacing, x - x' takes few values, and at each of them G is a function of (y - y')² alone.
The series variable is the distance r, in which the source's singularity stays far from the interval however steep the
profile is. A quadrature rule's weight and its correction for the logarithm are folded into the series, so that a
matrix entry costs one square root and one recurrence.

Everything is in the periodic gauge: the kernel is exp(-iα(x - x')) G.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.simd import LANES
from hpcgrating.errors import GratingError
from hpcgrating.model.light.medium import Medium
from hpcgrating.solvers.integral.green import chebyshev
from hpcgrating.solvers.integral.green.offset_samples import OffsetRule, sample_kernel

# Terms that are smaller than this, beside the size of the kernel, are rounding.
_TRUNCATION = 2e-15
# A series has converged if its last two terms are smaller than this. Otherwise it is lengthened by half, a few times.
_CONVERGED = 100 * _TRUNCATION
_ATTEMPTS = 4
# The source's singularity lets a series fall by a known factor from term to term, and it must fall by exp(-34).
_DECAY = 34
# A wave that turns by the angle φ over the interval takes φ/2 + 5.5 ∛φ terms.
_TERMS_PER_CUBE_ROOT = 5.5
_SPARE_TERMS = 4
# The phase kr is rounded, so from this k on the noise in G grows as k.
_NOISY_WAVENUMBER = 50
# The gradient of G is about k times its size, and at least this many times.
_LEAST_RATE = 20
# For the lanes that hold no offset, and the source's own: with this scale the series variable stays at -1.
_UNUSED = 1e-30


class OffsetTable(NamedTuple):
    """Chebyshev series in t = (r - |x|)·scale - 1, in blocks of LANES offsets.

    Attributes:
        series: Shape (blocks, terms, parts, LANES). The parts are the real and the imaginary one of G, and with three
            components also those of ∂G/∂x and of (∂G/∂y)/y.
        lengths: The number of terms that count in each block.
        scales: Shape (2, blocks·LANES): each offset's |x|, and its scale.
    """

    series: Real
    lengths: Integers
    scales: Real

    @property
    def nbytes(self) -> int:
        """Its size in memory."""
        return self.series.nbytes + self.scales.nbytes


def offset_table(medium: Medium, rule: OffsetRule, depth: float, slope: float, components: int) -> OffsetTable:
    """The table of G (components = 1) or of G and its gradient (3), for profiles up to this depth and slope."""
    k = abs(medium.k)
    scales, terms = _plan(rule.points, rule.shift, depth, slope, k, medium.reach)
    for _ in range(_ATTEMPTS):
        heights = _heights(scales, chebyshev.nodes(terms), rule.points)
        values = sample_kernel(medium, rule, heights, components)
        coefficients = chebyshev.analysis(terms).dot(values.reshape(terms, -1).view(float))
        series, lengths, tail = _pack(coefficients.view(complex).reshape(values.shape), heights, rule.weight, k)
        if tail < _CONVERGED:
            return OffsetTable(series, lengths, scales)
        terms = terms * 3 // 2
    raise GratingError(f"the table of the Green function did not converge for k = {medium.k:.6g}")


@kernel("Tuple((f8[:, ::1], i8))(i8, f8, f8, f8, f8, f8)")
def _plan(points: int, shift: float, depth: float, slope: float, k: float, reach: float) -> tuple[Real, int]:
    """A table's `scales`, and the number of terms that its hardest offset needs."""
    terms = 0.0
    scales = np.full((2, -(-points // LANES) * LANES), _UNUSED)
    for d in range(points):
        x = abs(shift - d / points - np.rint(shift - d / points))
        if x != 0:
            height = min(depth, slope * x)
            span = height**2 / (math.hypot(height, x) + x)
            scales[0, d] = x
            scales[1, d] = 2 / span
            phase = k * height if x < reach else 0.0
            for_source = _DECAY / math.acosh(1 + 2 * x / span)
            for_waves = phase / 2 + _TERMS_PER_CUBE_ROOT * phase ** (1 / 3)
            terms = max(terms, math.hypot(for_source, for_waves))
    return scales, int(terms) + _SPARE_TERMS


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], i8)")
def _heights(scales: Real, nodes: Real, points: int) -> Real:
    """y - y' where the series variable is at the nodes; shape (offsets, nodes). It is 0 at the source's own offset."""
    heights = np.zeros((points, nodes.size))
    for d in range(points):
        if scales[1, d] > _UNUSED:
            for j in range(nodes.size):
                excess = (nodes[j] + 1) / scales[1, d]
                heights[d, j] = math.sqrt(excess * (excess + 2 * scales[0, d]))
    return heights


@kernel("Tuple((f8[:, :, :, ::1], i8[::1], f8))(c16[:, :, ::1], f8[:, ::1], f8, f8)")
def _pack(series: Complex, heights: Real, weight: float, k: float) -> tuple[Real, Integers, float]:
    """A table's `series` and `lengths` from coefficients of the shape (terms, components, offsets).

    Also gives the largest of the last two terms, beside the size of its series.
    """
    terms, components, points = series.shape
    lengths = np.zeros(-(-points // LANES), np.int64)
    tail = 0.0
    usual = np.empty(points)
    for c in range(components):
        for d in range(points):
            usual[d] = weight * (1.0 if c == 0 else _LEAST_RATE + k) / (heights[d, -1] if c == 2 else 1.0)
        for j in range(terms):
            for d in range(points):
                usual[d] = max(usual[d], abs(series[j, c, d].real) + abs(series[j, c, d].imag))
        for d in range(points):
            scale = 1 / (usual[d] * (1 + k / _NOISY_WAVENUMBER))
            for j in range(terms - 1, min(lengths[d // LANES], terms - 2) - 1, -1):
                size = (abs(series[j, c, d].real) + abs(series[j, c, d].imag)) * scale
                if not size <= _TRUNCATION:
                    lengths[d // LANES] = max(lengths[d // LANES], j + 1)
                    if j >= terms - 2:
                        tail = math.inf if math.isnan(size) else max(tail, size)
    packed = np.zeros((lengths.size, max(1, lengths.max()), 2 * components, LANES))
    for block in range(lengths.size):
        for j in range(lengths[block]):
            for c in range(components):
                for lane in range(min(LANES, points - block * LANES)):
                    value = series[j, c, block * LANES + lane]
                    packed[block, j, 2 * c, lane] = value.real
                    packed[block, j, 2 * c + 1, lane] = value.imag
    return packed, lengths, tail
