"""Panels for the edges of a structure, each with the fewest nodes that keep its share of the error below 10^-digits.

At a corner the field goes as r^ν. Where ν is not too small, one panel whose nodes are drawn towards the corner takes
the whole singularity: with r ∝ t^q its error falls with the power 4qν of their number. At a plasmonic corner, and
along a curve, panels shrink geometrically instead. A short side between two slight bends is a single panel.
"""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.memory import TABLES
from hpcgrating.model.geometry.fourier import FourierProfile, phasors
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.structure import Edge, Structure
from hpcgrating.solvers.corners import singularities
from hpcgrating.solvers.integral.green import chebyshev
from hpcgrating.solvers.integral.meshes.plasmons import plasmon_wavenumbers, surface_plasmon_ratio

# The most nodes on a panel.
MAX_DEGREE = 20
# The terms in the power series of a curved panel.
SHAPE_TERMS = 20
# Towards a corner, each panel reaches this share as far as the one before.
_SHRINK = 0.2
# Limits on a panel's length, in periods.
_LONGEST = 0.3
_LONGEST_DRAWN = 0.5
_SHORTEST = 1e-15
# The nodes that a junction asks of the panel that touches it, once that is too short to need grading.
_CORNER_NODES = 3
# Stands for any number of nodes far beyond MAX_DEGREE.
_TOO_MANY_NODES = 200
# A curved panel's tangent stays within about this many radians of that at its centre.
_MOST_TURN = 0.25
# The powers with which a panel may be drawn, and the least exponent 2ν for that. Below it r^ν also oscillates.
_POWERS = (2, 3, 4)
_LEAST_EXPONENT = 0.9
# A corner that needs no more digits than this within a panel is left to `_CORNER_NODES`.
_SLIGHT_DIGITS = 1.5
# A side is one panel if both its ends turn by less than this many radians, and it needs no more nodes than this.
_SLIGHT_BEND = 0.2
_MOST_SIDE_NODES = 8
# The nodes of a side are counted from those that its waves need for so many digits.
_SIDE_DIGITS = 6
# Along sides on which a wave turns by less than this, each further node gains a factor of some hundreds.
_SHORT_PHASE = 0.25
# On p nodes a side, the bends leave this times the error within a side's length, over p⁴. Measured on sampled curves.
_BEND_ERROR = 0.3
# But for its bends, which are counted apart, a sampled curve gains far more than this from one more node a side.
_SAMPLED_MARGIN = 0.2
# A resonance magnifies that error beyond any model, and it then falls more slowly: as this power of the nodes on a
# sampled curve. Beside sharp corners it falls only as fast as the nodes rise, which may be from 3 to 4.
_SLOW_POWER = 3
_SLOW_MARGIN = 3.0


class Panel(NamedTuple):
    """A piece of an edge: the points anchor + Σ shape[j]·t^j for |t| ≤ 1, as x + iy in periods.

    Attributes:
        anchor: A junction, so that tiny panels keep their digits.
        shape: The terms of the series. A straight panel has two, unless it is drawn.
        nodes: The size of its Gauss rule.
        drawn: 0, or the power with which its nodes are drawn towards a corner. Its points then go as (1 + t)^drawn from
            the corner, or as (1 - t)^-drawn if that is negative.
        is_side: Whether it reaches from one slight bend to the next.
    """

    anchor: complex
    shape: Sequence[complex]
    nodes: int
    drawn: int = 0
    is_side: bool = False

    def reversed(self) -> "Panel":
        """The same panel, run through from its other end."""
        shape = [-term if power % 2 else term for power, term in enumerate(self.shape)]
        return self._replace(shape=shape, drawn=-self.drawn)


class _Ray(NamedTuple):
    """An edge as it leaves a junction. A straight one is measured in length, and one on a profile in x."""

    junction: int
    anchor: complex
    direction: complex
    profile: FourierProfile | None
    # The complex wavenumber of a plasmon that runs along it, or 0.
    plasmon: complex

    def shape(self, start: float, stop: float) -> Sequence[complex]:
        """The `Panel.shape` of the piece between two distances from the junction."""
        centre = self.direction * (start + stop) / 2
        half = self.direction * (stop - start) / 2
        if self.profile is None:
            return centre, half
        rates = 2j * np.pi * np.arange(1, self.profile.harmonics + 1)
        waves = phasors(self.profile.coefficients) * np.exp(rates * self.anchor.real)
        rise = (waves @ np.expm1(rates * centre.real)).real
        powers = np.cumprod(rates * half.real / np.arange(1, SHAPE_TERMS)[:, None], axis=0)
        terms = (powers @ (waves * np.exp(rates * centre.real))).real
        return [centre + 1j * rise, half + 1j * terms[0], *(1j * terms[1:]).tolist()]


