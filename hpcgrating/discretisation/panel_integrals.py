"""The layers of one panel after another, at any targets: by the panel's own Gauss rule, or adaptively when near.

A panel is worked on in its own frame, where it is the curve ζ(s) = s + O(s²) for |s| ≤ half.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from hpcgrating.arrays import Complex, Integers, Real
from hpcgrating.discretisation.grading import MAX_DEGREE, SHAPE_TERMS
from hpcgrating.discretisation.log_weights import gauss_rule
from hpcgrating.green.plane_table import TABLE_TYPE, layer_kernels
from hpcgrating.runtime.jit import inline, kernel
from hpcgrating.runtime.simd import LANES

_MAX_POINTS = 24
# The Numba types of `rules()` and of the panels that `fill_panels` takes.
_RULES_TYPE = "UniTuple(f8[:, :, ::1], 4)"
_PANELS_TYPE = "Tuple((c16[:, ::1], c16[:, ::1], i8[::1], i8[::1]))"


@functools.cache
def rules() -> tuple[Real, Real, Real, Real]:
    """Four arrays, each indexed first by a number of points p.

    They have the Gauss rule on [0, 1]; the matrix from Legendre moments to nodal weights; the matrix that
    differentiates nodal values on [-1, 1]; and the two rows that give the values at -1 and 1.
    """
    gauss = np.zeros((_MAX_POINTS + 1, 2, _MAX_POINTS))
    to_nodal, differentiation = np.zeros((2, MAX_DEGREE + 1, MAX_DEGREE, MAX_DEGREE))
    ends = np.zeros((MAX_DEGREE + 1, 2, MAX_DEGREE))
    for count in range(1, _MAX_POINTS + 1):
        gauss[count, :, :count] = nodes, weights = gauss_rule(count)
        if count <= MAX_DEGREE:
            series = weights[:, None] * legendre.legvander(2 * nodes - 1, count - 1) * (2 * np.arange(count) + 1)
            to_nodal[count, :count, :count] = series
            differentiation[count, :count, :count] = legendre.legval(2 * nodes - 1, legendre.legder(series.T)).T
            ends[count, :, :count] = legendre.legval(np.array([-1.0, 1.0]), series.T).T
    # In place of the empty rule, one for a logarithm at 0: the substitution t = s^5.
    gauss[0] = nodes**5, 5 * nodes**4 * weights
    return gauss, to_nodal, differentiation, ends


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
def _chord_slope(series: Complex, terms: int, position: complex) -> tuple[complex, complex]:
    """q and q', where the series is series[0] + position·q."""
    slope, change = series[terms - 1], 0j
    for j in range(terms - 2, 0, -1):
        slope, change = slope * position + series[j], change * position + slope
    return slope, change


@inline
def _kernels_at(
    table: Any, series: Complex, terms: int, tangent: complex, target: complex, position: float, scratch: Real
) -> tuple[complex, complex]:
    """For the source at a position along a series, and a target measured from the series' first term."""
    apart, normal, across = (target - position) * tangent, 1j * tangent, target.imag
    if terms > 2:
        slope, change = _chord_slope(series, terms, complex(position, 0))
        velocity = slope + position * change
        apart, normal = (target - position * slope) * tangent, normal * velocity
        # In this form nothing cancels when the target lies on the panel.
        across = (velocity.conjugate() * target).imag - position**2 * (change.conjugate() * slope).imag
    return layer_kernels(table, apart.real, apart.imag, normal.real, normal.imag, across, scratch)


@inline
def _preimage(series: Complex, terms: int, half: float, target: complex) -> complex:
    """The complex s with ζ(s) = target. For a far target, one that errs on the near side."""
    if terms == 2:
        return target
    if abs(target) < 2 * half:
        position = target
        for _ in range(12):
            slope, change = _chord_slope(series, terms, position)
            step = (position * slope - target) / (slope + position * change)
            position -= step
            if abs(step) < 1e-13 * half and abs(position - target) < 0.7 * half:
                return position
    return 0.7 * target


