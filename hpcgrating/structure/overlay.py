"""Curves laid over each other in one period, and cut into edges wherever they meet.

Points are complex numbers x + iy, and two that differ by whole periods are the same point.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Complex
from hpcgrating.structure.model import COINCIDENT, Edge
from hpcgrating.structure.surfaces import SmoothSurface

# A side is two periods long at most, so these copies of another are all that can meet it.
_COPIES = np.arange(-2, 3)[:, None]


class Sides(NamedTuple):
    """Straight segments, each from starts[i] to starts[i] + chords[i]."""

    starts: Complex
    chords: Complex


def _near_copies(points: Complex, centre: complex) -> Complex:
    """Shape (copies, points)."""
    return points - np.rint((points - centre).real) + _COPIES


def _crossings_of_sides(sides: Sides) -> Iterator[complex]:
    middles = sides.starts + sides.chords / 2
    for start, chord in zip(*sides, strict=True):
        # In the frame where this side runs from 0 along the real axis.
        tangent = chord / abs(chord)
        centres, halves = (_near_copies(middles, start + chord / 2) - start) / tangent, sides.chords / tangent / 2
        first, last = centres - halves, centres + halves
        crosses = (np.minimum(first.imag, last.imag) < -COINCIDENT) & (np.maximum(first.imag, last.imag) > COINCIDENT)
        first, last = first[crosses], last[crosses]
        along = first.real - first.imag * (last - first).real / (last - first).imag
        yield from (start + tangent * along[(along > 0) & (along < abs(chord))]).tolist()


def _crossings_with_surface(start: complex, chord: complex, surface: SmoothSurface) -> Iterator[complex]:
    from scipy.optimize import brentq

    def clearance(t: float) -> float:
        point = start + t * chord
        return point.imag - float(surface.height(np.array(point.real)))

    def rate(t: float) -> float:
        return chord.imag - chord.real * surface.shape.derivatives(start.real + t * chord.real)[1, 0]

    # Between two turning points the clearance is monotonic, so even a shallow cut is found.
    samples = np.linspace(0, 1, math.ceil(32 * surface.shape.harmonics * abs(chord.real)) + 2)
    rising = chord.imag > chord.real * surface.shape.derivatives(start.real + samples * chord.real)[1]
    turning = [brentq(rate, samples[at], samples[at + 1]) for at in np.flatnonzero(rising[1:] != rising[:-1])]
    for left, right in itertools.pairwise([0.0, *turning, 1.0]):
        ends = clearance(left), clearance(right)
        if min(ends) < -COINCIDENT and max(ends) > COINCIDENT:
            yield start + chord * brentq(clearance, left, right, xtol=1e-16)
    yield from (start + chord * t for t in turning if abs(clearance(t)) <= COINCIDENT)


def _distinct(points: Sequence[complex]) -> Complex:
    kept = np.empty(len(points), complex)
    count = 0
    for point in points:
        apart = kept[:count] - point
        if not (np.abs(apart - np.rint(apart.real)) <= COINCIDENT).any():
            kept[count] = point
            count += 1
    return kept[:count]


def _cut_side(start: complex, chord: complex, vertices: Complex) -> Iterator[Edge]:
    copies = _near_copies(vertices, start + chord / 2)
    local = (copies - start) * (abs(chord) / chord)
    on_side = (np.abs(local.imag) <= COINCIDENT) & (np.abs(local.real - abs(chord) / 2) <= abs(chord) / 2 + COINCIDENT)
    along = np.argsort(local.real[on_side])
    numbers, points = np.nonzero(on_side)[1][along].tolist(), copies[on_side][along]
    yield from map(Edge, numbers, numbers[1:], np.diff(points).tolist())


def _cut_surface(surface: SmoothSurface, vertices: Complex) -> Iterator[Edge]:
    height, slope = surface.shape.derivatives(vertices.real)[:2]
    numbers = np.flatnonzero(np.abs(height + surface.level - vertices.imag) <= COINCIDENT * np.hypot(1, slope))
    numbers = numbers[np.argsort(vertices.real[numbers] % 1)]
    points = vertices[numbers] - np.floor(vertices.real[numbers])
    for start, stop, chord in zip(numbers, np.roll(numbers, -1), np.diff(points, append=points[0] + 1), strict=True):
        yield Edge(int(start), int(stop), complex(chord), surface)


def overlay(sides: Sides, curved: Sequence[SmoothSurface]) -> tuple[Complex, list[Edge]]:
    """The vertices, and the edges between them. Where sides run along each other there is one edge."""
    points = [*sides.starts.tolist(), *_crossings_of_sides(sides)]
    for surface in curved:
        points += [point for side in zip(*sides, strict=True) for point in _crossings_with_surface(*side, surface)]
        # Even a surface that nothing meets has to begin somewhere.
        points.append(complex(0, surface.height(np.zeros(1))[0]))
    vertices = _distinct(points)
    straight: dict[tuple[int, int, int], Edge] = {}
    for side in zip(*sides, strict=True):
        for edge in _cut_side(*side, vertices):
            periods = round((vertices[edge.start] + edge.chord - vertices[edge.stop]).real)
            straight.setdefault(max((edge.start, edge.stop, periods), (edge.stop, edge.start, -periods)), edge)
    return vertices, [*straight.values(), *(edge for surface in curved for edge in _cut_surface(surface, vertices))]
