"""The limits that keep a stack's coatings whole while its profile is designed."""

import functools
import itertools
import math
from dataclasses import replace

from hpcgrating.errors import InputError
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.geometry.limits import Ceiling, ShapeLimits
from hpcgrating.structure.building import build_structure
from hpcgrating.structure.stack import Stack

# The share of a valley's radius that normal coatings may fill, and of a coating's thickness that the profile may take.
_OF_RADIUS, _OF_THICKNESS = 0.7, 0.98


def _fits(stack: Stack, profile: FourierProfile) -> bool:
    try:
        build_structure(stack, profile)
    except InputError:
        return False
    return True


def with_room_for(stack: Stack, limits: ShapeLimits, displacement: float, harmonics: int) -> ShapeLimits:
    """The room is enough for any one of the profile's coefficients to be off by `displacement`.

    Only the coatings up to the first with a surface of its own depend on the profile's shape.
    """
    following = list(itertools.takewhile(lambda coating: coating.surface is None, stack.coatings))
    grown = sum(coating.thickness for coating in following if coating.growth == "normal")
    if grown:
        curvature = _OF_RADIUS / grown - displacement * (2 * math.pi * harmonics) ** 2
        limits = replace(limits, min_valley_radius=1 / _positive(curvature))
    if len(following) < len(stack.coatings):
        own = stack.coatings[len(following)]
        height = _positive(_OF_THICKNESS * own.thickness - displacement)
        if isinstance(own.surface, FourierProfile):
            thinner = Stack((*following, own._replace(thickness=height)))
            limits = replace(
                limits, ceiling=Ceiling(own.surface, height, functools.partial(_fits, thinner) if grown else None)
            )
    return limits


def _positive(room: float) -> float:
    if room <= 0:
        raise InputError(
            "objective.fabrication_error: errors of this size would crease or cut a coating on any profile"
        )
    return room
