"""How a whole structure moves with its design variables: its surfaces, its flat films, its junctions and its edges.

Arrays have a row for each variable. A velocity in the plane is a complex number, as a point is.
"""

from typing import cast

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.geometry.polygon import PolygonProfile
from hpcgrating.model.structure.motion import (
    AlongNormals,
    Harmonics,
    Lift,
    Motion,
    OverMean,
    Raised,
    lowest_point,
    points_for_mean,
)
from hpcgrating.model.structure.moving_sides import MovingSides
from hpcgrating.model.structure.painting import flat_heights
from hpcgrating.model.structure.structure import COINCIDENT, Edge, KinkError, Rates, Structure
from hpcgrating.model.structure.surfaces import SmoothSurface, Surface

SurfaceMotion = Motion | MovingSides
# Lines that meet at a smaller angle than this do not fix a junction's place along them.
_PARALLEL = 1e-9
# Velocities that differ by less than this share are the same.
SAME_VELOCITY = 1e-7
# A junction this near to a line lies on it.
_ON_LINE = 5 * COINCIDENT
# Two places that no symmetry singles out, at which a flat surface is tested for bending.
_BEND_PROBES = np.sqrt([0.1, 0.5])


def _of_shape(surface: Surface, rates: Array) -> SurfaceMotion:
    """The motion of a surface whose vertices or coefficients have these rates."""
    if isinstance(surface, PolygonProfile):
        return MovingSides.between(surface.vertices, surface.sides, rates)
    return Harmonics(surface.shape.harmonics, rates)


def _mean_rise(motion: SurfaceMotion, surface: Surface) -> Real:
    if isinstance(motion, MovingSides):
        return motion.mean_rise
    points = points_for_mean(cast(SmoothSurface, surface).shape.harmonics)
    return motion.on_grid(points).real.mean(axis=1)


def _raised(motion: SurfaceMotion, top: Surface, rates: Real) -> SurfaceMotion:
    """The motion of `top`, which is another with a rise of the whole at these rates."""
    if isinstance(motion, MovingSides):
        return motion.raised(cast(PolygonProfile, top).vertices, rates)
    return Raised(motion, rates) if rates.any() else motion


