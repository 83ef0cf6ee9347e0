"""Panels for the edges of a structure: shrinking geometrically towards each junction, with falling degrees.

Each panel gets the fewest nodes that keep its share of the error below 10^-digits, so the error falls exponentially
in the square root of the number of nodes.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Complex, Real
from hpcgrating.discretisation.corners import singularities
from hpcgrating.discretisation.mesh import Optics
from hpcgrating.discretisation.plasmons import plasmon_wavenumbers
from hpcgrating.geometry.fourier import FourierProfile, phasors
from hpcgrating.green import chebyshev
from hpcgrating.structure.model import Edge, Structure

MAX_DEGREE = 20
# The terms in the power series of a curved panel.
SHAPE_TERMS = 20
_SHRINK = 0.2
_LONGEST, _SHORTEST = 0.3, 1e-15
_CORNER_NODES = 3
# A curved panel's tangent stays within about this many radians of that at its centre.
_MOST_TURN = 0.25


class Panel(NamedTuple):
    """The points anchor + Σ shape[j]·t^j for |t| ≤ 1. The anchor is a junction, so that tiny panels keep their digits.

    A straight panel has two terms.
    """

    anchor: complex
    shape: Sequence[complex]
    nodes: int

    def reversed(self) -> "Panel":
        return self._replace(shape=[-term if power % 2 else term for power, term in enumerate(self.shape)])


class _Ray(NamedTuple):
    """An edge as it leaves a junction. A straight one is measured in length, and one on a profile in x."""

    junction: int
    anchor: complex
    direction: complex
    profile: FourierProfile | None
    # The complex wavenumber of a plasmon that runs along it, or 0.
    plasmon: complex

    def shape(self, start: float, stop: float) -> Sequence[complex]:
        """Of the panel between two distances."""
        centre, half = self.direction * (start + stop) / 2, self.direction * (stop - start) / 2
        if self.profile is None:
            return centre, half
        rates = 2j * np.pi * np.arange(1, self.profile.harmonics + 1)
        waves = phasors(self.profile.coefficients) * np.exp(rates * self.anchor.real)
        rise = (waves @ np.expm1(rates * centre.real)).real
        powers = np.cumprod(rates * half.real / np.arange(1, SHAPE_TERMS)[:, None], axis=0)
        terms = (powers @ (waves * np.exp(rates * centre.real))).real
        return [centre + 1j * rise, half + 1j * terms[0], *(1j * terms[1:]).tolist()]


def _nodes_for_wave(phase: float, digits: float) -> int:
    """On a panel along which a wave's phase turns by so much."""
    return next((p for p in range(2, 200) if 2 * p * math.log10(4 * p / (math.e * phase)) >= digits), 200)


class Grader:
    """Cuts the edges of one structure into panels, for one light and a number of digits."""

    def __init__(self, structure: Structure, optics: Optics, digits: int) -> None:
        self.digits = digits
        self.points: Complex = np.array([junction.point for junction in structure.junctions])
        self.k = optics.shortest_waves(structure)
        self.scale = min(0.5, 2 / self.k)
        # A curved surface imprints its harmonics on the field, also on the edges near it.
        surfaces = [edge.surface for edges in structure.edges for edge in edges if edge.surface is not None]
        self.k += 2 * math.pi * max((surface.harmonics + 1 for surface in surfaces), default=0)
        contrasts = [optics.contrasts[layer.material] for layer in structure.stack.layers]
        self.exponent, self.log_strength = singularities(structure.junctions, contrasts)
        self._plasmons = plasmon_wavenumbers(structure, contrasts, self.k)

    @property
    def error_floor(self) -> float:
        """What is lost inside the smallest panels that there can be."""
        return 10 ** float(self._digits_at(_SHORTEST).max() - self.digits)

    def _digits_at(self, distance: Real | float) -> Real:
        """The digits that each junction's singularity needs at a distance from it."""
        return self.digits + self.log_strength + self.exponent * np.log10(np.minimum(distance / self.scale, 1))

    def _nodes_for_bends(self, shape: Sequence[complex]) -> int:
        """Enough to follow the tangent of a curved panel; too many if its series would not serve."""
        if len(shape) == 2:
            return 0
        slopes = np.polynomial.polynomial.polyder(shape) / shape[1]
        if np.abs(slopes[1:]).sum() > _MOST_TURN or np.abs(slopes[-2:]).sum() > 1e-14:
            return MAX_DEGREE + 1
        samples = 1 / np.polynomial.polynomial.polyval(chebyshev.nodes(2 * MAX_DEGREE), slopes)
        series = np.abs(chebyshev.analysis(2 * MAX_DEGREE) @ samples)
        return 2 + int(np.flatnonzero(series > 10 ** (-0.8 * self.digits))[-1])

    def _split(self, ray: _Ray, start: float, stop: float) -> Iterator[Panel]:
        """Cover the distances from start to stop along a ray."""
        shape = ray.shape(start, stop)
        length = 2 * abs(shape[1])
        apart = self.points - ray.anchor
        apart -= np.rint((apart - shape[0]).real)
        to_start, to_stop = np.abs(apart - (shape[0] - shape[1])), np.abs(apart - (shape[0] + shape[1]))
        digits_per_node = 2 * np.arccosh(np.maximum((to_start + to_stop) / length, 1 + 1e-12)) / math.log(10)
        needed = self._digits_at(np.maximum(to_start, to_stop)) / digits_per_node
        if start == 0:
            if self._digits_at(length)[ray.junction] > 1.5 and stop > _SHORTEST:
                yield from self._split(ray, 0.0, _SHRINK * stop)
                yield from self._split(ray, _SHRINK * stop, stop)
                return
            needed[ray.junction] = _CORNER_NODES
        nodes = max(
            math.ceil(needed.max()) + 1, _nodes_for_wave(self.k * length, self.digits), self._nodes_for_bends(shape)
        )
        if ray.plasmon:
            travelled = max(float((to_start + to_stop).min()) / 2 - length / 2, 0.0)
            digits = self.digits + 1 - 2 * ray.plasmon.imag * travelled / math.log(10)
            nodes = max(nodes, _nodes_for_wave(ray.plasmon.real * length, digits) if digits > 0 else 0)
        if (nodes <= MAX_DEGREE and length <= _LONGEST) or length < _SHORTEST:
            yield Panel(ray.anchor, shape, min(nodes, MAX_DEGREE))
            return
        pieces = 2
        while _nodes_for_wave(self.k * length / pieces, self.digits) > MAX_DEGREE:
            pieces += 1 + pieces // 16
        for left, right in itertools.pairwise(np.linspace(start, stop, pieces + 1).tolist()):
            yield from self._split(ray, left, right)

    def panels(self, edge: Edge) -> list[Panel]:
        """Each half of an edge hangs from its own junction, in whatever period that lies."""
        profile = None if edge.surface is None else edge.surface.shape
        span = edge.chord if profile is None else complex(edge.chord.real)
        direction, plasmon = span / abs(span), self._plasmons.get(edge, 0j)
        forwards = _Ray(edge.start, complex(self.points[edge.start]), direction, profile, plasmon)
        backwards = _Ray(edge.stop, complex(self.points[edge.stop]), -direction, profile, plasmon)
        first, second = (list(self._split(ray, 0.0, abs(span) / 2)) for ray in (forwards, backwards))
        return first + [panel.reversed() for panel in reversed(second)]
