"""The surfaces of a stack: the profile, and the top of each coating on it."""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import MAX_HARMONICS, FourierProfile, difference, from_phasors
from hpcgrating.model.geometry.mitre import mitred
from hpcgrating.model.geometry.polygon import PolygonProfile
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.motion import feet_of_normals
from hpcgrating.model.structure.stack import Coating, Stack, UnbuildableError

# Harmonics of a grown surface below the first size are rounding, and those below the second need no nodes of their own.
_ROUNDING = 1e-15
_SLIGHT = 1e-5
# A film as thick as a valley's radius has a crease. Beyond this share of that, its series would be too long.
_CREASED = 0.9
# The samples of a grown surface are doubled from this number on. Its sharpest valley is sought on so many a harmonic.
_FEWEST_POINTS = 64
_SAMPLES_PER_HARMONIC = 64


class SmoothSurface(NamedTuple):
    """A surface that is the graph of level + shape(x).

    Attributes:
        shape: A Fourier series, whose mean is 0.
        level: The mean height, in periods.
        harmonics: The number of those that are large enough to shape the field.
        gap: Its least height over the surface beneath, if that is smooth too; negative if they cross.
    """

    shape: FourierProfile
    level: float
    harmonics: int
    gap: float = math.inf

    def height(self, x: Real) -> Real:
        """The heights at these x."""
        return self.shape.height(x) + self.level

    def outline(self) -> Real:
        """One period as rows (x, y), for drawing."""
        return self.shape.outline() + np.array([0, self.level])


Surface = SmoothSurface | PolygonProfile


def lowest_height(surface: Surface) -> float:
    """The height of a surface's lowest point."""
    if isinstance(surface, SmoothSurface):
        return surface.shape.lowest + surface.level
    return float(surface.vertices.imag.min())


def _mean_height(surface: Surface) -> float:
    if isinstance(surface, SmoothSurface):
        return surface.level
    return float((surface.vertices + surface.sides / 2).imag @ surface.sides.real)


def _raised(surface: Surface, rise: float) -> Surface:
    if isinstance(surface, SmoothSurface):
        return surface._replace(level=surface.level + rise, gap=rise)
    return surface.raised(rise)


def _grown_along_normals(beneath: SmoothSurface, thickness: float) -> SmoothSurface:
    """The top of a film of even thickness, as a Fourier series that is exact to rounding."""
    shape = beneath.shape
    points = _FEWEST_POINTS
    _, slope, bend, _, _ = shape.derivatives(np.linspace(0, 1, _SAMPLES_PER_HARMONIC * shape.harmonics))
    sharpest = (bend / (1 + slope**2) ** 1.5).max()
    while thickness * sharpest < _CREASED and points <= 8 * MAX_HARMONICS:
        height, slope = shape.derivatives(feet_of_normals(shape, thickness, np.arange(points) / points))[:2]
        spectrum = np.fft.rfft(height + thickness / np.hypot(1, slope)) / points
        sizes = np.abs(spectrum)
        needed = int(np.flatnonzero(sizes > _ROUNDING * (1 + sizes.max())).max(initial=1))
        if 3 * max(needed, beneath.harmonics) < points and needed <= MAX_HARMONICS:
            harmonics = int(np.flatnonzero(sizes > _SLIGHT).max(initial=beneath.harmonics))
            grown = from_phasors(2 * spectrum[1 : needed + 1])
            return SmoothSurface(grown, beneath.level + spectrum[0].real, harmonics, thickness)
        points *= 2
    raise InputError(
        f"grown along its normals by {thickness:.3g} periods, the smooth surface folds into a crease, or nearly: its "
        f'valleys have a radius of {1 / sharpest:.3g} periods; make it thinner, or write growth = "vertical"'
    )


def _own_surface(shape: Profile, beneath: Surface, thickness: float) -> Surface:
    """A shape, placed with its mean a thickness above that of the surface beneath."""
    level = _mean_height(beneath) + thickness
    if isinstance(shape, PolygonProfile):
        return _raised(shape, level - _mean_height(shape))
    if isinstance(beneath, PolygonProfile):
        return SmoothSurface(shape, level, shape.harmonics)
    return SmoothSurface(shape, level, shape.harmonics, thickness + difference(shape, beneath.shape).lowest)


def _top_of(coating: Coating, beneath: Surface) -> Surface:
    if coating.surface is not None:
        return _own_surface(coating.surface, beneath, coating.thickness)
    if coating.growth == "vertical":
        return _raised(beneath, coating.thickness)
    if isinstance(beneath, PolygonProfile):
        return mitred(beneath, coating.thickness)
    return _grown_along_normals(beneath, coating.thickness)


def surfaces_of(stack: Stack, profile: Profile) -> list[Surface]:
    """The coatings' tops from the top down, and then the profile. Surface i lies under region i.

    Raises `UnbuildableError` if a coating cannot grow as it is told to.
    """
    surfaces: list[Surface] = [
        SmoothSurface(profile, 0.0, profile.harmonics) if isinstance(profile, FourierProfile) else profile
    ]
    for coating in stack.coatings:
        try:
            surfaces.insert(0, _top_of(coating, surfaces[0]))
        except InputError as error:
            raise UnbuildableError(f"{coating.name}: {error}") from error
    return surfaces
