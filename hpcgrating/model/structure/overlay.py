"""Curves laid over each other in one period, and cut into edges wherever they meet.

Points are complex numbers x + iy, and two that differ by whole periods are the same point.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.jit import kernel
from hpcgrating.model.structure.structure import COINCIDENT, Edge
from hpcgrating.model.structure.surfaces import SmoothSurface

# The slope of a smooth surface is sampled so often in a period of its highest harmonic.
_SAMPLES_PER_HARMONIC = 32


class Sides(NamedTuple):
    """Straight segments, each from starts[i] to starts[i] + chords[i]."""

    starts: Complex
    chords: Complex


@kernel("c16[::1](c16[::1], c16[::1])")
def _crossings_of_sides(starts: Complex, chords: Complex) -> Complex:
    """The points at which one side crosses another, in any period. Ends that only touch are left out."""
    # An empty list whose type Numba can tell.
    found = [0j for _ in range(0)]
    # So many copies of a side, to either side of the nearest, are all that can meet another.
    reach = math.ceil(np.abs(chords.real).max())
    for side in range(starts.size):
        start = starts[side]
        chord = chords[side]
        length = abs(chord)
        tangent = chord / length
        for copy in range(-reach, reach + 1):
            for other in range(starts.size):
                # In the frame where this side runs from 0 along the real axis.
                middle = starts[other] + chords[other] / 2
                middle = middle - np.rint((middle - (start + chord / 2)).real) + copy
                centre = (middle - start) * tangent.conjugate()
                half = chords[other] * tangent.conjugate() / 2
                first = centre - half
                last = centre + half
                if min(first.imag, last.imag) < -COINCIDENT and max(first.imag, last.imag) > COINCIDENT:
                    along = first.real - first.imag * (last - first).real / (last - first).imag
                    if 0 < along < length:
                        found.append(start + tangent * along)
    return np.array(found)


def _crossings_with_surface(start: complex, chord: complex, surface: SmoothSurface) -> Iterator[complex]:
    """The points at which a side crosses or touches a smooth surface."""
    from scipy.optimize import brentq

    def clearance(t: float) -> float:
        point = start + t * chord
        return point.imag - float(surface.height(np.array(point.real)))

    def rate(t: float) -> float:
        return chord.imag - chord.real * surface.shape.derivatives(start.real + t * chord.real)[1, 0]

    # Between two turning points the clearance is monotonic, so even a shallow cut is found.
    samples = np.linspace(0, 1, math.ceil(_SAMPLES_PER_HARMONIC * surface.shape.harmonics * abs(chord.real)) + 2)
    rising = chord.imag > chord.real * surface.shape.derivatives(start.real + samples * chord.real)[1]
    turning = [brentq(rate, samples[at], samples[at + 1]) for at in np.flatnonzero(rising[1:] != rising[:-1])]
    for left, right in itertools.pairwise([0.0, *turning, 1.0]):
        ends = clearance(left), clearance(right)
        if min(ends) < -COINCIDENT and max(ends) > COINCIDENT:
            yield start + chord * brentq(clearance, left, right, xtol=1e-16)
    yield from (start + chord * t for t in turning if abs(clearance(t)) <= COINCIDENT)


@kernel("c16[::1](c16[::1])")
def _distinct(points: Complex) -> Complex:
    """The points without those that repeat an earlier one, in any period."""
    kept = np.empty_like(points)
    count = 0
    for point in points:
        is_new = True
        for earlier in kept[:count]:
            apart = earlier - point
            is_new &= (apart.real - np.rint(apart.real)) ** 2 + apart.imag**2 > COINCIDENT**2
        if is_new:
            kept[count] = point
            count += 1
    return kept[:count].copy()


@kernel("List(Tuple((f8, i8, c16)))(c16, c16, c16[::1])")
def _on_side(start: complex, chord: complex, vertices: Complex) -> list[tuple[float, int, complex]]:
    """For each copy of a vertex that lies on a side: how far along it is, its number, and its place."""
    found = [(0.0, 0, 0j) for _ in range(0)]
    length = abs(chord)
    reach = 1 + int(abs(chord.real) / 2)
    for number, vertex in enumerate(vertices):
        for copy in range(-reach, reach + 1):
            point = vertex - np.rint((vertex - (start + chord / 2)).real) + copy
            local = (point - start) * chord.conjugate() * (1 / length)
            if abs(local.imag) <= COINCIDENT and abs(local.real - length / 2) <= length / 2 + COINCIDENT:
                found.append((local.real, number, point))
    return found


def _cut_side(start: complex, chord: complex, vertices: Complex) -> Iterator[Edge]:
    """The edges into which the vertices on a side cut it."""
    for (_, first, here), (_, second, there) in itertools.pairwise(sorted(_on_side(start, chord, vertices))):
        yield Edge(first, second, there - here)


def _cut_surface(surface: SmoothSurface, vertices: Complex) -> Iterator[Edge]:
    """The edges into which the vertices on a smooth surface cut one period of it."""
    height, slope = surface.shape.derivatives(vertices.real)[:2]
    numbers = np.flatnonzero(np.abs(height + surface.level - vertices.imag) <= COINCIDENT * np.hypot(1, slope))
    numbers = numbers[np.argsort(vertices.real[numbers] % 1)]
    points = vertices[numbers] - np.floor(vertices.real[numbers])
    for start, stop, chord in zip(numbers, np.roll(numbers, -1), np.diff(points, append=points[0] + 1), strict=True):
        yield Edge(int(start), int(stop), complex(chord), surface)


def overlay(sides: Sides, curved: Sequence[SmoothSurface]) -> tuple[Complex, list[Edge]]:
    """The vertices x + iy at which sides and curved surfaces end or meet, and the edges between them.

    Where sides run along each other there is one edge.
    """
    points = [*sides.starts.tolist(), *_crossings_of_sides(*sides).tolist()]
    for surface in curved:
        points += [point for side in zip(*sides, strict=True) for point in _crossings_with_surface(*side, surface)]
        # Even a surface that nothing meets has to begin somewhere.
        points.append(complex(0, surface.height(np.zeros(1))[0]))
    vertices = _distinct(np.array(points))
    straight: dict[tuple[int, int, int], Edge] = {}
    places = vertices.real.tolist()
    for side in zip(sides.starts.tolist(), sides.chords.tolist(), strict=True):
        for edge in _cut_side(*side, vertices):
            periods = round(places[edge.start] + edge.chord.real - places[edge.stop])
            either_way = max((edge.start, edge.stop, periods), (edge.stop, edge.start, -periods))
            straight.setdefault(either_way, edge)
    return vertices, [*straight.values(), *(edge for surface in curved for edge in _cut_surface(surface, vertices))]
