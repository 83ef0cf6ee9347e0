"""The variables that a case names in its [variables] table."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Integers, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.design.bars import Bars
from hpcgrating.design.named_constraints import CaseConstraints, NamedConstraints
from hpcgrating.design.parameterisation import Parameterisation, shift_distances
from hpcgrating.design.parametric_stack import PROFILE, ParametricStack
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.parametric import Binary, Polygon, Series
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.building import build_structure
from hpcgrating.model.structure.stack import Stack, UnbuildableError
from hpcgrating.model.structure.structure import Rates, Structure

# A kink is left by this share of each variable's scale. Lines then lie well beyond rounding from each other.
_NUDGE = 1e-5
_NUDGES_TRIED = 8
# Even steps raised to this power have no simple ratios, so that no two nudges cancel.
_UNEVEN_POWER = 1.7
# Stands for the range of a variable whose bounds coincide.
_LEAST_RANGE = 1e-9
# In a recombined start each variable comes from the second design with the first chance, and gets noise with the
# second. The noise's spread is so many scales.
_CHANCE_OF_SECOND = 0.2
_CHANCE_OF_NOISE = 0.6
_NOISE_SCALES = (0.3, 2)
# A level is trusted over a scale divided by this.
_STEPS_PER_SCALE = 7
# Two points are one design within so many scales.
_SAME_IN_SCALES = 0.2


class Strides(NamedTuple):
    """The changes of a height and of a place along x that turn the light's phases by about a radian."""

    up: float
    along: float


class _VariationAt:
    """The `Variation` of the structure at x."""

    def __init__(self, parameterisation: "NamedVariables", x: Real, stack: Stack, profile: Profile) -> None:
        self._parameterisation = parameterisation
        self._x = x
        self._built = (stack, profile)
        self.names: Sequence[str] = parameterisation.names
        self.scales: Real = parameterisation.scales

    @cached_property
    def rates(self) -> Rates:
        return self._parameterisation.geometry.rates_at(self._x, *self._built)

    def displaced(self, step: Real) -> Structure:
        return self._parameterisation.build(self._x + step)

    def nudged(self) -> Structure:
        """A structure just off a kink: towards the inside of the bounds, or some other way if that is barred."""
        random = np.random.default_rng(0)
        signs = np.where(self._x > self._parameterisation.constraints.bounds.mean(axis=0), -1.0, 1.0)
        for _ in range(_NUDGES_TRIED):
            shares = random.permutation(np.linspace(1, 2, self._x.size) ** _UNEVEN_POWER)
            with contextlib.suppress(InputError):
                return self.displaced(_NUDGE * self.scales * signs * shares)
            signs = random.choice([-1.0, 1.0], self._x.size)
        raise InputError("variables: they cannot move from here, since no structure nearby can be built")


