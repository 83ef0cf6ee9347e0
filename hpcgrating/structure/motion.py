"""How the surfaces of a smooth stack move with the design variables.

A surface is the graph of a height g(x). Its velocities are ∂g/∂v_i, and its accelerations ∂²g/∂v_i∂v_j, at fixed x.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Array, Complex, Real
from hpcgrating.geometry.fourier import HEIGHT, FourierProfile, basis, basis_on_grid

_EQUALLY_DEEP, _LEVEL_BOTTOM = 1e-13, 1e-7


class Motion(ABC):
    # Whether the accelerations are all zero.
    linear: bool

    @abstractmethod
    def velocities(self, x: Real, derivative: int = 0) -> Real:
        """The velocities, or with `derivative` 1 their slopes; shape (variables, x)."""

    @abstractmethod
    def accelerations(self, x: Real, weights: Array) -> Array:
        """Σ_x weights[row, x]·acceleration(x); shape (rows, variables, variables)."""

    def on_grid(self, points: int) -> Complex:
        """The velocities at x = j/points; complex, to spare a conversion in every product with a field."""
        return self.velocities(np.arange(points) / points).astype(complex)


class Harmonics(Motion):
    """The profile itself, whose variables are its Fourier coefficients."""

    linear = True

    def __init__(self, harmonics: int) -> None:
        self._harmonics = harmonics

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        return basis(self._harmonics, x, derivative)

    def accelerations(self, x: Real, weights: Array) -> Array:
        return np.zeros((len(weights), 2 * self._harmonics, 2 * self._harmonics))

    def on_grid(self, points: int) -> Complex:
        return basis_on_grid(self._harmonics, points)


def feet(beneath: FourierProfile, thickness: float, x: Real) -> Real:
    """Where on a profile the normals start that arrive, a thickness further on, at these x."""
    low, high, foot = x - thickness, x + thickness, x
    for _ in range(100):
        _, slope, bend, _, _ = beneath.derivatives(foot)
        stretch = np.hypot(1, slope)
        miss = foot - thickness * slope / stretch - x
        if np.abs(miss).max() < 1e-15:
            break
        low, high = np.where(miss < 0, foot, low), np.where(miss > 0, foot, high)
        newton = foot - miss / (1 - thickness * bend / stretch**3)
        foot = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return foot


class AlongNormals(Motion):
    """A surface grown along the normals of f. It is the envelope g(X) = max_x f(x) + √(t² - (X - x)²).

    So its velocity is that at the foot x of the normal, and the foot's own drift adds to its acceleration.
    """

    linear = False

    def __init__(self, beneath: FourierProfile, motion: Motion, thickness: float) -> None:
        self._beneath, self._motion, self._thickness = beneath, motion, thickness

    def _feet(self, x: Real) -> tuple[Real, Real, Real]:
        """The feet, dX/dx there, and t/(1 + f'²)^(3/2)."""
        foot = feet(self._beneath, self._thickness, x)
        _, slope, bend, _, _ = self._beneath.derivatives(foot)
        lever = self._thickness / (1 + slope**2) ** 1.5
        return foot, 1 - lever * bend, lever

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        foot, spreading, _ = self._feet(x)
        return self._motion.velocities(foot, derivative) / spreading**derivative

    def accelerations(self, x: Real, weights: Array) -> Array:
        foot, spreading, lever = self._feet(x)
        slopes = self._motion.velocities(foot, 1)
        drift = (slopes * (weights * lever / spreading)[:, None]) @ slopes.T
        return self._motion.accelerations(foot, weights) + drift


class MeanOf(Motion):
    """A surface of its own shape, which keeps its distance from the mean height of the one beneath."""

    def __init__(self, beneath: Motion, harmonics: int) -> None:
        self._beneath, self.linear = beneath, beneath.linear
        points = 4 * harmonics + 16
        self._grid = np.arange(points) / points

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        mean = self._beneath.velocities(self._grid).mean(axis=1)
        return np.outer(mean, np.full(x.size, 0.0 if derivative else 1.0))

    def accelerations(self, x: Real, weights: Array) -> Array:
        spread = np.outer(weights.sum(axis=1), np.full(self._grid.size, 1 / self._grid.size))
        return self._beneath.accelerations(self._grid, spread)


class Lift(NamedTuple):
    """The gradient and the Hessian of one height in the variables. At a kink they are those of one branch."""

    velocity: Real
    acceleration: Real
    at_kink: bool


def lowest_point(profile: FourierProfile) -> tuple[float, Lift]:
    """The least height, and how it moves.

    Where valleys are equally deep it has a kink. One of them is followed then: their mean could look stationary.
    """
    x = profile.extrema(HEIGHT) if profile.coefficients.any() else np.array([0.0, 0.5])
    heights, _, bends, _, _ = profile.derivatives(x)
    deepest = np.flatnonzero(heights <= heights.min() + _EQUALLY_DEEP)
    place, bend = x[deepest[:1]], bends[deepest[0]]
    slopes = basis(profile.harmonics, place, 1)
    # In a valley with no curvature, the lowest point jumps at the least touch.
    pointed = bend > _LEVEL_BOTTOM * profile.bend_bound
    acceleration = -slopes @ slopes.T / (bend if pointed else np.inf)
    return float(heights.min()), Lift(
        basis(profile.harmonics, place)[:, 0], acceleration, deepest.size > 1 or not pointed
    )