@inline
def _near_moments(
    table: Any,
    gauss: Real,
    series: Complex,
    terms: int,
    tangent: complex,
    half: float,
    nodes: int,
    target: complex,
    preimage: complex,
    k: complex,
    accuracy: float,
    work: Any,
) -> None:
    """Integrals of both kernels times Legendre polynomials, into the first of the work arrays."""
    moments, shifted, stack, scratch = work
    foot, across = min(half, max(-half, preimage.real)), preimage.imag
    along = preimage.real - foot
    on_panel = along == 0 and across == 0
    # The series about the foot, by Horner's shifts.
    for j in range(terms):
        shifted[j] = series[j]
    for i in range(terms - 1):
        for j in range(terms - 2, i - 1, -1):
            shifted[j] += foot * shifted[j + 1]
    target = 0j if on_panel else target - shifted[0]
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
            position, weight = near + (far - near) * gauss[rule, 0, point], length * gauss[rule, 1, point]
            single, double = _kernels_at(table, shifted, terms, tangent, target, position, scratch)
            t, before, now = (foot + position) / half, 0.0, weight
            for j in range(nodes):
                moments[0, j] += complex(now * single.real, now * single.imag)
                moments[1, j] += complex(now * double.real, now * double.imag)
                before, now = now, ((2 * j + 1) * t * now - j * before) * (1 / (j + 1))


@kernel(
    f"void({TABLE_TYPE}, {_RULES_TYPE}, {_PANELS_TYPE}, c16[:, ::1], i8[::1], c16, f8, c16[:, :], c16[:, :], c16[:, :])"
)
def fill_panels(
    table: Any,
    quadrature: Any,
    panels: Any,
    targets: Complex,
    homes: Integers,
    k: complex,
    accuracy: float,
    single: Complex,
    double: Complex,
    tangential: Complex,
) -> None:
    """Rows of the three layers. A matrix without rows is left out.

    `panels` has four arrays: frames[p] = (anchor, centre from the anchor, half the tangent), the series of ζ, their
    numbers of terms, and each panel's first column. targets[i] = (anchor, offset), on the panel homes[i] or on none.
    """
    gauss, to_nodal, differentiation, ends = quadrature
    frames, all_series, all_terms, firsts = panels
    moments, scratch = np.empty((2, MAX_DEGREE), np.complex128), np.empty(2 * LANES)
    work = (moments, np.empty(SHAPE_TERMS, np.complex128), np.empty((120, 2)), scratch)
    entries = np.empty((3, MAX_DEGREE), np.complex128)
    for p in range(len(frames)):
        half, nodes = abs(frames[p, 2]), firsts[p + 1] - firsts[p]
        tangent, series, terms = frames[p, 2] / half, all_series[p], all_terms[p]
        for row in range(len(targets)):
            between, within = targets[row, 0] - frames[p, 0], targets[row, 1] - frames[p, 1]
            cell = np.rint((between + within).real)
            target = ((between - cell) + within) * tangent.conjugate()
            preimage = _preimage(series, terms, half, target)
            if homes[row] == p:
                preimage = complex(preimage.real, 0.0)
            needed = _points_needed(preimage.real, preimage.imag, half, nodes, k, accuracy)
            if needed == 0:
                entries[:] = 0
            elif needed <= nodes:
                for j in range(nodes):
                    position, weight = half * (2 * gauss[nodes, 0, j] - 1), 2 * half * gauss[nodes, 1, j]
                    values = _kernels_at(table, series, terms, tangent, target, position, scratch)
                    entries[0, j], entries[1, j] = weight * values[0], weight * values[1]
            else:
                _near_moments(table, gauss, series, terms, tangent, half, nodes, target, preimage, k, accuracy, work)
                for j in range(nodes):
                    first = second = 0j
                    for degree in range(nodes):
                        first += to_nodal[nodes, j, degree] * moments[0, degree]
                        second += to_nodal[nodes, j, degree] * moments[1, degree]
                    entries[0, j], entries[1, j] = first, second
            if tangential.shape[0] and needed:
                # du includes the steps between panels. Without them a corner would be a source.
                at_start = _kernels_at(table, series, terms, tangent, target, -half, scratch)[0]
                at_stop = _kernels_at(table, series, terms, tangent, target, half, scratch)[0]
                for j in range(nodes):
                    inside = 0j
                    for i in range(nodes):
                        inside += differentiation[nodes, i, j] * entries[0, i]
                    entries[2, j] = inside * (1 / half) + ends[nodes, 0, j] * at_start - ends[nodes, 1, j] * at_stop
            phase = complex(math.cos(table[4] * cell), math.sin(table[4] * cell)) if cell else 1 + 0j
            for j in range(nodes):
                if single.shape[0]:
                    single[row, firsts[p] + j] = phase * entries[0, j]
                if double.shape[0]:
                    double[row, firsts[p] + j] = phase * entries[1, j]
                if tangential.shape[0]:
                    tangential[row, firsts[p] + j] = phase * entries[2, j]
