"""The default wherever there are corners: collocation at Gauss nodes on graded panels."""

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.memory import TABLES
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.model.light.medium import Medium, plane_waves
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.structure import Edge, Structure
from hpcgrating.solvers.integral.green.plane_table import plane_table, plane_table_bytes
from hpcgrating.solvers.integral.meshes.grading import SHAPE_TERMS, Grader, Panel, corners_of, followed
from hpcgrating.solvers.integral.meshes.mesh import NO_MATRIX, Discretisation, Layers, Mesh, wave_layers
from hpcgrating.solvers.integral.meshes.panel_integrals import PanelArrays, Sources, nodal_polynomials, rules, to_series
from hpcgrating.solvers.integral.meshes.side_tests import retest_side

# The range of resolutions, and the finest with which a refinement begins.
_MIN_DIGITS = 3
_MAX_DIGITS = 18
_FINEST_GUESS = 13
# Integrals over panels can be no better than rounding.
_ROUNDING_DIGITS = 15
# A table is this much deeper than the points are apart, so that rounding puts none outside it.
_DEPTH_MARGIN = 1 + 1e-9
_BYTES_PER_PANEL = 400
_ROW_CHUNK = 64
# A Gauss rule of so many points integrates a panel's polynomials times a wave whose phase turns by so much.
_WAVE_POINTS = 32
_WAVE_PHASE = 24.0
# A problem with more nodes than this is refused without being graded.
_HOPELESS = 200_000


@functools.lru_cache(maxsize=256)
def _composite_rule(pieces: int, nodes: int) -> tuple[Real, Real]:
    """Points on [-1, 1], and their weights times each of a panel's nodal polynomials; shape (points, nodes)."""
    points, weights = gauss_rule(_WAVE_POINTS)
    t = 2 * (np.arange(pieces)[:, None] + points).ravel() / pieces - 1
    shares = nodal_polynomials(t, nodes)
    return t, shares * np.tile(2 * weights / pieces, pieces)[:, None]


def wave_rule(panel: Panel, rate: float) -> tuple[Real, Real]:
    """A rule for integrating a panel's polynomials times waves whose wavenumber is at most `rate`.

    Returns:
        Places t in [-1, 1], and their weights times each nodal polynomial, of shape (places, nodes).
    """
    return _composite_rule(math.ceil(_stride(panel) * rate / _WAVE_PHASE + 1e-9), panel.nodes)


class Points:
    """Targets for the layers of panels. Each is an anchor and an offset from it, so that it keeps its digits.

    Attributes:
        targets: The anchors and the offsets, as x + iy in periods; shape (size, 2).
        lowest, highest: The range of the `heights` that were given, which span whatever the points stand for.
    """

    # The panel that each point lies on, if they are nodes.
    homes: Integers

    def __init__(self, anchors: Complex, offsets: Complex, heights: Real) -> None:
        self.targets = np.column_stack([anchors, offsets])
        self.size = anchors.size
        self.x = (anchors + offsets).real.copy()
        self.y = (anchors + offsets).imag.copy()
        self.lowest = float(heights.min())
        self.highest = float(heights.max())

    def placement(self, source: Any) -> Hashable:
        """A key that only this pair of targets and source mesh has; see `Mesh.placement`."""
        return id(self), id(source)

    def rising_waves(self, orders: Integers, betas: Complex, base: float, alpha: float) -> Complex:
        """exp(iα_n x + iβ_n(y - base)) at the points; shape (orders, points)."""
        return plane_waves(-alpha - 2 * np.pi * orders, -betas, self.x, self.y - base)

    def fill_from(self, source: Any, medium: Medium, first: int, layers: Layers) -> None:
        """Write the layers of a `PanelMesh` in a medium, with a row for each of the points from `first` on."""
        sources = source.as_sources(medium, self.lowest, self.highest)
        homes = self.homes if source is self else np.full(self.size, -1)

        def fill_rows(begin: int, end: int) -> None:
            rows = slice(first + begin, first + end)
            sources.fill(self.targets[rows], homes[rows], Layers(*[matrix[begin:end] for matrix in layers]))

        threads.over_rows(fill_rows, max(map(len, layers)), _ROW_CHUNK)


