"""The default for polygons: collocation at Gauss nodes on graded panels, with adaptive integration near each target."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcgrating.arrays import Complex, Integers, Real
from hpcgrating.discretisation.grading import MAX_DEGREE, Grader, Panel, graded_panels
from hpcgrating.discretisation.log_weights import gauss_rule
from hpcgrating.discretisation.mesh import Discretisation, Mesh
from hpcgrating.geometry.polygon import PolygonProfile
from hpcgrating.green.orders import Medium
from hpcgrating.green.plane_table import TABLE_TYPE, layer_kernels, plane_table, plane_table_bytes
from hpcgrating.runtime import threads
from hpcgrating.runtime.jit import inline, kernel
from hpcgrating.runtime.simd import LANES

_MAX_POINTS = 24
_MAX_DIGITS = 18
_ROW_CHUNK = 64


@functools.cache
def _rules() -> tuple[Real, Real]:
    """rules[q]: the q-point Gauss rule on [0, 1]. to_nodal[p]: from Legendre moments to p nodal weights."""
    rules = np.zeros((_MAX_POINTS + 1, 2, _MAX_POINTS))
    to_nodal = np.zeros((MAX_DEGREE + 1, MAX_DEGREE, MAX_DEGREE))
    for count in range(1, _MAX_POINTS + 1):
        rules[count, :, :count] = nodes, weights = gauss_rule(count)
        if count <= MAX_DEGREE:
            legendre = np.polynomial.legendre.legvander(2 * nodes - 1, count - 1)
            to_nodal[count, :count, :count] = weights[:, None] * legendre * (2 * np.arange(count) + 1)
    # In place of the empty rule, one for a logarithm at 0: the substitution t = s^5.
    rules[0] = nodes**5, 5 * nodes**4 * weights
    return rules, to_nodal


@inline
def _points_needed(along: float, across: float, half: float, nodes: int, k: complex, accuracy: float) -> float:
    """Gauss points for a piece of half-length `half`, with the target at (along, across) from its centre."""
    semi_axis = (math.sqrt((along - half) ** 2 + across**2) + math.sqrt((along + half) ** 2 + across**2)) / (2 * half)
    if k.imag * half * (semi_axis - 1) > accuracy + 5:
        return 0.0
    needed = accuracy / (2 * math.acosh(max(semi_axis, 1 + 1e-9))) + nodes / 4
    # The panels resolve a transparent medium's waves, but not a metal's decay.
    skin = abs(k) * half if k.imag > 1e-4 * k.real else 0.0
    return max(needed, nodes / 2 + 0.7 * skin + 0.25 * accuracy * min(1.0, skin))


@inline
def _near_moments(
    table: Any,
    rules: Real,
    target: complex,
    tangent: complex,
    half: float,
    nodes: int,
    k: complex,
    accuracy: float,
    moments: Complex,
    stack: Real,
    scratch: Real,
) -> None:
    """Integrals of both kernels times Legendre polynomials. The target is in the panel's frame, from its centre."""
    foot, across = min(half, max(-half, target.real)), target.imag
    along = target.real - foot
    on_panel = along == 0 and across == 0
    moments[:] = 0
    # Pieces are measured from the nearest point of the panel, and run away from it.
    stack[0, 0], stack[0, 1], stack[1, 0], stack[1, 1] = 0.0, half - foot, 0.0, -half - foot
    pending = 2
    while pending:
        pending -= 1
        near, far = stack[pending, 0], stack[pending, 1]
        length = abs(far - near)
        if length == 0:
            continue
        if on_panel and near == 0:
            rule, count = 0, _MAX_POINTS
            fits = length * max(abs(k), 0.5 * nodes / half) < 1
        else:
            needed = _points_needed(along - (near + far) / 2, across, length / 2, nodes, k, accuracy)
            fits = needed <= _MAX_POINTS or pending > len(stack) - 3
            rule = count = math.ceil(min(needed, _MAX_POINTS))
        if not fits:
            cut = near + (far - near) * (0.2 if near == 0 else 0.4)
            stack[pending, 0], stack[pending + 1, 0], stack[pending + 1, 1] = cut, near, cut
            pending += 2
            continue
        for point in range(count):
            position, weight = near + (far - near) * rules[rule, 0, point], length * rules[rule, 1, point]
            apart = complex(along - position, across) * tangent
            single, double = layer_kernels(table, apart.real, apart.imag, -tangent.imag, tangent.real, across, scratch)
            t, before, now = (foot + position) / half, 0.0, weight
            for j in range(nodes):
                moments[0, j] += complex(now * single.real, now * single.imag)
                moments[1, j] += complex(now * double.real, now * double.imag)
                before, now = now, ((2 * j + 1) * t * now - j * before) * (1 / (j + 1))


