"""A structure as a function of named variables, with the derivatives of all that it is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Integers, Real
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.parametric import LEAST_SIZE, Cornered, Parameter, ParametricShape
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.stack import Stack
from hpcgrating.model.structure.structure import COINCIDENT, KinkError, Rates

PROFILE = "profile"


class Varied(NamedTuple):
    """A shape of which some parameters are design variables.

    Attributes:
        parametric: Makes the shape from all its parameters.
        parameters: The numbers, in that shape, of those that vary.
        variables: The numbers of the same in the design's x.
    """

    parametric: ParametricShape
    parameters: Integers
    variables: Integers

    def values(self, x: Real) -> Real:
        """All the shape's parameters at the design x."""
        values = self.parametric.values.copy()
        values[self.parameters] = x[self.variables]
        return values

    def rates(self, x: Real) -> Array:
        """The derivatives of the shape's coefficients, or its vertices x + iy; shape (variables, those)."""
        jacobian = self.parametric.jacobian(self.values(x))
        rates = np.zeros((x.size, jacobian.shape[1]), jacobian.dtype)
        rates[self.variables] = jacobian[self.parameters]
        return rates


def parameters_of(stack: Stack, parametrics: Mapping[str, ParametricShape]) -> dict[str, tuple[Parameter, float]]:
    """Every parameter that can vary and its value, by full name, such as "profile.depth".

    `parametrics` go by their keys in the case, such as "profile".
    """
    found = {
        f"{key}.{parameter.key}": (parameter, value)
        for key, parametric in parametrics.items()
        for parameter, value in zip(parametric.parameters, parametric.values.tolist(), strict=True)
    }
    thickness = Parameter("thickness", least=LEAST_SIZE)
    return found | {
        f"{film.name}.thickness": (thickness, film.thickness) for film in stack.coatings + stack.underlayers
    }


def _size(shape: Any) -> int:
    """How many coefficients or vertices a profile has, or an array of an inclusion's vertices."""
    return shape.coefficients.size if isinstance(shape, FourierProfile) else getattr(shape, "vertices", shape).size


def _thickness_rates(films: Sequence[Any], names: Sequence[str]) -> Real:
    """The derivatives of the films' thicknesses, each 0 or 1; shape (variables, films)."""
    return np.array([[name == f"{film.name}.thickness" for film in films] for name in names], float)


class ParametricStack:
    """Makes the stack and the profile, and their derivatives, from the values x of named variables.

    Attributes:
        stack: The case's own, which gives all that does not vary.
        profile: The case's own, likewise.
        names: The variables' full names, which are keys of `parameters_of`.
        parameters: Each variable's kind of quantity, and the range in which it makes a shape.
        start: The case's own values, in periods and radians; shape (variables,).
        shapes: The shapes that have any variable, by key.
        stack_varies: Whether any variable lies outside the profile.
    """

    def __init__(
        self, stack: Stack, profile: Profile, parametrics: Mapping[str, ParametricShape], names: Sequence[str]
    ) -> None:
        self.stack = stack
        self.profile = profile
        self.names = names
        known = parameters_of(stack, parametrics)
        self._numbers = {name: at for at, name in enumerate(names)}
        self.parameters = [known[name][0] for name in names]
        self.start: Real = np.array([known[name][1] for name in names])
        self.shapes: dict[str, Varied] = {}
        for key, parametric in parametrics.items():
            numbers = np.array([self._numbers.get(f"{key}.{parameter.key}", -1) for parameter in parametric.parameters])
            if (numbers >= 0).any():
                self.shapes[key] = Varied(parametric, np.flatnonzero(numbers >= 0), numbers[numbers >= 0])
        self._coating_rates = _thickness_rates(stack.coatings, names)
        self._underlayer_rates = _thickness_rates(stack.underlayers, names)
        self.stack_varies = not all(name.startswith(f"{PROFILE}.") for name in names)

    @property
    def sizes(self) -> Real:
        """The size of each variable, of which a relative error is a share; shape (variables,)."""
        sizes = np.abs(self.start)
        for parametric, parameters, variables in self.shapes.values():
            sizes[variables] = parametric.sizes[parameters]
        return sizes

    def _shape(self, key: str, x: Real, fixed: Any) -> Any:
        varied = self.shapes.get(key)
        return fixed if varied is None else varied.parametric.build(varied.values(x))

    def _thickness(self, film: Any, x: Real) -> float:
        number = self._numbers.get(f"{film.name}.thickness")
        return film.thickness if number is None else float(x[number])

    def profile_at(self, x: Real) -> Profile:
        """The profile at x. Raises `InputError` if these values make none."""
        return self._shape(PROFILE, x, self.profile)

    def stack_at(self, x: Real) -> Stack:
        """The stack at x; the case's own object if none of it varies."""
        stack = self.stack
        if not self.stack_varies:
            return stack
        coatings = [
            coating._replace(
                thickness=self._thickness(coating, x),
                surface=self._shape(f"{coating.name}.profile", x, coating.surface),
            )
            for coating in stack.coatings
        ]
        underlayers = [film._replace(thickness=self._thickness(film, x)) for film in stack.underlayers]
        inclusions = [part._replace(vertices=self._shape(part.name, x, part.vertices)) for part in stack.inclusions]
        return replace(stack, coatings=tuple(coatings), underlayers=tuple(underlayers), inclusions=tuple(inclusions))

    def _shape_rates(self, key: str, x: Real, shape: Any) -> Array:
        """The derivatives of the coefficients or vertices of a shape as it was built; shape (variables, those)."""
        if key not in self.shapes:
            return np.zeros((x.size, _size(shape)))
        varied = self.shapes[key]
        rates = varied.rates(x)
        if rates.shape[1] == _size(shape) or not isinstance(varied.parametric, Cornered):
            return rates
        # The shape has dropped sides without length, which does no harm as long as they get none.
        vertices = varied.parametric.vertices(varied.values(x))
        vanished = np.abs(varied.parametric.sides(vertices)) <= COINCIDENT
        if (np.roll(rates, -1, axis=1) - rates)[:, vanished].any():
            raise KinkError(f"a side of {key} has no length")
        apart = getattr(shape, "vertices", shape)[:, None] - vertices
        return rates[:, np.abs(apart - np.rint(apart.real)).argmin(axis=1)]

    def rates_at(self, x: Real, stack: Stack, profile: Any) -> Rates:
        """The derivatives by x of all that a structure is built from, given `stack_at(x)` and `profile_at(x)`.

        Raises `KinkError` where a side without length would grow.
        """
        tops = {
            at: self._shape_rates(f"{coating.name}.profile", x, coating.surface)
            for at, coating in enumerate(stack.coatings)
            if coating.surface is not None
        }
        inclusions = [self._shape_rates(part.name, x, part.vertices) for part in stack.inclusions]
        of_profile = self._shape_rates(PROFILE, x, profile)
        return Rates(of_profile, self._coating_rates, tops, self._underlayer_rates, inclusions)
