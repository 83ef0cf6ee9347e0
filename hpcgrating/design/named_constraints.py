"""The constraints on named variables: their bounds, the case's constraints, and what keeps a structure whole."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.design.minimisers.model import Linearisation
from hpcgrating.design.minimisers.quadratic import least_distance
from hpcgrating.design.parametric_stack import PROFILE, ParametricStack
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.constraints import ShapeConstraints
from hpcgrating.model.geometry.parametric import Binary, Cornered, Loop, Polygon
from hpcgrating.model.structure.room import crowding

# Without `min_feature`, the width in periods that any ridge, gap or side keeps.
_LEAST_FEATURE = 1e-4
# A limit may be broken by rounding, and one that no variable moves by a little more.
_ROUNDING = 1e-13
_FIXED_SLACK = 1e-9
# Constraints that lie more than so many scales away are out of a step's reach.
_REACH = 3.0
# The step of the constraints' finite differences, in scales; and the decimals that survive it, where they are linear.
_DIFFERENCE = 1e-6
_LINEAR_DECIMALS = 8
# A point is projected onto the linearised constraints so many times. A step of so many scales shows that they conflict.
_MOST_PROJECTIONS = 25
_ABSURD_STEP = 1e6
# If that fails, the way from a point inside is halved so many times.
_HALVINGS = 20
# The change of all variables, in scales, that shows which features they move.
_TRIAL_SHIFT = 1e-3
# SciPy is given so many of the tightest constraints of a smooth profile.
_SMOOTH_LIMITS = 4


class CaseConstraints(NamedTuple):
    """A case's constraints: `shape` on the profile, and `min_feature`, in periods, on every shape that varies."""

    shape: ShapeConstraints
    min_feature: float | None


