"""Gradients of the Fourier method: a side that moves along its normal puts one material in the place of another.

That changes the kicks of the march, whose steps stay where they are. The adjoint is marched back through the same
steps, and the products of both fields are summed along each side. Walls are marched through here too, as they may tilt.

    gradient = ik Σ_sides ∫ v Σ_patterns Δ(excess) · adjoint · field  ds

Here v is the side's velocity along its normal, which is linear between its ends, and Δ the jump across it. The patterns
are the first three of `stepping`, which multiply E_z, E_x and D_y. Within a step the product is interpolated between
its two nodes. A level side that lies in a face takes the fields of that face, which is listed as a step without height.
"""

import bisect
import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import E, H
from hpcgrating.model.structure.bands import Band, Slicing
from hpcgrating.model.structure.segments import segment_velocities, segments_of
from hpcgrating.model.structure.structure import COINCIDENT, Structure
from hpcgrating.solvers.layered.basis import PlaneWaves
from hpcgrating.solvers.layered.cascade import Slab
from hpcgrating.solvers.layered.flat import Bands, Waves
from hpcgrating.solvers.layered.level_faces import level_pile, phase_gradients, slicing_of
from hpcgrating.solvers.layered.moments import NODE_OFFSET
from hpcgrating.solvers.layered.sloped import MarchedSlab, sloped_slabs
from hpcgrating.solvers.layered.stepping import DELTA_X, DELTA_Z, ETA, SKEW
from hpcgrating.solvers.response import Response

# A Gauss rule of so many points integrates a product whose phase turns by so much.
_RULE_POINTS = 6
_RULE_PHASE = 6.0
# A side whose ends are both this near to a face lies in it.
_ON_FACE = 10 * COINCIDENT
# The kick of D_y has the other sign.
_SIGNS = np.array([1, 1, -1])


class Marching(NamedTuple):
    """The resolution of the Fourier method, in a form that can follow a structure as it moves.

    Attributes:
        window: The orders.
        is_skewed: Whether E_x and D_y are coupled.
        slicing: The bands.
        rates: The steps per period of height, in each patterned band.
    """

    window: range
    is_skewed: bool
    slicing: Slicing
    rates: dict[Band, float]

    def following(self, slicing: Slicing) -> "Marching":
        """This resolution on a slicing nearby, where each band takes the rate of the one that had its middle."""
        depths = list(itertools.accumulate(band.thickness for band in self.slicing.bands))
        highest = max(self.rates.values(), default=0.0)
        known = [*(self.rates.get(band, highest) for band in self.slicing.bands), highest]
        rates = {}
        depth = self.slicing.top - slicing.top
        for band in slicing.bands:
            rates[band] = known[bisect.bisect(depths, depth + band.thickness / 2)]
            depth += band.thickness
        return self._replace(slicing=slicing, rates=rates)


@inline
def _add_products(fields: Complex, adjoints: Complex, x: float, factor: complex, sums: Complex, work: Complex) -> None:
    """Add `factor` times the product at x of each field and each adjoint to `sums`; shape (waves·rows,).

    The two are Fourier series, of the shapes (orders, waves) and (orders, rows). `work` has room for their values.
    """
    turn = cmath.exp(2j * math.pi * x)
    waves = fields.shape[1]
    rows = adjoints.shape[1]
    for column in range(waves + rows):
        total = 0j
        step = turn if column < waves else turn.conjugate()
        series = fields[:, column] if column < waves else adjoints[:, column - waves]
        for order in range(series.size - 1, -1, -1):
            total = total * step + series[order]
        work[column] = total
    for wave in range(waves):
        for row in range(rows):
            sums[wave * rows + row] += factor * work[wave] * work[waves + row]