class NamedVariables(Parameterisation):
    """The variables that a case names, such as depths, edges and thicknesses.

    Args:
        geometry: Makes the stack and the profile from the variables.
        bounds: The least and the largest values; shape (2, variables). They are narrowed to where the shapes keep their
            sides.
        constraints: The case's further constraints.
        strides: The lengths from which the variables' scales are taken.
    """

    constraints: NamedConstraints
    scales: Real

    def __init__(self, geometry: ParametricStack, bounds: Real, constraints: CaseConstraints, strides: Strides) -> None:
        super().__init__()
        self.geometry = geometry
        self.names = geometry.names
        self.start = geometry.start
        self.dimension = len(geometry.names)
        least = [parameter.least for parameter in geometry.parameters]
        most = [parameter.most for parameter in geometry.parameters]
        bounds = np.clip(bounds, least, most)
        self.scales = self._scales_for(bounds, strides)
        self.constraints = NamedConstraints(geometry, bounds, self.scales, constraints, self.structure)
        self._depths = [at for at, name in enumerate(self.names) if name.endswith(".depth")]
        edges = self._all_of(Binary, slice(1, None))
        self.bars = None if edges is None else Bars(edges, self.constraints.min_feature)

    def _scales_for(self, bounds: Real, strides: Strides) -> Real:
        """The change of each variable that moves its shape by a stride, or half its range if less; as a power of 2."""
        speeds = np.full(self.size, 1 / strides.up)
        for shape in self.geometry.shapes.values():
            rates = shape.rates(np.clip(self.geometry.start, *bounds))[shape.variables]
            across, up = (rates.real, rates.imag) if np.iscomplexobj(rates) else (0 * rates, rates)
            speeds[shape.variables] = np.hypot(across / strides.along, up / strides.up).max(axis=1)
        ranges = np.maximum(bounds[1] - bounds[0], _LEAST_RANGE)
        return 2.0 ** np.round(np.log2(1 / np.maximum(speeds, 2 / ranges)))

    def _all_of(self, kind: type, parameters: slice) -> Integers | None:
        """The variables that are some parameters of a profile of this kind, if all of those vary."""
        shape = self.geometry.shapes.get(PROFILE)
        if shape is None or type(shape.parametric) is not kind:
            return None
        numbers = np.full(shape.parametric.values.size, -1)
        numbers[shape.parameters] = shape.variables
        return numbers[parameters] if (numbers[parameters] >= 0).all() else None

    def build(self, x: Real) -> Structure:
        try:
            stack = self.geometry.stack_at(x)
            profile = self.geometry.profile_at(x)
        except InputError as error:
            raise UnbuildableError(f"variables: {error}") from error
        vanished = [f"{film.name}.thickness" for film in stack.coatings + stack.underlayers if film.thickness <= 0]
        vanished += [self.names[at] for at in self._depths if x[at] < 0]
        if vanished:
            raise UnbuildableError(f"variables: {vanished[0]} must stay above 0")
        structure = build_structure(stack, profile)
        structure.variation = _VariationAt(self, x.copy(), stack, profile)
        return structure

    def profile(self, x: Real) -> Profile:
        return self.geometry.profile_at(x)

    @cached_property
    def typical(self) -> Structure:  # type: ignore[override]
        return self.build(self.constraints.feasible_point)

    @property
    def plainest(self) -> Real:
        return self.constraints.feasible_point

    def error_bounds(self, relative: float, length: float, angle: float) -> Real:
        is_angle = [parameter.quantity == "angle" for parameter in self.geometry.parameters]
        return relative * self.geometry.sizes + np.where(is_angle, angle, length)

    def trusted_step(self, wavenumber: float) -> Real:
        return self.scales / _STEPS_PER_SCALE

    def for_scipy(self) -> tuple[Real, list[dict[str, Any]]]:
        return self.constraints.bounds, self.constraints.for_scipy()

    def random_start(self, seed: int, deepest: float) -> Real:
        start = self.start.copy()
        if (profile := self.geometry.shapes.get(PROFILE)) is not None:
            list_entries = [at for at in profile.variables if self.names[at][-1].isdecimal()]
            start[list_entries] = self.from_cube(np.random.default_rng(seed).random(self.dimension))[list_entries]
        return start

    def from_cube(self, point: Real) -> Real:
        """A start within the constraints, from a point of the unit cube.

        It is even within the bounds; but edges and the x of points ascend, and harmonics fall as a sawtooth's do.
        """
        low, high = self.constraints.bounds
        shares = point.copy()
        for shape in self.geometry.shapes.values():
            if isinstance(shape.parametric, Series):
                harmonics = shape.parameters // 2 + 1
                shares[shape.variables] = 0.5 + (point[shape.variables] - 0.5) / harmonics
        x = low + (high - low) * shares
        if self.bars is not None:
            x[self.bars.edges] = self.bars.from_cube(point[self.bars.edges])
        if (places := self._all_of(Polygon, slice(0, None, 2))) is not None:
            x[places] = np.sort(x[places])
        return self.constraints.restore(x)

    def recombined(self, first: Real, second: Real, random: np.random.Generator) -> Real:
        noise = self.scales * random.normal(size=self.size) * random.uniform(*_NOISE_SCALES)
        has_noise = random.random(self.size) < _CHANCE_OF_NOISE
        from_second = random.random(self.size) < _CHANCE_OF_SECOND
        x = np.where(from_second, second, first) + noise * has_noise
        if self.bars is not None:
            edges = self.bars.edges
            x[edges] = self.bars.mutated(first[edges], random)
        return x

    def are_alike(self, reference: Real, others: Real, up_to_shifts: bool) -> Array:
        differences: Any = (others - reference) / self.scales
        if up_to_shifts and self.bars is not None:
            edges = self.bars.edges
            differences[:, edges] = 0
            differences[:, edges[0]] = self.bars.distances(reference[edges], others[:, edges]) / self.scales[edges[0]]
        if up_to_shifts and (series := self._all_of(Series, slice(None))) is not None:
            differences[:, series] = 0
            differences[:, series[0]] = shift_distances(reference[series], others[:, series]) / self.scales[series[0]]
        return np.linalg.norm(differences, axis=1) <= _SAME_IN_SCALES
