"""The polynomial modal method, for structures made of rectangles: it chooses the degrees of its elements.

Each column of the structure is one element. For d digits its degree is the largest of three needs:

    waves     φ + 0.9 (d²φ)^(1/3) + 1 + flatness,      φ the phase of the fastest wave over half the element
    skin      √(0.6 d · decay · width / (1 + flatness))
    corners   (factor · 10^d)^(1/power)

`elements` has the basis, `lamellar` the modes of a band, and `level_faces` the way through the bands.
"""

import math

from hpcgrating.core.arrays import Complex
from hpcgrating.core.memory import TABLES
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem, H
from hpcgrating.model.structure.rectangles import columns_of
from hpcgrating.model.structure.stack import COVER, SUBSTRATE
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.corners import least_exponent
from hpcgrating.solvers.layered.cascade import Powers
from hpcgrating.solvers.layered.elements import Elements, Polynomials
from hpcgrating.solvers.layered.flat import Waves
from hpcgrating.solvers.layered.lamellar import LamellarSlab
from hpcgrating.solvers.layered.level_faces import slicing_of, solve_slicing, unsupported_conductors
from hpcgrating.solvers.layered.method import EIGEN_PRODUCTS, HERMITIAN_PRODUCTS, PRODUCT, LayeredMethod
from hpcgrating.solvers.layered.modal_derivatives import ModalResponse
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

# A column's corners leave the error factor / degree^power. This is the factor and the power.
_CornerLaw = tuple[float, float]


def _least_exponent(structure: Structure, problem: FieldProblem) -> float:
    """The least ν of any corner, near which H goes as r^ν."""
    contrasts = [problem.optics.contrasts[layer.material] for layer in structure.stack.layers]
    corners = {(junction.angles, junction.regions) for junction in structure.junctions if junction.angles}
    exponents = (
        least_exponent(tuple(round(angle, 6) for angle in angles), tuple(contrasts[region] for region in regions))
        for angles, regions in corners
    )
    return min(exponents, default=1.0)


