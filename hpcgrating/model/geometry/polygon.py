"""Profiles and closed loops made of straight sides. Walls may be vertical or overhang."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.errors import InputError

MAX_VERTICES = 2000
# A slanted ridge leans over its neighbours, but points that span more periods than this are in the wrong unit.
_WIDEST = 100
# Points this close, in periods, are one; and a turn this small, in radians, is no corner.
_COINCIDENT = 1e-12
# A side that is not vertical must run so far along x, for the profile to pass as a graph without a search.
_LEAST_RUN = 1e-9
# A turn beyond this folds a side back onto the one before.
_FOLDED = math.pi - 1e-9


class PolygonProfile:
    """A groove of straight sides, whose walls may be vertical or overhang.

    All lengths are fractions of the period. Repeated points are dropped.

    Args:
        points: The vertices (x, y) of one period, from left to right; shape (points, 2), with at most 2000 points. The
            last joins the first one period on.
        keeps_straight: Whether to keep points in the middle of a straight side, as a design may bend it there.

    Attributes:
        vertices: The points that are kept, as complex numbers x + iy; shape (vertices,).
        sides: The complex step from each vertex to the next; shape (vertices,).
        turns: The angle by which the profile turns left at each vertex, in radians; shape (vertices,).
        keeps_straight: As given.

    Raises:
        InputError: If the points are not such a list, span over 100 periods, or make a line that crosses or
            touches itself or its copies in other periods.
    """

    def __init__(self, points: ArrayLike, *, keeps_straight: bool = False) -> None:
        given = np.array(points, float)
        if given.ndim != 2 or given.shape[1] != 2 or not len(given) or not np.isfinite(given).all():
            raise InputError("a polygon needs a list of points [x, y] with finite coordinates")
        if len(given) > MAX_VERTICES:
            raise InputError(
                f"a polygon may have {MAX_VERTICES} points and this has {len(given)}; fit it with harmonics"
            )
        _refuse_wrong_unit(given[:, 0])
        self.keeps_straight = keeps_straight
        self.vertices = _without_redundant(np.ascontiguousarray(given).view(complex)[:, 0], keeps_straight)
        self.sides: Complex = periodic_sides(self.vertices)
        self.turns: Real = _turns(self.sides)
        self._refuse_crossings()

    @property
    def points(self) -> Real:
        """The vertices as rows (x, y), in fractions of the period; shape (vertices, 2)."""
        return np.column_stack([self.vertices.real, self.vertices.imag])

    @property
    def depth(self) -> float:
        """The height from the lowest vertex to the highest, as a fraction of the period."""
        return float(self.vertices.imag.max() - self.vertices.imag.min())

    def raised(self, rise: float) -> "PolygonProfile":
        """A copy of the profile, moved up.

        Args:
            rise: What is added to every y, as a fraction of the period.
        """
        moved = copy.copy(self)
        moved.vertices = self.vertices + 1j * rise
        return moved

    def outline(self) -> Real:
        """The `points`, and then the first again one period on; shape (vertices + 1, 2)."""
        return np.vstack([self.points, self.points[0] + [1, 0]])

    def _refuse_crossings(self) -> None:
        # A graph cannot cross itself, and its walls cannot fold back if no two follow each other.
        runs = self.sides.real.tolist()
        is_graph = all(run > _LEAST_RUN or (run == 0 and runs[at - 1] != 0) for at, run in enumerate(runs))
        if is_graph and max(map(abs, self.turns.tolist())) <= _FOLDED:
            return
        span = np.ptp(self.outline()[:, 0])
        copies = math.ceil(span) + 1
        starts = np.concatenate([self.vertices + period for period in range(copies)])
        sides = np.tile(self.sides, copies)
        for index, (start, side) in enumerate(zip(self.vertices, self.sides, strict=True)):
            folds_back = abs(self.turns[(index + 1) % len(self.vertices)]) > _FOLDED
            if folds_back or _meets(start, side, starts[index + 2 :], sides[index + 2 :]):
                too_wide = ", and its points span several periods" if span > 2 else ""
                raise InputError(
                    f"the polygon crosses or touches itself along the side from ({start.real:.6g}, {start.imag:.6g})"
                    f"{too_wide}; list the points of one period from left to right"
                )

    def __repr__(self) -> str:
        return f"PolygonProfile({self.points.tolist()})"


def _refuse_wrong_unit(x: Real) -> None:
    if x.max() - x.min() > _WIDEST:
        raise InputError(f"the points span {np.ptp(x):.3g} periods, and may span {_WIDEST}; check the unit of x")


def nearest_copies(apart: Complex, chords: Complex) -> Complex:
    """For points at `apart` from the starts of some sides, the copies in all periods that are nearest to those sides.

    The sides run along the last axis.
    """
    apart = apart - np.rint((apart - chords / 2).real)
    reach = math.ceil(np.abs(chords.real).max() / 2)
    copies = np.add.outer(np.arange(-reach, reach + 1), apart)
    along = (copies / np.where(chords, chords, 1)).real
    nearest = np.abs(copies - np.clip(along, 0, 1) * chords).argmin(axis=0)
    return np.take_along_axis(copies, nearest[None], axis=0)[0]


def _meets(start: complex, side: complex, starts: Complex, sides: Complex) -> bool:
    """Whether one side crosses or touches any of some others."""
    # In the frame where this side runs from 0 to 1.
    a = (starts - start) / side
    b = (starts + sides - start) / side
    slack = _COINCIDENT / abs(side)
    meets_line = (np.minimum(a.imag, b.imag) <= slack) & (np.maximum(a.imag, b.imag) >= -slack)
    rise = b.imag - a.imag
    level = np.abs(rise) <= slack
    crossing = a.real - a.imag * (b.real - a.real) / np.where(level, 1, rise)
    left = np.where(level, np.minimum(a.real, b.real), crossing)
    right = np.where(level, np.maximum(a.real, b.real), crossing)
    return bool((meets_line & (left <= 1 + slack) & (right >= -slack)).any())


def closed_polygon(points: Real) -> Complex:
    """The vertices x + iy of a simple loop, from rows (x, y) in either sense. The first may be repeated at the end."""
    vertices = points @ np.array([1, 1j])
    vertices = vertices[np.abs(np.roll(vertices, -1) - vertices) > _COINCIDENT]
    if not 3 <= vertices.size <= MAX_VERTICES:
        raise InputError(f"a closed polygon needs 3 to {MAX_VERTICES} different points")
    _refuse_wrong_unit(vertices.real)
    sides = np.roll(vertices, -1) - vertices
    for index, (start, side) in enumerate(zip(vertices, sides, strict=True)):
        # The later sides that are not its neighbours; the last is a neighbour of the first.
        others = slice(index + 2, -1 if index == 0 else None)
        if abs(np.angle(side / sides[index - 1])) > _FOLDED or _meets(start, side, vertices[others], sides[others]):
            raise InputError(
                f"the polygon crosses or touches itself along the side from ({start.real:.6g}, {start.imag:.6g}); "
                "list its points in order around it"
            )
    area = abs((vertices.conj() * sides).imag.sum()) / 2
    if np.ptp(vertices.real) > 2 and area > np.ptp(vertices.imag):
        raise InputError("it is wider than a period, and its points span several periods; check the unit of x")
    return vertices


def periodic_sides(vertices: Complex) -> Complex:
    """The steps from each vertex x + iy to the next, and from the last to the first one period on."""
    return np.concatenate((vertices[1:], [vertices[0] + 1])) - vertices


def _turns(sides: Complex) -> Real:
    """The angle from the side before to each side."""
    ratios = sides / np.concatenate((sides[-1:], sides[:-1]))
    return np.arctan2(ratios.imag, ratios.real)


def _without_redundant(vertices: Complex, keeps_straight: bool) -> Complex:
    """Drop repeated points, the closing point, and points in the middle of a straight side."""
    vertices = vertices[np.abs(periodic_sides(vertices)) > _COINCIDENT]
    if keeps_straight:
        return vertices
    corners = np.abs(_turns(periodic_sides(vertices))) > _COINCIDENT
    return vertices[corners] if corners.any() else vertices[:1]
