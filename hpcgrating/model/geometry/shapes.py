"""The trade's standard grooves. Lengths are fractions of the period, and angles are in radians."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.polygon import PolygonProfile

Profile = FourierProfile | PolygonProfile
# Edges or walls this close, in periods, touch.
_TOUCHING = 1e-12


def sinusoid(depth: float, harmonics: int = 1) -> FourierProfile:
    """A cosine of this depth from peak to valley, padded with zeros to so many harmonics."""
    return FourierProfile.from_series(cos=[depth / 2], harmonics=harmonics)


def echelette(blaze_angle: float, apex_angle: float = math.pi / 2) -> PolygonProfile:
    """A sawtooth. With a positive blaze angle its working facet falls towards +x.

    It then reflects light from the cover into positive orders, and light from the substrate into negative ones.
    """
    blaze = abs(blaze_angle)
    opposite = math.pi - apex_angle - blaze
    if not (0 < blaze < math.pi / 2 and apex_angle > 0 and opposite > 0):
        raise InputError("blaze_angle must lie between 0 and ±90 deg, and with apex_angle add up to less than 180 deg")
    facet = math.sin(opposite) / math.sin(apex_angle)
    run = facet * math.cos(blaze)
    return PolygonProfile([[0.0, 0.0], [1 - run if blaze_angle > 0 else run, facet * math.sin(blaze)]])


def trapezoid(depth: float, duty_cycle: float, wall_angle: float = math.pi / 2) -> PolygonProfile:
    """A ridge whose width at half height is `duty_cycle`. A wall angle above 90 deg undercuts it."""
    if not (0 < duty_cycle < 1 and 0 < wall_angle < math.pi):
        raise InputError("duty_cycle must lie between 0 and 1, and wall_angle between 0 and 180 deg")
    run = 0.0 if wall_angle == math.pi / 2 else depth / math.tan(wall_angle)
    if abs(run) > min(duty_cycle, 1 - duty_cycle) + _TOUCHING:
        raise InputError(
            "the trapezoid's walls meet before they reach its depth; make wall_angle steeper or depth less"
        )
    return PolygonProfile([[0.0, 0.0], [run, depth], [duty_cycle, depth], [duty_cycle + run, 0.0]])


def binary(depth: float, edges: Sequence[float]) -> PolygonProfile:
    """Ridges on y = 0, from edges[0] to edges[1], from edges[2] to edges[3], and so on. Ridges that touch are one."""
    around = [*edges, edges[0] + 1]
    widths = [right - left for left, right in itertools.pairwise(around)]
    if len(edges) % 2 or min(widths) < -_TOUCHING:
        raise InputError("edges must come in pairs, ascend, and lie within one period of the first")
    points = []
    for at, width in enumerate(widths):
        if width > _TOUCHING:
            height = 0.0 if at % 2 else depth
            points += [[around[at], height], [around[at + 1], height]]
    if not any(width > _TOUCHING for width in widths[1::2]):
        raise InputError("the ridges fill the whole period; leave a gap, or make them an underlayer")
    return PolygonProfile(points)


def described(profile: Profile) -> dict[str, list[Any]]:
    """The keys that a case file or a JSON document gives a profile."""
    if isinstance(profile, FourierProfile):
        return {"sin": profile.sin.tolist(), "cos": profile.cos.tolist()}
    return {"points": profile.points.tolist()}
