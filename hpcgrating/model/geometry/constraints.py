"""Constraints on the depth, slope and curvature of a Fourier profile, and on its height under another.

Each limit is a maximum over x, and so has kinks. It is given to the optimiser as one smooth constraint for each local
extremum (for depth, each pair of a peak and a valley), whose curvature accounts for the extremum's own movement.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import CURVATURE, HEIGHT, SLOPE, FourierProfile, basis, difference

# The optimiser is given at most so many constraints, the tightest.
_MOST_CONSTRAINTS = 400
# A limit is looked at once a quick bound exceeds the first share of it. Its extrema count from the second share up.
_BOUND_SHARE = 0.5
_EXTREMUM_SHARE = 0.3
# The least |q_xx| of an extremum, so that a flat one has a finite Hessian.
_LEAST_SHARPNESS = 1e-9
# A profile is well within its constraints below this usage. Under a ceiling, these shares of it are tried.
_WELL_WITHIN = 0.95
_CEILING_SHARES = (0.0, 0.5, 0.75, 0.9, 1.0)
# Flattening aims just inside the constraints. Curvature can fall more slowly than the height, so each try is bolder.
_JUST_INSIDE = 1 - 1e-15
_POWER_GROWTH = 1.3
# Bisections for the deepest profile on which the coatings can be built.
_HALVINGS = 10
# Values, shape (n,); their gradients, (n, coefficients); and the sum of their Hessians with n given weights.
_Group = tuple[Real, Real, Callable[[Real], Real]]


def _moving_extrema(mixed: Real, second: Real, weights: Real) -> Real:
    """What an extremum's drift adds to its Hessian: q_cx q_cx^T/|q_xx|, for maxima and negated minima alike."""
    return (mixed * (weights / np.maximum(np.abs(second), _LEAST_SHARPNESS))) @ mixed.T


def _depths(profile: FourierProfile, limit: float) -> _Group:
    """The heights of peaks above valleys, for the pairs that come anywhere near the limit."""
    x = profile.extrema(HEIGHT)
    heights, _, bends, _, _ = profile.derivatives(x)
    depths = np.where(bends <= 0, heights, -np.inf)[:, None] - np.where(bends >= 0, heights, np.inf)
    peak, valley = (depths > _EXTREMUM_SHARE * limit).nonzero()
    functions = basis(profile.harmonics, x).T

    def hessian(weights: Real) -> Real:
        each = np.bincount(peak, weights, x.size) + np.bincount(valley, weights, x.size)
        return _moving_extrema(basis(profile.harmonics, x, 1), bends, each)

    return depths[peak, valley], functions.take(peak, axis=0) - functions.take(valley, axis=0), hessian


def _slopes(profile: FourierProfile, limit: float) -> _Group:
    """The local maxima of |f'| that come anywhere near the limit."""
    x = profile.extrema(SLOPE)
    _, slopes, _, third, _ = profile.derivatives(x)
    steep = (slopes * third <= 0) & (np.abs(slopes) > _EXTREMUM_SHARE * limit)
    x = x[steep]
    slopes = slopes[steep]
    third = third[steep]
    gradients = (np.sign(slopes) * basis(profile.harmonics, x, 1)).T
    return np.abs(slopes), gradients, lambda weights: _moving_extrema(basis(profile.harmonics, x, 2), third, weights)


def _curvatures(profile: FourierProfile, limit: float, valleys_only: bool = False) -> _Group:
    """The local maxima of |curvature| that come anywhere near the limit."""
    x = profile.extrema(CURVATURE)
    _, f1, f2, f3, f4 = profile.derivatives(x)
    # The curvature is f''·w(f'). w1 and w2 are the derivatives of w, and `second` is the curvature's second by x.
    stretch = 1 + f1**2
    w = stretch**-1.5
    w1 = -3 * f1 * stretch**-2.5
    w2 = (12 * f1**2 - 3) * stretch**-3.5
    second = f4 * w + 3 * f2 * f3 * w1 + f2**3 * w2
    curvatures = f2 * w if valleys_only else np.abs(f2 * w)
    sharp = (f2 * second <= 0) & (curvatures > _EXTREMUM_SHARE * limit)
    x, f2, f3, w, w1, w2, second = (values[sharp] for values in (x, f2, f3, w, w1, w2, second))
    b1, b2, b3 = (basis(profile.harmonics, x, derivative) for derivative in (1, 2, 3))

    def hessian(weights: Real) -> Real:
        signed = weights * np.sign(f2)
        cross = (b1 * (signed * w1)) @ b2.T
        mixed = w * b3 + 2 * f2 * w1 * b2 + (f3 * w1 + f2**2 * w2) * b1
        return cross + cross.T + (b1 * (signed * f2 * w2)) @ b1.T + _moving_extrema(mixed, second, weights)

    return np.abs(f2 * w), (np.sign(f2) * (w * b2 + f2 * w1 * b1)).T, hessian


