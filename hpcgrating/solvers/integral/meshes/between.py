"""The layers of one smooth surface at the nodes of another, however thin the film between them.

Over a film of thickness d the kernel has a peak of width d. So each target gets a rule of its own: the trapezoid rule
in a variable τ that crowds the nodes around the target, with the density

    dτ/dξ = evenly + crowding / √(width² + (sin(πξ)/π)²),      ξ = x' - x

The fields are smooth, and are interpolated to these nodes. The cost grows only as log(1/d).
"""

import math
from typing import Any

import numpy as np
from scipy import special

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.memory import TABLES
from hpcgrating.core.simd import LANES
from hpcgrating.model.geometry.fourier import basis, phasors
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.structure.surfaces import SmoothSurface
from hpcgrating.solvers.integral.green.plane_table import TABLE_ALPHA, TABLE_TYPE, layer_kernels, plane_table

# The rule's error is exp(-_ACCURACY).
_ACCURACY = 32.0
_ROW_CHUNK = 128


def _crowded_offsets(evenly: int, crowding: int, width: float) -> tuple[Real, Real]:
    """Offsets in (-1/2, 1/2) and their weights."""

    def variable(offsets: Real) -> Real:
        elliptic = special.ellipkinc(np.pi * offsets, -1 / (np.pi * width) ** 2)
        return evenly * offsets + crowding * elliptic / (np.pi * width)

    def density(offsets: Real) -> Real:
        return evenly + crowding / np.hypot(width, np.sin(np.pi * offsets) / np.pi)

    half_period = float(variable(np.array(0.5)))
    count = math.ceil(half_period)
    wanted = (np.arange(count) + 0.5) * (half_period / count)
    offsets = np.zeros(count)
    # τ is concave, so Newton's method rises to each offset from 0.
    for _ in range(100):
        miss = wanted - variable(offsets)
        offsets += miss / density(offsets)
        if np.abs(miss).max() < 1e-9:
            break
    weights = half_period / count / density(offsets)
    return np.concatenate([-offsets[::-1], offsets]), np.concatenate([weights[::-1], weights])


class _Rule:
    """Offsets ξ from a target with their weights, for the density in the head of this module.

    `interpolation[j, q]` is the share of the node at the offset j/nodes in the field at offsets[q]. It is None where
    the offsets are those of the nodes.
    """

    def __init__(self, nodes: int, evenly: int, crowding: int, width: float, reach: float) -> None:
        self.interpolation: Real | None = None
        self.offsets = np.fft.fftfreq(nodes)
        self.weights = np.full(nodes, 1 / nodes)
        if crowding or evenly > nodes:
            offsets, weights = _crowded_offsets(evenly, crowding, width)
            self.offsets = offsets[np.abs(offsets) < reach]
            self.weights = weights[np.abs(offsets) < reach]
            apart = self.offsets - np.arange(nodes)[:, None] / nodes
            apart -= np.rint(apart)
            self.interpolation = np.sinc(nodes * apart) / np.sinc(apart) * np.cos(np.pi * apart) ** (1 - nodes % 2)
        self.nbytes = 16 * nodes if self.interpolation is None else self.interpolation.nbytes


def _rule_for(gap: float, slope: float, nodes: int, evenly: int, reach: float) -> _Rule:
    """The rule for a film of thickness `gap` over a surface of at most this slope.

    The kernel's singularities lie at ξ = gap·(±slope ± i)/(1 + slope²). Beyond `reach` it has decayed.
    """
    lacking = _ACCURACY - 2 * math.pi * evenly * gap / (1 + slope**2)
    crowding = max(0, math.ceil(lacking / (2 * math.pi * 0.9 * math.atan2(1, slope))))
    # Rounded, so that nearby profiles share a rule.
    width = 2.0 ** math.floor(math.log2(gap / math.hypot(1, slope)) - 0.5) if crowding else 1.0
    key = (nodes, evenly, crowding, width, reach)
    return TABLES.get(("between", *key), _Rule, *key)


