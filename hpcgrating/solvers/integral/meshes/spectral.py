"""The default for smooth profiles: the trapezoid rule with zeta corrections, which converges exponentially."""

import functools
import math
from typing import Any

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.memory import TABLES
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.structure import Structure
from hpcgrating.model.structure.surfaces import SmoothSurface
from hpcgrating.solvers.integral.green.bessel import log_factor
from hpcgrating.solvers.integral.green.offset_layers import offset_layers
from hpcgrating.solvers.integral.green.offset_samples import OffsetRule, regular_part_at_source, sum_over_images
from hpcgrating.solvers.integral.green.offset_table import offset_table
from hpcgrating.solvers.integral.green.plane_table import plane_table_bytes
from hpcgrating.solvers.integral.meshes.between import depth_between, fill_between
from hpcgrating.solvers.integral.meshes.log_weights import zeta_corrections
from hpcgrating.solvers.integral.meshes.mesh import Layers, Mesh
from hpcgrating.solvers.integral.meshes.uniform import UniformDiscretisation, UniformMesh, fast_size, shape_at_nodes

# Rows filled together: many while the matrix fits the cache, and few enough to prefetch once it does not.
_SMALL_CHUNK = 256
_LARGE_CHUNK = 24
_MANY_POINTS = 1024
# Up to so many nodes, and sources for each, a matrix product restricts faster than two transforms.
_DENSE_RESTRICTION = 96
_MOST_DENSE_STRIDE = 16
# A correction is dropped once its weight, times the growth of J0, is below exp of this.
_LOG_NEGLIGIBLE_WEIGHT = -34
# Between two sources a lossy kernel may decay by at most this exponent, and a metal's turn by this many radians.
_MOST_DECAY = 0.9
_MOST_PHASE = 1.2
# `table_range` rounds a slope up by at most √2.
_SLOPE_ROUNDING = 1.42
# The cache keeps only the last few tables once they are large.
_TABLES_HELD = 4


@functools.lru_cache(maxsize=64)
def _corrected_rule(points: int, growth: float) -> tuple[Real, OffsetRule]:
    """The zeta corrections for a grid, and the rule that they make.

    In a lossy medium J0 grows by exp(growth) from node to node, and only a short stencil falls faster.
    """
    order = next((order for order in (192, 96, 48) if order * growth**2 < 12 and order <= 2 * points), 24)
    weights = zeta_corrections(order)
    log_sizes = np.log(np.abs(weights) + 1e-300) + growth * np.arange(weights.size)
    last = np.flatnonzero(log_sizes > _LOG_NEGLIGIBLE_WEIGHT)[-1]
    offsets = np.arange(-last, last + 1)
    return weights[: last + 1], OffsetRule(points, 0.0, 1 / points, offsets, weights[np.abs(offsets)] / points)


