"""Which region a point lies in."""

from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.model.structure.stack import Stack
from hpcgrating.model.structure.surfaces import SmoothSurface, Surface, lowest_height


@kernel("i8[:, ::1](c16[::1], c16[:])")
def _crossings_overhead(chain: Complex, points: Complex) -> Integers:
    """How many sides of a chain of vertices lie straight above each point; shape (copies, points).

    The copies of a point are those in all the periods that the chain reaches.
    """
    leftmost = chain.real.min()
    counts = np.zeros((1 + int(chain.real.max() - leftmost), points.size), np.int64)
    for at, point in enumerate(points):
        for copy in range(len(counts)):
            x = (point.real - leftmost) % 1 + leftmost + copy
            for side in range(chain.size - 1):
                start = chain[side]
                stop = chain[side + 1]
                if min(start.real, stop.real) <= x < max(start.real, stop.real):
                    slope = (stop.imag - start.imag) / (stop.real - start.real)
                    counts[copy, at] += point.imag < start.imag + (x - start.real) * slope
    return counts


def is_below(surface: Surface, points: Complex) -> Array:
    """Whether each point x + iy lies beneath a surface; shape (points,).

    A polygon is tested by the parity of the crossings, which also holds under an overhang.
    """
    if isinstance(surface, SmoothSurface):
        return points.imag < surface.height(points.real)
    chain = np.append(surface.vertices, surface.vertices[0] + 1)
    return _crossings_overhead(chain, points).sum(axis=0) % 2 == 1


def is_inside(vertices: Complex, points: Complex) -> Array:
    """Whether each point lies inside a closed polygon, or a copy of it in another period; shape (points,)."""
    return (_crossings_overhead(np.append(vertices, vertices[0]), points) % 2).sum(axis=0) > 0


def flat_heights(stack: Stack, profile: Surface) -> Real:
    """The height of the top of each underlayer, and of the substrate's; shape (underlayers + 1,)."""
    return lowest_height(profile) - np.cumsum([0.0, *(film.thickness for film in stack.underlayers)])


def regions_at(stack: Stack, surfaces: Sequence[Surface], points: Complex) -> Integers:
    """The region of each point x + iy; shape (points,). `surfaces` are the stack's, from the top down."""
    regions = np.zeros(points.size, int)
    for number, surface in enumerate(surfaces, 1):
        regions[is_below(surface, points)] = number
    flats_above = np.searchsorted(-flat_heights(stack, surfaces[-1]), -points.imag)
    beneath = np.where(flats_above, stack.base_region + flats_above - 1, stack.ridge_region)
    regions = np.where(regions == len(surfaces), beneath, regions)
    for number, inclusion in enumerate(stack.inclusions, stack.substrate_region + 1):
        regions[is_inside(inclusion.vertices, points)] = number
    return regions
