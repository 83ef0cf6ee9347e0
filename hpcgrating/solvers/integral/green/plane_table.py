"""The Green function at any point of a band |y| ≤ depth: a table of polynomial patches for Ewald's smooth part."""

import math
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.memory import TABLES
from hpcgrating.core.simd import LANES, load, spread, total
from hpcgrating.model.light.medium import Medium
from hpcgrating.solvers.integral.green import chebyshev
from hpcgrating.solvers.integral.green.ewald import radial_part
from hpcgrating.solvers.integral.green.strips import TERMS, strips_of

# The Numba type of PlaneTable.data.
TABLE_TYPE = "Tuple((f8[:, :, :, :, ::1], f8, f8, c16[::1], f8, f8))"
# The place of the incident wave's α in it.
TABLE_ALPHA = 4


class PlaneTable:
    """Ewald's smooth part of one medium's Green function, as polynomial patches on `count` strips in |y|.

    Attributes:
        data: What the kernels take: the patches, a strip's width, the split and the series of Ewald's radial part, α,
            and the value above the last strip.
    """

    def __init__(self, medium: Medium, count: int) -> None:
        strips = strips_of(medium)
        columns = math.ceil(1 / strips.width)
        shifts = 0.5 - (1 - chebyshev.nodes(TERMS)) / (2 * columns)
        phases = np.exp(1j * medium.alpha * (shifts[:, None] - np.arange(columns) / columns))[:, None, None]
        # patches[strip, column, power of x, real or imaginary, power of y]; columns run from x = 1/2 leftwards.
        patches = np.empty((count, columns, TERMS, 2, LANES))
        for first, values in strips.on_grid((count - 0.5) * strips.width, columns, shifts, 1):
            powers = chebyshev.interpolating_powers(values[:, :, 0] * phases).transpose(1, 3, 0, 2)
            patches[first : first + len(powers)] = np.stack([powers.real, powers.imag], axis=3)
        # Above its last strip G is 0 if the medium has swallowed the wave by then. Otherwise it is unknown.
        beyond = 0.0 if count * strips.width >= strips.ewald.medium.reach else math.nan
        self.data = (patches, strips.width, strips.ewald.split, strips.ewald.series, medium.alpha, beyond)
        self.nbytes = patches.nbytes


def plane_table(medium: Medium, depth: float) -> PlaneTable:
    """The table that covers |y| ≤ depth, from the cache of tables."""
    count = strips_of(medium).count(depth)
    return TABLES.get(("plane", medium, count), PlaneTable, medium, count)


def plane_table_bytes(medium: Medium, depth: float) -> float:
    """A generous estimate of the memory that `plane_table` takes, without building it."""
    strips = strips_of(medium)
    return 16.0 * TERMS**2 * (strips.count(depth) + 16) / strips.width


@inline
def layer_kernels(
    table: Any, x: float, y: float, normal_x: float, normal_y: float, across: float, scratch: Real
) -> tuple[complex, complex]:
    """G(x, y) and -N·∇G, which is its derivative along N at the source. Both are NaN outside the table's band.

    Args:
        table: The `data` of a `PlaneTable`.
        x, y: The target's place relative to the source.
        normal_x, normal_y: N at the source.
        across: N·(x, y). The caller knows it better than this product would, on and near a straight side.
        scratch: Room for 2·LANES numbers.
    """
    patches, width, split, series, alpha, beyond = table
    phase = 1 + 0j
    if abs(x) > 0.5:
        cell = np.rint(x)
        x = x - cell
        across = across - normal_x * cell
        phase = complex(math.cos(alpha * cell), math.sin(alpha * cell))
    height = abs(y) / width
    columns = patches.shape[1]
    strip = int(height)
    column = min(int((0.5 - x) * columns), columns - 1)
    if strip >= patches.shape[0]:
        return complex(beyond, 0), complex(beyond, 0)
    s = spread(1 - 2 * ((0.5 - x) * columns - column))
    t = 2 * (height - strip) - 1
    power = 1.0
    y_scale = math.copysign(2 / width, y) * normal_y
    scratch[LANES] = 0.0
    for j in range(LANES):
        scratch[j] = power
        if j + 1 < LANES:
            scratch[LANES + j + 1] = (j + 1) * power * y_scale
        power *= t
    re = im = re_slope = im_slope = spread(0.0)
    start = (strip * columns + column) * TERMS * 2 * LANES
    for j in range(TERMS - 1, -1, -1):
        re_slope = re_slope * s + re
        im_slope = im_slope * s + im
        re = re * s + load(patches, start + 2 * j * LANES)
        im = im * s + load(patches, start + (2 * j + 1) * LANES)
    radial, radial_slope = radial_part(x * x + y * y, split, series)
    powers = load(scratch, 0)
    y_slopes = load(scratch, LANES)
    x_slopes = powers * spread(2.0 * columns * normal_x)
    value = complex(total(re * powers), total(im * powers)) + radial
    slope = complex(total(re_slope * x_slopes + re * y_slopes), total(im_slope * x_slopes + im * y_slopes))
    return phase * value, -phase * (slope + radial_slope * across)


@kernel(f"UniTuple(c16[::1], 2)({TABLE_TYPE}, c16[::1], c16[::1], c16[::1], f8[::1], c16[:, ::1], f8, f8)")
def sum_layers(
    table: Any,
    targets: Complex,
    sources: Complex,
    normals: Complex,
    weights: Real,
    fields: Complex,
    too_close: float,
    too_far: float,
) -> tuple[Complex, Complex]:
    """Green's representation Σ w (u N·∇'G - Gσ) at each target. Points and normals are x + iy.

    Args:
        table: The `data` of a `PlaneTable`.
        targets: Where the field is wanted.
        sources, normals, weights: The points of a quadrature rule on the boundary, with N and w at each.
        fields: u and σ there; shape (2, sources).
        too_close: The distance from a source within which the sum fails.
        too_far: The distance beyond which a source is left out.

    Returns:
        The sums; and the field as continued from the nearest source where one is too close, otherwise NaN.
    """
    sums = np.zeros(targets.size, np.complex128)
    continued = np.full(targets.size, np.nan + 0j)
    scratch = np.empty(2 * LANES)
    for i in range(targets.size):
        least = too_close
        for j in range(sources.size):
            apart = targets[i] - sources[j]
            normal = normals[j]
            cell = np.rint(apart.real)
            squared = (apart.real - cell) ** 2 + apart.imag**2
            if squared > too_far**2:
                continue
            if squared < least**2:
                least = abs(apart - cell)
                height = ((apart - cell) / normal).real
                continued[i] = (fields[0, j] + height * fields[1, j]) * np.exp(1j * table[TABLE_ALPHA] * cell)
            across = apart.real * normal.real + apart.imag * normal.imag
            single, double = layer_kernels(table, apart.real, apart.imag, normal.real, normal.imag, across, scratch)
            sums[i] += weights[j] * (double * fields[0, j] - single * fields[1, j])
    return sums, continued
