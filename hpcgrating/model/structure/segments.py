"""A structure's interfaces as straight segments, with the kind of layer on either side, and how these move.

A `kind` stands for all the layers that have one key in the case, as the films of a repeated group do. It is the region
of the first of them. Light from the substrate sees the structure `upside_down`, which is mirrored in y = 0.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.model.structure.structure import Structure
from hpcgrating.model.structure.surfaces import SmoothSurface

# Chords for one period of a smooth surface. They leave 1e-7 of its highest harmonic, and far less of the others.
_CHORDS_PER_HARMONIC = 64
_LEAST_CHORDS = 256


class Segment(NamedTuple):
    """A straight piece of an interface from `start` to `start + chord`, with the kinds on either side."""

    start: complex
    chord: complex
    left: int
    right: int


def kinds_of(structure: Structure) -> list[int]:
    """The kind of each region."""
    firsts: dict[str, int] = {}
    return [firsts.setdefault(layer.name, region) for region, layer in enumerate(structure.stack.layers)]


def _chain(surface: SmoothSurface, start: float, width: float) -> Complex:
    """Points along a surface from x = `start` over a `width`, whose chords cut off as much as they add.

    That holds to fourth order.
    """
    count = math.ceil(abs(width) * max(_LEAST_CHORDS, _CHORDS_PER_HARMONIC * surface.harmonics))
    x = np.linspace(start, start + width, count + 1 if surface.shape.coefficients.any() else 2)
    height, _, bend = surface.shape.derivatives(x)[:3]
    return x + 1j * (surface.level + height - bend * (x[1] - x[0]) ** 2 / 12)


def _pieces(structure: Structure, interface: int) -> Iterator[tuple[complex, complex]]:
    """The start and the chord of each straight piece of an interface."""
    if structure.is_smooth:
        points = _chain(structure.smooth_surfaces[interface], 0.0, 1.0)
        if structure.floor is not None:
            points.imag = np.maximum(points.imag, structure.floor)
        yield from zip(points.tolist(), np.diff(points).tolist(), strict=False)
        return
    for edge in structure.edges[interface]:
        start = structure.junctions[edge.start].point
        if edge.surface is None:
            yield start, edge.chord
        else:
            points = _chain(edge.surface, start.real, edge.chord.real)
            points[0] = start
            points[-1] = start + edge.chord
            yield from zip(points.tolist(), np.diff(points).tolist(), strict=False)


def segments_of(structure: Structure, upside_down: bool) -> list[list[Segment]]:
    """The segments of each interface from the top down, and then one for each face of the flat films.

    They keep that order when the structure is upside down.
    """
    kinds = kinds_of(structure)
    found = [
        [Segment(*piece, kinds[above], kinds[below]) for piece in _pieces(structure, interface)]
        for interface, (above, below) in enumerate(structure.interfaces)
    ]
    if structure.floor is not None:
        depths = itertools.accumulate((film.thickness for film in structure.flat_films), initial=0.0)
        for region, depth in enumerate(depths, structure.bottom):
            found.append([Segment(1j * (structure.floor - depth), 1 + 0j, kinds[region], kinds[region + 1])])
    if upside_down:
        return [
            [Segment(start.conjugate(), chord.conjugate(), right, left) for start, chord, left, right in listed]
            for listed in found
        ]
    return found


def segment_velocities(structure: Structure, upside_down: bool) -> Complex:
    """The velocities of both ends of each segment, in the order of `segments_of`; shape (variables, segments, 2)."""
    kinematics = kinematics_of(structure)
    # Each part is a chain of points; shape (variables, points).
    parts = []
    for interface in range(len(structure.interfaces)):
        if structure.is_smooth:
            x = _chain(structure.smooth_surfaces[interface], 0.0, 1.0).real
            parts.append(1j * kinematics.smooth(interface).velocities(x.copy()))
            continue
        for edge in structure.edges[interface]:
            if edge.surface is None:
                parts.append(kinematics.junctions.take((edge.start, edge.stop), axis=1))
            else:
                start = structure.junctions[edge.start].point
                offsets = _chain(edge.surface, start.real, edge.chord.real) - start
                parts.append(kinematics.junctions[:, [edge.start]] + kinematics.along(edge, edge.start, offsets))
    if structure.floor is not None:
        flats = kinematics.flats[:, structure.bottom + 1 - structure.stack.base_region :]
        parts += list(np.repeat(1j * flats.T[:, :, None], 2, axis=2))
    at_starts = np.concatenate([part[:, :-1] for part in parts], axis=1)
    at_stops = np.concatenate([part[:, 1:] for part in parts], axis=1)
    velocities = np.stack([at_starts, at_stops], axis=2)
    return velocities.conj() if upside_down else velocities
