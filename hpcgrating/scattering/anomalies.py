"""Where along a range of wavelengths or angles an order grazes the surface: the Rayleigh anomalies."""

import itertools
import math
from collections.abc import Callable, Iterable

from hpcgrating.scattering.illumination import Illumination
from hpcgrating.scattering.outgoing import Order

_HALVINGS = 60


def _grazing_point(light_at: Callable[[float], Illumination], order: Order, inside: float, outside: float) -> float:
    """Between a position at which the order propagates and one at which it does not."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        medium = light_at(middle).media[order.transmitted]
        if abs(medium.alpha + 2 * math.pi * order.number) < medium.k.real:
            inside = middle
        else:
            outside = middle
    return outside


def find_anomalies(light_at: Callable[[float], Illumination], positions: Iterable[float]) -> list[tuple[float, Order]]:
    """Each order that begins or ceases to propagate between neighbouring positions, with the place, in their order."""
    found = []
    lights = [(position, light_at(position)) for position in sorted(positions)]
    for (left, before), (right, after) in itertools.pairwise(lights):
        for side in (False, True)[: len(before.media)]:
            if before.media[side].transparent and after.media[side].transparent:
                earlier = set(before.propagating(side))
                for number in earlier ^ set(after.propagating(side)):
                    ends = (left, right) if number in earlier else (right, left)
                    found.append((_grazing_point(light_at, Order(number, side), *ends), Order(number, side)))
    return sorted(found, key=lambda anomaly: (anomaly[0], anomaly[1].transmitted, anomaly[1].number))