def _padded_shapes(panels: Sequence[Panel]) -> Complex:
    """Each panel's `shape`, followed by zeros; shape (panels, SHAPE_TERMS)."""
    shapes = np.zeros((len(panels), SHAPE_TERMS), complex)
    for shape, panel in zip(shapes, panels, strict=True):
        shape[: len(panel.shape)] = panel.shape
    return shapes


def _as_arrays(panels: Sequence[Panel], shapes: Complex) -> PanelArrays:
    terms = np.array([len(panel.shape) for panel in panels])
    halves = np.abs(shapes[:, 1])
    # In each panel's own frame and length.
    series = shapes / shapes[:, 1:2]
    series[:, 0] = 0
    series[:, 1] = 1
    series[terms > 2, 2:] /= halves[terms > 2, None] ** np.arange(1, SHAPE_TERMS - 1)
    return PanelArrays(
        frames=np.column_stack([[panel.anchor for panel in panels], shapes[:, :2]]),
        series=series,
        terms=terms,
        firsts=np.cumsum([0, *(panel.nodes for panel in panels)]),
        drawn=np.array([panel.drawn for panel in panels]),
    )


class PanelMesh(Points, Mesh):
    """An interface as panels, each with the nodes of a Gauss rule.

    N is the unit normal at the centre of each panel, and on all of a straight one.

    Attributes:
        by_edge: The panels of each edge, in their order along the interface.
        panels: The same in one list.
        arrays: The same as the kernels take them.
        bottoms: For each panel, a height that it does not reach below.
    """

    periodic = False
    graded = True
    most_orders = math.inf

    def __init__(self, by_edge: Sequence[Sequence[Panel]], digits: int) -> None:
        self.by_edge = by_edge
        self.accuracy = min(digits + 1, _ROUNDING_DIGITS) * math.log(10)
        self.panels = [panel for listed in by_edge for panel in listed]
        shapes = _padded_shapes(self.panels)
        self.arrays = _as_arrays(self.panels, shapes)
        anchors = self.arrays.frames[:, 0]
        counts = [panel.nodes for panel in self.panels]
        self.homes = np.repeat(np.arange(len(counts)), counts)

        nodes, weights = np.concatenate([gauss_rule(count) for count in counts], axis=1)
        t = 2 * nodes - 1
        node_shapes = shapes[self.homes, : self.arrays.terms.max()].T
        halves = np.abs(shapes[:, 1])[self.homes]
        offsets = polynomial.polyval(t, node_shapes, tensor=False)
        normals = 1j * polynomial.polyval(t, polynomial.polyder(node_shapes), tensor=False) / halves
        self.normal_x = normals.real
        self.normal_y = normals.imag
        self.weights = 2 * halves * weights

        middles = (anchors + shapes[:, 0]).imag
        reaches = np.abs(shapes[:, 1:].imag).sum(axis=1)
        self.bottoms = middles - reaches
        super().__init__(anchors[self.homes], offsets, np.append(self.bottoms, middles + reaches))

    def as_sources(self, medium: Medium, lowest: float, highest: float) -> Sources:
        """The panels as they radiate into a medium, towards targets between two heights."""
        depth = max(self.highest, highest) - min(self.lowest, lowest)
        return Sources(self.arrays, plane_table(medium, depth * _DEPTH_MARGIN).data, medium.k, self.accuracy)

    def fill_from(self, source: Any, medium: Medium, first: int, layers: Layers) -> None:
        super().fill_from(source, medium, first, layers)
        rows = range(first, first + max(map(len, layers)))
        if source is not self or not rows:
            return
        sources = self.as_sources(medium, self.lowest, self.highest)
        for number in range(self.homes[rows[0]], self.homes[rows[-1]] + 1):
            if self.panels[number].is_side:
                retest_side(sources, number, rows, layers)

    def with_columns(self) -> Iterator[tuple[Panel, slice]]:
        """Each panel, with the slice of its nodes."""
        firsts = self.arrays.firsts
        return zip(self.panels, map(slice, firsts, firsts[1:]), strict=True)

    def derivative(self, fields: Complex, alpha: float) -> Complex:
        matrices = rules().differentiation
        parts = [
            fields[..., columns] @ matrices[panel.nodes, : panel.nodes, : panel.nodes].T / abs(panel.shape[1])
            for panel, columns in self.with_columns()
        ]
        return np.concatenate(parts, axis=-1)

    def decaying_waves(self, orders: Integers, betas: Complex, base: float, alpha: float, kinds: int) -> Layers:
        alphas = alpha + 2 * np.pi * orders
        layers = np.zeros((kinds, alphas.size, self.size), complex)
        rates = np.hypot(alphas, np.abs(betas))
        for (panel, columns), bottom in zip(self.with_columns(), self.bottoms, strict=True):
            rows = np.flatnonzero(betas.imag * (bottom - base) < self.accuracy)
            if rows.size:
                t, shares = wave_rule(panel, rates[rows].max())
                points, normals = points_and_normals(panel, t)
                waves = plane_waves(alphas[rows], -betas[rows], points.real.copy(), points.imag - base)
                values = wave_layers(waves, alphas[rows], -betas[rows], normals.real, normals.imag, kinds)
                layers[:, rows, columns] = np.array(values[:kinds]) @ (abs(panel.shape[1]) * shares)
        return Layers(*layers, *[NO_MATRIX] * (3 - kinds))

    def resampled(self, fields: Complex, alpha: float, spacing: float) -> tuple[Complex, Complex, Real, Complex]:
        parts = []
        for panel, columns in self.with_columns():
            length = 2 * abs(panel.shape[1])
            count = math.ceil(_stride(panel) / spacing)
            t = (2 * np.arange(count) + 1) / count - 1
            values = legendre.legval(t, (fields[:, columns] @ to_series(panel.nodes)).T)
            parts.append((*points_and_normals(panel, t), np.full(count, length / count), values))
        points, normals, weights, values = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
        return points, normals, weights, np.ascontiguousarray(values)


