"""Panels for a polygon: shrinking geometrically towards each corner, with degrees that fall as they shrink.

Near a corner the field goes as r^ν. Each panel gets the fewest nodes that keep its share of the error below
10^-digits, so the error falls exponentially in the square root of the number of nodes.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.geometry.polygon import PolygonProfile
from hpcgrating.green.orders import Medium

MAX_DEGREE = 20
_SHRINK = 0.2
_LONGEST, _SHORTEST = 0.3, 1e-15
_CORNER_NODES = 3


class Panel(NamedTuple):
    """From `start` to `stop` along `tangent`, measured from a vertex so that tiny panels keep their digits."""

    anchor: complex
    tangent: complex
    start: float
    stop: float
    nodes: int


def _plasmon_exponents(turns: Real, contrast: complex) -> Real:
    """The least Re ν > 0 with sin(πν) = ±λ sin(turn·ν), λ = (ε - 1)/(ε + 1): the exponent at a corner in TM.

    Near ε = -1 it falls towards 0, and the field gathers at the corner.
    """
    mismatch = (contrast - 1) / (contrast + 1 + 1e-12j) * np.array([1, -1])[:, None, None]
    turn = np.abs(turns)[:, None]
    nu = np.array([0.7, 0.3 + 0.2j, 0.3 - 0.2j, 0.2 + 0.8j, 0.2 - 0.8j, 0.3 + 3j, 0.3 - 3j]) + 0 * mismatch * turn
    with np.errstate(all="ignore"):
        for _ in range(60):
            value = np.sin(np.pi * nu) - mismatch * np.sin(turn * nu)
            # Newton's method on value/ν, which lacks the root at 0.
            step = value / (np.pi * np.cos(np.pi * nu) - mismatch * turn * np.cos(turn * nu) - value / nu)
            nu = nu - step / np.maximum(1, 2 * np.abs(step))
        return np.where(np.abs(step) < 1e-6, np.abs(nu.real), 1.0).min(axis=(0, 2))


class Grader:
    """`contrast` is the ratio of the fluxes below and above the profile: ε in TM, and otherwise 1."""

    def __init__(self, profile: PolygonProfile, media: Sequence[Medium], contrast: complex, digits: int) -> None:
        self.profile, self.digits = profile, digits
        self.k = max(medium.k.real for medium in media if medium.transparent)
        self.scale = min(0.5, 2 / self.k)
        turns = profile.turns
        strongest = np.pi / (np.pi + np.abs(turns))
        if contrast.real < 0:
            strongest = np.minimum(strongest, _plasmon_exponents(turns, contrast))
        # The error is a product of the singularities of the field and of the adjoint density. In a conductor's
        # hollow only the second is strong.
        hollow = (turns > 0) & (len(media) == 1)
        self.exponent = strongest + np.where(hollow, np.minimum(np.pi / (np.pi - np.abs(turns)), 2), strongest)
        self.log_strength = 2 * np.log10(np.clip(np.abs(turns) / np.pi, 1e-30, 0.5))

    @property
    def error_floor(self) -> float:
        """What is lost inside the smallest panels that there can be."""
        return 10 ** float(self._digits_at(_SHORTEST).max() - self.digits)

    def _digits_at(self, distance: Real | float) -> Real:
        """The digits that each corner's singularity needs at a distance from it."""
        return self.digits + self.log_strength + self.exponent * np.log10(np.minimum(distance / self.scale, 1))

    def _nodes_for_waves(self, length: float) -> int:
        phase = self.k * length / 2
        enough = (p for p in range(2, 200) if 2 * p * math.log10(2 * p / (math.e * phase)) >= self.digits)
        return next(enough, 200)

    def split(self, vertex: int, tangent: complex, start: float, stop: float) -> Iterator[Panel]:
        """Cover the distances from start to stop along a ray from a vertex."""
        anchor, length = complex(self.profile.vertices[vertex]), stop - start
        apart = self.profile.vertices - anchor
        apart -= np.rint((apart - tangent * (start + stop) / 2).real)
        local = apart / tangent
        to_start, to_stop = np.abs(local - start), np.abs(local - stop)
        digits_per_node = 2 * np.arccosh(np.maximum((to_start + to_stop) / length, 1 + 1e-12)) / math.log(10)
        needed = self._digits_at(np.maximum(to_start, to_stop)) / digits_per_node
        if start == 0:
            if self._digits_at(stop)[vertex] > 1.5 and stop > _SHORTEST:
                yield from self.split(vertex, tangent, 0.0, _SHRINK * stop)
                yield from self.split(vertex, tangent, _SHRINK * stop, stop)
                return
            needed[vertex] = _CORNER_NODES
        nodes = max(math.ceil(needed.max()) + 1, self._nodes_for_waves(length))
        if (nodes <= MAX_DEGREE and length <= _LONGEST) or length < _SHORTEST:
            yield Panel(anchor, tangent, start, stop, min(nodes, MAX_DEGREE))
            return
        pieces = 2
        while self._nodes_for_waves(length / pieces) > MAX_DEGREE:
            pieces += 1 + pieces // 16
        edges = np.linspace(start, stop, pieces + 1).tolist()
        for left, right in itertools.pairwise(edges):
            yield from self.split(vertex, tangent, left, right)


def graded_panels(grader: Grader) -> list[Panel]:
    """Each half of a side hangs from its own corner. The last half hangs from the first vertex, one period back."""
    profile, panels = grader.profile, list[Panel]()
    for vertex, side in enumerate(profile.sides):
        tangent, half = complex(side / abs(side)), abs(side) / 2
        panels += grader.split(vertex, tangent, 0.0, half)
        backwards = list(grader.split((vertex + 1) % len(profile.sides), -tangent, 0.0, half))
        panels += [Panel(p.anchor, tangent, -p.stop, -p.start, p.nodes) for p in reversed(backwards)]
    return panels
