"""How the surfaces of a smooth stack move with the design variables.

A surface is the graph of a height g(x). Its velocities are ∂g/∂v_i, and its accelerations ∂²g/∂v_i∂v_j, at fixed x.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.model.geometry.fourier import HEIGHT, FourierProfile, basis, basis_on_grid

# Valleys whose heights differ by less than this are equally deep.
_EQUALLY_DEEP = 1e-13
# A valley that bends by less than this share of the profile's bound has a level bottom.
_LEVEL_BOTTOM = 1e-7
# Valleys whose velocities differ by less than this move together.
_SAME_VELOCITY = 1e-9
# The search for the feet of normals ends when they arrive this near, or after so many steps.
_FOOT_MISS = 1e-15
_FOOT_STEPS = 100
# The points that stand for the valleys of a flat profile. The last is one that no symmetry singles out.
_ON_A_FLAT = (0.0, 0.5, 0.1**0.5)


def points_for_mean(harmonics: int) -> int:
    """The number of equally spaced points from which the mean velocity of a surface is taken."""
    return 4 * harmonics + 16


class Motion(ABC):
    """How one smooth surface moves with the variables.

    Attributes:
        linear: Whether the accelerations are all zero.
    """

    linear: bool

    @abstractmethod
    def velocities(self, x: Real, derivative: int = 0) -> Real:
        """The velocities, or with `derivative` 1 their slopes; shape (variables, x)."""

    @abstractmethod
    def accelerations(self, x: Real, weights: Array) -> Array:
        """The accelerations at x, summed with each row of `weights` (rows, x); shape (rows, variables, variables)."""

    def on_grid(self, points: int) -> Complex:
        """The velocities at x = j/points; shape (variables, points).

        They are complex, to spare a conversion in every product with a field.
        """
        return self.velocities(np.arange(points) / points).astype(complex)


class Harmonics(Motion):
    """The motion of a Fourier series whose coefficients are linear in the variables.

    `rates` has the shape (variables, coefficients). Without it the variables are the coefficients themselves.
    """

    linear = True

    def __init__(self, harmonics: int, rates: Real | None = None) -> None:
        self._harmonics = harmonics
        self._rates = rates

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        functions = basis(self._harmonics, x, derivative)
        return functions if self._rates is None else self._rates @ functions

    def accelerations(self, x: Real, weights: Array) -> Array:
        variables = 2 * self._harmonics if self._rates is None else len(self._rates)
        return np.zeros((len(weights), variables, variables))

    def on_grid(self, points: int) -> Complex:
        functions = basis_on_grid(self._harmonics, points)
        return functions if self._rates is None else self._rates @ functions


class Raised(Motion):
    """Another motion, with a rise of the whole surface at the given `rates`; shape (variables,)."""

    def __init__(self, motion: Motion, rates: Real) -> None:
        if isinstance(motion, Raised):
            rates = rates + motion._rates
            motion = motion._motion
        self._motion: Motion = motion
        self._rates: Real = rates
        self.linear = motion.linear

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        return self._motion.velocities(x, derivative) + (0.0 if derivative else self._rates[:, None])

    def accelerations(self, x: Real, weights: Array) -> Array:
        return self._motion.accelerations(x, weights)

    def on_grid(self, points: int) -> Complex:
        return self._motion.on_grid(points) + self._rates[:, None]


def feet_of_normals(beneath: FourierProfile, thickness: float, x: Real) -> Real:
    """The x on a profile from which the normals start that arrive, a thickness further on, at these x.

    They are found by Newton's method, with bisection where that would leave its bracket.
    """
    low = x - thickness
    high = x + thickness
    foot = x
    for _ in range(_FOOT_STEPS):
        _, slope, bend, _, _ = beneath.derivatives(foot)
        stretch = np.hypot(1, slope)
        miss = foot - thickness * slope / stretch - x
        if np.abs(miss).max() < _FOOT_MISS:
            break
        low = np.where(miss < 0, foot, low)
        high = np.where(miss > 0, foot, high)
        newton = foot - miss / (1 - thickness * bend / stretch**3)
        foot = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return foot


class AlongNormals(Motion):
    """The motion of a surface that has grown by the thickness t along the normals of f.

    It is the envelope g(X) = max_x f(x) + √(t² - (X - x)²). So its velocity is that at the foot x of the normal, and
    the foot's own drift adds to its acceleration.

    Args:
        beneath: f.
        motion: That of f.
        thickness: t, in periods.
        rates: The velocities of t; shape (variables,).
    """

    linear = False

    def __init__(self, beneath: FourierProfile, motion: Motion, thickness: float, rates: Real) -> None:
        self._beneath = beneath
        self._motion = motion
        self._thickness = thickness
        self._rates = rates

    def _feet(self, x: Real) -> tuple[Real, Real, Real]:
        """The feet, and f' and f'' there."""
        foot = feet_of_normals(self._beneath, self._thickness, x)
        _, slope, bend, _, _ = self._beneath.derivatives(foot)
        return foot, slope, bend

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        foot, slope, bend = self._feet(x)
        stretch = np.hypot(1, slope)
        if not derivative:
            return self._motion.velocities(foot) + np.outer(self._rates, stretch)
        spreading = 1 - self._thickness * bend / stretch**3
        return (self._motion.velocities(foot, 1) + np.outer(self._rates, slope * bend / stretch)) / spreading

    def accelerations(self, x: Real, weights: Array) -> Array:
        foot, slope, bend = self._feet(x)
        stretch = np.hypot(1, slope)
        thickness = self._thickness
        lever = thickness / stretch**3
        tilts = self._motion.velocities(foot, 1) + np.outer(self._rates, slope * stretch**2 / thickness)
        drift = (tilts * (weights * lever / (1 - lever * bend))[:, None]) @ tilts.T
        at_fixed_foot = (weights @ (slope**2 * stretch / thickness))[:, None, None] * np.outer(self._rates, self._rates)
        return self._motion.accelerations(foot, weights) + drift - at_fixed_foot