class Kinematics:
    """The velocities of all parts of one structure, each worked out when first asked for.

    Whatever depends on a junction raises `KinkError` if the variables would split it.
    """

    def __init__(self, structure: Structure) -> None:
        self._stack = structure.stack
        self._surfaces = structure.surfaces
        self._variation = structure.variation
        # The junctions at which any edge ends; which of all junctions those are; and the points of all.
        self._points = np.array([junction.point for junction in structure.junctions if junction.angles])
        self._is_met = np.array([bool(junction.angles) for junction in structure.junctions], bool)
        self._anchors = [junction.point for junction in structure.junctions]
        self._is_smooth = structure.is_smooth
        self._has_floor = structure.floor is not None
        self._first_film = structure.bottom + 1 - structure.stack.base_region

    @cached_property
    def _rates(self) -> Rates:
        if self._variation is not None:
            return self._variation.rates
        count = cast(SmoothSurface, self._surfaces[-1]).shape.coefficients.size
        stack = self._stack
        return Rates(
            profile=np.eye(count),
            coatings=np.zeros((count, len(stack.coatings))),
            tops={},
            underlayers=np.zeros((count, len(stack.underlayers))),
            inclusions=(),
        )

    @property
    def variables(self) -> int:
        """The number of design variables."""
        if self._variation is None:
            return cast(SmoothSurface, self._surfaces[-1]).shape.coefficients.size
        return len(self._variation.names)

    @cached_property
    def surfaces(self) -> list[SurfaceMotion]:
        """The motion of each surface, from the top down as the structure has them."""
        profile = self._surfaces[-1]
        if self._variation is None:
            motions: list[SurfaceMotion] = [Harmonics(cast(SmoothSurface, profile).shape.harmonics)]
        else:
            motions = [_of_shape(profile, self._rates.profile)]
        for at in range(len(self._stack.coatings)):
            motions.append(self._of_coating(at, motions[-1]))
        return motions[::-1]

    def _of_coating(self, at: int, motion: SurfaceMotion) -> SurfaceMotion:
        """The motion of the top of coating `at`, in the order of deposition, from that of the surface beneath."""
        coating = self._stack.coatings[at]
        thickening = self._rates.coatings[:, at]
        top = self._surfaces[-2 - at]
        beneath = self._surfaces[-1 - at]
        if coating.surface is not None:
            size = top.vertices.size if isinstance(top, PolygonProfile) else top.shape.coefficients.size
            own = _of_shape(top, self._rates.tops.get(at, np.zeros((self.variables, size))))
            if isinstance(own, Motion) and isinstance(motion, Motion):
                return OverMean(Raised(own, thickening), motion, cast(SmoothSurface, beneath).shape.harmonics)
            return _raised(own, top, thickening + _mean_rise(motion, beneath) - _mean_rise(own, top))
        if coating.growth == "vertical":
            return _raised(motion, top, thickening)
        if isinstance(motion, Motion):
            return AlongNormals(cast(SmoothSurface, beneath).shape, motion, coating.thickness, thickening)
        polygon = cast(PolygonProfile, top)
        return motion.grown(polygon.vertices, polygon.sides, coating.thickness, thickening)

    def smooth(self, surface: int) -> Motion:
        """The motion of a surface that is known to be smooth, by its number from the top."""
        return cast(Motion, self.surfaces[surface])

    def rises(self, surface: int, x: Real) -> Real:
        """The velocities of the heights at x of a surface without walls; shape (variables, x)."""
        motion = self.surfaces[surface]
        return motion.rises(x) if isinstance(motion, MovingSides) else motion.velocities(x)

    @cached_property
    def lowest(self) -> Lift:
        """How the height of the profile's lowest point moves. A polygon's has no acceleration here."""
        profile = self._surfaces[-1]
        if isinstance(profile, SmoothSurface):
            return lowest_point(profile.shape, self.smooth(-1))
        heights = profile.vertices.imag
        rises = self._rates.profile.imag[:, heights <= heights.min() + COINCIDENT]
        at_kink = bool(np.ptp(rises, axis=1).max() > SAME_VELOCITY)
        return Lift(rises[:, 0], np.zeros((len(rises), len(rises))), at_kink)

    @cached_property
    def flats(self) -> Real:
        """The velocities of the top of each underlayer, and of the substrate's; shape (variables, underlayers + 1)."""
        depths = np.cumsum(self._rates.underlayers, axis=1)
        return self.lowest.velocity[:, None] - np.column_stack([np.zeros(self.variables), depths])

    @cached_property
    def floor(self) -> Lift | None:
        """How the height of the structure's floor moves; None if it has no floor."""
        if not self._has_floor:
            return None
        return self.lowest._replace(velocity=self.flats[:, self._first_film])

    @property
    def flat_films(self) -> Real:
        """The velocities of the thicknesses of the films under the floor; shape (variables, films)."""
        return self._rates.underlayers[:, self._first_film :]

    @property
    def exit_height(self) -> Real | None:
        """The velocity of `Stack.exit_height`; shape (variables,). None if that is known to stand still."""
        if self._variation is None or not (self._stack.underlayers or self._stack.inclusions):
            return None
        for inclusion, velocities in zip(self._stack.inclusions, self._rates.inclusions, strict=True):
            if inclusion.vertices.imag.min() == self._stack.exit_height:
                return velocities.imag[:, inclusion.vertices.imag.argmin()]
        return -self._rates.underlayers.sum(axis=1)

    def _straight_sides(self) -> MovingSides:
        """All straight lines that may pass through a junction: of polygons, of inclusions, and flat interfaces."""
        stack = self._stack
        parts = [motion for motion in self.surfaces if isinstance(motion, MovingSides)]
        for (_, _, loop), velocities in zip(stack.inclusions, self._rates.inclusions, strict=True):
            parts.append(MovingSides.between(loop, np.roll(loop, -1) - loop, velocities))
        # Ridges of the material beneath them stand on no interface.
        first = 1 if stack.ridge_region == stack.base_region else 0
        flats = slice(first, self._first_film if self._has_floor else None)
        heights = flat_heights(stack, self._surfaces[-1])[flats]
        if heights.size:
            rises = self.flats[:, flats]
            parts.append(MovingSides(1j * heights, np.ones(heights.size, complex), rises, np.zeros(rises.shape)))
        return MovingSides.joined(parts)

    def _lines_through_junctions(self) -> tuple[Array, Complex, Real]:
        """For each line through each junction: the junction, the line's tangent, and its normal velocities there.

        They are sorted by junction, and have the shapes (lines,), (lines,) and (variables, lines).
        """
        sides = self._straight_sides()
        points = self._points
        local = sides.local(points)
        junctions, met = np.nonzero(sides.distances(local) <= _ON_LINE)
        found = [(junctions, sides.tangents[met], sides.at(met, local.real[junctions, met]))]
        for surface, motion in zip(self._surfaces, self.surfaces, strict=True):
            if isinstance(surface, SmoothSurface) and isinstance(motion, Motion):
                if not surface.shape.coefficients.any() and motion.velocities(_BEND_PROBES, 1).any():
                    raise KinkError("a flat surface among corners is about to bend")
                heights, slopes = surface.shape.derivatives(points.real)[:2]
                stretches = np.hypot(1, slopes)
                on = np.flatnonzero(np.abs(heights + surface.level - points.imag) <= _ON_LINE * stretches)
                tangents = (1 + 1j * slopes[on]) / stretches[on]
                found.append((on, tangents, motion.velocities(points.real[on]) / stretches[on]))
        junctions, tangents, velocities = (np.concatenate(arrays, axis=-1) for arrays in zip(*found, strict=True))
        order = np.argsort(junctions, kind="stable")
        return junctions[order], tangents[order], velocities[:, order]

    @cached_property
    def junctions(self) -> Complex:
        """The velocities that keep each junction on all lines through it; shape (variables, junctions)."""
        junctions, tangents, wanted = self._lines_through_junctions()
        firsts = np.searchsorted(junctions, np.arange(self._points.size))
        # It follows its first line along that one's normal, and slides along it as the others ask.
        turns = tangents[firsts][junctions] / tangents
        across = wanted[:, firsts]
        lacking = wanted - across[:, junctions] * turns.real
        # The sliding is the solution by least squares, and 0 where all lines are parallel.
        squared_sines = np.add.reduceat(turns.imag**2, firsts)
        divisors = np.where(squared_sines > _PARALLEL**2, squared_sines, np.inf)
        sliding = np.add.reduceat(lacking * turns.imag, firsts, axis=1) / divisors
        misses = np.abs(lacking - sliding[:, junctions] * turns.imag)
        if misses.max() > SAME_VELOCITY * max(1.0, np.abs(wanted).max()):
            variable, line = np.unravel_index(misses.argmax(), misses.shape)
            point = self._points[junctions[line]]
            name = self._variation.names[int(variable)] if self._variation else "a variable"
            raise KinkError(f"{name} parts lines that meet at ({point.real:.6g}, {point.imag:.6g})")
        velocities = np.zeros((len(wanted), self._is_met.size), complex)
        velocities[:, self._is_met] = (sliding + 1j * across) * tangents[firsts]
        return velocities

    def along(self, edge: Edge, anchor: int, offsets: Complex) -> Complex:
        """The velocities of points of an edge, less that of one of its junctions; shape (variables, points).

        `anchor` is the number of that junction, and `offsets` lead from it to the points.
        """
        stretching = (self.junctions[:, edge.stop] - self.junctions[:, edge.start])[:, None]
        if edge.surface is None:
            return stretching * (offsets / edge.chord)
        x = self._anchors[anchor].real + offsets.real
        own = self.junctions[:, [anchor]]
        sliding = stretching.real * (offsets.real / edge.chord.real)
        motion = self.smooth(next(at for at, surface in enumerate(self._surfaces) if surface is edge.surface))
        rises = motion.velocities(x) + (own.real + sliding) * edge.surface.shape.derivatives(x)[1]
        return sliding + 1j * (rises - own.imag)

    @cached_property
    def kink(self) -> str | None:
        """Why the structure has no derivatives here, if it has none.

        Without named variables, a profile with equally deep valleys has those of one branch, and is not counted.
        """
        if self._variation is None:
            return None
        try:
            # These are the velocities on which all others depend, so only they can fail to exist.
            _ = self.surfaces if self._is_smooth else self.junctions
        except KinkError as error:
            return str(error)
        stands_on_flats = self._stack.ridge_region != self._stack.substrate_region
        if stands_on_flats and self.lowest.at_kink:
            return "the flat layers hang from the profile's lowest point, and other points are as low"
        return None


def kinematics_of(structure: Structure) -> Kinematics:
    """The kinematics of a structure, which are made once and kept with it."""
    if structure.kinematics is None:
        structure.kinematics = Kinematics(structure)
    return structure.kinematics
