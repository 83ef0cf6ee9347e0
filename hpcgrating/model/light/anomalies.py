"""Where along a range of wavelengths or angles an order grazes the surface: the Rayleigh anomalies."""

import itertools
import math
import sys
from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import chebyshev

from hpcgrating.core.arrays import Array, Real
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order

_ROUNDING = 4 * sys.float_info.epsilon
# More anomalies than this between two positions take more lights than a series of so many nodes does.
_CROWD = 8
_NODES = 48
# The size of a series' last terms at which it has converged.
_SMOOTH = 1e-13


def _grazing_point(light_at: Callable[[float], Illumination], order: Order, inside: float, outside: float) -> float:
    """The position at which an order grazes, between one where it propagates and one where it does not.

    At the result it does not propagate.
    """
    from scipy.optimize import brentq

    def margin(position: float) -> float:
        medium = light_at(position).media[order.transmitted]
        return medium.k.real - abs(medium.alpha + 2 * math.pi * order.number)

    if margin(outside) >= 0:
        return outside
    step = math.copysign(_ROUNDING * max(abs(inside), abs(outside)), outside - inside)
    position = brentq(margin, inside, outside, xtol=abs(step), rtol=_ROUNDING, maxiter=200)
    while margin(position) > 0:
        position = outside if abs(outside - position) <= abs(step) else position + step
        step *= 2
    return position


def _crowded_points(
    light_at: Callable[[float], Illumination], side: bool, numbers: list[int], left: float, right: float
) -> list[float] | None:
    """The grazing points of many orders at once, as in X-rays, from series for k and α.

    None if these are not smooth enough.
    """
    nodes = chebyshev.chebpts1(_NODES)
    media = [light_at(left + (right - left) * (node + 1) / 2).media[side] for node in nodes.tolist()]
    series = chebyshev.chebfit(nodes, [[medium.k.real, medium.alpha] for medium in media], _NODES - 1)
    if np.abs(series[-4:]).max() > _SMOOTH * np.abs(series).max():
        return None

    def propagates(places: Real) -> Array:
        k, alpha = chebyshev.chebval(places, series)
        return np.abs(alpha + 2 * np.pi * np.array(numbers)) < k

    places = np.full(len(numbers), -1.0)
    step = 2.0
    at_left = propagates(places)
    while step > _ROUNDING:
        step /= 2
        places = np.where(propagates(places + step) == at_left, places + step, places)
    return (left + (right - left) * (places + 1) / 2).tolist()


def find_anomalies(light_at: Callable[[float], Illumination], positions: Iterable[float]) -> list[tuple[float, Order]]:
    """Each order that begins or ceases to propagate between neighbouring positions, with the place, in their order.

    A position is a value of whatever is swept, and `light_at` gives the light there.
    """
    found: list[tuple[float, Order]] = []
    lights = [(position, light_at(position)) for position in sorted(positions)]
    for (left, before), (right, after) in itertools.pairwise(lights):
        for side in (False, True)[: len(before.media)]:
            if not (before.media[side].transparent and after.media[side].transparent):
                continue
            earlier = set(before.propagating(side))
            numbers = list(earlier ^ set(after.propagating(side)))
            places = _crowded_points(light_at, side, numbers, left, right) if len(numbers) > _CROWD else None
            if places is None:
                places = []
                for number in numbers:
                    inside, outside = (left, right) if number in earlier else (right, left)
                    places.append(_grazing_point(light_at, Order(number, side), inside, outside))
            found += [(place, Order(number, side)) for place, number in zip(places, numbers, strict=True)]
    return sorted(found, key=lambda anomaly: (anomaly[0], anomaly[1].transmitted, anomaly[1].number))