@kernel(
    "c16[:, :, ::1](c16[:, ::1], i8[:, ::1], f8[:, ::1], c16[:, :, ::1], "
    "c16[:, :, :, :, ::1], c16[:, :, :, :, ::1], f8[:, ::1])"
)
def _side_integrals(
    sides: Complex, links: Integers, spans: Real, excesses: Complex, fields: Complex, adjoints: Complex, rule: Real
) -> Complex:
    """Over each side, the jump of the kicks' products times the hat function of each end; shape (sides, 2, outputs).

    Args:
        sides: The start and the chord of each; shape (sides, 2).
        links: The materials to its left and right, and the first and last step that it lies in; shape (sides, 4).
        spans: With the next three, the fields of `_Steps`.
        rule: The nodes and weights of a Gauss rule on [0, 1]; shape (2, points).
    """
    found = np.zeros((len(sides), 2, fields.shape[4] * adjoints.shape[4]), np.complex128)
    work = np.empty(fields.shape[4] + adjoints.shape[4], np.complex128)
    sums = np.empty(found.shape[2], np.complex128)
    for side in range(len(sides)):
        start = sides[side, 0]
        chord = sides[side, 1]
        left, right, first, last = links[side]
        for step in range(first, last + 1):
            low, high = spans[step]
            nodes = 2 if high > low else 1
            # The part of the side that lies in this step, as shares of its chord.
            begin = 0.0
            end = 1.0
            if last > first:
                one = (low - start.imag) / chord.imag
                other = (high - start.imag) / chord.imag
                begin = max(min(one, other), 0.0)
                end = min(max(one, other), 1.0)
            if end <= begin:
                continue
            pieces = int(2 * math.pi * fields.shape[3] * abs(chord.real) * (end - begin) / _RULE_PHASE) + 1
            for point in range(pieces * rule.shape[1]):
                piece, node = divmod(point, rule.shape[1])
                share = begin + (end - begin) * (piece + rule[0, node]) / pieces
                place = start + share * chord
                sums[:] = 0
                upper = 0.5 + ((place.imag - low) / (high - low) - 0.5) / (2 * NODE_OFFSET) if high > low else 0.0
                for pattern in range(excesses.shape[2]):
                    jump = excesses[step, right, pattern] - excesses[step, left, pattern]
                    if jump == 0:
                        continue
                    for at in range(nodes):
                        factor = jump * (upper if at else 1 - upper)
                        _add_products(
                            fields[step, pattern, at], adjoints[step, pattern, at], place.real, factor, sums, work
                        )
                weight = rule[1, node] * (end - begin) * abs(chord) / pieces
                for output in range(sums.size):
                    found[side, 0, output] += weight * (1 - share) * sums[output]
                    found[side, 1, output] += weight * share * sums[output]
    return found


def _steps_of_sides(sides: Complex, spans: Real, heights: Real) -> tuple[Integers, Integers]:
    """The first and the last step that each side lies in; for a side that lies in a face, that face.

    `spans` has the marched steps from the lowest up, and then the faces, which are at `heights`.
    """
    marched = len(spans) - heights.size
    ends = np.sort(np.cumsum(sides.imag, axis=1), axis=1)
    first, last = np.searchsorted(spans[1:marched, 0], ends + COINCIDENT * np.array([1, -1])).T
    last = np.maximum(first, last)
    apart = np.abs(ends[:, :, None] - heights).max(axis=1)
    on_face = apart.min(axis=1) <= _ON_FACE
    face = marched + apart.argmin(axis=1)
    return np.where(on_face, face, first), np.where(on_face, face, last)


class _Steps(NamedTuple):
    """The fields in some steps of a march. A step without height is a face, and has only its first node.

    Attributes:
        spans: The heights of each step's bottom and top; shape (steps, 2).
        excesses: Each material's value in each pattern; shape (steps, materials, 3).
        fields: What the patterns multiply; shape (steps, 3, 2 nodes, orders, waves).
        adjoints: The same of the adjoint; shape (steps, 3, 2 nodes, orders, rows).
    """

    spans: Real
    excesses: Complex
    fields: Complex
    adjoints: Complex


