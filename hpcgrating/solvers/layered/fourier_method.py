"""The Fourier method, for X-rays and other weak contrasts: a window of orders, and bands of any shape.

Bands with vertical walls are exact in height, and the others are marched through. A level has two sizes:
`window` chooses its orders, and this module the steps of each band. Their number is the largest that three things ask
for: the sides' travel along x, the phase of the fastest order, and the phase of the incident one.
"""

import collections
import math
from collections.abc import Hashable, Sequence

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem, H
from hpcgrating.model.structure.bands import Band
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.batch import Job
from hpcgrating.solvers.layered.basis import PlaneWaves
from hpcgrating.solvers.layered.cascade import Powers, Slab
from hpcgrating.solvers.layered.flat import Bands, Waves
from hpcgrating.solvers.layered.fourier_derivatives import FourierResponse, Marching
from hpcgrating.solvers.layered.lamellar import LamellarSlab
from hpcgrating.solvers.layered.level_faces import shared_by_stack, slicing_of, solve_slicings, unsupported_conductors
from hpcgrating.solvers.layered.lit_orders import sides_of
from hpcgrating.solvers.layered.method import EIGEN_PRODUCTS, PRODUCT, LayeredMethod
from hpcgrating.solvers.layered.sloped import MOST_GROWTH, sloped_slabs
from hpcgrating.solvers.layered.window import (
    BEST_GAIN,
    GROWTH,
    WEAK_CONTRAST,
    Windows,
    aim_for,
    contrast_of,
    last_level_on_corners,
    margin_on_corners,
)
from hpcgrating.solvers.method import Demand
from hpcgrating.solvers.response import Response
from hpcgrating.solvers.settings import Resources

# A step moves a side by at most 1/(this · orders), and turns the phase of any order by at most so many radians.
_STEPS_PER_ORDER = 0.85
_MOST_PHASE = 1.5
# It turns that of the incident order by this times the fourth root of the tolerance, at level 0.
_MAIN_PHASE = 5.0
# Even a thin band has this many steps at level 0, before rounding up, so that finer levels add to them.
_LEAST_STEPS = 0.7
# The error falls with the fourth power of the steps and the third of the orders, so steps grow by this power of GROWTH.
_STEP_GROWTH = 0.75
# E_x and D_y are coupled if leaving that out would cost more than a tenth of the tolerance at this level.
_SKEW_LEVEL = 3
# At a strong contrast in TM the error rests on one value for several levels, and may be this many changes.
_STRONG_MARGIN = 10.0