class _Quadrature:
    """The table for one medium and grid, with the terms of the diagonal."""

    def __init__(self, medium: Medium, points: int, depth: float, slope: float, components: int) -> None:
        weights, rule = _corrected_rule(points, medium.k.imag * math.hypot(1, slope) / points)
        significant = weights.size - 1
        table = offset_table(medium, rule, depth, slope, components)
        self.nbytes = table.nbytes
        value, gradient = regular_part_at_source(medium)
        if significant >= points:
            # The stencil meets the diagonal again, a whole number of periods away on either side.
            periods = np.arange(1.0, significant // points + 1)
            again = sum_over_images(log_factor(medium.k, periods) * weights[points::points], medium.alpha)
            value += again[0]
            gradient += again[1]
        single_constant = complex(value + (math.log(2 * math.pi * points) - weights[0]) / (2 * math.pi))
        self.arguments = *table, single_constant, complex(gradient)


@kernel(
    "void(f8[:, :, :, ::1], i8[::1], f8[:, ::1], c16, c16, f8[::1], f8[::1], f8[::1], i8, i8, c16[:, :], c16[:, :])"
)
def _fill_rows(
    series: Real,
    lengths: Integers,
    scales: Real,
    single_constant: complex,
    double_constant: complex,
    heights: Real,
    slopes: Real,
    bends: Real,
    first: int,
    stride: int,
    single: Complex,
    double: Complex,
) -> None:
    """Write rows of V and K from a table. Row i has its target on source number first + stride·i."""
    targets = heights[first : first + stride * max(len(single), len(double)) : stride].copy()
    offset_layers(series, lengths, scales, targets, heights, slopes, first, stride, single, double)
    weight = 1 / slopes.size
    for row in range(single.shape[0]):
        j = first + stride * row
        single[row, j] = weight * (single_constant - math.log(1 + slopes[j] ** 2) / (4 * math.pi))
    for row in range(double.shape[0]):
        j = first + stride * row
        double[row, j] = weight * (slopes[j] * double_constant + bends[j] / (4 * math.pi * (1 + slopes[j] ** 2)))


def _oversampling(medium: Medium, nodes: int, slope: float) -> int:
    """The sources for each node. A metal's kernel varies over a skin depth, though the fields on it do not."""
    if medium.k.imag == 0:
        return 1
    rate = max(medium.k.imag / _MOST_DECAY, 0 if medium.transparent else abs(medium.k) / _MOST_PHASE)
    return math.ceil(rate * math.hypot(1, slope) / nodes)


def _restricted(fine: Complex, nodes: int) -> Complex:
    """Rows that act on a fine grid, made to act on the trigonometric interpolant of a coarse one."""
    spectrum = np.fft.fft(fine)
    half = nodes // 2
    coarse = np.concatenate([spectrum[:, : nodes - half], spectrum[:, -half:]], axis=1)
    if nodes % 2 == 0:
        coarse[:, half] = (coarse[:, half] + spectrum[:, half]) / 2
    return np.fft.ifft(coarse)


@functools.lru_cache(maxsize=16)
def _restriction(points: int, nodes: int) -> Real:
    """`_restricted` as a matrix that acts on columns; shape (nodes, points)."""
    first_rows = _restricted(np.eye(points // nodes, points, dtype=complex), nodes).real
    return np.concatenate([np.roll(first_rows, node, axis=1) for node in range(nodes)]).T.copy()


def _fill_oversampled(arguments: tuple[Any, ...], stride: int, first: int, single: Complex, double: Complex) -> None:
    """As `_fill_rows`, whose first arguments are given, with `stride` sources for each node."""
    nodes = max(single.shape[1], double.shape[1])
    points = stride * nodes
    split = len(single)
    is_small = nodes <= _DENSE_RESTRICTION and points <= _DENSE_RESTRICTION * _MOST_DENSE_STRIDE
    fine = np.empty((split + len(double), points), complex, order="F" if is_small else "C")
    _fill_rows(*arguments, first * stride, stride, fine[:split], fine[split:])
    if is_small:
        coarse = _restriction(points, nodes).dot(fine.T.view(float)).view(complex).T
    else:
        coarse = _restricted(fine, nodes)
    if split:
        single[:] = coarse[:split]
    if len(double):
        double[:] = coarse[split:]


class SpectralMesh(UniformMesh):
    """A uniform mesh whose unknowns are the values at its nodes (Nyström's method)."""

    def fill_from(self, source: Any, medium: Medium, first: int, layers: Layers) -> None:
        if source is self:
            self.fill(medium, first, layers.single, layers.double)
        else:
            stride = _oversampling(medium, self.size, source.profile.slope_bound)
            fill_between(self.surface, source.surface, medium, stride, first, layers[:2])
        if len(layers.tangential):
            layers.tangential[:] = self.after_derivative(layers.single, medium.alpha)

    def fill(self, medium: Medium, first: int, single: Complex, double: Complex) -> None:
        depth, slope = self.table_range(medium)
        stride = _oversampling(medium, self.size, slope)
        points = stride * self.size
        sizes = (points, depth, slope, 3 if len(double) else 1)
        quadrature = TABLES.get((medium.k, medium.alpha, sizes), _Quadrature, medium, *sizes)
        rows = len(single) or len(double)
        if stride == 1:
            arguments = (*quadrature.arguments, self.relief, self.slope, self.bend)
            if rows <= _SMALL_CHUNK and points < _MANY_POINTS:
                _fill_rows(*arguments, first, 1, single, double)
                return
        else:
            shape = shape_at_nodes(self.profile, points)
            arguments = (*quadrature.arguments, shape[0], shape[1], shape[2])

        def fill_rows(begin: int, end: int) -> None:
            if stride == 1:
                _fill_rows(*arguments, first + begin, 1, single[begin:end], double[begin:end])
            else:
                _fill_oversampled(arguments, stride, first + begin, single[begin:end], double[begin:end])

        threads.over_rows(fill_rows, rows, _SMALL_CHUNK if points < _MANY_POINTS else _LARGE_CHUNK)


def _nodes_needed(surface: SmoothSurface, waves: float, digits: float) -> float:
    """The nodes for so many digits on a surface with so many `waves` in a period.

    It is fitted to the nodes that random gratings needed, and sets the cost only: refinement checks the result.
    """
    slope = surface.shape.slope_bound
    harmonics = surface.harmonics
    typical_harmonic = surface.shape.bend_bound / (2 * math.pi * slope) if slope else 1.0
    per_digit = typical_harmonic**0.4 * harmonics**0.15 * (1.3 * slope**0.5 + 0.52 * math.cbrt(waves * slope))
    # Fewer nodes than this could not tell the orders, or the design variables, apart.
    least = 2 * (waves + harmonics) + 2
    per_wave = 2.3 * math.hypot(1, slope) + min(1, waves / 100) * (0.4 + 1.5 * min(slope, 1))
    return max(waves * per_wave + digits * per_digit, least)


class Spectral(UniformDiscretisation):
    """The family of `SpectralMesh`, for smooth structures."""

    growth = 1.2

    def meshes(self, structure: Structure, optics: Optics, resolution: int) -> list[Mesh]:
        return [SpectralMesh(surface, resolution) for surface in structure.smooth_surfaces]

    def guess(self, structure: Structure, optics: Optics, tolerance: float) -> int:
        waves = optics.shortest_waves(structure) / (2 * math.pi)
        digits = -math.log10(max(tolerance, 1e-14))
        nodes = 0.0
        for surface in structure.smooth_surfaces:
            nodes = max(nodes, _nodes_needed(surface, waves, digits))
        return fast_size(nodes)

    def table_bytes(self, structure: Structure, optics: Optics, resolution: int) -> float:
        surfaces = structure.smooth_surfaces
        slope = 0.0
        depth = 0.0
        for surface in surfaces:
            slope = max(slope, surface.shape.slope_bound)
            depth = max(depth, surface.shape.depth_bound)
        sizes = {}
        for region, medium in optics.met_in(structure).items():
            points = resolution * _oversampling(medium, resolution, _SLOPE_ROUNDING * slope)
            # A table has a series in the height for each point, and is built with a square matrix of its terms.
            terms = 0.6 * abs(medium.k) * depth + 30 * math.sqrt(1 + slope)
            sizes[medium] = 200.0 * points * terms + 8 * terms**2
            if 0 < region < len(surfaces):
                sizes[medium] += plane_table_bytes(medium, depth_between(surfaces[region - 1], surfaces[region]))
        return sum(sorted(sizes.values())[-_TABLES_HELD:])