class FourierResponse(Response):
    """The response of the Fourier method at the resolution `marching`, with its gradients."""

    def __init__(self, structure: Structure, outgoing: Outgoing, incidents: Complex, marching: Marching) -> None:
        self._marching = marching
        self._incidents = incidents
        waves = self.waves = Waves([outgoing], structure.stack, PlaneWaves([outgoing.problem.alpha], marching.window))

        def slabs_of(bands: Bands) -> list[Slab]:
            (band,) = bands
            steps = max(1, math.ceil(marching.rates[band] * band.thickness))
            copies = marching.slicing.bands.count(band)
            return sloped_slabs(waves, band, marching.window, steps, marching.is_skewed, copies)

        self._pile = level_pile(waves, [marching.slicing], incidents, slabs_of)
        super().__init__(structure, outgoing, self._pile.amplitudes)

    def moved_to(self, structure: Structure) -> Response:
        problem = self.outgoing.problem
        marching = self._marching.following(slicing_of(structure, problem))
        outgoing = Outgoing(problem, structure.stack, self.outgoing.orders)
        return FourierResponse(structure, outgoing, self._incidents, marching)

    def _kicked(self, even: Complex, odd: Complex) -> Complex:
        """E_z, E_x and D_y on all faces, from P and Q; or their adjoints, from q and p.

        The arguments have the shape (faces, n, columns), and the result (faces, 3, 2, orders, columns).
        """
        waves = self.waves
        count = waves.count
        kicked = np.zeros((len(even), SKEW, 2, count, even.shape[2]), complex)
        cartesian = np.array([waves.rotated(fields) for fields in even]) if waves.g else even
        if E in waves.polarizations:
            kicked[:, DELTA_Z, 0] = cartesian[:, :count]
        if H in waves.polarizations:
            kicked[:, DELTA_X, 0] = cartesian[:, -count:]
            kicked[:, ETA, 0] = waves.tangential[:, None] * odd[:, -count:]
        return kicked

    def _marched(self, heights: Real) -> list[_Steps]:
        """The steps of each marched slab, from the lowest up. `heights` are those of the faces."""
        layers = self.structure.stack.layers
        found: dict[int, _Steps] = {}
        for slab, tops in self._pile.places_of_slabs().items():
            if not isinstance(slab, MarchedSlab):
                continue
            bottoms = np.hstack(list(self._pile.fields[[top + 1 for top in tops]]))
            fields, adjoints = slab.kicked(bottoms, self._pile.covectors[tops].reshape(-1, len(bottoms)))
            excesses = np.zeros((len(fields), len(self.outgoing.problem.indices), SKEW), complex)
            excesses[:, [layers[kind].material for kind in slab.march.kinds]] = slab.march.excesses[:, :SKEW]
            copies = zip(tops, np.split(fields, len(tops), axis=4), np.split(adjoints, len(tops), axis=4), strict=True)
            for top, own_fields, own_adjoints in copies:
                ends = np.linspace(heights[top + 1], heights[top], len(excesses) + 1)
                found[top] = _Steps(np.column_stack([ends[:-1], ends[1:]]), excesses, own_fields, own_adjoints)
        return [found[top] for top in sorted(found, reverse=True)]

    def _faces(self, heights: Real) -> _Steps:
        """The faces at these heights, as steps without height."""
        size = self.waves.size
        covectors = self._pile.covectors.swapaxes(1, 2)
        permittivities = [material.permittivity if material else 1 for material in self.outgoing.problem.materials]
        excesses = np.array(permittivities, complex)[:, None] ** _SIGNS
        return _Steps(
            np.column_stack([heights, heights]),
            np.tile(excesses, (heights.size, 1, 1)),
            self._kicked(self._pile.fields[:, :size], self._pile.fields[:, size:]),
            self._kicked(covectors[:, size:], covectors[:, :size]),
        )

    def _gradients(self) -> Complex:
        structure = self.structure
        problem = self.outgoing.problem
        layers = structure.stack.layers
        thicknesses = [slab.thickness / self.waves.k for slab in self._pile.slabs]
        heights = self._marching.slicing.top - np.cumsum([0.0, *thicknesses])
        steps = _Steps(*map(np.concatenate, zip(*self._marched(heights), self._faces(heights), strict=True)))

        segments = list(itertools.chain.from_iterable(segments_of(structure, problem.from_substrate)))
        sides = np.array([segment[:2] for segment in segments])
        first, last = _steps_of_sides(sides, steps.spans, heights)
        materials = [(layers[segment.left].material, layers[segment.right].material) for segment in segments]
        links = np.column_stack([materials, first, last])
        excesses = steps.excesses * _SIGNS * np.isin(np.arange(SKEW), self._patterns)
        rule = np.array(gauss_rule(_RULE_POINTS))
        integrals = _side_integrals(sides, links, steps.spans, excesses, steps.fields, steps.adjoints, rule)

        # A conductor has no permittivity to put in place, so all moves relative to it.
        velocities = segment_velocities(structure, problem.from_substrate)
        base = velocities[:, -1, 0].imag if problem.conductors else np.zeros(len(velocities))
        relative = velocities - 1j * base[:, None, None]
        normal = (relative * (np.abs(sides[:, 1]) / sides[:, 1])[:, None]).imag
        work = integrals.reshape(-1, integrals.shape[2]).T @ normal.reshape(len(normal), -1).T
        return 1j * self.waves.k * work + phase_gradients(self, base, base)

    @property
    def _patterns(self) -> list[int]:
        patterns = []
        if E in self.waves.polarizations:
            patterns.append(DELTA_Z)
        if H in self.waves.polarizations:
            patterns += [DELTA_X, ETA]
        return patterns
