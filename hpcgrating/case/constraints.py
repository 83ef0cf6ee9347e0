"""The [constraints] table, made into limits; and the check that a design's variables can meet them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.case import schema
from hpcgrating.case.files import units
from hpcgrating.case.lengths import optional_length
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.limits import ShapeLimits
from hpcgrating.model.geometry.recipes import Cornered, Polygon
from hpcgrating.model.geometry.shapes import Profile

if TYPE_CHECKING:
    from hpcgrating.design.blueprint import Blueprint
    from hpcgrating.design.named_limits import Constraints

# The limits of a polygon are as many as the square of its points.
_MOST_POINTS = 200
# A limit may be passed by this share of itself.
_ROUNDING = 1e-9


def limits_of(table: schema.Constraints, period: float | None) -> tuple[ShapeLimits, float | None]:
    """The limits on the profile, and the least width of a feature in periods. The period is in metres."""
    depth = optional_length(table.max_depth, period, "constraints.max_depth")
    radius = optional_length(table.min_radius, period, "constraints.min_radius")
    feature = optional_length(table.min_feature, period, "constraints.min_feature")
    if table.max_slope is None:
        return ShapeLimits(depth, None, radius), feature
    slope = units.angle(table.max_slope, "constraints.max_slope")
    if not 0 < slope < math.pi / 2:
        raise InputError("constraints.max_slope: must lie between 0 and 90 deg")
    return ShapeLimits(depth, math.tan(slope), radius), feature


def _broken_limit(profile: Profile, limits: ShapeLimits) -> str | None:
    """The key of the first limit that the profile breaks, or None."""
    if isinstance(profile, FourierProfile):
        slope = profile.max_slope
        curvature = profile.max_curvature
    else:
        slope = math.tan(min(np.abs(np.angle(profile.sides)).max(), math.pi / 2))
        curvature = math.inf
    usages = {
        "max_depth": limits.max_depth and profile.depth / limits.max_depth,
        "max_slope": limits.max_slope and slope / limits.max_slope,
        "min_radius": limits.min_radius and curvature * limits.min_radius,
    }
    return next((key for key, usage in usages.items() if usage and usage > 1 + _ROUNDING), None)


def require_designable(blueprint: "Blueprint", constraints: "Constraints") -> None:
    """Refuse constraints that these variables cannot meet or do not touch."""
    # Only a design needs this.
    from hpcgrating.design.blueprint import PROFILE

    shapes = blueprint.shapes
    cornered = {key: shape.recipe for key, shape in shapes.items() if isinstance(shape.recipe, Cornered)}
    if constraints.min_feature is not None and not cornered:
        raise InputError("constraints.min_feature: no shape with corners has a variable, so it limits nothing")
    if constraints.shape.min_radius and PROFILE in cornered:
        raise InputError("constraints.min_radius: a profile with corners has no radius; use min_feature")
    broken = None if PROFILE in shapes else _broken_limit(blueprint.profile, constraints.shape)
    if broken:
        raise InputError(f"constraints.{broken}: the profile breaks it, and has no variable that could mend that")
    for key, recipe in cornered.items():
        if isinstance(recipe, Polygon) and recipe.values.size > 2 * _MOST_POINTS:
            raise InputError(
                f"{key}.points: a polygon that is designed may have {_MOST_POINTS}; use fewer, or harmonics"
            )