@kernel(f"c16[:, :, ::1]({TABLE_TYPE}, f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _weighted_kernels(table: Any, offsets: Real, weights: Real, rises: Real, slopes: Real) -> Complex:
    """G and its normal derivative in the periodic gauge; shape (offsets, 2, targets).

    rises[q, i] is the height of target i over its source at offsets[q], and slopes[q, i] that source's slope.
    """
    values = np.empty((offsets.size, 2, rises.shape[1]), np.complex128)
    scratch = np.empty(2 * LANES)
    alpha = table[TABLE_ALPHA]
    for q, offset in enumerate(offsets):
        weight = weights[q] * complex(math.cos(alpha * offset), math.sin(alpha * offset))
        for i in range(rises.shape[1]):
            rise = rises[q, i]
            slope = slopes[q, i]
            single, double = layer_kernels(table, -offset, rise, -slope, 1.0, rise + slope * offset, scratch)
            values[q, 0, i] = weight * single
            values[q, 1, i] = weight * double
    return values


@kernel("void(c16[:, :], i8, c16[:, :])")
def _by_source(by_offset: Complex, first: int, matrix: Complex) -> None:
    """From [offset in nodes, target] to the rows of a matrix, which start at the target `first`."""
    nodes = matrix.shape[1]
    for row in range(matrix.shape[0]):
        column = (first + row) % nodes
        for offset in range(nodes):
            matrix[row, column] = by_offset[offset, row]
            column = column + 1 if column + 1 < nodes else 0


def depth_between(target: SmoothSurface, source: SmoothSurface) -> float:
    """A bound on the difference in height between any point of one surface and any of the other."""
    other = 0.0 if target.shape is source.shape else source.shape.depth_bound
    return abs(target.level - source.level) + target.shape.depth_bound + other


def fill_between(
    target: SmoothSurface,
    source: SmoothSurface,
    medium: Medium,
    oversampling: int,
    first: int,
    matrices: tuple[Complex, Complex],
) -> None:
    """Write rows of V and K from one face of a film to the other. Both faces have their nodes at the same x.

    Args:
        target: The face whose nodes the rows belong to.
        source: The face that is integrated over.
        medium: What fills the film.
        oversampling: The evenly spread points of the rule, for each node.
        first: The node of the first row.
        matrices: V and K, of the shape (rows, nodes). One without rows is left out.
    """
    nodes = max(matrix.shape[1] for matrix in matrices)
    gap = (target if target.level > source.level else source).gap
    reach = medium.reach
    shape = source.shape
    if gap > reach:
        for matrix in matrices:
            matrix[:] = 0
        return
    rule = _rule_for(gap, shape.slope_bound, nodes, nodes * oversampling, reach)
    table = plane_table(medium, depth_between(target, source)).data
    # f(x + ξ) is the series in x with its phasors turned by ξ; a phasor times i is A + iB.
    rates = 2j * np.pi * np.arange(1, shape.harmonics + 1)
    turned = phasors(shape.coefficients) * np.exp(np.outer(rule.offsets, rates))
    heights, slopes = (np.ascontiguousarray(1j * series).view(float) for series in (turned, turned * rates))

    def fill_rows(begin: int, end: int) -> None:
        x = np.arange(first + begin, first + end) / nodes
        waves = basis(shape.harmonics, x)
        rises = (target.shape.height(x) - heights @ waves) + (target.level - source.level)
        values = _weighted_kernels(table, rule.offsets, rule.weights, rises, slopes @ waves)
        if rule.interpolation is not None:
            flat = values.reshape(len(values), 2 * x.size).view(float)
            values = (rule.interpolation @ flat).view(complex).reshape(nodes, 2, x.size)
        for kind, matrix in enumerate(matrices):
            if len(matrix):
                _by_source(values[:, kind], first + begin, matrix[begin:end])

    threads.over_rows(fill_rows, max(map(len, matrices)), _ROW_CHUNK)
