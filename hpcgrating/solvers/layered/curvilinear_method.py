"""The curvilinear method, for a profile without walls under films that repeat its shape. It is exact in height.

On a smooth profile it converges exponentially, in any material. It loses all its digits once sides are much steeper
than grazing light; the balance of energy then shows that.

This module chooses the orders and the rule along the profile. `parallel_faces` has the equations.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.memory import TABLES
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.segments import kinds_of
from hpcgrating.model.structure.stack import SUBSTRATE
from hpcgrating.model.structure.structure import Structure
from hpcgrating.model.structure.surfaces import SmoothSurface, Surface
from hpcgrating.solvers.batch import Job
from hpcgrating.solvers.layered.cascade import Powers
from hpcgrating.solvers.layered.curvilinear_derivatives import CurvilinearResponse
from hpcgrating.solvers.layered.method import EIGEN_PRODUCTS, PRODUCT, LayeredMethod
from hpcgrating.solvers.layered.parallel_faces import Coordinates, Curve, Faces, Film, coordinates_on, solve_films
from hpcgrating.solvers.layered.window import (
    BEST_GAIN,
    WEAK_CONTRAST,
    Windows,
    contrast_of,
    last_level_on_corners,
    margin_for_harmonics,
    margin_on_corners,
)
from hpcgrating.solvers.method import Demand
from hpcgrating.solvers.response import Response
from hpcgrating.solvers.settings import Resources

# The steepest side, as a slope.
_STEEPEST = 10.0
# At corners the error was found to reach one and a half times the last change, and four times at a strong contrast.
_MARGIN_ON_CORNERS = 3.0
_STRONG_MARGIN = 8.0
# It then needs about so many levels more than the Fourier method.
_LEVELS_BEHIND = 4
# On a smooth profile level 0 has a margin of so many orders for each digit of the tolerance, within these digits.
_ORDERS_PER_DIGIT = 0.8
_FEWEST_DIGITS = 3
_MOST_DIGITS = 13
# A Gauss rule of so many points integrates a wave whose phase turns by so much.
_RULE_POINTS = 24
_RULE_PHASE = 30.0


def _curve(surface: Surface, orders: int, rise_rate: float, upside_down: bool) -> Curve:
    """A surface with a rule for so many `orders` along x, times a wave with the wavenumber `rise_rate` along y."""
    if isinstance(surface, SmoothSurface):
        shape = surface.shape
        steepest = np.abs(shape.derivatives(np.linspace(0, 1, 8 * shape.harmonics + 8))[1]).max()
        count = orders + math.ceil(rise_rate * steepest / 4) + 12 * surface.harmonics + shape.harmonics
        x = np.arange(count) / count
        weights = np.full(count, 1 / count)
        heights, slopes = shape.derivatives(x)[:2]
    else:
        parts = []
        for start, side in zip(surface.vertices.tolist(), surface.sides.tolist(), strict=True):
            phase = 2 * math.pi * orders * side.real + rise_rate * abs(side.imag)
            pieces = math.ceil(phase / _RULE_PHASE)
            nodes, shares = gauss_rule(min(_RULE_POINTS, 6 + math.ceil(phase)))
            points = start + side * (np.arange(pieces)[:, None] + nodes).ravel() / pieces
            shares = np.tile(shares * side.real / pieces, pieces)
            parts.append([points.real, shares, points.imag, np.full(points.size, side.imag / side.real)])
        x, weights, heights, slopes = np.concatenate(parts, axis=1)
    sign = -1.0 if upside_down else 1.0
    return Curve(x, weights, sign * heights, sign * slopes)


def _coordinates(structure: Structure, window: range, rise_rate: float, upside_down: bool) -> Coordinates:
    return coordinates_on(_curve(structure.surfaces[-1], len(window), rise_rate, upside_down), window)


def _coordinates_of(structure: Structure, window: range, rise_rate: float, outgoing: Outgoing) -> Coordinates:
    """The coordinates that follow a structure's profile. They are kept between the points of a sweep."""
    arguments = structure, window, rise_rate, outgoing.problem.from_substrate
    return TABLES.get(("coordinates", arguments), _coordinates, *arguments)


def _films(structure: Structure, upside_down: bool) -> tuple[list[Film], float]:
    """The layers in the order in which the light meets them, and the height of the first face over the profile."""
    stack = structure.stack
    kinds = kinds_of(structure)
    coatings = [
        Film(kinds[region], coating.material, coating.thickness)
        for region, coating in enumerate(reversed(stack.coatings), 1)
    ]
    films = [Film(0, 0, 0.0), *coatings, Film(stack.substrate_region, SUBSTRATE, 0.0)]
    if upside_down:
        return films[::-1], 0.0
    return films, sum(coating.thickness for coating in coatings)


