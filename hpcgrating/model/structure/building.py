"""From a stack and a profile to a structure. Whatever cannot be built is refused here."""

import cmath
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn, cast

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.polygon import PolygonProfile
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.overlay import Sides, overlay
from hpcgrating.model.structure.painting import flat_heights, is_below, regions_at
from hpcgrating.model.structure.stack import THINNEST, Stack, UnbuildableError
from hpcgrating.model.structure.structure import COINCIDENT, Edge, Interface, Junction, Structure
from hpcgrating.model.structure.surfaces import SmoothSurface, Surface, lowest_height, surfaces_of

# The orders that reach from an edge to the floor grow as 1/gap, so a flat interface nearer than this gets edges too.
_FLOOR_CLEARANCE = 2e-3
# An edge's regions are looked up this far to either side, at a place along it that no symmetry singles out.
_PROBE_DISTANCE = 10 * COINCIDENT
_PROBE_PLACE = math.sqrt(2) - 1
# A curve's direction at a junction is read this share of the way in, where it has parted from an edge tangent to it.
_TANGENT_PLACE = 1e-7


def build_structure(stack: Stack, profile: Profile) -> Structure:
    """The structure that a stack forms on a profile.

    Raises `InputError` if surfaces cross, or if a coating cannot grow as it is told to.
    """
    surfaces = surfaces_of(stack, profile)
    smooth = isinstance(surfaces[-1], SmoothSurface) and not stack.inclusions
    for region in range(1, len(surfaces)):
        upper, lower = surfaces[region - 1 : region + 1]
        if not (isinstance(upper, SmoothSurface) and isinstance(lower, SmoothSurface)):
            smooth = False
        elif upper.gap < THINNEST / 2:
            _refuse_crossing(stack, region)
    return _smooth_structure(stack, surfaces) if smooth else _structure_with_edges(stack, surfaces)


def outline_structure(stack: Stack) -> Structure:
    """The stack with every surface flat. It has the regions and interfaces that it has on any smooth profile."""
    flat = FourierProfile([0.0, 0.0])
    coatings = tuple(coating._replace(growth="vertical", surface=None) for coating in stack.coatings)
    return _smooth_structure(stack, surfaces_of(replace(stack, coatings=coatings), flat))


def _refuse_crossing(stack: Stack, region: int) -> NoReturn:
    coating = stack.coatings[-region]
    remedy = 'under an overhang write growth = "normal"' if coating.surface is None else "make it thicker"
    raise UnbuildableError(f"{coating.name}: its top crosses the surface beneath it; {remedy}")


@functools.lru_cache(maxsize=16)
def _nested_interfaces(coatings: int, ridge_region: int) -> tuple[Interface, ...]:
    """The interfaces of coatings that lie one on the other, each touching only its neighbours."""
    return tuple(itertools.starmap(Interface, itertools.pairwise([*range(coatings + 1), ridge_region])))


def _smooth_structure(stack: Stack, surfaces: list[Surface]) -> Structure:
    bottom = stack.ridge_region
    interfaces = _nested_interfaces(len(stack.coatings), bottom)
    if bottom == stack.substrate_region:
        return Structure(stack, surfaces, interfaces, bottom)
    floor = lowest_height(surfaces[-1])
    if bottom == stack.base_region:
        floor -= stack.underlayers[0].thickness
    return Structure(stack, surfaces, interfaces, bottom, floor)


def _flats_with_edges(stack: Stack, profile: Surface) -> tuple[list[float], int, float | None]:
    """The heights of the flat interfaces that need edges; then the region beneath them, and its floor."""
    heights = flat_heights(stack, profile).tolist()
    lowest = min([heights[0], *(inclusion.vertices.imag.min() for inclusion in stack.inclusions)])
    needed = heights[:1] if stack.ridge_region != stack.base_region else []
    for region, height in enumerate(heights[1:], stack.base_region):
        if height <= lowest - _FLOOR_CLEARANCE:
            return needed, region, height
        needed.append(height)
        lowest = min(lowest, height)
    return needed, stack.substrate_region, None


def _curves(stack: Stack, surfaces: Sequence[Surface], flats: list[float]) -> tuple[Sides, list[SmoothSurface]]:
    """All that may part two regions: the straight sides, and the surfaces that are curved."""
    polygons = [surface for surface in surfaces if isinstance(surface, PolygonProfile)]
    smooth = [surface for surface in surfaces if isinstance(surface, SmoothSurface)]
    flats = flats + [surface.level for surface in smooth if not surface.shape.coefficients.any()]
    loops = [inclusion.vertices for inclusion in stack.inclusions]
    starts = [*(polygon.vertices for polygon in polygons), *loops]
    chords = [*(polygon.sides for polygon in polygons), *(np.roll(loop, -1) - loop for loop in loops)]
    starts.append(starts[0][0].real + 1j * np.array(flats))
    chords.append(np.ones(len(flats)))
    curved = [surface for surface in smooth if surface.shape.coefficients.any()]
    return Sides(np.concatenate(starts), np.concatenate(chords)), curved


