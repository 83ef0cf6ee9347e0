"""The constraints that keep a stack's coatings whole while its profile is designed."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.constraints import Ceiling, ShapeConstraints
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.building import build_structure
from hpcgrating.model.structure.stack import Coating, Stack
from hpcgrating.model.structure.surfaces import SmoothSurface, Surface, surfaces_of

# The share of a valley's radius that normal coatings may fill, and of a coating's thickness that the profile may take.
_OF_RADIUS = 0.7
_OF_THICKNESS = 0.98
_SAMPLES_PER_HARMONIC = 48
# Each wall is leant by this much, so that its two ends stay in their order.
_LEAN = 1e-13


def _fits(stack: Stack, profile: FourierProfile) -> bool:
    try:
        build_structure(stack, profile)
    except InputError:
        return False
    return True


def with_room_for(stack: Stack, constraints: ShapeConstraints, displacement: float, harmonics: int) -> ShapeConstraints:
    """The constraints on a Fourier profile, tightened so that the stack's coatings neither crease nor are cut.

    Args:
        stack: The layers on the profile.
        constraints: Those that hold without coatings.
        displacement: By how much any one of the profile's coefficients may be off, in periods.
        harmonics: The number that the profile has.

    Raises:
        InputError: If such a displacement leaves no room on any profile.
    """
    following = _following_coatings(stack)
    grown = _normal_thickness(stack)
    if grown:
        curvature = _OF_RADIUS / grown - displacement * (2 * math.pi * harmonics) ** 2
        constraints = replace(constraints, min_valley_radius=1 / _positive(curvature))
    if len(following) < len(stack.coatings):
        own = stack.coatings[len(following)]
        height = _positive(_OF_THICKNESS * own.thickness - displacement)
        if isinstance(own.surface, FourierProfile):
            thinner = Stack((*following, own._replace(thickness=height)))
            fits = functools.partial(_fits, thinner) if grown else None
            constraints = replace(constraints, ceiling=Ceiling(own.surface, height, fits))
    return constraints


def _heights(surface: Surface, x: Real) -> Real:
    if isinstance(surface, SmoothSurface):
        return surface.height(x)
    places = surface.vertices.real + _LEAN * np.arange(surface.vertices.size)
    return np.interp(x, places, surface.vertices.imag, period=1.0)


def _samples(surface: Surface) -> Complex:
    if not isinstance(surface, SmoothSurface):
        return surface.vertices
    x = np.linspace(0, 1, _SAMPLES_PER_HARMONIC * surface.harmonics, endpoint=False)
    return x + 1j * surface.height(x)


def crowding(build: Callable[[], tuple[Stack, Profile]], stack: Stack, profile: Profile) -> list[Real]:
    """By how much the coatings of a varied stack and profile lack room, at some samples; below 0 where they have it.

    `build` makes these from the given ones. Where even their surfaces cannot be made, the list is cut short.
    """
    found: list[Real] = []
    is_smooth = isinstance(profile, FourierProfile)
    if not any(coating.surface is not None or (is_smooth and coating.growth == "normal") for coating in stack.coatings):
        return found
    with contextlib.suppress(InputError):
        stack, profile = build()
        grown = _normal_thickness(stack)
        if grown and isinstance(profile, FourierProfile):
            _, slope, bend, _, _ = profile.derivatives(np.linspace(0, 1, _SAMPLES_PER_HARMONIC * profile.harmonics))
            found.append(grown * bend / (1 + slope**2) ** 1.5 - _OF_RADIUS)
        surfaces = surfaces_of(stack, profile)[::-1]
        for coating, beneath, top in zip(stack.coatings, surfaces, surfaces[1:], strict=False):
            if coating.surface is not None:
                lower = _samples(beneath)
                upper = _samples(top)
                least = (1 - _OF_THICKNESS) * coating.thickness
                found.append(lower.imag - _heights(top, lower.real) + least)
                found.append(_heights(beneath, upper.real) - upper.imag + least)
    return found


def _following_coatings(stack: Stack) -> list[Coating]:
    """The coatings up to the first with a surface of its own, which alone depend on the profile's shape."""
    return list(itertools.takewhile(lambda coating: coating.surface is None, stack.coatings))


def _normal_thickness(stack: Stack) -> float:
    """The total thickness that grows along the normals of the profile's shape."""
    return sum(coating.thickness for coating in _following_coatings(stack) if coating.growth == "normal")


def _positive(room: float) -> float:
    if room <= 0:
        raise InputError(
            "objective.fabrication_error: errors of this size would crease or cut a coating on any profile"
        )
    return room