class CurvilinearMethod(LayeredMethod):
    """The curvilinear method. Each level has more orders."""

    name = "curvilinear"
    priority = 4

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        super().__init__(resources, structure, problem)
        tolerance = self.tolerance
        profile = structure.surfaces[-1]
        if isinstance(profile, SmoothSurface):
            digits = min(max(_FEWEST_DIGITS, -math.log10(tolerance)), _MOST_DIGITS)
            margin = _ORDERS_PER_DIGIT * digits + margin_for_harmonics(structure, problem, tolerance)
            self.best_gain = None
            self.expected = 2
        else:
            bars = float(np.abs(profile.sides.imag).sum()) / (2 * profile.depth or 1)
            margin = margin_on_corners(tolerance, bars)
            self.best_gain = BEST_GAIN
            self.expected = _LEVELS_BEHIND + last_level_on_corners(tolerance, contrast_of(structure, problem))
        self._windows = Windows(structure, problem, tolerance, margin)
        self._films, self._top = _films(structure, problem.from_substrate)

    @classmethod
    def unsupported_reason(cls, structure: Structure, problem: FieldProblem) -> str | None:
        stack = structure.stack
        profile = structure.surfaces[-1]
        repeats = all(coating.growth == "vertical" and coating.surface is None for coating in stack.coatings)
        if not repeats or stack.inclusions or stack.ridge_region != stack.substrate_region:
            return "covers a profile that is cut into the substrate, under coatings that grow vertically"
        if (
            not isinstance(profile, SmoothSurface)
            and (_STEEPEST * profile.sides.real < np.abs(profile.sides.imag)).any()
        ):
            return f"covers profiles without walls steeper than {math.degrees(math.atan(_STEEPEST)):.0f} deg"
        if set(problem.conductors) & {coating.material for coating in stack.coatings}:
            return "takes a perfect conductor only as the substrate"
        return None

    @classmethod
    def is_reliable(cls, structure: Structure, problem: FieldProblem) -> bool:
        return structure.is_smooth and contrast_of(structure, problem) <= WEAK_CONTRAST

    def model_cost(self, level: int) -> Demand:
        count = len(self._windows.at(level))
        films = len(self._films)
        size = count * len(self.problem.components)
        materials = len({self.problem.indices[film.material] for film in self._films})
        products = materials * EIGEN_PRODUCTS * (2 * count) ** 3 + 10 * films * size**3
        seconds = PRODUCT * products + 2e-4 * materials + 2e-5 * films
        memory = 16.0 * size**2 * (40 + 10 * materials + 3 * films)
        return Demand(size, seconds, memory)

    def margin(self, level: int) -> float:
        if self.best_gain is None:
            return 1.0
        return _STRONG_MARGIN if contrast_of(self.structure, self.problem) > WEAK_CONTRAST else _MARGIN_ON_CORNERS

    def error_floor(self, level: int) -> float:
        return self._windows.missed(level) + (self._windows.cut_off(level) if self.best_gain else 0.0)

    def _rise_rate(self, window: range, outgoing: Outgoing) -> float:
        """The largest |β| of the incident wave and the window's outgoing orders.

        It is rounded up to a power of 2, so that the points of a sweep share their coordinates.
        """
        inside = (outgoing.numbers >= window.start) & (outgoing.numbers < window.stop)
        return 2.0 ** math.ceil(math.log2(np.abs(outgoing.rises[inside]).max(initial=self.problem.beta)))

    def coefficients(self, jobs: Sequence[Job]) -> tuple[Complex, Powers]:
        ((_, level, outgoing, *_),) = jobs
        window = self._windows.at(level)
        coordinates = _coordinates_of(self.structure, window, self._rise_rate(window, outgoing), outgoing)
        return solve_films(Faces(coordinates, self._films, self._top), outgoing)

    def responses(self, jobs: Sequence[Job]) -> list[Response]:
        ((_, level, outgoing, _, _, incidents, _),) = jobs
        assert incidents is not None
        window = self._windows.at(level)
        rise_rate = self._rise_rate(window, outgoing)

        def faces_of(structure: Structure) -> Faces:
            coordinates = _coordinates_of(structure, window, rise_rate, outgoing)
            return Faces(coordinates, *_films(structure, self.problem.from_substrate))

        return [CurvilinearResponse(self.structure, outgoing, incidents, faces_of)]