@kernel(
    f"void({TABLE_TYPE}, f8[:, :, ::1], f8[:, :, ::1], c16[:, ::1], i8[::1], c16[:, ::1], i8[::1], c16, f8, "
    "c16[:, :], c16[:, :])"
)
def _fill_panels(
    table: Any,
    rules: Real,
    to_nodal: Real,
    panels: Complex,
    firsts: Integers,
    targets: Complex,
    homes: Integers,
    k: complex,
    accuracy: float,
    single: Complex,
    double: Complex,
) -> None:
    """panels[p] = (anchor, centre from the anchor, half the panel as a vector); targets[i] = (anchor, offset)."""
    moments, stack, scratch = np.empty((2, MAX_DEGREE), np.complex128), np.empty((120, 2)), np.empty(2 * LANES)
    entries = np.empty((2, MAX_DEGREE), np.complex128)
    for p in range(len(panels)):
        half, nodes = abs(panels[p, 2]), firsts[p + 1] - firsts[p]
        tangent = panels[p, 2] / half
        for row in range(len(targets)):
            between, within = targets[row, 0] - panels[p, 0], targets[row, 1] - panels[p, 1]
            cell = np.rint((between + within).real)
            target = ((between - cell) + within) * tangent.conjugate()
            if homes[row] == p:
                target = complex(target.real, 0.0)
            needed = _points_needed(target.real, target.imag, half, nodes, k, accuracy)
            if needed == 0:
                entries[:] = 0
            elif needed <= nodes:
                for j in range(nodes):
                    apart = (target - half * (2 * rules[nodes, 0, j] - 1)) * tangent
                    values = layer_kernels(
                        table, apart.real, apart.imag, -tangent.imag, tangent.real, target.imag, scratch
                    )
                    weight = 2 * half * rules[nodes, 1, j]
                    entries[0, j], entries[1, j] = weight * values[0], weight * values[1]
            else:
                _near_moments(table, rules, target, tangent, half, nodes, k, accuracy, moments, stack, scratch)
                for j in range(nodes):
                    first = second = 0j
                    for degree in range(nodes):
                        first += to_nodal[nodes, j, degree] * moments[0, degree]
                        second += to_nodal[nodes, j, degree] * moments[1, degree]
                    entries[0, j], entries[1, j] = first, second
            phase = complex(math.cos(table[4] * cell), math.sin(table[4] * cell)) if cell else 1 + 0j
            for j in range(nodes):
                if single.shape[0]:
                    single[row, firsts[p] + j] = phase * entries[0, j]
                if double.shape[0]:
                    double[row, firsts[p] + j] = phase * entries[1, j]


