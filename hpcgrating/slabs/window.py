"""Which orders to keep where the period has thousands of them.

Two windows that both miss the order into which a facet reflects agree well with each other, and are both wrong. So
a window begins with every order that a facet lights, and what the facets beyond it might reflect counts as an error.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Complex, Integers, Real
from hpcgrating.runtime.memory import TABLES
from hpcgrating.scattering.problem import FieldProblem
from hpcgrating.structure.bands import segments_of
from hpcgrating.structure.model import Structure

# Each level widens the margin around the lit orders by this factor, which about halves the error twice.
GROWTH = 1.4
# So many orders are not kept for the sake of facets that reflect less than this.
_MANY_ORDERS, _FAINT = 600, 1e-3
# A tighter tolerance than this begins at the same level, so that there is a result before the work grows large.
_FINEST_AIM = 1e-6
# Over margin³, this is the error that small windows were found to share, on seeded random structures.
_LEAST_TAIL = 0.12
# The best that one level is believed to gain on the last, which is a little above what it usually does.
BEST_GAIN = 3.0
# The largest |Δε/ε| that counts as weak.
WEAK_CONTRAST = 0.5


def margin_on_corners(tolerance: float) -> float:
    """Corners leave an error near 1/margin³. Levels are cheap beside the next, so the first is well short of that."""
    return 0.35 / min(max(tolerance, _FINEST_AIM), 1e-3) ** (1 / 3)


def last_level_on_corners(tolerance: float, contrast: float) -> int:
    """The likely one. A strong contrast, as `contrast_of` gives it, makes corners much more singular."""
    beyond_the_aim = max(0.0, math.log(_FINEST_AIM / tolerance) / math.log(GROWTH**3))
    return 3 + math.ceil(beyond_the_aim + (contrast > WEAK_CONTRAST) * max(4, 1 - math.log10(tolerance)))


def contrast_of(structure: Structure, problem: FieldProblem) -> float:
    """The largest |Δε/ε| across an interface that is not a flat film's."""
    layers = structure.stack.layers
    pairs = {(layers[above].material, layers[below].material) for above, below in structure.interfaces}
    found = 0.0
    for first, second in ((problem.indices[above], problem.indices[below]) for above, below in pairs):
        if first is None or second is None:
            return math.inf
        found = max(found, abs(first**2 - second**2) / min(abs(first), abs(second)) ** 2)
    return found


class _Facets(NamedTuple):
    """Parallel sides reflect together, so they form a group, with its unit tangent and its extent along that.

    The other arrays are by side: its group, its length, and the materials on its left and right.
    """

    tangents: Complex
    extents: Real
    groups: Integers
    lengths: Real
    materials: Integers
    nbytes: int


def _facets(structure: Structure, upside_down: bool) -> _Facets:
    segments = [segment for listed in segments_of(structure, upside_down) for segment in listed]
    starts, chords, left, right = map(np.array, zip(*segments, strict=True))
    angles, groups = np.unique(np.round(np.angle(chords), 9), return_inverse=True)
    tangents, lengths = np.exp(1j * angles), np.abs(chords)
    places = (starts / tangents[groups]).real
    first, last = np.full(angles.size, np.inf), np.full(angles.size, -np.inf)
    np.minimum.at(first, groups, places)
    np.maximum.at(last, groups, places + lengths)
    materials = np.array([layer.material for layer in structure.stack.layers])[[left, right]]
    extents = np.minimum(last - first, np.bincount(groups, lengths))
    return _Facets(tangents, extents, groups, lengths, materials, 50 * groups.size)


class Windows:
    """The orders that the facets light, and `margin` more on each side at level 0."""

    def __init__(self, structure: Structure, problem: FieldProblem, tolerance: float, margin: float) -> None:
        key = "facets", structure, problem.from_substrate
        self.facets = facets = TABLES.get(key, _facets, structure, problem.from_substrate)
        # A perfect conductor reflects all.
        permittivities = np.array([material.permittivity if material else 1e9 for material in problem.materials])
        self.jumps: Complex = np.diff(permittivities[facets.materials], axis=0)[0]
        normals = 1j * facets.tangents
        across = problem.alpha * normals.real - problem.beta * normals.imag
        self._orders = -across * normals.real / np.pi
        # Fresnel's coefficient for a weak step, with all the sides of a group in phase.
        steps = np.bincount(facets.groups, facets.lengths * np.abs(self.jumps)) / facets.extents
        amplitudes = np.minimum(1, steps * problem.wavenumber**2 / (4 * across**2 + 1e-300))
        self._powers = np.minimum(1, amplitudes**2 * np.abs(across) * facets.extents / problem.beta)
        self._margin, self._lit = margin, self._lit_orders(tolerance / 2)
        if len(self._lit) > _MANY_ORDERS:
            spared = self._powers[np.abs(self._orders) > _MANY_ORDERS / 2].sum()
            self._lit = self._lit_orders(tolerance / 2 + min(spared, _FAINT))

    def _lit_orders(self, negligible: float) -> range:
        outermost = np.argsort(-np.abs(self._orders))
        kept = self._orders[outermost[np.cumsum(self._powers[outermost]) > negligible]]
        return range(math.floor(kept.min(initial=0)), math.ceil(kept.max(initial=0)) + 1)

    def _margin_at(self, level: int) -> int:
        """Part of it goes to the lit orders' spread, which grows with their number."""
        return round((self._margin + len(self._lit) / 12) * GROWTH**level)

    def cut_off(self, level: int) -> float:
        """The least error to be expected where the series of a field fall only as a power of the order."""
        return _LEAST_TAIL / max(self._margin_at(level), 0.5) ** 3

    def at(self, level: int) -> range:
        margin = self._margin_at(level)
        return range(self._lit.start - margin, self._lit.stop + margin)

    def missed(self, level: int) -> float:
        """The share of the power that facets might send into orders outside the window."""
        window = self.at(level)
        return float(self._powers[(self._orders < window.start) | (self._orders > window.stop)].sum())