class Ceiling(NamedTuple):
    """The top of a coating with a shape of its own, height + shape(x) in periods, which the profile stays under.

    Where that does not settle whether the coatings can be built, `fits` does. Only `ShapeLimits.restore` heeds that.
    """

    shape: FourierProfile
    height: float
    fits: Callable[[FourierProfile], bool] | None = None

    def excesses(self, profile: FourierProfile) -> _Group:
        """The local maxima of the profile less the shape, which may be at most `height`, with their derivatives."""
        excess = difference(profile, self.shape)
        x = excess.extrema(HEIGHT)
        heights, _, bends, _, _ = excess.derivatives(x)
        near = (bends <= 0) & (heights > _EXTREMUM_SHARE * self.height)
        slopes = basis(profile.harmonics, x[near], 1)
        return (
            heights[near],
            basis(profile.harmonics, x[near]).T,
            lambda weights: _moving_extrema(slopes, bends[near], weights),
        )


@dataclass(frozen=True)
class ShapeConstraints:
    """The constraints on a Fourier profile, whose coefficients are the x of its methods. None is no limit.

    Attributes:
        max_depth: From peak to valley, in periods.
        max_slope: The largest |dy/dx|.
        min_radius: The least radius of curvature, in periods.
        min_valley_radius: The same for valleys alone, which coatings that grow along the normal need.
        ceiling: The top of a coating, which the profile must stay under.
    """

    max_depth: float | None = None
    max_slope: float | None = None
    min_radius: float | None = None
    min_valley_radius: float | None = None
    ceiling: Ceiling | None = None

    def _groups(self, profile: FourierProfile) -> Iterator[tuple[float, _Group]]:
        """Each limit that may be near, with the extrema that it bounds."""
        for limit, bound, build in (
            (self.max_depth, profile.depth_bound, _depths),
            (self.max_slope, profile.slope_bound, _slopes),
            (self.min_radius and 1 / self.min_radius, profile.bend_bound, _curvatures),
        ):
            if limit and bound > _BOUND_SHARE * limit:
                yield limit, build(profile, limit)
        yield from self._for_coatings(profile)

    def _for_coatings(self, profile: FourierProfile) -> Iterator[tuple[float, _Group]]:
        if self.min_valley_radius and profile.bend_bound * self.min_valley_radius > _BOUND_SHARE:
            yield 1 / self.min_valley_radius, _curvatures(profile, 1 / self.min_valley_radius, valleys_only=True)
        if self.ceiling:
            yield self.ceiling.height, self.ceiling.excesses(profile)

    def linearise(self, x: Real) -> _Group:
        """The constraints quantity/limit - 1 ≤ 0 that are not far from binding, tightest first.

        Returns their values, their gradients as rows, and a function that sums their Hessians with given weights.
        """
        groups = list(self._groups(FourierProfile(x)))
        if not groups:
            return np.empty(0), np.empty((0, x.size)), lambda weights: np.zeros((x.size, x.size))
        values = np.concatenate([group[0] / limit - 1 for limit, group in groups])
        gradients = np.concatenate([group[1] / limit for limit, group in groups])
        kept = (-values).argsort(kind="stable")[:_MOST_CONSTRAINTS]

        def hessian(weights: Real) -> Real:
            spread = np.zeros(values.size)
            total = np.zeros((x.size, x.size))
            start = 0
            spread[kept] = weights
            for limit, (quantities, _, part) in groups:
                total += part(spread[start : start + quantities.size] / limit)
                start += quantities.size
            return total

        return values[kept], gradients[kept], hessian

    def usage(self, x: Real) -> float:
        """The largest ratio of a quantity to its limit, or 0 where quick bounds show that all are met."""
        profile = FourierProfile(x)
        ratios = [0.0]
        if self.max_depth and profile.depth_bound > self.max_depth:
            ratios.append(profile.depth / self.max_depth)
        if self.max_slope and profile.slope_bound > self.max_slope:
            ratios.append(profile.max_slope / self.max_slope)
        if self.min_radius and profile.bend_bound * self.min_radius > 1:
            ratios.append(profile.max_curvature * self.min_radius)
        return max(ratios + [group[0].max(initial=0.0) / limit for limit, group in self._for_coatings(profile)])

    def _fits(self, x: Real) -> bool:
        return self.ceiling is None or self.ceiling.fits is None or self.ceiling.fits(FourierProfile(x))

    def _feasible_point(self, size: int) -> Real:
        """A profile well within the constraints: the flat one, unless a ceiling dips through that."""
        shape = np.zeros(size)
        if self.ceiling is None:
            return shape
        given = self.ceiling.shape.coefficients[:size]
        shape[: given.size] = given
        for share in _CEILING_SHARES:
            if self.usage(share * shape) < _WELL_WITHIN and self._fits(share * shape):
                return share * shape
        raise InputError(
            "no profile near a coating's own top lies under it and within the constraints; make that coating thicker, "
            "or give the profile more harmonics or looser constraints"
        )

    def restore(self, x: Real) -> Real:
        """The coefficients of the profile, flattened until it meets every limit; x itself if it does."""
        usage = self.usage(x)
        if usage <= 1 and self._fits(x):
            return x
        feasible_point = self._feasible_point(x.size)
        power = 1.0
        while usage > 1:
            x = feasible_point + (x - feasible_point) * (_JUST_INSIDE / usage**power)
            usage = self.usage(x)
            power *= _POWER_GROWTH
        if self._fits(x):
            return x
        low = 0.0
        high = 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if self._fits(feasible_point + middle * (x - feasible_point)):
                low = middle
            else:
                high = middle
        return feasible_point + low * (x - feasible_point)
