"""How straight sides move with the design variables. Only the motion along their normals changes a shape."""

from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.model.geometry.polygon import nearest_copies

# Lines that are nearer than this, or turned by less, are the same line.
_SAME_LINE = 1e-9


class MovingSides(NamedTuple):
    """Straight sides with their velocities along their normals, which point to their left.

    At the distance s from its start, side i has the velocity at_starts[:, i] + s·turning[:, i].

    Attributes:
        starts: The point x + iy at which each begins; shape (sides,).
        chords: From there to its end; shape (sides,).
        at_starts: The normal velocity at its start; shape (variables, sides).
        turning: The velocity of its angle, anticlockwise; shape (variables, sides).
    """

    starts: Complex
    chords: Complex
    at_starts: Real
    turning: Real

    @classmethod
    def between(cls, vertices: Complex, chords: Complex, velocities: Complex) -> "MovingSides":
        """The sides of a chain that closes on itself, or one period on, from its vertices' `velocities`.

        These have the shape (variables, vertices).
        """
        lengths = np.abs(chords)
        at_starts = (velocities * lengths / chords).imag
        at_stops = (np.roll(velocities, -1, axis=1) * lengths / chords).imag
        return cls(vertices, chords, at_starts, (at_stops - at_starts) / lengths)

    @classmethod
    def joined(cls, parts: list["MovingSides"]) -> "MovingSides":
        """The sides of all parts, one after the other."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @property
    def tangents(self) -> Complex:
        """The unit tangents; shape (sides,)."""
        return self.chords / np.abs(self.chords)

    def at(self, sides: Integers, distances: Real) -> Real:
        """The normal velocities at these distances along these sides; shape (variables, sides)."""
        return self.at_starts[:, sides] + distances * self.turning[:, sides]

    @property
    def mean_rise(self) -> Real:
        """The velocity of a profile's mean height, which is that of the area beneath it; shape (variables,)."""
        lengths = np.abs(self.chords)
        return self.at_starts @ lengths + self.turning @ lengths**2 / 2

    def rises(self, x: Real) -> Real:
        """The velocities of the heights of a profile without walls; shape (variables, x)."""
        x = (x - self.starts[0].real) % 1 + self.starts[0].real
        sides = np.searchsorted(self.starts.real, x, side="right") - 1
        cosines = self.tangents.real[sides]
        return self.at(sides, (x - self.starts.real[sides]) / cosines) / cosines

    def raised(self, vertices: Complex, rates: Real) -> "MovingSides":
        """A copy that starts at these vertices, and also rises at the given `rates`; shape (variables,)."""
        return self._replace(starts=vertices, at_starts=self.at_starts + np.outer(rates, self.tangents.real))

    def local(self, points: Complex) -> Complex:
        """Each point in the frame of each side, as along + i·across from its start; shape (points, sides).

        Of a point's copies in all periods, the one nearest to the side is taken.
        """
        return nearest_copies(points[:, None] - self.starts, self.chords) / self.tangents

    def distances(self, local: Complex) -> Real:
        """The distances to the sides, of points that are given in the sides' frames; shape (..., sides)."""
        return np.abs(local - np.clip(local.real, 0, np.abs(self.chords)))

    def grown(self, vertices: Complex, chords: Complex, thickness: float, rates: Real) -> "MovingSides":
        """The sides of a film that has grown along the normals of these. Each is parallel to one of them.

        Args:
            vertices: Those of the film's top; shape (its sides,).
            chords: From each of those to the next.
            thickness: The film's, in periods.
            rates: The velocities of the thickness; shape (variables,).
        """
        tangents = chords / np.abs(chords)
        feet = self.local(vertices + chords / 2 - 1j * thickness * tangents)
        is_parallel = np.abs(tangents[:, None] - self.tangents) < _SAME_LINE**0.5
        misses = np.where(is_parallel, self.distances(feet) + np.abs(feet.imag) / _SAME_LINE**0.5, np.inf)
        sources = misses.argmin(axis=1)
        distances = feet.real[np.arange(vertices.size), sources] - np.abs(chords) / 2
        return MovingSides(vertices, chords, self.at(sources, distances) + rates[:, None], self.turning[:, sources])