class OverMean(Motion):
    """The motion of a surface that has one of its `own`, and also follows the mean height of the one `beneath`.

    `harmonics` is the number that the surface beneath has.
    """

    def __init__(self, own: Motion, beneath: Motion, harmonics: int) -> None:
        self._own = own
        self._beneath = beneath
        self.linear = beneath.linear
        points = points_for_mean(harmonics)
        self._grid = np.arange(points) / points

    def velocities(self, x: Real, derivative: int = 0) -> Real:
        mean = self._beneath.velocities(self._grid).mean(axis=1, keepdims=True)
        return self._own.velocities(x, derivative) + (0.0 if derivative else mean)

    def accelerations(self, x: Real, weights: Array) -> Array:
        spread = np.outer(weights.sum(axis=1), np.full(self._grid.size, 1 / self._grid.size))
        return self._beneath.accelerations(self._grid, spread)


class Lift(NamedTuple):
    """How one height moves with the variables.

    Attributes:
        velocity: Its gradient; shape (variables,).
        acceleration: Its Hessian; shape (variables, variables).
        at_kink: Whether it has a kink here. The other two are then those of one branch.
    """

    velocity: Real
    acceleration: Real
    at_kink: bool


def lowest_point(profile: FourierProfile, motion: Motion) -> Lift:
    """How the least height of a profile moves, if its motion is linear.

    Where valleys are equally deep it has a kink. One of them is followed then: their mean could look stationary.
    """
    x = profile.extrema(HEIGHT) if profile.coefficients.any() else np.array(_ON_A_FLAT)
    heights, _, bends, _, _ = profile.derivatives(x)
    deepest = np.flatnonzero(heights <= heights.min() + _EQUALLY_DEEP)
    velocities = motion.velocities(x[deepest])
    bend = bends[deepest[0]]
    slopes = motion.velocities(x[deepest[:1]], 1)
    # In a valley with no curvature, the lowest point jumps at the least touch.
    pointed = bend > _LEVEL_BOTTOM * profile.bend_bound
    acceleration = -slopes @ slopes.T / (bend if pointed else np.inf)
    at_kink = np.ptp(velocities, axis=1).max() > _SAME_VELOCITY or (not pointed and slopes.any())
    return Lift(velocities[:, 0], acceleration, bool(at_kink))