def followed(panel: Panel, before: Edge, after: Edge, junction: int, anchor: complex) -> Panel:
    """The panel that covers the same share of an edge after that has moved a little.

    Args:
        panel: One on the edge as it was.
        before, after: The edge as it was, and as it is.
        junction: The number of the end from which the panel hangs.
        anchor: Where that junction is now.
    """
    if after.surface is None:
        return panel._replace(anchor=anchor, shape=[term * (after.chord / before.chord) for term in panel.shape])
    centre, half = (term.real * after.chord.real / before.chord.real for term in panel.shape[:2])
    ray = _Ray(junction, anchor, 1 + 0j, after.surface.shape, 0j)
    return panel._replace(anchor=anchor, shape=ray.shape(centre - half, centre + half))


def _nodes_for_wave(phase: float, digits: float) -> int:
    """The nodes that give so many digits on a panel along which a wave's phase turns by `phase`."""
    for nodes in range(2, _TOO_MANY_NODES):
        if 2 * nodes * math.log10(4 * nodes / (math.e * phase)) >= digits:
            return nodes
    return _TOO_MANY_NODES


@kernel("f8[::1](c16[::1], f8[::1], f8[::1], f8, i8, c16, c16, i8[::1])")
def _nodes_for_neighbours(
    points: Complex,
    digits: Real,
    exponents: Real,
    scale: float,
    own: int,
    anchor: complex,
    chord: complex,
    powers: Integers,
) -> Real:
    """For a panel from the junction `own`, drawn with each of the powers: the nodes that the other junctions ask for.

    `digits` are those that each needs at the distance `scale`.
    """
    needed = np.zeros(powers.size)
    for other in range(points.size):
        apart = points[other] - anchor
        apart -= np.rint((apart - chord / 2).real)
        wanted = digits[other] + exponents[other] * math.log10(min((abs(apart) + abs(chord)) / scale, 1))
        if other == own or not wanted > 0:
            continue
        for at in range(powers.size):
            preimage = cmath.rect(abs(apart / chord) ** (1 / powers[at]), cmath.phase(apart / chord) / powers[at])
            semi_axis = max(abs(preimage) + abs(preimage - 1), 1 + 1e-12)
            needed[at] = max(needed[at], wanted * math.log(10) / (2 * math.acosh(semi_axis)))
    return needed


class Corners:
    """What the grading needs to know of one structure in one light, for any number of digits.

    Attributes:
        points: The junctions, as x + iy.
        k: The largest wavenumber of the fields along the interfaces, but for `plasmons`.
        scale: The distance from a junction within which its singularity dominates.
        skin: The largest |k| of any medium, which is the reciprocal of the thinnest skin.
        exponent, log_strength: For each junction, as `singularities` gives them.
        plasmons: The wavenumbers of the edges that carry one.
        sides: The short, straight edges between two slight bends.
        bend_error: The error that all their bends leave on one node a side. Galerkin's method makes it of second order.
        longest: The length of the longest edge.
        is_sampled: Whether the structure is sampled curves and nothing else, whose sides are far shorter than any wave.
    """

    def __init__(self, structure: Structure, optics: Optics) -> None:
        self.points: Complex = np.array([junction.point for junction in structure.junctions])
        self.k = optics.shortest_waves(structure)
        self.scale = min(0.5, 2 / self.k)
        self.skin = max(abs(medium.k) for medium in optics.met_in(structure).values())
        edges = [edge for listed in structure.edges for edge in listed]
        # A curved surface imprints its harmonics on the field, also on the edges near it.
        self.k += 2 * math.pi * max((edge.surface.harmonics + 1 for edge in edges if edge.surface), default=0)
        contrasts = [optics.contrasts[layer.material] for layer in structure.stack.layers]
        self.exponent, self.log_strength = singularities(structure.junctions, contrasts)
        self.plasmons = plasmon_wavenumbers(structure, contrasts, self.k)
        self.k *= surface_plasmon_ratio(structure, contrasts)
        slight = [len(angles) == 2 and abs(angles[0] - math.pi) < _SLIGHT_BEND for _, angles, _ in structure.junctions]
        self.sides = {
            edge
            for edge in edges
            if slight[edge.start] and slight[edge.stop] and not edge.surface and edge not in self.plasmons
            if abs(edge.chord) < self.scale
        }
        self.bend_error = _BEND_ERROR * sum(
            10 ** (self.digits_at(abs(edge.chord), edge.start) + self.log_strength[edge.start]) for edge in self.sides
        )
        self.longest = max(abs(edge.chord) for edge in edges)
        self.is_sampled = len(self.sides) == len(edges) and max(self.k, self.skin / 4) * self.longest < _SHORT_PHASE
        self.nbytes = 200 * len(edges)

    def digits_at(self, distance: Real | float, junction: int | slice = slice(None)) -> Any:
        """The log10 of the error that a junction's singularity causes within a distance from it; or that of each."""
        return self.log_strength[junction] + self.exponent[junction] * np.log10(np.minimum(distance / self.scale, 1))


