"""Shapes as functions of the numbers that a maker gives: what each number is called, and how the shape follows it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.model.geometry import shapes
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.polygon import PolygonProfile, closed_polygon, nearest_copies, periodic_sides

Quantity = Literal["length", "ratio", "angle"]
# A design keeps so much of any depth or thickness, in periods, and of any angle, so that its shape keeps its sides.
LEAST_SIZE = 1e-6
# Apexes and walls stay this many radians from where their sines vanish, and their sides grow without end.
_LEAST_ANGLE = 1e-3


class Parameter(NamedTuple):
    """One number of a shape that may vary.

    Attributes:
        key: Its name in the case file, within the shape's table.
        quantity: A length, in periods; a pure ratio; or an angle, in radians.
        least: The lower end of the range in which it can make a shape.
        most: The upper end.
    """

    key: str
    quantity: Quantity = "length"
    least: float = -math.inf
    most: float = math.inf


_DEPTH = Parameter("depth", least=LEAST_SIZE)


class ParametricShape(ABC):
    """A shape as a function of its `parameters`.

    `values` are the case's own, in periods and radians; shape (parameters,). The methods take any others in that form.
    """

    parameters: Sequence[Parameter]

    def __init__(self, values: Sequence[float] | Real) -> None:
        self.values: Real = np.array(values, float)

    @property
    def sizes(self) -> Real:
        """The size of each parameter, of which a relative error is a share; shape (parameters,)."""
        return np.abs(self.values)

    @abstractmethod
    def build(self, values: Real) -> Any:
        """The profile, or the vertices of a loop. Raises `InputError` if there is none."""

    @abstractmethod
    def jacobian(self, values: Real) -> Array:
        """The derivatives of the Fourier coefficients, or of the vertices x + iy; shape (parameters, those)."""


class Series(ParametricShape):
    """A Fourier profile, by its coefficients A1, B1, A2, B2, ..."""

    def __init__(self, coefficients: Real) -> None:
        super().__init__(coefficients)
        self.parameters = [Parameter(f"{name}.{at}") for at in range(coefficients.size // 2) for name in ("sin", "cos")]

    def build(self, values: Real) -> FourierProfile:
        return FourierProfile(values)

    def jacobian(self, values: Real) -> Real:
        return np.eye(values.size)


class Sinusoid(ParametricShape):
    """A cosine, by its depth from peak to valley."""

    parameters = (Parameter("depth", least=0.0),)

    def build(self, values: Real) -> FourierProfile:
        return shapes.sinusoid(values[0])

    def jacobian(self, values: Real) -> Real:
        return np.array([[0.0, 0.5]])


class Cornered(ParametricShape):
    """A shape of straight sides."""

    @abstractmethod
    def vertices(self, values: Real) -> Complex:
        """The vertices x + iy, for any values: also for those that make no shape, or sides without length."""

    def build(self, values: Real) -> Any:
        vertices = self.vertices(values)
        return PolygonProfile(np.column_stack([vertices.real, vertices.imag]), keeps_straight=True)

    def features(self, values: Real) -> Real:
        """The widths that `min_feature` limits. The shape keeps all its sides while they are above 0.

        By default they are the distances from each vertex to each side that does not end there.
        """
        vertices = self.vertices(values)
        sides = self.sides(vertices)
        # Each vertex, in the period nearest to a side, and in the frame where that side runs from 0 to 1.
        local = nearest_copies(vertices[:, None] - vertices, sides) / np.where(sides, sides, 1e-300)
        distances = np.abs((local - np.clip(local.real, 0, 1)) * sides)
        own = np.eye(vertices.size, dtype=bool)
        return distances[~(own | np.roll(own, 1, axis=0))]

    def sides(self, vertices: Complex) -> Complex:
        """The step from each vertex to the next."""
        return periodic_sides(vertices)


class Echelette(Cornered):
    """A sawtooth, by its blaze angle and its apex angle. The blaze angle keeps its sign as it varies."""

    def __init__(self, blaze_angle: float, apex_angle: float) -> None:
        super().__init__([blaze_angle, apex_angle])
        self._sense = math.copysign(1.0, blaze_angle)
        ends = sorted(self._sense * angle for angle in (LEAST_SIZE, math.pi / 2 - LEAST_SIZE))
        self.parameters = (
            Parameter("blaze_angle", "angle", *ends),
            Parameter("apex_angle", "angle", _LEAST_ANGLE, math.pi),
        )

    def build(self, values: Real) -> PolygonProfile:
        return shapes.echelette(*values)

    def _crest(self, facet: complex) -> Complex:
        """The valley, and the crest as seen from the working facet's foot, if that facet rises so towards +x."""
        return np.array([0, complex(-self._sense * facet.real, facet.imag)])

    def vertices(self, values: Real) -> Complex:
        blaze = abs(values[0])
        apex = values[1]
        facet = math.sin(apex + blaze) / math.sin(apex) * np.exp(1j * blaze)
        # With a positive blaze the working facet falls towards the next period's valley.
        foot = 1 if self._sense > 0 else 0
        return self._crest(facet) + np.array([0, foot])

    def jacobian(self, values: Real) -> Complex:
        blaze = abs(values[0])
        apex = values[1]
        by_blaze = self._sense * np.exp(1j * (apex + 2 * blaze)) / math.sin(apex)
        by_apex = -math.sin(blaze) / math.sin(apex) ** 2 * np.exp(1j * blaze)
        return np.array([self._crest(by_blaze), self._crest(by_apex)])

    def features(self, values: Real) -> Real:
        """The lengths of the facets."""
        blaze = abs(values[0])
        apex = values[1]
        return np.array([math.sin(apex + blaze), math.sin(blaze)]) / math.sin(apex)