def _stride(panel: Panel) -> float:
    """The length that a panel would have if its points moved everywhere as fast as they do at most."""
    return abs(panel.shape[1]) * 2 ** max(abs(panel.drawn), 1)


def points_and_normals(panel: Panel, t: Real) -> tuple[Complex, Complex]:
    """The points x + iy of a panel at places t in [-1, 1], and N there as N_x + iN_y."""
    position = np.full(t.size, panel.shape[-1])
    velocity = np.zeros(t.size)
    for term in panel.shape[-2::-1]:
        position, velocity = position * t + term, velocity * t + position
    return panel.anchor + position, velocity * (1j / abs(panel.shape[1]))


def junction_of(panel: Panel, edge: Edge, structure: Structure) -> int:
    """The end of its edge from which a panel hangs."""
    return edge.start if panel.anchor == structure.junctions[edge.start].point else edge.stop


class _Grading:
    """The panels of each edge of each interface."""

    def __init__(self, structure: Structure, optics: Optics, digits: int) -> None:
        grader = Grader(structure, optics, digits)
        self.panels = [list(map(grader.panels, edges)) for edges in structure.edges]
        self.nbytes = _BYTES_PER_PANEL * sum(len(panels) for edges in self.panels for panels in edges)


def _panels(structure: Structure, optics: Optics, digits: int) -> list[list[list[Panel]]]:
    return TABLES.get(("panels", structure, optics, digits), _Grading, structure, optics, digits).panels