def _point_and_tangent(edge: Edge, start: complex, place: float) -> tuple[complex, complex]:
    """The point and the unit tangent at the share `place` of an edge, which begins at `start`."""
    point = start + place * edge.chord
    if edge.surface is None:
        return point, edge.chord / abs(edge.chord)
    height, slope = edge.surface.shape.derivatives(point.real)[:2, 0]
    return complex(point.real, height + edge.surface.level), complex(1, slope) / math.hypot(1, slope)


def _edges_by_interface(
    stack: Stack, surfaces: Sequence[Surface], vertices: Complex, edges: list[Edge]
) -> dict[Interface, list[Edge]]:
    """The edges of each interface, turned to have its upper region on their left.

    Those that lie inside one region are left out.
    """
    places = vertices.tolist()
    points, tangents = np.array([_point_and_tangent(edge, places[edge.start], _PROBE_PLACE) for edge in edges]).T
    probes = np.concatenate([points + side * 1j * _PROBE_DISTANCE * tangents for side in (1, -1)])
    below = [is_below(surface, probes) for surface in surfaces]
    for region, (upper, lower) in enumerate(itertools.pairwise(below), 1):
        if (lower & ~upper).any():
            _refuse_crossing(stack, region)
    found: dict[Interface, list[Edge]] = {}
    lefts, rights = regions_at(stack, surfaces, probes).reshape(2, -1).tolist()
    for edge, left, right in zip(edges, lefts, rights, strict=True):
        if left < right:
            found.setdefault(Interface(left, right), []).append(edge)
        elif right < left:
            found.setdefault(Interface(right, left), []).append(Edge(edge.stop, edge.start, -edge.chord))
    return dict(sorted(found.items()))


def _junctions(vertices: Complex, edges: dict[Interface, list[Edge]]) -> list[Junction]:
    """The junction at each vertex. Raises `InputError` if the regions around one do not fit together."""
    # For each vertex: the direction in which each edge leaves it, and the regions to the left and to the right.
    points = vertices.tolist()
    rays: list[list[tuple[float, int, int]]] = [[] for _ in points]
    for (above, below), listed in edges.items():
        for edge in listed:
            start = points[edge.start]
            leaving = _point_and_tangent(edge, start, _TANGENT_PLACE)[1]
            arriving = _point_and_tangent(edge, start, 1 - _TANGENT_PLACE)[1] if edge.surface else leaving
            rays[edge.start].append((cmath.phase(leaving), above, below))
            rays[edge.stop].append((cmath.phase(-arriving + 0j), below, above))
    junctions = []
    for point, around in zip(points, map(sorted, rays), strict=True):
        sectors = list(zip(around, around[1:] + around[:1], strict=True))
        if any(first[1] != second[2] for first, second in sectors):
            raise InputError(
                f"the structure has lines near ({point.real:.6g}, {point.imag:.6g}) that nearly coincide; "
                f"make them meet exactly, or keep them {THINNEST:g} periods apart"
            )
        angles = tuple((second[0] - first[0]) % (2 * math.pi) for first, second in sectors)
        junctions.append(Junction(point, angles, tuple(ray[1] for ray in around)))
    return junctions


def _lie_apart(stack: Stack, profile: Surface) -> bool:
    """Whether all surfaces are copies of one polygon that never meet, so that none has to be laid over another."""
    if not isinstance(profile, PolygonProfile):
        return False
    least_cosine = float((profile.sides.real / np.abs(profile.sides)).min())
    return all(
        coating.growth == "vertical" and coating.surface is None and coating.thickness * least_cosine > THINNEST / 10
        for coating in stack.coatings
    )


def _structure_with_edges(stack: Stack, surfaces: list[Surface]) -> Structure:
    flats, bottom, floor = _flats_with_edges(stack, surfaces[-1])
    if not (flats or stack.inclusions) and _lie_apart(stack, surfaces[-1]):
        polygons = cast(list[PolygonProfile], surfaces)
        edges = {}
        vertices = np.concatenate([polygon.vertices for polygon in polygons])
        count = polygons[0].vertices.size
        for at, interface in enumerate(_nested_interfaces(len(stack.coatings), stack.ridge_region)):
            numbers = list(range(at * count, (at + 1) * count))
            edges[interface] = list(map(Edge, numbers, numbers[1:] + numbers[:1], polygons[at].sides.tolist()))
    else:
        vertices, pieces = overlay(*_curves(stack, surfaces, flats))
        edges = _edges_by_interface(stack, surfaces, vertices, pieces)
    return Structure(stack, surfaces, tuple(edges), bottom, floor, tuple(edges.values()), _junctions(vertices, edges))