class Trapezoid(Cornered):
    """A ridge, by its depth, its duty cycle at half height and its wall angle. Without the last it is lamellar."""

    def __init__(self, values: Sequence[float]) -> None:
        super().__init__(values)
        walls = Parameter("wall_angle", "angle", _LEAST_ANGLE, math.pi - _LEAST_ANGLE)
        self.parameters = (_DEPTH, Parameter("duty_cycle", "ratio", 0.0, 1.0), walls)[: len(values)]

    def build(self, values: Real) -> PolygonProfile:
        return shapes.trapezoid(*values)

    def _lean(self, values: Real) -> float:
        """The run of a wall for a unit rise."""
        return 1 / math.tan(values[2]) if values.size > 2 else 0.0

    def vertices(self, values: Real) -> Complex:
        depth = values[0]
        duty = values[1]
        run = depth * self._lean(values)
        return np.array([0, complex(run, depth), complex(duty, depth), duty + run])

    def jacobian(self, values: Real) -> Complex:
        lean = self._lean(values)
        by_run = np.array([0, 1, 0, 1])
        by_depth = np.array([0, 1j, 1j, 0]) + lean * by_run
        by_duty = np.array([0, 0, 1, 1])
        by_wall_angle = -values[0] * (1 + lean**2) * by_run
        return np.array([by_depth, by_duty, by_wall_angle][: values.size], complex)

    def features(self, values: Real) -> Real:
        """The widths of the ridge and of the gap, each at its top and at its bottom."""
        run = values[0] * self._lean(values)
        return np.add.outer([values[1], 1 - values[1]], [-run, run]).ravel()


class Binary(Cornered):
    """Rectangular ridges of one depth, by that depth and the x of their edges from left to right."""

    def __init__(self, depth: float, edges: Sequence[float]) -> None:
        super().__init__([depth, *edges])
        self.parameters = _DEPTH, *(Parameter(f"edges.{at}") for at in range(len(edges)))
        self._jacobian = np.zeros((1 + len(edges), 2 * len(edges)), complex)
        self._jacobian[0] = np.tile([1j, 1j, 0, 0], len(edges) // 2)
        self._jacobian[1:] = np.roll(np.repeat(np.eye(len(edges)), 2, axis=1), -1, axis=1)

    @property
    def sizes(self) -> Real:
        """The depth; and for an edge, which has no size of its own, the narrower ridge or gap beside it."""
        widths = self.features(self.values)
        return np.append(self.values[0], np.minimum(widths, np.roll(widths, 1)))

    def build(self, values: Real) -> PolygonProfile:
        return shapes.binary(values[0], values[1:].tolist())

    def vertices(self, values: Real) -> Complex:
        vertices = values @ self._jacobian
        vertices[-1] += 1
        return vertices

    def jacobian(self, values: Real) -> Complex:
        return self._jacobian

    def features(self, values: Real) -> Real:
        """The width of each ridge and each gap."""
        return np.diff(values[1:], append=values[1] + 1)


class Polygon(Cornered):
    """A profile of straight sides, by the x and the y of each point in turn."""

    def __init__(self, points: Real) -> None:
        super().__init__(points.ravel())
        self.parameters = [Parameter(f"points.{at}.{axis}") for at in range(len(points)) for axis in (0, 1)]

    @property
    def sizes(self) -> Real:
        """For a point's x, the length of its shorter side; and for its y, the height of the whole shape."""
        lengths = np.abs(self.sides(self.vertices(self.values)))
        heights = np.full(lengths.size, np.ptp(self.values[1::2]))
        return np.column_stack([np.minimum(lengths, np.roll(lengths, 1)), heights]).ravel()

    def vertices(self, values: Real) -> Complex:
        return values[0::2] + 1j * values[1::2]

    def jacobian(self, values: Real) -> Complex:
        return np.kron(np.eye(values.size // 2), [[1], [1j]])


class Loop(Polygon):
    """The closed outline of an inclusion, by the x and the y of each point in turn."""

    def build(self, values: Real) -> Complex:
        return closed_polygon(values.reshape(-1, 2))

    def sides(self, vertices: Complex) -> Complex:
        return np.roll(vertices, -1) - vertices