class PanelMesh(Mesh):
    periodic, graded = False, True

    def __init__(self, panels: Sequence[Panel], depth: float, digits: int) -> None:
        self._depth, self._accuracy = depth, min(digits + 1, 15) * math.log(10)
        self._panels = np.array(
            [(p.anchor, p.tangent * (p.start + p.stop) / 2, p.tangent * (p.stop - p.start) / 2) for p in panels]
        )
        counts = [panel.nodes for panel in panels]
        self._firsts, self._homes = np.cumsum([0, *counts]), np.repeat(np.arange(len(panels)), counts)
        nodes, weights = np.concatenate([gauss_rule(count) for count in counts], axis=1)
        anchors, centres, halves = self._panels[self._homes].T
        self._targets = np.column_stack([anchors, centres + halves * (2 * nodes - 1)])
        points, normals = self._targets.sum(axis=1), 1j * halves / np.abs(halves)
        self.size, self.weights = len(points), 2 * np.abs(halves) * weights
        self.x, self.y = points.real.copy(), points.imag.copy()
        self.normal_x, self.normal_y = normals.real, normals.imag

    def fill(self, medium: Medium, first: int, single: Complex, double: Complex) -> None:
        setting = (plane_table(medium, self._depth * (1 + 1e-9)).data, *_rules(), self._panels, self._firsts)

        def fill_rows(begin: int, end: int) -> None:
            rows = slice(first + begin, first + end)
            outputs = single[begin:end], double[begin:end]
            _fill_panels(*setting, self._targets[rows], self._homes[rows], medium.k, self._accuracy, *outputs)

        threads.over_rows(fill_rows, max(len(single), len(double)), _ROW_CHUNK)

    def resampled(self, fields: Complex, alpha: float, spacing: float) -> tuple[Complex, Complex, Real, Complex]:
        parts = []
        for (anchor, centre, half), first, last in zip(self._panels, self._firsts, self._firsts[1:], strict=False):
            count, nodes = math.ceil(2 * abs(half) / spacing), last - first
            t = (2 * np.arange(count) + 1) / count - 1
            series = np.polynomial.legendre.legfit(2 * gauss_rule(nodes)[0] - 1, fields[:, first:last].T, nodes - 1)
            normals, weights = np.full(count, 1j * half / abs(half)), np.full(count, 2 * abs(half) / count)
            parts.append((anchor + centre + half * t, normals, weights, np.polynomial.legendre.legval(t, series)))
        points, normals, weights, values = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
        return points, normals, weights, np.ascontiguousarray(values)


@functools.lru_cache(maxsize=8)
def _panels(profile: PolygonProfile, media: tuple[Medium, ...], contrast: complex, digits: int) -> list[Panel]:
    return graded_panels(Grader(profile, media, contrast, digits))


class Panels(Discretisation):
    """The resolution is the number of digits that the grading aims for."""

    assembly_work = 1000
    last_resolution = 17

    def __init__(self, contrast: complex) -> None:
        self._contrast = contrast

    def mesh(self, profile: PolygonProfile, media: Sequence[Medium], resolution: int) -> PanelMesh:
        return PanelMesh(_panels(profile, tuple(media), self._contrast, resolution), profile.depth, resolution)

    def error_floor(self, profile: PolygonProfile, media: Sequence[Medium]) -> float:
        return Grader(profile, media, self._contrast, 0).error_floor

    def guess(self, profile: PolygonProfile, media: Sequence[Medium], tolerance: float) -> int:
        return min(max(3, math.ceil(-math.log10(tolerance) - 1e-9)), 13)

    def finer(self, resolution: int) -> int:
        return resolution + 2

    def coarser(self, resolution: int) -> int:
        return resolution - 2

    def nodes(self, profile: PolygonProfile, media: Sequence[Medium], resolution: int) -> int:
        at_least = int(np.abs(profile.sides).sum() * max(medium.k.real for medium in media if medium.transparent) / 2)
        # A problem that is hopelessly large is refused without grading it.
        if at_least > 200_000:
            return at_least
        return sum(panel.nodes for panel in _panels(profile, tuple(media), self._contrast, resolution))

    def with_nodes(self, profile: PolygonProfile, media: Sequence[Medium], nodes: int) -> int:
        return next((d for d in range(3, _MAX_DIGITS) if self.nodes(profile, media, d + 1) > nodes), _MAX_DIGITS)

    def table_bytes(self, profile: PolygonProfile, media: Sequence[Medium], resolution: int) -> float:
        return sum(plane_table_bytes(medium, profile.depth) for medium in media)