def corners_of(structure: Structure, optics: Optics) -> Corners:
    """The `Corners` of a structure in one light, from the cache of tables."""
    return TABLES.get(("corners", structure, optics), Corners, structure, optics)


class Grader:
    """Cuts the edges of one structure into panels, for one light and a number of digits."""

    def __init__(self, structure: Structure, optics: Optics, digits: int) -> None:
        self.digits = digits
        self._corners = corners_of(structure, optics)
        self.k = self._corners.k
        self.points = self._corners.points
        # Two more digits always bring one more node, or two resolutions would share their error.
        self._more_on_sides = math.ceil(digits / 2) - _SIDE_DIGITS // 2
        # The bends are a known error, which only the finer of the two must meet. Sampled curves begin fine enough.
        for_bends = (self._corners.bend_error * 10.0 ** (digits - 2)) ** 0.25
        self._nodes_for_sides = 1 if self._corners.is_sampled else math.ceil(for_bends)

    @property
    def error_floor(self) -> float:
        """The error that comparing two resolutions would miss.

        It is what is lost inside the smallest panels that there can be, and at bends, where more nodes gain slowly. And
        a grading may miss its digits by one, as on blunt corners of weak metals.
        """
        nodes = self._side_nodes(0.0)
        at_bends = self._corners.bend_error / nodes**4 if nodes <= _MOST_SIDE_NODES else 0.0
        missed = 0.1 if self._corners.is_sampled else 10.0
        inside = 10 ** (self._corners.digits_at(_SHORTEST) + self._corners.log_strength).max()
        return float(inside + at_bends + missed * 10.0**-self.digits)

    def margin(self, is_magnified: bool) -> float:
        """The most that the error at bends is over its change from two digits before, which had one node fewer."""
        if not self._corners.is_sampled:
            return _SLOW_MARGIN if self._corners.sides else 1.0
        if not is_magnified:
            return _SAMPLED_MARGIN
        nodes = max(self._side_nodes(self._corners.longest), 2)
        return 1 / ((nodes / (nodes - 1)) ** _SLOW_POWER - 1)

    def _side_nodes(self, length: float) -> int:
        for_wave = _nodes_for_wave(self.k * length + 1e-9, _SIDE_DIGITS) + self._more_on_sides
        return max(for_wave, self._nodes_for_sides, 1)

    def _nodes_for_bends(self, shape: Sequence[complex]) -> int:
        """Enough to follow the tangent of a curved panel; too many if its series would not serve."""
        if len(shape) == 2:
            return 0
        slopes = np.polynomial.polynomial.polyder(shape) / shape[1]
        if np.abs(slopes[1:]).sum() > _MOST_TURN or np.abs(slopes[-2:]).sum() > 1e-14:
            return MAX_DEGREE + 1
        samples = 1 / np.polynomial.polynomial.polyval(chebyshev.nodes(2 * MAX_DEGREE), slopes)
        series = np.abs(chebyshev.analysis(2 * MAX_DEGREE) @ samples)
        return 2 + int(np.flatnonzero(series > 10 ** (-0.8 * self.digits))[-1])

    def _drawn_panel(self, ray: _Ray, length: float, digits: float) -> Panel | None:
        """The drawn panel from a junction with the fewest nodes; None if it has too many.

        `digits` are those that its corner needs.
        """
        corners = self._corners
        chord = ray.direction * length
        neighbours = corners.points, self.digits + corners.log_strength, corners.exponent, corners.scale
        for_others = _nodes_for_neighbours(*neighbours, ray.junction, ray.anchor, chord, np.array(_POWERS)).tolist()
        choices = []
        for power, for_neighbours in zip(_POWERS, for_others, strict=True):
            for_corner = math.sqrt(power * 10 ** min(digits / (power * corners.exponent[ray.junction]), 9))
            # The far end moves `power` times as fast as the mean, and a metal's skin lies near the corner.
            for_wave = _nodes_for_wave(power * max(self.k, ray.plasmon.real) * length, self.digits)
            for_skin = digits * (0.6 + 0.15 * power) * max(corners.skin * length, 1) ** (0.5 / power) + 1
            choices.append((math.ceil(max(for_corner - 1, for_neighbours, for_wave, for_skin)) + 1, power))
        nodes, power = min(choices)
        shape = [chord * math.comb(power, j) / 2**power for j in range(power + 1)]
        return Panel(ray.anchor, shape, nodes, power) if nodes <= MAX_DEGREE else None

    def _from_junction(self, ray: _Ray, stop: float) -> Iterator[Panel]:
        """Cover a ray up to a distance."""
        digits = self.digits + self._corners.digits_at(2 * abs(ray.shape(0.0, stop)[1]), ray.junction)
        can_be_drawn = (
            ray.profile is None and stop <= _LONGEST_DRAWN and self._corners.exponent[ray.junction] > _LEAST_EXPONENT
        )
        if digits <= _SLIGHT_DIGITS or stop <= _SHORTEST:
            yield from self._split(ray, 0.0, stop)
        elif can_be_drawn and (panel := self._drawn_panel(ray, stop, digits)):
            yield panel
        else:
            yield from self._from_junction(ray, _SHRINK * stop)
            yield from self._split(ray, _SHRINK * stop, stop)

    def _split(self, ray: _Ray, start: float, stop: float) -> Iterator[Panel]:
        """Cover the distances from start to stop along a ray."""
        shape = ray.shape(start, stop)
        length = 2 * abs(shape[1])
        apart = self.points - ray.anchor
        apart -= np.rint((apart - shape[0]).real)
        to_start = np.abs(apart - (shape[0] - shape[1]))
        to_stop = np.abs(apart - (shape[0] + shape[1]))
        digits_per_node = 2 * np.arccosh(np.maximum((to_start + to_stop) / length, 1 + 1e-12)) / math.log(10)
        needed = (self.digits + self._corners.digits_at(np.maximum(to_start, to_stop))) / digits_per_node
        if start == 0:
            needed[ray.junction] = _CORNER_NODES
        nodes = max(
            math.ceil(needed.max()) + 1, _nodes_for_wave(self.k * length, self.digits), self._nodes_for_bends(shape)
        )
        if ray.plasmon:
            travelled = max(float((to_start + to_stop).min()) / 2 - length / 2, 0.0)
            # The plasmon needs fewer digits the further it has decayed from the nearest junction.
            digits = self.digits + 1 - 2 * ray.plasmon.imag * travelled / math.log(10)
            if digits > 0:
                nodes = max(nodes, _nodes_for_wave(ray.plasmon.real * length, digits))
        if (nodes <= MAX_DEGREE and length <= _LONGEST) or length < _SHORTEST:
            yield Panel(ray.anchor, shape, min(nodes, MAX_DEGREE))
            return
        pieces = 2
        while _nodes_for_wave(self.k * length / pieces, self.digits) > MAX_DEGREE:
            pieces += 1 + pieces // 16
        for left, right in itertools.pairwise(np.linspace(start, stop, pieces + 1).tolist()):
            yield from self._split(ray, left, right)

    def panels(self, edge: Edge) -> list[Panel]:
        """The panels of an edge, from its start to its stop.

        Each half of the edge hangs from its own junction, in whatever period that lies.
        """
        profile = None if edge.surface is None else edge.surface.shape
        span = edge.chord if profile is None else complex(edge.chord.real)
        direction = span / abs(span)
        plasmon = self._corners.plasmons.get(edge, 0j)
        forwards = _Ray(edge.start, complex(self.points[edge.start]), direction, profile, plasmon)
        backwards = _Ray(edge.stop, complex(self.points[edge.stop]), -direction, profile, plasmon)
        if edge in self._corners.sides:
            nodes = self._side_nodes(abs(span))
            if nodes <= _MOST_SIDE_NODES:
                return [Panel(forwards.anchor, forwards.shape(0.0, abs(span)), nodes, is_side=True)]
        first, second = (list(self._from_junction(ray, abs(span) / 2)) for ray in (forwards, backwards))
        return first + [panel.reversed() for panel in reversed(second)]
