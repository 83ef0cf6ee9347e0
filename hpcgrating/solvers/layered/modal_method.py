"""The polynomial modal method, for structures made of rectangles: it chooses the degrees of its elements.

Each column of the structure is one element. For d digits its degree is the largest of three needs:

    waves     φ + 0.9 (d²φ)^(1/3) + 1 + flatness,      φ the phase of the fastest wave over half the element
    skin      √(0.6 d · decay · width / (1 + flatness))
    corners   (factor · 10^d)^(1/power)

`elements` has the basis, `lamellar` the modes of a band, and `level_faces` the way through the bands.
"""

import itertools
import math
import operator
from collections.abc import Hashable, Sequence
from typing import NamedTuple, cast

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.memory import TABLES, SizedCache
from hpcgrating.model.light.problem import FieldProblem, H
from hpcgrating.model.structure.bands import Slicing
from hpcgrating.model.structure.rectangles import Columns, columns_of
from hpcgrating.model.structure.stack import COVER, SUBSTRATE
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.batch import Job
from hpcgrating.solvers.corners import least_exponent
from hpcgrating.solvers.layered.cascade import Powers
from hpcgrating.solvers.layered.elements import Elements, Polynomials, has_real_functions
from hpcgrating.solvers.layered.flat import Waves
from hpcgrating.solvers.layered.lamellar import LamellarSlab
from hpcgrating.solvers.layered.level_faces import shared_by_stack, slicing_of, solve_slicings, unsupported_conductors
from hpcgrating.solvers.layered.method import EIGEN_PRODUCTS, HERMITIAN_PRODUCTS, PRODUCT, LayeredMethod
from hpcgrating.solvers.layered.modal_derivatives import Point, modal_responses
from hpcgrating.solvers.layered.window import GUIDING_RATIO
from hpcgrating.solvers.method import Demand
from hpcgrating.solvers.response import Response
from hpcgrating.solvers.settings import Resources

# Corners leave an error of about strength · contrast² · size^s / degree^power, where the size is in radians of the
# fastest wave. The strengths are the medians of seeded random structures; the worst are a few times more.
_STRENGTH_IN_TE = 0.03
_STRENGTH_IN_TM = 1.0
_FLOOR_MARGIN = 2.0
# A sharper corner than this gains less than a digit a level, which the margin of the estimate allows for.
_SHARPEST = 0.55
# An element that spans so many more radians is stretched in a narrower part.
_PHASE_PER_FLATNESS = 16.0
# In TE a corner is so mild that stretching the elements pays only beyond these digits.
_UNSTRETCHED_DIGITS = 8.5
# Level 0 aims at the digits of the tolerance, but within these. No level aims at less than the last.
_FEWEST_DIGITS = 3.0
_MOST_DIGITS = 12.0
_COARSEST_DIGITS = 0.5
_LEAST_DEGREE = 3
# At a metal's corners in TM a level is believed to gain at most this factor.
_BEST_GAIN_ON_METALS = 30.0
# The most that a level's error is taken to be, in its changes from the level before.
_LARGEST_MARGIN = 20.0
# What a slab costs besides its matrices.
_SECONDS_PER_SLAB = 1e-4
# Keeps a divisor from 0.
_TINY = 1e-9
_RIGHT = math.pi / 2
# About what is kept of a column's levels, and the most that a series of solves keeps of them.
_BYTES_PER_COLUMN = 2000
_KEPT_BYTES = 4 << 20


class _Needs(NamedTuple):
    """What one column asks of its degree.

    Attributes:
        flatness: The exponent of its stretching.
        phase: That of the fastest wave over half of it.
        decay: The exponent by which a field dies away across it.
        factor, power: Its corners leave the error factor / degree^power.
    """

    flatness: int
    phase: float
    decay: float
    factor: float
    power: float

    def degree(self, digits: float) -> int:
        """The degree that gives so many digits."""
        flatness, phase, decay, factor, power = self
        for_waves = phase + 0.9 * (digits**2 * phase) ** (1 / 3) + 1 + flatness
        for_skin = math.sqrt(0.6 * digits * decay / (1 + flatness))
        for_corners = (factor * 10**digits) ** (1 / power)
        return math.ceil(max(for_waves, for_skin, for_corners, _LEAST_DEGREE))


class _Rectangles(NamedTuple):
    """All that the degrees depend on in a structure. Its heights are not among them.

    Attributes:
        columns: Those between all walls.
        materials: The number of each region's material.
        films: The materials of the flat films.
        corners: The angles and the regions of the sectors around each junction.
    """

    columns: Columns
    materials: tuple[int, ...]
    films: frozenset[int]
    corners: frozenset[tuple[tuple[float, ...], tuple[int, ...]]]

    @property
    def nbytes(self) -> int:
        """About the memory that this takes."""
        return _BYTES_PER_COLUMN * len(self.columns.walls)


