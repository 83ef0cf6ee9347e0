"""The total field around the profile, from Green's representation. It is for pictures: good to about a per cent."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.arrays import Array, Complex, Real
from hpcgrating.geometry.shapes import Profile
from hpcgrating.green.plane_table import plane_table, sum_layers
from hpcgrating.scattering.boundaries.base import Boundary
from hpcgrating.scattering.solver import Solver


class NearField(NamedTuple):
    """values[row, column] at (x[column], y[row]), for a unit incident wave; 0 inside a perfect conductor."""

    x: Real
    y: Real
    values: Complex


def _above(outline: Real, x: Real, y: Real) -> Array:
    """By the parity of the crossings straight overhead, which also holds under an overhang."""
    crossings = np.zeros((y.size, x.size), int)
    for period in (-2, -1, 0, 1, 2):
        for (x0, y0), (x1, y1) in itertools.pairwise(outline + np.array([period, 0])):
            under = (min(x0, x1) <= x) & (x < max(x0, x1))
            if under.any():
                crossings[:, under] += y[:, None] < y0 + (x[under] - x0) * (y1 - y0) / (x1 - x0)
    return crossings % 2 == 0


def near_field(solver: Solver, profile: Profile, boundary: Boundary, x: Real, y: Real) -> NearField:
    resolution = solver.converge(profile, boundary).resolution
    system = solver.system(profile, boundary, resolution, solver.plan(profile, boundary, resolution, 0))
    system.factors.close()
    outline, (alpha, beta) = profile.outline(), boundary.incidence
    points, above = x + 1j * y[:, None], _above(outline - [np.floor(outline[0, 0]), 0], x % 1, y)
    values = np.where(above, np.exp(1j * (alpha * points.real - beta * points.imag)), 0)
    depth = max(y.max(), outline[:, 1].max()) - min(y.min(), outline[:, 1].min())
    border = iter(system.solution[0, system.size - boundary.border :])
    for index, side in enumerate(boundary.sides):
        fields = [
            np.zeros(system.mesh.size, complex) if f is None else f[0]
            for f in system.boundary_values(system.solution, index)
        ]
        spacing = max(min(1 / 300, 0.5 / abs(side.medium.k)), 1 / 4000)
        sources: Any = system.mesh.resampled(np.array(fields), alpha, spacing)
        inside = above if side.sign > 0 else ~above
        table = plane_table(side.medium, 1.01 * depth).data
        radiated, nearest = sum_layers(table, points[inside], *sources, 1.2 * spacing)
        for rate in side.medium.tangential(side.medium.grazing):
            radiated -= next(border) * np.exp(1j * rate * points[inside].real)
        values[inside] = np.where(np.isnan(nearest), values[inside] + side.sign * radiated, nearest)
    return NearField(x, y, values)