class FourierMethod(LayeredMethod):
    """The Fourier method. Each level has more orders and more steps."""

    name = "fourier"
    priority = 3
    best_gain = BEST_GAIN

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        super().__init__(resources, structure, problem)
        tolerance = self.tolerance
        self._aim = aim_for(tolerance)
        self._contrast = contrast_of(structure, problem)
        self.expected = last_level_on_corners(tolerance, self._contrast)
        self._slicing = slicing_of(structure, problem)
        self._copies = collections.Counter(self._slicing.bands)
        bars = max((band.crossings / 2 for band in self._copies), default=0.0)
        self._windows = Windows(structure, problem, tolerance, margin_on_corners(tolerance, bars))
        layers = structure.stack.layers
        kinds = {kind for band in self._copies if band.segments for kind in band.kinds}
        media = (problem.optics.media[layers[kind].material] for kind in kinds)
        squares = [medium.k**2 for medium in media if medium] or [0j]
        # The range of Re k²ε in the patterned bands.
        self._least_square = min(square.real for square in squares)
        self._largest_square = max(square.real for square in squares)
        # The rate at which the incident order changes with height, in any material.
        self._main_rate = max(problem.beta, *(abs(square - problem.alpha**2) ** 0.5 for square in squares))
        # The strength with which sloping sides couple E_x and D_y.
        self._skew = 0.0
        if H in problem.components:
            sides = sides_of(structure, problem)
            tangents = sides.tangents[sides.groups]
            sheets = np.abs(sides.jumps(problem) ** 2 * sides.chords.imag * tangents.imag * tangents.real).sum()
            self._skew = 2 * problem.wavenumber * float(sheets) * (1 + abs(problem.axial) / problem.beta)

    @classmethod
    def unsupported_reason(cls, structure: Structure, problem: FieldProblem) -> str | None:
        if H in problem.components and contrast_of(structure, problem) > WEAK_CONTRAST:
            metal = any(index is not None and index.imag > index.real for index in problem.indices)
            if metal or not structure.is_rectangular:
                return (
                    "covers rectangles of dielectrics, and other structures in TE or where the permittivities "
                    f"differ by up to {WEAK_CONTRAST:.0%}"
                )
        return unsupported_conductors(structure, problem)

    @classmethod
    def unsupported_derivatives(cls, structure: Structure, problem: FieldProblem) -> str | None:
        if structure.variation and H in problem.components and contrast_of(structure, problem) > WEAK_CONTRAST:
            return f"has derivatives in TE, or where the permittivities differ by up to {WEAK_CONTRAST:.0%}"
        return super().unsupported_derivatives(structure, problem)

    @classmethod
    def is_reliable(cls, structure: Structure, problem: FieldProblem) -> bool:
        return contrast_of(structure, problem) <= WEAK_CONTRAST

    def _skew_error(self, level: int) -> float:
        """The error that leaving out the coupling of E_x and D_y might cause."""
        window = self._windows.at(level)
        return self._skew * (1 / (0.5 - window.start) + 1 / (window.stop - 0.5)) / (2 * math.pi) ** 2

    def _is_skewed(self) -> bool:
        return self._skew_error(_SKEW_LEVEL) > self.tolerance / 10

    def _rates(self, window: range) -> tuple[float, float]:
        """The largest |β| of the orders of a window, and that of those that are evanescent."""
        ends = [self.problem.alpha + 2 * math.pi * order for order in (window[0], window[-1])]
        slowest = 0.0 if ends[0] < 0 < ends[1] else min(map(abs, ends))
        decay = max(0.0, max(map(abs, ends)) ** 2 - self._least_square) ** 0.5
        return max(decay, max(0.0, self._largest_square - slowest**2) ** 0.5), decay

    def _steps(self, band: Band, level: int) -> int:
        window = self._windows.at(level)
        for_sides = _STEPS_PER_ORDER * band.travel * max(-window.start, window.stop)
        for_orders = band.thickness * self._rates(window)[0] / _MOST_PHASE
        at_level_0 = max(_LEAST_STEPS, band.thickness * self._main_rate / (_MAIN_PHASE * self._aim**0.25))
        for_incident = at_level_0 * GROWTH ** (_STEP_GROWTH * level)
        return math.ceil(max(for_sides, for_orders, for_incident))

    def model_cost(self, level: int) -> Demand:
        window = self._windows.at(level)
        components = len(self.problem.components)
        size = len(window) * components
        # A node of a step has a kick for each component, one for D_y and two for the skew.
        kicks = components
        if H in self.problem.components:
            kicks += 1
        if self._is_skewed():
            kicks += 2
        products_per_step = 2.5 * (kicks / components**2)

        # Products of matrices of the full size, slabs to climb, and complex numbers that are kept.
        products = 0.0
        slabs = 0.0
        kept = 0.0
        for band, copies in self._copies.items():
            if not band.segments:
                continue
            if band.is_lamellar:
                pieces = 1
                products += EIGEN_PRODUCTS / components**2
            else:
                pieces = 1 + int(band.thickness * self._rates(window)[1] / MOST_GROWTH)
                steps = self._steps(band, level)
                products += products_per_step * steps * min(copies, 2)
                kept += 16 * steps * len(window)
            slabs += pieces * copies
            kept += 4 * pieces * size**2
        seconds = PRODUCT * size**3 * (products + 8 * slabs) + 1e-4 * (len(self._copies) + slabs / 5)
        return Demand(size, seconds, 16.0 * (kept + size**2 * (20 + 3 * slabs)))

    def margin(self, level: int) -> float:
        return _STRONG_MARGIN if H in self.problem.components and self._contrast > WEAK_CONTRAST else 1.0

    def error_floor(self, level: int) -> float:
        if not any(band.segments for band in self._copies):
            return 0.0
        skew = 0.0 if self._is_skewed() else self._skew_error(level)
        return self._windows.missed(level) + self._windows.cut_off(level) + skew

    def stack_key(self, level: int) -> Hashable | None:
        shared = shared_by_stack(self.structure, self.problem, self._slicing)
        return shared and (shared, self._windows.at(level))

    def stack_bytes(self, level: int) -> float:
        return 0.0 if self._slicing.pattern is None else self.demand(level).memory

    def coefficients(self, jobs: Sequence[Job]) -> tuple[Complex, Powers]:
        level = jobs[0].level
        window = self._windows.at(level)
        basis = PlaneWaves([job.outgoing.problem.alpha for job in jobs], window)
        waves = Waves([job.outgoing for job in jobs], self.structure.stack, basis)

        def slabs_of(bands: Bands) -> list[Slab]:
            if bands[0].is_lamellar:
                return [LamellarSlab(waves, bands)]
            (band,) = bands
            return sloped_slabs(waves, band, window, self._steps(band, level), self._is_skewed(), self._copies[band])

        return solve_slicings(waves, [job.method._slicing for job in jobs], slabs_of)

    def responses(self, jobs: Sequence[Job]) -> list[Response]:
        """Derivatives are marched through every band, so each job is taken singly."""
        return [job.method._response(job.level, job.outgoing, job.incidents) for job in jobs]

    def _response(self, level: int, outgoing: Outgoing, incidents: Complex) -> Response:
        steps = {band: self._steps(band, level) for band in self._copies if band.segments}
        # Half a step less, so that a band keeps its count when its thickness changes a little.
        rates = {band: (count - 0.5) / band.thickness for band, count in steps.items()}
        marching = Marching(self._windows.at(level), self._is_skewed(), self._slicing, rates)
        return FourierResponse(self.structure, outgoing, incidents, marching)