def _rectangles_of(structure: Structure, slicing: Slicing) -> _Rectangles:
    materials = tuple(layer.material for layer in structure.stack.layers)
    films = frozenset(materials[band.kinds[0]] for band in slicing.bands if not band.segments)
    corners = {(junction.angles, junction.regions) for junction in structure.junctions if junction.angles}
    # Every angle here is a multiple of a right one.
    right = ((tuple(_RIGHT * round(angle / _RIGHT) for angle in angles), regions) for angles, regions in corners)
    return _Rectangles(columns_of(slicing), materials, films, frozenset(right))


class _Level(NamedTuple):
    """The elements of one level, with its cost and the error that the corners are expected to leave."""

    elements: Elements
    cost: Demand
    floor: float


class _Degrees:
    """The levels of some rectangles in one light. The points of a map that differ only in heights share them.

    Attributes:
        exponent: The least ν of any corner, near which H goes as r^ν; None in TE.
        has_metal_corners: Whether H meets the corners of a metal, where convergence is uneven.
    """

    def __init__(self, rectangles: _Rectangles, problem: FieldProblem, tolerance: float) -> None:
        self._columns, materials, films, corners = rectangles
        self.nbytes = rectangles.nbytes
        self._families = len(problem.components)
        self._digits = min(max(_FEWEST_DIGITS, -math.log10(tolerance)), _MOST_DIGITS)
        self._levels: dict[int, _Level] = {}
        k = problem.wavenumber

        # The fastest plane wave that a half-space carries or a flat film guides.
        outer = 0.0
        for material in (COVER, SUBSTRATE, *films):
            if (inside := problem.materials[material]) is not None:
                medium = inside.medium
                if medium.transparent or (material in films and GUIDING_RATIO * medium.k.imag < medium.k.real):
                    outer = max(outer, medium.k.real)
        # It takes in the orders just past grazing, and is rounded so that neighbouring lights have one basis.
        self._exact_below = math.pi * math.ceil(outer / math.pi + 0.2)

        # By column, the wavenumbers at which fields oscillate and at which they die away.
        indices = [[problem.indices[materials[kind]] or 0j for kind in kinds] for kinds in self._columns.kinds]
        oscillations = [max([outer] + [k * index.real for index in column]) for column in indices]
        fastest = max(oscillations)
        decays = [max([fastest] + [k * index.imag for index in column]) for column in indices]

        permittivities = {index**2 for column in indices for index in column}
        contrasts = [abs(a - b) / (abs(a + b) + _TINY) for a, b in itertools.combinations(permittivities, 2)]
        contrast = min(1.0, max(contrasts, default=0.0))
        self._is_hermitian = all(value.imag == 0 and value.real > 0 for value in permittivities)
        self.exponent = None
        if H in problem.components:
            by_region = [problem.optics.contrasts[material] for material in materials]
            exponents = (least_exponent(angles, tuple(by_region[at] for at in regions)) for angles, regions in corners)
            self.exponent = min(exponents, default=1.0)
        self.has_metal_corners = self.exponent is not None and any(value.real < 0 for value in permittivities)

        is_stretched = self.exponent is not None or self._digits > _UNSTRETCHED_DIGITS
        self._needs = []
        for width, oscillation, decay in zip(self._columns.widths, oscillations, decays, strict=True):
            flatness = 1 + int(oscillation * width / _PHASE_PER_FLATNESS) if is_stretched else 0
            # Stretching thins out the nodes in the middle of an element.
            phase = oscillation * width / 2 * (1 + 0.5 / flatness if flatness else 1)
            size = fastest * width / max(flatness, 1)
            if self.exponent is None:
                law = _STRENGTH_IN_TE * contrast**2 * size**4, 12.0 if flatness else 8.0
            else:
                exponent = max(self.exponent, _SHARPEST)
                law = _STRENGTH_IN_TM * contrast**2 * size ** (2 * exponent), 8 * exponent
            self._needs.append(_Needs(flatness, phase, decay * width, *law))
        self._flatnesses = tuple([needs.flatness for needs in self._needs])

    def at(self, level: int) -> _Level:
        """A level, which aims at so many digits more than the tolerance has."""
        if level not in self._levels:
            digits = max(self._digits + level, _COARSEST_DIGITS)
            degrees = [needs.degree(digits) for needs in self._needs]
            if level > 0:
                # Every element must gain, or two levels would share its error.
                before = self.at(level - 1).elements.degrees
                degrees = [max(own, last + 1 + last // 8) for own, last in zip(degrees, before, strict=True)]
            columns = self._columns
            elements = Elements(columns.walls, tuple(degrees), self._flatnesses, columns.mirrored, self._exact_below)
            errors = [needs.factor / degree**needs.power for needs, degree in zip(self._needs, degrees, strict=True)]
            self._levels[level] = _Level(elements, self._cost(sum(degrees)), _FLOOR_MARGIN * max(errors))
        return self._levels[level]

    def _cost(self, count: int) -> Demand:
        size = count * self._families
        slabs = self._columns.slabs
        distinct = self._columns.distinct
        per_family = HERMITIAN_PRODUCTS if self._is_hermitian else EIGEN_PRODUCTS
        for_modes = count**3 * (HERMITIAN_PRODUCTS + distinct * self._families * per_family)
        for_cascade = size**3 * (8 * slabs + 3)
        memory = 16.0 * size**2 * (20 + 4 * distinct + 3 * slabs)
        return Demand(size, PRODUCT * (for_modes + for_cascade) + _SECONDS_PER_SLAB * (1 + slabs), memory)


class ModalMethod(LayeredMethod):
    """The polynomial modal method. Each level aims at one more digit."""

    name = "modal"
    priority = 1
    expected = 1
    best_gain = None
    usual_gain = 10.0
    coarsest_useful = -8

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        super().__init__(resources, structure, problem)
        self.slicing = slicing_of(structure, problem)
        rectangles = TABLES.get(("rectangles", self.slicing), _rectangles_of, structure, self.slicing)
        kept = resources.kept.get(_Degrees) or resources.kept.setdefault(_Degrees, SizedCache(_KEPT_BYTES))
        key = rectangles, problem, self.tolerance
        self._degrees: _Degrees = kept.get(key, _Degrees, *key)
        if self._degrees.has_metal_corners:
            self.best_gain = _BEST_GAIN_ON_METALS
            self.expected = 2

    @classmethod
    def unsupported_reason(cls, structure: Structure, problem: FieldProblem) -> str | None:
        if not structure.is_rectangular:
            return "covers structures whose sides are all level or vertical"
        if structure.is_smooth:
            return "needs a wall, and this structure is flat"
        return unsupported_conductors(structure, problem)

    @classmethod
    def unsupported_derivatives(cls, structure: Structure, problem: FieldProblem) -> str | None:
        if structure.variation and not structure.variation.nudged().is_rectangular:
            return "has derivatives only in variables that keep all sides level or vertical"
        return super().unsupported_derivatives(structure, problem)

    @classmethod
    def is_reliable(cls, structure: Structure, problem: FieldProblem) -> bool:
        return not (H in problem.components and any(index and index.imag > index.real for index in problem.indices))

    def elements(self, level: int) -> Elements:
        """The elements of a level, with their degrees."""
        return self._degrees.at(level).elements

    def model_cost(self, level: int) -> Demand:
        return self._degrees.at(level).cost

    def error_floor(self, level: int) -> float:
        """The error that the corners are expected to leave.

        It has the opposite sign of that of the quadrature, so two levels can agree by chance.
        """
        return self._degrees.at(level).floor

    def margin(self, level: int) -> float:
        """The error over the last change, which is 1/(g - 1) if it falls by a factor g.

        The gain g is taken from a lower power than the corners' law has, since low degrees fall short of that.
        """
        ratios = map(operator.truediv, self.elements(level).degrees, self.elements(level - 1).degrees)
        exponent = self._degrees.exponent
        gain = min(ratios) ** (5.0 if exponent is None else 5 * exponent)
        return min(max(1.0, 1 / max(gain - 1, _TINY)), _LARGEST_MARGIN)

    @cached_property
    def _shared(self) -> Hashable:
        return shared_by_stack(self.structure, self.problem, self.slicing), has_real_functions(self.problem.alpha)

    def stack_key(self, level: int) -> Hashable:
        _, degrees, flatness, mirrored, _ = self.elements(level)
        return self._shared, degrees, flatness, mirrored

    def stack_bytes(self, level: int) -> float:
        return self._degrees.at(level).cost.memory

    def coefficients(self, jobs: Sequence[Job]) -> tuple[Complex, Powers]:
        elements = [job.method.elements(job.level) for job in jobs]
        alphas = [job.outgoing.problem.alpha for job in jobs]
        if len(jobs) == 1:
            # For solves that come one by one and differ only in their heights or materials.
            basis = TABLES.get(("polynomials", *elements, *alphas), Polynomials, elements, alphas)
        else:
            basis = Polynomials(elements, alphas)
        waves = Waves([job.outgoing for job in jobs], self.structure.stack, basis)
        return solve_slicings(waves, [job.method.slicing for job in jobs], lambda band: [LamellarSlab(waves, band)])

    def responses(self, jobs: Sequence[Job]) -> Sequence[Response]:
        points = [
            Point(job.method.structure, job.outgoing, cast(Complex, job.incidents), job.method.elements(job.level))
            for job in jobs
        ]
        return modal_responses(points)