class Panels(Discretisation):
    """The discretisation by graded panels. Its resolution is the number of digits that the grading aims for."""

    assembly_work = 1000
    last_resolution = 17

    def meshes(self, structure: Structure, optics: Optics, resolution: int) -> list[Mesh]:
        return [PanelMesh(panels, resolution) for panels in _panels(structure, optics, resolution)]

    def followed(
        self, meshes: Sequence[Any], before: Structure, after: Structure, optics: Optics, resolution: int
    ) -> list[Mesh]:
        if before.topology != after.topology:
            return self.meshes(after, optics, resolution)

        def moved(panel: Panel, old: Edge, new: Edge) -> Panel:
            junction = junction_of(panel, old, before)
            return followed(panel, old, new, junction, after.junctions[junction].point)

        moved_meshes = list[Mesh]()
        for mesh, old_edges, new_edges in zip(meshes, before.edges, after.edges, strict=True):
            edges = zip(mesh.by_edge, old_edges, new_edges, strict=True)
            by_edge = [[moved(panel, old, new) for panel in panels] for panels, old, new in edges]
            moved_meshes.append(PanelMesh(by_edge, resolution))
        return moved_meshes

    def error_floor(self, structure: Structure, optics: Optics, resolution: int) -> float:
        return Grader(structure, optics, resolution).error_floor

    def guess(self, structure: Structure, optics: Optics, tolerance: float) -> int:
        digits = min(max(_MIN_DIGITS, math.ceil(-math.log10(tolerance) - 1e-9)), _FINEST_GUESS)
        if digits <= 4 or not corners_of(structure, optics).is_sampled:
            return digits
        # Each node a side costs much here. One is too few, and the finer resolution must get past the bends.
        for resolution in range(max(5, digits - 2), _FINEST_GUESS):
            if self.error_floor(structure, optics, self.finer(structure, resolution)) <= tolerance:
                return resolution
        return _FINEST_GUESS

    def margin(self, structure: Structure, optics: Optics, resolution: int, change: float) -> float:
        # A resonance shows as a change that the resolution before was not expected to leave.
        expected = self.error_floor(structure, optics, self.coarser(structure, resolution))
        return Grader(structure, optics, resolution).margin(is_magnified=change > expected / 2)

    def finer(self, structure: Structure, resolution: int) -> int:
        return resolution + 2

    def coarser(self, structure: Structure, resolution: int) -> int:
        return resolution - 2

    def nodes(self, structure: Structure, optics: Optics, resolution: int) -> tuple[int, ...]:
        per_length = optics.shortest_waves(structure) / 2
        at_least = tuple(1 + int(per_length * sum(abs(edge.chord) for edge in edges)) for edges in structure.edges)
        if max(at_least) > _HOPELESS:
            return at_least
        return tuple(
            sum(panel.nodes for panels in edges for panel in panels) for edges in _panels(structure, optics, resolution)
        )

    def likely_nodes(self, structure: Structure, optics: Optics, tolerance: float) -> Sequence[float]:
        digits = min(max(5, 2 - math.log10(tolerance)), 15)
        per_length = 0.8 * optics.shortest_waves(structure)
        counts = []
        for edges in structure.edges:
            for_waves = sum(per_length * abs(edge.chord) for edge in edges)
            # Of many corners, most are slight and need no grading.
            for_corners = min(len(edges), 12) * digits**2
            for_edges = len(edges) * digits / 3
            counts.append(for_waves + for_corners + for_edges)
        return counts

    def with_unknowns(self, structure: Structure, optics: Optics, per_node: list[int], unknowns: int) -> int:
        for digits in range(_MIN_DIGITS, _MAX_DIGITS):
            if np.dot(per_node, self.nodes(structure, optics, digits + 1)) > unknowns:
                return digits
        return _MAX_DIGITS

    def table_bytes(self, structure: Structure, optics: Optics, resolution: int) -> float:
        heights: dict[int, list[float]] = {}
        for interface, edges in zip(structure.interfaces, structure.edges, strict=True):
            for region in interface:
                ends = (structure.junctions[at].point.imag for edge in edges for at in (edge.start, edge.stop))
                heights.setdefault(region, []).extend(ends)
        media = optics.met_in(structure)
        sizes = {medium: plane_table_bytes(medium, float(np.ptp(heights[region]))) for region, medium in media.items()}
        return sum(sorted(sizes.values())[-4:])