class ModalMethod(LayeredMethod):
    """The polynomial modal method. Each level aims at one more digit."""

    name = "modal"
    priority = 1
    expected = 1
    usual_gain = 10.0
    coarsest_useful = -8

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        super().__init__(resources, structure, problem)
        tolerance = self.tolerance
        self._slicing = slicing_of(structure, problem)
        self._columns = TABLES.get(("columns", structure, problem.from_substrate), columns_of, self._slicing)
        self._digits = min(max(_FEWEST_DIGITS, -math.log10(tolerance)), _MOST_DIGITS)
        self._levels: dict[int, Elements] = {}
        layers = structure.stack.layers
        k = problem.wavenumber

        # The fastest plane wave that a half-space carries or a flat film guides.
        films = {layers[band.kinds[0]].material for band in self._slicing.bands if not band.segments}
        self._outer = 0.0
        for material, medium in enumerate(problem.optics.media):
            is_film = material in films
            if medium is None or not (is_film or material in (COVER, SUBSTRATE)):
                continue
            if medium.transparent or (is_film and GUIDING_RATIO * medium.k.imag < medium.k.real):
                self._outer = max(self._outer, medium.k.real)

        # By column, the wavenumbers at which fields oscillate and at which they die away.
        indices = [[problem.indices[layers[kind].material] or 0j for kind in kinds] for kinds in self._columns.kinds]
        self._oscillations = [max([self._outer, *(k * index.real for index in column)]) for column in indices]
        self._decays = [max([*self._oscillations, *(k * index.imag for index in column)]) for column in indices]

        permittivities = {index**2 for column in indices for index in column}
        contrasts = (abs(a - b) / (abs(a + b) + _TINY) for a in permittivities for b in permittivities)
        self._contrast = min(1.0, max(contrasts, default=0.0))
        self._is_hermitian = all(value.imag == 0 and value.real > 0 for value in permittivities)
        self._exponent = _least_exponent(structure, problem) if H in problem.components else None
        self._flatnesses = tuple(map(self._flatness, range(len(indices))))
        self._laws = list(map(self._corner_law, range(len(indices))))
        self.best_gain = None
        if self._exponent is not None and any(value.real < 0 for value in permittivities):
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

    def _flatness(self, column: int) -> int:
        if self._exponent is None and self._digits <= _UNSTRETCHED_DIGITS:
            return 0
        return 1 + int(self._oscillations[column] * self._columns.widths[column] / _PHASE_PER_FLATNESS)

    def _corner_law(self, column: int) -> _CornerLaw:
        flatness = self._flatnesses[column]
        size = max(self._oscillations) * self._columns.widths[column] / max(flatness, 1)
        if self._exponent is None:
            return _STRENGTH_IN_TE * self._contrast**2 * size**4, 12 if flatness else 8
        exponent = max(self._exponent, _SHARPEST)
        return _STRENGTH_IN_TM * self._contrast**2 * size ** (2 * exponent), 8 * exponent

    def _degree(self, column: int, digits: float) -> int:
        width = self._columns.widths[column]
        flatness = self._flatnesses[column]
        factor, power = self._laws[column]
        # Stretching thins out the nodes in the middle of an element.
        thinning = 1 + 0.5 / flatness if flatness else 1
        phase = self._oscillations[column] * width / 2 * thinning
        for_waves = phase + 0.9 * (digits**2 * phase) ** (1 / 3) + 1 + flatness
        for_skin = math.sqrt(0.6 * digits * self._decays[column] * width / (1 + flatness))
        for_corners = (factor * 10**digits) ** (1 / power)
        return math.ceil(max(for_waves, for_skin, for_corners, _LEAST_DEGREE))

    def _elements(self, level: int) -> Elements:
        if level not in self._levels:
            columns = self._columns
            digits = max(self._digits + level, _COARSEST_DIGITS)
            degrees = tuple(self._degree(at, digits) for at in range(len(columns.walls)))
            if level > 0:
                # Every element must gain, or two levels would share its error.
                least = [degree + 1 + degree // 8 for degree in self._elements(level - 1).degrees]
                degrees = tuple(map(max, degrees, least))
            self._levels[level] = Elements(columns.walls, degrees, self._flatnesses, columns.mirrored)
        return self._levels[level]

    def model_cost(self, level: int) -> Demand:
        count = sum(self._elements(level).degrees)
        families = len(self.problem.components)
        size = count * families
        slabs = self._columns.slabs
        distinct = self._columns.distinct
        per_family = HERMITIAN_PRODUCTS if self._is_hermitian else EIGEN_PRODUCTS
        for_modes = count**3 * (HERMITIAN_PRODUCTS + distinct * families * per_family)
        for_cascade = size**3 * (8 * slabs + 3)
        products = for_modes + for_cascade
        memory = 16.0 * size**2 * (20 + 4 * distinct + 3 * slabs)
        return Demand(size, PRODUCT * products + _SECONDS_PER_SLAB * (1 + slabs), memory)

    def error_floor(self, level: int) -> float:
        """The error that the corners are expected to leave.

        It has the opposite sign of that of the quadrature, so two levels can agree by chance.
        """
        pairs = zip(self._laws, self._elements(level).degrees, strict=True)
        return _FLOOR_MARGIN * max(factor / degree**power for (factor, power), degree in pairs)

    def margin(self, level: int) -> float:
        """The error over the last change, which is 1/(g - 1) if it falls by a factor g.

        The gain g is taken from a lower power than the corners' law has, since low degrees fall short of that.
        """
        pairs = zip(self._elements(level).degrees, self._elements(level - 1).degrees, strict=True)
        power = 5.0 if self._exponent is None else 5 * self._exponent
        gain = min(finer / coarser for finer, coarser in pairs) ** power
        return min(max(1.0, 1 / max(gain - 1, _TINY)), _LARGEST_MARGIN)

    @property
    def _exact_below(self) -> float:
        """The |α_n| up to which the basis has exact wavenumbers, those of orders just past grazing included.

        It is rounded so that a sweep keeps its basis.
        """
        return math.pi * math.ceil(self._outer / math.pi + 0.2)

    def coefficients(self, level: int, outgoing: Outgoing) -> tuple[Complex, Powers]:
        arguments = self._elements(level), self.problem.alpha, self._exact_below
        basis = TABLES.get(("polynomials", arguments), Polynomials, *arguments)
        waves = Waves(outgoing.problem, self.structure.stack, basis)
        return solve_slicing(waves, self._slicing, outgoing, lambda band: [LamellarSlab(waves, band)])

    def response(self, level: int, outgoing: Outgoing, incidents: Complex) -> Response:
        return ModalResponse(self.structure, outgoing, incidents, self._elements(level), self._exact_below)
