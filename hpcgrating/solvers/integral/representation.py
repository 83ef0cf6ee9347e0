"""Green's representation ∫ (u N·∇'G - Gσ) of a field from its boundary values, at many points and to about 1e-5.

Above and below all of the boundary, G = (i/2) Σ exp(iα_n(x - x') + iβ_n|y - y'|)/β_n splits into a factor of the source
and one of the target. That is far cheaper than a value of G for each pair, which only the points in between need.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.model.light.medium import Medium, plane_waves
from hpcgrating.solvers.integral.green.plane_table import plane_table, sum_layers
from hpcgrating.solvers.integral.meshes.mesh import wave_layers

# Within so many spacings of a boundary the sum over its points fails; from so many on, plane waves take over.
_TOO_CLOSE = 1.2
_CLEARANCE = 5.0
# Waves are followed until they have decayed by exp(-_DECAY).
_DECAY = 12.0
_ORDERS_AT_ONCE = 256


class Boundary(NamedTuple):
    """A quadrature rule on all of a region's boundary. Points and normals are x + iy, and normals point inwards.

    `values` has u and σ = N·∇u; shape (2, points).
    """

    points: Complex
    normals: Complex
    weights: Real
    values: Complex


def represented_field(medium: Medium, targets: Complex, boundary: Boundary, spacing: float) -> tuple[Complex, Complex]:
    """The integral at points x + iy that lie on a grid, from a boundary whose points are `spacing` apart.

    It fails beside the boundary. There the second result, otherwise NaN, continues the field from the nearest point.
    """
    field = np.empty(targets.size, complex)
    continued = np.full(targets.size, np.nan + 0j)
    is_between = np.ones(targets.size, bool)
    clearance = _CLEARANCE * spacing
    # A grazing order's term is not in G as it stands in the sum of plane waves.
    if not medium.grazing.size:
        for sign, edge in ((1, boundary.points.imag.max()), (-1, boundary.points.imag.min())):
            is_beyond = sign * (targets.imag - edge) > clearance
            if is_beyond.any():
                shifted = boundary._replace(points=boundary.points - 1j * edge)
                field[is_beyond] = _by_plane_waves(medium, targets[is_beyond] - 1j * edge, shifted, sign, clearance)
                is_between &= ~is_beyond
    between = targets[is_between]
    table = plane_table(medium, 1.01 * float(np.ptp(np.append(between, boundary.points).imag))).data
    too_far = max(_DECAY / medium.k.imag, clearance) if medium.k.imag > 1 else math.inf
    field[is_between], continued[is_between] = sum_layers(table, between, *boundary, _TOO_CLOSE * spacing, too_far)
    return field, continued


def _by_plane_waves(medium: Medium, targets: Complex, boundary: Boundary, sign: int, clearance: float) -> Complex:
    """At targets where sign·y > clearance, from a boundary where sign·y ≤ 0."""
    x, columns = np.unique(targets.real, return_inverse=True)
    y, rows = np.unique(targets.imag, return_inverse=True)
    orders = medium.orders_within(math.hypot(abs(medium.k), _DECAY / clearance))
    trace, flux = boundary.values * boundary.weights
    grid = np.zeros((y.size, x.size), complex)
    for first in range(0, orders.size, _ORDERS_AT_ONCE):
        some = orders[first : first + _ORDERS_AT_ONCE]
        alphas = medium.tangential(some)
        betas = medium.normal(some)
        waves = plane_waves(alphas, sign * betas, boundary.points.real.copy(), boundary.points.imag.copy())
        layers = wave_layers(waves, alphas, sign * betas, boundary.normals.real, boundary.normals.imag, kinds=2)
        amplitudes = (layers.double @ trace - layers.single @ flux) * (0.5j / betas)
        grid += (np.exp(1j * np.outer(sign * y, betas)) * amplitudes) @ np.exp(1j * np.outer(alphas, x))
    return grid[rows, columns]
