"""Which orders to keep where the period has thousands of them, and what leaving out the others may cost.

A window is a range of orders: those that are likely to be lit, and on each side of them a margin of

    (margin + lit orders / 12) · GROWTH^level
"""

import math

import numpy as np

from hpcgrating.model.geometry.fourier import phasors
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.model.structure.surfaces import SmoothSurface
from hpcgrating.solvers.layered.lit_orders import born_efficiencies, facet_reflections, sides_of

# Each level widens the margin around the lit orders by this factor, which about halves the error twice.
GROWTH = 1.4
# So many orders are not kept for the sake of those that take less than this.
_MANY_ORDERS = 600
_FAINT = 1e-3
# An order that may take this many times the tolerance is in the first window. Fainter ones come in as it grows.
_BRIGHT = 10.0
# A harmonic's effect is of second order in its phase or its slope, and a resonance magnifies it without a known limit.
# So its orders are kept unless these are so small that their square is far below rounding.
_NO_RIPPLE = 1e-10
# Its products with itself are of fourth order, and count from this root of the tolerance on.
_SLIGHT_RIPPLE = 0.03
# A tighter tolerance than this begins at the same level, so that there is a result before the work grows large.
_FINEST_AIM = 1e-6
# Nor does a looser one than this begin any coarser.
_COARSEST_AIM = 1e-3
# Over margin³, this is the error that small windows were found to share, on seeded random structures.
_LEAST_TAIL = 0.12
# The best that one level is believed to gain on the last, which is a little above what it usually does.
BEST_GAIN = 3.0
# The largest |Δε/ε| that counts as weak.
WEAK_CONTRAST = 0.5
# A medium may guide light if Re k is more than this many times Im k.
GUIDING_RATIO = 4


def aim_for(tolerance: float) -> float:
    """The tolerance for which level 0 is chosen."""
    return min(max(tolerance, _FINEST_AIM), _COARSEST_AIM)


def margin_on_corners(tolerance: float, bars: float) -> float:
    """The margin of level 0, in orders, for a structure with corners and so many `bars` in a period.

    Corners leave an error near 1/margin³. Levels are cheap beside the next, so the first is well short of that.
    With m bars only every mth order may matter, and each level must add one of those.
    """
    return max(0.35 / aim_for(tolerance) ** (1 / 3), bars / (GROWTH - 1))


def last_level_on_corners(tolerance: float, contrast: float) -> int:
    """The level at which a structure with corners is likely to meet a tolerance.

    A strong contrast, as `contrast_of` gives it, makes corners much more singular.
    """
    beyond_the_aim = max(0.0, math.log(_FINEST_AIM / tolerance) / math.log(GROWTH**3))
    for_contrast = max(4, 1 - math.log10(tolerance)) if contrast > WEAK_CONTRAST else 0
    return 3 + math.ceil(beyond_the_aim + for_contrast)


def contrast_of(structure: Structure, problem: FieldProblem) -> float:
    """The largest |Δε/ε| across an interface that is not a flat film's; infinite on a perfect conductor."""
    layers = structure.stack.layers
    pairs = {(layers[above].material, layers[below].material) for above, below in structure.interfaces}
    found = 0.0
    for above, below in pairs:
        first = problem.indices[above]
        second = problem.indices[below]
        if first is None or second is None:
            return math.inf
        found = max(found, abs(first**2 - second**2) / min(abs(first), abs(second)) ** 2)
    return found


def _finest_harmonic(structure: Structure, problem: FieldProblem, least: float) -> int:
    """The highest harmonic of any smooth surface whose phase and slope add up to more than `least`; 0 if none does."""
    # Coatings that grow vertically share one shape.
    shapes = {id(surface.shape): surface.shape for surface in structure.surfaces if isinstance(surface, SmoothSurface)}
    finest = 0
    for shape in shapes.values():
        rates = problem.wavenumber + 2 * np.pi * np.arange(1, shape.harmonics + 1)
        large = np.flatnonzero(rates * np.abs(phasors(shape.coefficients)) > least)
        finest = max(finest, int(large.max(initial=-1)) + 1)
    return finest


