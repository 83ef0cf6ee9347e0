"""A quadrature rule's weights times the Green function, at the offsets of a uniform grid and at given heights.

The samples are a sum of three terms: Ewald's smooth part, from its strips; Ewald's part around the source; and the
rule's correction for the logarithm. In a metal the first two give way to the few sources that are within reach:

    G = Σ exp(iαm) (i/4) H0(k |(x - m, y)|)

Arrays of samples have the shape (nodes, components, offsets). The components are exp(-iαx) times G, ∂G/∂x and
(∂G/∂y)/y; or the first alone.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.model.light.medium import Medium
from hpcgrating.solvers.integral.green import bessel
from hpcgrating.solvers.integral.green.strips import TERMS, Strips, strips_of

# Sources are summed directly if those within this many periods suffice, and if the waves are damped within so many
# radians of their phase.
_DIRECT_PERIODS = 1.5
_DIRECT_PHASE = 400


@dataclass(frozen=True)
class OffsetRule:
    """A quadrature rule on the offsets x - x' = shift - d/points, for d in range(points).

    Each offset has the weight `weight` on G. The offsets `corrected` (any integers d, not reduced to one period) also
    have the weights `corrections` on -J0(kr)/2π, the factor of log|x - x'| in G. Offset zero is left out.
    Without a shift, the corrections must be even in d.
    """

    points: int
    shift: float
    weight: float
    corrected: Integers
    corrections: Real


def _is_summed_directly(medium: Medium) -> bool:
    return medium.reach < _DIRECT_PERIODS and abs(medium.k) * medium.reach < _DIRECT_PHASE


def regular_part_at_source(medium: Medium) -> tuple[complex, complex]:
    """The limits of G + log(r)/2π and of its x-derivative at the source."""
    if not _is_summed_directly(medium):
        return strips_of(medium).at_origin
    constant = bessel.wave_constant(medium.k)
    periods = np.arange(1.0, medium.reach)
    if not periods.size:
        return constant, 0j
    value, slope = sum_over_images(bessel.outgoing_wave(medium.k, periods, medium.reach), medium.alpha)
    return constant + value, slope


def sum_over_images(parts: Complex, alpha: float) -> tuple[complex, complex]:
    """Σ exp(iαm) f(|x - m|) over m ≠ 0, and its derivative, at x = 0. `parts` has f and f'/r at 1, 2, ... periods."""
    periods = np.arange(1.0, parts.shape[1] + 1)
    return 2 * complex(parts[0].dot(np.cos(alpha * periods))), -2j * parts[1].dot(periods * np.sin(alpha * periods))


def sample_kernel(medium: Medium, rule: OffsetRule, heights: Real, components: int) -> Complex:
    """The samples at heights[offset, node], which ascend with the node, and are 0 at an offset that is left out."""
    values = np.zeros((heights.shape[1], components, rule.points), complex)

    def add(function: Callable[[Real], Complex], numbers: Integers, weights: Real) -> None:
        columns, x, weights, distances = _places(numbers, weights, rule.shift, heights)
        _add_radial(values, columns, x, weights, medium.alpha, function(distances), rule.shift == 0)

    around_source: Callable[[Real], Complex]
    if _is_summed_directly(medium):
        reach = medium.reach
        around_source = functools.partial(bessel.outgoing_wave, medium.k, reach=reach)
    else:
        strips = strips_of(medium)
        _write_smooth_part(values, strips, rule, heights)
        reach = strips.ewald.radial_reach
        around_source = strips.ewald.radial
    near = np.arange(math.floor((rule.shift - reach) * rule.points) + 1, math.ceil((rule.shift + reach) * rule.points))
    add(around_source, near, np.full(near.size, rule.weight))
    add(functools.partial(bessel.log_factor, medium.k), rule.corrected, rule.corrections)
    return values


@kernel("Tuple((i8[::1], f8[::1], f8[::1], f8[:, ::1]))(i8[::1], f8[:], f8, f8[:, ::1])")
def _places(numbers: Integers, weights: Real, shift: float, heights: Real) -> tuple[Integers, Real, Real, Real]:
    """For offsets with these numbers d: their columns, x and weights, and r at each of their nodes.

    Without a shift the offsets d and -d lie equally far from the source, so only the positive ones are kept.
    """
    points, nodes = heights.shape
    kept = np.array([at for at, d in enumerate(numbers) if shift != 0 or (d > 0 and d % points != 0)], np.int64)
    columns = numbers[kept] % points
    x = shift - numbers[kept] / points
    distances = np.empty((kept.size, nodes))
    for i in range(kept.size):
        for node in range(nodes):
            distances[i, node] = math.sqrt(x[i] ** 2 + heights[columns[i], node] ** 2)
    return columns, x, weights[kept], distances


@inline
def _add_to_column(values: Complex, column: int, x: float, weight: complex, value: Complex, slope: Complex) -> None:
    for node in range(len(values)):
        values[node, 0, column] += weight * value[node]
        if values.shape[1] == 3:
            weighted = weight * slope[node]
            values[node, 1, column] += complex(weighted.real * x, weighted.imag * x)
            values[node, 2, column] += weighted


@kernel("void(c16[:, :, ::1], i8[::1], f8[::1], f8[::1], f8, c16[:, :, ::1], b1)")
def _add_radial(
    values: Complex, columns: Integers, x: Real, weights: Real, alpha: float, parts: Complex, mirrored: bool
) -> None:
    """Add a function f of the distance, given f and f'/r as parts[2, offset, node]; if `mirrored`, at -x too."""
    for i, column in enumerate(columns):
        weight = weights[i] * complex(math.cos(alpha * x[i]), -math.sin(alpha * x[i]))
        _add_to_column(values, column, x[i], weight, parts[0, i], parts[1, i])
        if mirrored:
            _add_to_column(values, values.shape[2] - column, -x[i], weight.conjugate(), parts[0, i], parts[1, i])


def _write_smooth_part(values: Complex, strips: Strips, rule: OffsetRule, heights: Real) -> None:
    next_nodes = np.zeros(rule.points, np.int64)
    shifts = np.array([rule.shift])
    for first, powers in strips.on_grid(heights[:, -1].max(), rule.points, shifts, values.shape[1]):
        _write_strips(values, next_nodes, heights, powers[0], first, strips.width, rule.weight)


@kernel("void(c16[:, :, ::1], i8[::1], f8[:, ::1], c16[:, :, :, ::1], i8, f8, f8)")
def _write_strips(
    values: Complex, next_nodes: Integers, heights: Real, powers: Complex, first: int, width: float, weight: float
) -> None:
    """Fill in the nodes that lie in the strips from number `first` on, and advance each offset's `next_nodes`."""
    for d in range(len(heights)):
        node = next_nodes[d]
        while node < heights.shape[1] and 0 < heights[d, node] / width < first + len(powers):
            y = heights[d, node]
            strip = int(y / width)
            t = 2 * (y / width - strip) - 1
            for c in range(values.shape[1]):
                re = im = 0.0
                for j in range(TERMS - 1, -1, -1):
                    power = powers[np.uint64(strip - first), c, np.uint64(j), d]
                    re = re * t + power.real
                    im = im * t + power.imag
                factor = weight / y if c == 2 else weight
                values[node, c, d] = complex(factor * re, factor * im)
            node += 1
        next_nodes[d] = node
