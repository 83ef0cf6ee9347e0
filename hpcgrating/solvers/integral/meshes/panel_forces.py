"""The derivative of Green's integral over panels as they and its targets move, with the fields on them held fixed.

Let w solve Helmholtz's equation, and let σ ds and u keep their values as the panel's points move with V. Then

    δ ∫ (wσ - u N·∇w) ds = ∫ V·f,      f = σ∇w ds + (w_y, -w_x) du + k² u w N ds

where du includes a step at each end of the panel. We call f the force. With w = G(target - ·), the target feels the
opposite of the whole force. So only differences of velocities count, and these vanish at a corner as fast as the
distance does: the integrands are no worse than those of the equations, whatever the corner's strength.

A panel's velocity is that of its junction, plus Legendre's series in t. Forces are given for each term of that.
"""

import math
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.simd import LANES
from hpcgrating.solvers.integral.green.plane_table import TABLE_ALPHA, TABLE_TYPE, layer_kernels
from hpcgrating.solvers.integral.meshes.grading import MAX_DEGREE, SHAPE_TERMS
from hpcgrating.solvers.integral.meshes.panel_integrals import (
    DRAWN_MARGIN,
    MOST_PIECES,
    PANELS_TYPE,
    RULE_SIZE,
    RULES_TYPE,
    about_foot,
    chord_slope,
    images_of,
    middle_of,
    near_rule,
    points_for_both,
)

# The series that a field has on each panel: σ, du/ds and u; and the part of σ that has steps, as χ·ũ.
NORMAL, ALONG, TRACE, STEPPED = range(4)
# The most terms of a panel's velocity. They are all needed on a curved one alone.
VELOCITY_TERMS = 14


@inline
def _legendre(t: float, count: int, values: Real) -> None:
    before = 0.0
    now = 1.0
    for j in range(count):
        values[j] = now
        before, now = now, ((2 * j + 1) * t * now - j * before) * (1 / (j + 1))


@inline
def _fields_at(series: Complex, first: int, nodes: int, polynomials: Real, end: float, values: Complex) -> None:
    """σ, du and u of each field at a point; or, if `end` is ±1, their steps there. Shape (fields, 3)."""
    for field in range(len(series)):
        for part in range(3):
            source = part
            if end != 0:
                # σ steps by its stepped part, du by u itself, and u ds not at all.
                source = STEPPED if part == NORMAL else TRACE
            total = 0j
            for j in range(nodes if end == 0 or part != TRACE else 0):
                term = series[field, source, first + j]
                total += complex(polynomials[j] * term.real, polynomials[j] * term.imag)
            values[field, part] = total if end == 0 else -end * total


@inline
def _waves_at(
    table: Any, series: Complex, terms: int, tangent: complex, target: complex, position: float, scratch: Real
) -> tuple[complex, complex, complex, complex]:
    """G, its gradient at the source, and the source's normal."""
    apart = (target - position) * tangent
    normal = 1j * tangent
    if terms > 2:
        slope, change = chord_slope(series, terms, complex(position, 0))
        apart = (target - position * slope) * tangent
        normal = normal * (slope + position * change)
    value, along_x = layer_kernels(table, apart.real, apart.imag, 1.0, 0.0, apart.real, scratch)
    along_y = layer_kernels(table, apart.real, apart.imag, 0.0, 1.0, apart.imag, scratch)[1]
    return value, along_x, along_y, normal


@inline
def _add_force(waves: Any, k: complex, values: Complex, weight: float, shares: Real, count: int, sums: Complex) -> None:
    """To sums[field, term, axis], with a share for each of `count` terms."""
    value, along_x, along_y, normal = waves
    for field in range(len(values)):
        sigma = values[field, NORMAL]
        along = values[field, ALONG]
        normal_part = k * k * value * values[field, TRACE]
        force_x = weight * (sigma * along_x + along * along_y + normal_part * normal.real)
        force_y = weight * (sigma * along_y - along * along_x + normal_part * normal.imag)
        for term in range(count):
            share = shares[term]
            sums[field, term, 0] += complex(share * force_x.real, share * force_x.imag)
            sums[field, term, 1] += complex(share * force_y.real, share * force_y.imag)