def margin_for_harmonics(structure: Structure, problem: FieldProblem, tolerance: float) -> float:
    """The margin of level 0, in orders, with which each level adds the products of one more of every harmonic."""
    return _finest_harmonic(structure, problem, _SLIGHT_RIPPLE * math.sqrt(tolerance)) / (GROWTH - 1)


def _guided_orders(problem: FieldProblem) -> list[int]:
    """The first and the last order that a clear layer denser than both half-spaces may guide; or none."""
    clear = [medium for medium in problem.optics.media if medium and GUIDING_RATIO * medium.k.imag < medium.k.real]
    densest = max(clear, key=lambda medium: medium.k.real)
    outer = max(medium.k.real for medium in problem.optics.media[:2] if medium and medium.transparent)
    orders = densest.orders_within(densest.k.real)
    return orders[[0, -1]].tolist() if densest.k.real > outer and orders.size <= _MANY_ORDERS else []


class Windows:
    """The window of each level: the orders that must be kept, and at level 0 at least `margin` more on each side."""

    def __init__(self, structure: Structure, problem: FieldProblem, tolerance: float, margin: float) -> None:
        sides = sides_of(structure, problem)
        self._reflected, self._shares = facet_reflections(sides, problem)
        self._orders = np.zeros(1, int)
        self._efficiencies = np.zeros(1)
        if not structure.is_smooth:
            self._orders, self._efficiencies = born_efficiencies(sides, problem)
        lit = self._lit_orders(tolerance / 2, _BRIGHT * tolerance)
        if lit[1] - lit[0] > _MANY_ORDERS:
            spared = min(_FAINT, self._shares[np.abs(self._reflected) > _MANY_ORDERS / 2].sum())
            lit = self._lit_orders(tolerance / 2 + spared, max(_BRIGHT * tolerance, _FAINT))
        # Each harmonic scatters the lit orders that far. One that is 0 has second derivatives all the same.
        harmonic = _finest_harmonic(structure, problem, -1.0 if structure.variation else _NO_RIPPLE)
        ends = [lit[0] - harmonic, lit[1] + harmonic, *_guided_orders(problem)]
        self._margin = margin
        self._lit = range(min(ends), max(ends) + 1)

    def _lit_orders(self, all_missed: float, one_missed: float) -> tuple[int, int]:
        """The first and the last lit order.

        The facets beyond them may together reflect the share `all_missed`, and one order there may take `one_missed`.
        """
        outermost = np.argsort(-np.abs(self._reflected))
        reflected = self._reflected[outermost[np.cumsum(self._shares[outermost]) > all_missed]]
        kept = np.concatenate([reflected, self._orders[self._efficiencies > one_missed], [0]])
        return math.floor(kept.min()), math.ceil(kept.max())

    def _margin_at(self, level: int) -> int:
        """The margin on each side. Part of it goes to the lit orders' spread, which grows with their number."""
        return round((self._margin + len(self._lit) / 12) * GROWTH**level)

    def cut_off(self, level: int) -> float:
        """The least error to be expected where the series of a field fall only as a power of the order."""
        return _LEAST_TAIL / max(self._margin_at(level), 0.5) ** 3

    def at(self, level: int) -> range:
        """The orders of a level."""
        margin = self._margin_at(level)
        return range(self._lit.start - margin, self._lit.stop + margin)

    def missed(self, level: int) -> float:
        """The share of the power that a level's window may miss.

        It is what facets might send into all orders outside, or what the brightest of those might take if that is more.
        """
        window = self.at(level)
        reflected = self._shares[(self._reflected < window.start) | (self._reflected >= window.stop)]
        efficiencies = self._efficiencies[(self._orders < window.start) | (self._orders >= window.stop)]
        return float(max(reflected.sum(), efficiencies.max(initial=0)))
