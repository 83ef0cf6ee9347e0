"""The [constraints] table, read; and the check that a design's variables can meet them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.case import schema
from hpcgrating.case.files import units
from hpcgrating.case.lengths import optional_length
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.constraints import ShapeConstraints
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.parametric import Cornered, Polygon
from hpcgrating.model.geometry.shapes import Profile

if TYPE_CHECKING:
    from hpcgrating.design.named_constraints import CaseConstraints
    from hpcgrating.design.parametric_stack import ParametricStack

# The constraints of a polygon are as many as the square of its points.
_MOST_POINTS = 200
# A limit may be passed by this share of itself.
_ROUNDING = 1e-9


def constraints_of(table: schema.Constraints, period: float | None) -> tuple[ShapeConstraints, float | None]:
    """The constraints on the profile, and the least width of a feature in periods. The period is in metres."""
    depth = optional_length(table.max_depth, period, "constraints.max_depth")
    radius = optional_length(table.min_radius, period, "constraints.min_radius")
    feature = optional_length(table.min_feature, period, "constraints.min_feature")
    if table.max_slope is None:
        return ShapeConstraints(depth, None, radius), feature
    slope = units.angle(table.max_slope, "constraints.max_slope")
    if not 0 < slope < math.pi / 2:
        raise InputError("constraints.max_slope: must lie between 0 and 90 deg")
    return ShapeConstraints(depth, math.tan(slope), radius), feature


def _broken_limit(profile: Profile, constraints: ShapeConstraints) -> str | None:
    """The key of the first limit that the profile breaks, or None."""
    if isinstance(profile, FourierProfile):
        slope = profile.max_slope
        curvature = profile.max_curvature
    else:
        slope = math.tan(min(np.abs(np.angle(profile.sides)).max(), math.pi / 2))
        curvature = math.inf
    usages = {
        "max_depth": constraints.max_depth and profile.depth / constraints.max_depth,
        "max_slope": constraints.max_slope and slope / constraints.max_slope,
        "min_radius": constraints.min_radius and curvature * constraints.min_radius,
    }
    return next((key for key, usage in usages.items() if usage and usage > 1 + _ROUNDING), None)


def require_designable(geometry: "ParametricStack", constraints: "CaseConstraints") -> None:
    """Refuse constraints that these variables cannot meet or do not touch."""
    # Only a design needs this.
    from hpcgrating.design.parametric_stack import PROFILE

    shapes = geometry.shapes
    cornered = {key: shape.parametric for key, shape in shapes.items() if isinstance(shape.parametric, Cornered)}
    if constraints.min_feature is not None and not cornered:
        raise InputError("constraints.min_feature: no shape with corners has a variable, so it limits nothing")
    if constraints.shape.min_radius and PROFILE in cornered:
        raise InputError("constraints.min_radius: a profile with corners has no radius; use min_feature")
    broken = None if PROFILE in shapes else _broken_limit(geometry.profile, constraints.shape)
    if broken:
        raise InputError(f"constraints.{broken}: the profile breaks it, and has no variable that could mend that")
    for key, parametric in cornered.items():
        if isinstance(parametric, Polygon) and parametric.values.size > 2 * _MOST_POINTS:
            raise InputError(
                f"{key}.points: a polygon that is designed may have {_MOST_POINTS}; use fewer, or harmonics"
            )