@kernel(
    f"void({TABLE_TYPE}, {RULES_TYPE}, {PANELS_TYPE}, UniTuple(i8[::1], 2), c16[:, :, ::1], "
    "Tuple((c16[:, ::1], i8[::1], i8[::1], f8[::1])), c16[:, :, ::1], c16, f8, c16[:, :, :, ::1], c16[:, :, :, ::1])"
)
def add_forces(
    table: Any,
    quadrature: Any,
    panels: Any,
    hanging: tuple[Integers, Integers],
    fields: Complex,
    targets: Any,
    adjoints: Complex,
    k: complex,
    accuracy: float,
    on_panels: Complex,
    on_targets: Complex,
) -> None:
    """Add the forces of Σ adjoint(target)·∫ (Gσ - u N·∇G), summed over the components.

    Outputs run over the incident waves and the adjoints, the last fastest.

    Args:
        table, panels, k, accuracy: As in `Sources`, with the panels as a plain tuple.
        quadrature: `rules()`, as a plain tuple.
        hanging: For each panel, the junction that it hangs from; and the number of terms of its velocity.
        fields: Legendre's coefficients of NORMAL, ALONG, TRACE and STEPPED; shape (waves·components, 4, nodes).
        targets: Four arrays: their anchors and offsets, home panels, junctions, and places t on their homes.
        adjoints: The multiplier of each target's equations; shape (targets, adjoints, components).
        on_panels: Gets the forces on the panels, as [panel, output, term, axis]. After the terms of the velocity comes
            the force on the junction.
        on_targets: Gets those on the targets, as [target, output, part, axis]. The parts are offset and junction.
    """
    alpha = table[TABLE_ALPHA]
    gauss = quadrature[0]
    frames, all_series, all_terms, firsts, all_drawn = panels
    panel_junctions, velocity_terms = hanging
    points, homes, junctions, places = targets
    _, rows, components = adjoints.shape
    shifted = np.empty(SHAPE_TERMS, np.complex128)
    scratch = np.empty(2 * LANES)
    stack = np.empty((MOST_PIECES, 2))
    rule = np.empty((RULE_SIZE, 2))
    # At the nodes, then at the two ends, then at any point.
    polynomials = np.empty((MAX_DEGREE + 3, MAX_DEGREE))
    values = np.empty((MAX_DEGREE + 3, len(fields), 3), np.complex128)
    at_target = np.empty(MAX_DEGREE)
    sums = np.empty((len(fields), VELOCITY_TERMS, 2), np.complex128)
    for p in range(len(frames)):
        half = abs(frames[p, 2])
        nodes = firsts[p + 1] - firsts[p]
        drawn = all_drawn[p]
        tangent = frames[p, 2] / half
        series = all_series[p]
        terms = all_terms[p]
        count = velocity_terms[p]
        panel = half, nodes, drawn, accuracy + (DRAWN_MARGIN if drawn else 0.0)
        frame = (tangent, middle_of(drawn, half, tangent), terms)
        degrees = max(nodes, count)
        for j in range(nodes + 2):
            end = 0.0 if j < nodes else 2.0 * (j - nodes) - 1
            _legendre(end if end else 2 * gauss[nodes, 0, j] - 1, degrees, polynomials[j])
            _fields_at(fields, firsts[p], nodes, polynomials[j], end, values[j])
        for row in range(len(points)):
            between = points[row, 0] - frames[p, 0]
            within = points[row, 1] - frames[p, 1]
            is_home = homes[row] == p
            cell, images = images_of(between, within, frame, series, panel, is_home, k)
            needed = points_for_both(panel, images, -half, half, k)
            if needed == 0:
                continue
            sums[:, :count] = 0
            is_far = needed + 0.5 <= nodes
            foot, from_foot = (0.0, images[0]) if is_far else about_foot(series, terms, half, images, shifted)
            curve = series if is_far else shifted
            inner = nodes if is_far else near_rule(gauss, panel, images, foot, k, stack, rule)
            _legendre(places[row], count if is_home else 0, at_target)
            # The points of the rule, and then the panel's two ends.
            for point in range(inner + 2):
                if point >= inner:
                    at = nodes + point - inner
                    position = half * (2 * (point - inner) - 1) - foot
                    weight = 1.0
                elif is_far:
                    at = point
                    position = half * polynomials[point, 1]
                    weight = 2 * half * gauss[nodes, 1, point]
                else:
                    at = MAX_DEGREE + 2
                    position = rule[point, 0]
                    weight = rule[point, 1]
                    _legendre((foot + position) / half, degrees, polynomials[at])
                    _fields_at(fields, firsts[p], nodes, polynomials[at], 0.0, values[at])
                shares = polynomials[at]
                if is_home:
                    # Only the velocity relative to the target's counts.
                    shares = polynomials[MAX_DEGREE + 2]
                    for term in range(count):
                        shares[term] = polynomials[at, term] - at_target[term]
                waves = _waves_at(table, curve, terms, tangent, from_foot, position, scratch)
                _add_force(waves, k, values[at], weight, shares, count, sums)
            phase = complex(math.cos(alpha * cell), math.sin(alpha * cell)) if cell else 1 + 0j
            for field in range(len(fields)):
                for adjoint in range(rows):
                    output = field // components * rows + adjoint
                    factor = phase * adjoints[row, adjoint, field % components]
                    for axis in range(2):
                        for term in range(count):
                            on_panels[p, output, term, axis] += factor * sums[field, term, axis]
                        whole = factor * sums[field, 0, axis]
                        on_targets[row, output, 0, axis] -= whole
                        if junctions[row] != panel_junctions[p]:
                            on_panels[p, output, VELOCITY_TERMS, axis] += whole
                            on_targets[row, output, 1, axis] -= whole