class NamedConstraints:
    """The minimiser's `ConstraintSet` for named variables, in periods and radians.

    Args:
        geometry: Makes the shapes from the variables.
        bounds: The least and the largest values; shape (2, variables).
        scales: The variables' units, in which distances are measured; shape (variables,).
        constraints: Those of the case.
        build: Raises `InputError` at a point that has no structure.
    """

    def __init__(
        self,
        geometry: ParametricStack,
        bounds: Real,
        scales: Real,
        constraints: CaseConstraints,
        build: Callable[[Real], object],
    ) -> None:
        self._geometry = geometry
        self.bounds = bounds
        self._scales = scales
        self._build = build
        self._shape_constraints = constraints.shape
        self.min_feature = max(constraints.min_feature or 0.0, _LEAST_FEATURE)
        self._asks_features = constraints.min_feature is not None
        self._cornered = {
            key: shape for key, shape in geometry.shapes.items() if isinstance(shape.parametric, Cornered)
        }
        self._is_linear = not geometry.stack.coatings and all(
            isinstance(shape.parametric, Binary) for shape in self._cornered.values()
        )
        self._constant_gradients: Real | None = None

    @cached_property
    def _moving_features(self) -> dict[str, Array]:
        """For each shape, which of its features the variables change. The others may be as small as they like."""
        start = self._geometry.start
        found = {}
        shifted = start + _TRIAL_SHIFT * self._scales * np.sqrt(np.arange(2, start.size + 2))
        for key, shape in self._cornered.items():
            assert isinstance(shape.parametric, Cornered)
            before, after = (shape.parametric.features(shape.values(x)) for x in (start, shifted))
            found[key] = (np.abs(after - before) > _ROUNDING) | (before > _LEAST_FEATURE)
        return found

    def _of_corners(self, key: str, parametric: Cornered, values: Real) -> Iterator[Real]:
        """The excesses over its constraints, in periods, of one shape of straight sides with these parameters."""
        vertices = parametric.vertices(values)
        varied = self._cornered[key].parameters
        sides = parametric.sides(vertices)
        stack = self._geometry.stack
        # A polygon's odd parameters are its heights.
        stays_a_graph = type(parametric) is Polygon and (varied % 2).all() and sides.real.min() > 0
        if self._asks_features:
            yield self.min_feature - parametric.features(values)
        elif not stays_a_graph:
            yield self.min_feature - parametric.features(values)[self._moving_features[key]]
        if key != PROFILE or isinstance(parametric, Loop):
            return
        if self._shape_constraints.max_depth:
            yield np.subtract.outer(vertices.imag, vertices.imag).ravel() - self._shape_constraints.max_depth
        if slope := self._shape_constraints.max_slope:
            too_steep = np.concatenate([sides.imag - slope * sides.real, -sides.imag - slope * sides.real])
            yield too_steep / math.hypot(1, slope)
        if stack.coatings and stack.coatings[0].growth == "vertical" and stack.coatings[0].surface is None:
            # Such a coating cannot lie under an overhang.
            yield -sides.real

    def _excesses(self, x: Real) -> Real:
        """By how much each limit is broken, but for the bounds and those of a smooth profile."""
        geometry = self._geometry
        parts = [np.empty(0)]
        for key, shape in self._cornered.items():
            assert isinstance(shape.parametric, Cornered)
            parts += self._of_corners(key, shape.parametric, shape.values(x))
        if geometry.stack.coatings:
            parts += crowding(lambda: (geometry.stack_at(x), geometry.profile_at(x)), geometry.stack, geometry.profile)
        return np.concatenate(parts)

    def _differences(self, x: Real, excesses: Real) -> Real:
        """The gradients of the excesses, by finite differences, which are exact enough; shape (excesses, variables)."""
        if self._constant_gradients is not None:
            return self._constant_gradients
        gradients = np.zeros((excesses.size, x.size))
        if excesses.size:
            for at, step in enumerate(np.diag(_DIFFERENCE * self._scales)):
                ends = [(sign, self._excesses(x + sign * step)) for sign in (1, -1)]
                # Where a step changes the number of constraints, only the other way counts.
                rates = [sign * (end - excesses) / step[at] for sign, end in ends if end.size == excesses.size]
                gradients[:, at] = np.mean(rates, axis=0) if rates else 0.0
        if self._is_linear and not self._shape_constraints.max_slope:
            self._constant_gradients = gradients.round(_LINEAR_DECIMALS)
            return self._constant_gradients
        return gradients

    def _of_smooth_profile(self, x: Real) -> Linearisation:
        shape = self._geometry.shapes.get(PROFILE)
        if shape is None or PROFILE in self._cornered:
            return np.empty(0), np.empty((0, x.size)), lambda weights: np.zeros((x.size, x.size))
        rates = shape.rates(x)
        values, gradients, curvature = self._shape_constraints.linearise(
            shape.parametric.build(shape.values(x)).coefficients
        )
        return values, gradients @ rates.T, lambda weights: rates @ curvature(weights) @ rates.T

    def linearise(self, x: Real) -> Linearisation:
        """The constraints within a step's reach of x, and any that are broken. Only a smooth profile's are curved."""
        excesses = self._excesses(x)
        unit = np.eye(x.size)
        of_smooth, gradients, curvature = self._of_smooth_profile(x)
        values = np.concatenate([of_smooth, self.bounds[0] - x, x - self.bounds[1], excesses])
        rows = np.vstack([gradients, -unit, unit, self._differences(x, excesses)])
        reaches = np.linalg.norm(rows * self._scales, axis=1)
        is_kept = np.where(reaches > _FIXED_SLACK, values > -_REACH * reaches, values > _FIXED_SLACK)

        def hessian(weights: Real) -> Real:
            spread = np.zeros(values.size)
            spread[is_kept] = weights
            return curvature(spread[: of_smooth.size])

        return values[is_kept], rows[is_kept], hessian

    def for_scipy(self) -> list[dict[str, Any]]:
        """All constraints but the bounds, as the `constraints` of `scipy.optimize.minimize`.

        Their number must not change from point to point, so missing ones are given as slack.
        """
        count = self._excesses(self.feasible_point).size + _SMOOTH_LIMITS

        def slacks(point: Any) -> tuple[Real, Real]:
            x = np.asarray(point, float)
            excesses = self._excesses(x)
            of_smooth, gradients, _ = self._of_smooth_profile(x)
            values = np.concatenate([excesses, of_smooth, -np.ones(count)])
            rows = np.vstack([self._differences(x, excesses), gradients, np.zeros((count, x.size))])
            return -values[:count], -rows[:count]

        return [{"type": "ineq", "fun": lambda x: slacks(x)[0], "jac": lambda x: slacks(x)[1]}]

    def _projected(self, x: Real) -> Real | None:
        """The nearest point within the constraints, if one is found from here."""
        for _ in range(_MOST_PROJECTIONS):
            x = np.clip(x, *self.bounds)
            values, rows, _ = self.linearise(x)
            if values.max(initial=0.0) <= _ROUNDING:
                return x if self._can_build(x) else None
            with np.errstate(all="ignore"):
                step = least_distance(rows * self._scales, values)[0]
            if not np.abs(step).max() < _ABSURD_STEP:
                return None
            x = x + step * self._scales
        return None

    def _can_build(self, x: Real) -> bool:
        try:
            self._build(x)
        except InputError:
            return False
        return True

    def hold_at(self, x: Real) -> bool:
        """Whether x meets every limit, and has a structure."""
        return self.linearise(x)[0].max(initial=0.0) <= _ROUNDING and self._can_build(x)

    @cached_property
    def feasible_point(self) -> Real:
        """A point within the constraints: the case's own, or the nearest. Raises `InputError` if none is found."""
        for start in (self._geometry.start, self.bounds.mean(axis=0)):
            if (found := self._projected(start)) is not None:
                return found
        raise InputError(
            "variables: no structure near the case's own lies within their bounds and meets [constraints]; "
            "widen the bounds, loosen the constraints, or start from values that meet them"
        )

    def restore(self, x: Real) -> Real:
        """A point near x that meets every limit: its projection, or else one on the way to `feasible_point`."""
        if (found := self._projected(x)) is not None:
            return found
        inside = self.feasible_point
        outside = np.clip(x, *self.bounds)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if self.hold_at(middle):
                inside = middle
            else:
                outside = middle
        return inside
