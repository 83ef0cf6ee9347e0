"""The layers of one panel after another, at any targets: by the panel's own Gauss rule, or adaptively when near.

A panel is worked on in its own frame, where it is the curve ζ(s) = s + O(s²) for |s| ≤ half. A target's preimage is the
complex s with ζ(s) = target; its distance from the panel sets how fast Gauss rules converge.

The compiled helpers share three plain tuples:

    panel   (half, the number of nodes, `Panel.drawn`, accuracy), where errors should stay below exp(-accuracy)
    frame   (the unit tangent at the centre, the x of the middle from the centre, the number of terms of ζ)
    images  (target, preimage, the target's next nearest copy in another period, that copy's preimage)

Where no second copy is near enough to matter, `images` repeats the first.
"""

import cmath
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.core.simd import LANES
from hpcgrating.solvers.integral.green.plane_table import TABLE_ALPHA, TABLE_TYPE, layer_kernels
from hpcgrating.solvers.integral.meshes.grading import MAX_DEGREE, SHAPE_TERMS
from hpcgrating.solvers.integral.meshes.mesh import Layers

_MAX_POINTS = 24
# Of a near rule: the pieces that may wait to be split, and the points of all.
MOST_PIECES = 120
RULE_SIZE = 1 << 14
# A drawn panel's highest polynomials are not as small as those of the others, so it is integrated this much better.
DRAWN_MARGIN = 2.0
# The Numba types of `Rules` and `PanelArrays`, as plain tuples.
RULES_TYPE = "UniTuple(f8[:, :, ::1], 4)"
PANELS_TYPE = "Tuple((c16[:, ::1], c16[:, ::1], i8[::1], i8[::1], i8[::1]))"


class Rules(NamedTuple):
    """Gauss rules and the matrices on their nodes. Each array is indexed first by the number of nodes, and padded.

    Attributes:
        gauss: The nodes on [0, 1] in one row, and their weights in a second.
        to_nodal: The matrix from Legendre moments to nodal weights. As a right factor, it takes values at the nodes
            to Legendre's coefficients.
        differentiation: The matrix that differentiates nodal values on [-1, 1].
        ends: The two rows that give the values at -1 and 1 from nodal ones.
    """

    gauss: Real
    to_nodal: Real
    differentiation: Real
    ends: Real


class PanelArrays(NamedTuple):
    """Some panels as the kernels take them, with a row for each. Points are x + iy.

    Attributes:
        frames: The anchor, the centre from the anchor, and half the tangent there; shape (panels, 3).
        series: The power series of ζ; shape (panels, SHAPE_TERMS).
        terms: How many of its terms are in use.
        firsts: The number of each panel's first node, and then the count of all nodes.
        drawn: As in `Panel`.
    """

    frames: Complex
    series: Complex
    terms: Integers
    firsts: Integers
    drawn: Integers


class Sources(NamedTuple):
    """Panels that radiate into a medium.

    Attributes:
        panels: Their geometry.
        table: The `data` of the medium's `PlaneTable`, deep enough to reach every target.
        k: The medium's wavenumber, times the period.
        accuracy: Integrals over them are good to exp(-accuracy).
    """

    panels: PanelArrays
    table: Any
    k: complex
    accuracy: float

    def fill(self, targets: Complex, homes: Integers, layers: Layers) -> None:
        """Write the layers of these panels, with a row for each target.

        Args:
            targets: Each one's anchor and its offset from that; shape (targets, 2).
            homes: The panel on which each lies, or -1.
            layers: Matrices of the shape (targets, nodes). One without rows is left out.
        """
        single, double, tangential = layers
        panels = tuple(self.panels)
        _fill_panels(
            self.table, tuple(rules()), panels, targets, homes, self.k, self.accuracy, single, double, tangential
        )


@functools.cache
def rules() -> Rules:
    """The quadrature rules of panels with any number of nodes."""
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
    return Rules(gauss, to_nodal, differentiation, ends)


def to_series(nodes: int) -> Real:
    """The right factor that takes values at a panel's nodes to Legendre's coefficients; shape (nodes, nodes)."""
    return rules().to_nodal[nodes, :nodes, :nodes]


def nodal_polynomials(t: Real, nodes: int) -> Real:
    """The polynomials that are 1 at one Gauss node and 0 at the others, at places in [-1, 1]; shape (places, nodes)."""
    return legendre.legvander(t, nodes - 1) @ to_series(nodes).T


@inline
def _speed(drawn: int, half: float, position: float) -> tuple[float, float]:
    """ζ and ζ' on a drawn panel."""
    sense = math.copysign(1.0, drawn)
    from_corner = 1 + sense * position / half
    speed = from_corner ** (abs(drawn) - 1)
    return sense * half * (speed * from_corner - 1) / abs(drawn), speed


@inline
def _points_needed(panel: Any, target: complex, preimage: complex, start: float, stop: float, k: complex) -> float:
    """Gauss points for the piece of a panel between two positions; 0 if the medium swallows the wave on its way."""
    half, nodes, drawn, accuracy = panel
    across = preimage.imag**2
    length = abs(stop - start)
    both_ends = math.sqrt((preimage.real - start) ** 2 + across) + math.sqrt((preimage.real - stop) ** 2 + across)
    gap = (both_ends - length) / 2
    skin = 0.0
    # The panels resolve a transparent medium's waves, but not a metal's decay.
    if k.imag > 1e-4 * k.real:
        skin = math.sqrt(k.real**2 + k.imag**2) * length / 2
        if drawn:
            first, start_speed = _speed(drawn, half, start)
            second, stop_speed = _speed(drawn, half, stop)
            beside = max(min(first, second) - target.real, target.real - max(first, second), 0.0)
            gap = math.sqrt(beside**2 + target.imag**2)
            skin = skin * (start_speed + stop_speed + max(start_speed, stop_speed)) / 3
        accuracy = min(accuracy, accuracy + 3 - k.imag * gap)
        if accuracy < -2:
            return 0.0
    # A Gauss rule converges at a rate set by the ellipse through the preimage that has the piece's ends as foci.
    semi_axis = max(both_ends / length, 1 + 1e-9)
    needed = accuracy / (2 * math.log(semi_axis + math.sqrt(semi_axis**2 - 1))) + nodes / 4
    return max(needed, nodes / 2 + 0.7 * skin + 0.25 * max(accuracy, 0.0) * min(1.0, skin))


@inline
def points_for_both(panel: Any, images: Any, start: float, stop: float, k: complex) -> float:
    """The Gauss points that the piece of a panel between two positions needs, for both copies of a target."""
    target, preimage, copy, copy_preimage = images
    needed = _points_needed(panel, target, preimage, start, stop, k)
    if copy == target:
        return needed
    return max(needed, _points_needed(panel, copy, copy_preimage, start, stop, k))


@inline
def chord_slope(series: Complex, terms: int, position: complex) -> tuple[complex, complex]:
    """The slope q of the chord from s = 0 to a position, and its derivative q'. The series is series[0] + s·q(s)."""
    slope = series[terms - 1]
    change = 0j
    for j in range(terms - 2, 0, -1):
        slope, change = slope * position + series[j], change * position + slope
    return slope, change


@inline
def _kernels_at(
    table: Any, series: Complex, terms: int, tangent: complex, target: complex, position: float, scratch: Real
) -> tuple[complex, complex]:
    """G and N·∇G for a source at a position along a series, and a target measured from the series' first term."""
    apart = (target - position) * tangent
    normal = 1j * tangent
    across = target.imag
    if terms > 2:
        slope, change = chord_slope(series, terms, complex(position, 0))
        velocity = slope + position * change
        apart = (target - position * slope) * tangent
        normal = normal * velocity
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
            slope, change = chord_slope(series, terms, position)
            step = (position * slope - target) / (slope + position * change)
            position -= step
            if abs(step) < 1e-13 * half and abs(position - target) < 0.7 * half:
                return position
    return 0.7 * target


@inline
def _drawn_preimage(drawn: int, half: float, target: complex) -> complex:
    """The same for a panel that is drawn towards a corner: of several, the nearest."""
    power = abs(drawn)
    sense = math.copysign(1.0, drawn)
    from_corner = 1 + sense * power * target / half
    return sense * half * (cmath.rect(abs(from_corner) ** (1 / power), cmath.phase(from_corner) / power) - 1)


@inline
def about_foot(series: Complex, terms: int, half: float, images: Any, shifted: Complex) -> tuple[float, complex]:
    """The foot, which is the position on a panel nearest to a target; and the target as seen from there.

    The panel's series, expanded about the foot, is written into `shifted`.
    """
    target = images[0]
    preimage = images[1]
    foot = min(half, max(-half, preimage.real))
    for j in range(terms):
        shifted[j] = series[j]
    for i in range(terms - 1):
        for j in range(terms - 2, i - 1, -1):
            shifted[j] += foot * shifted[j + 1]
    return foot, 0j if preimage == foot else target - shifted[0]


@inline
def near_rule(gauss: Real, panel: Any, images: Any, foot: float, k: complex, stack: Real, rule: Real) -> int:
    """Write a quadrature rule over a panel for a target near it or on it, and give the number of its points.

    Args:
        gauss: As in `Rules`.
        panel: See the head of this module.
        images: Likewise.
        foot: From `about_foot`.
        k: The medium's wavenumber.
        stack: Room for the pieces that wait to be split; shape (MOST_PIECES, 2).
        rule: Gets each point's position from the foot, and its weight; shape (RULE_SIZE, 2).
    """
    half, nodes, drawn, accuracy = panel
    on_panel = images[1] == foot
    size = 0
    # Pieces are measured from the nearest point of the panel, and run away from it.
    stack[0, 0] = 0.0
    stack[0, 1] = half - foot
    stack[1, 0] = 0.0
    stack[1, 1] = -half - foot
    pending = 2
    while pending:
        pending -= 1
        near = stack[pending, 0]
        far = stack[pending, 1]
        length = abs(far - near)
        if length == 0:
            continue
        logarithmic = on_panel and near == 0
        if logarithmic:
            # The substitution t = s^5 takes the logarithm.
            count = min(_MAX_POINTS, math.ceil(3 + 0.65 * accuracy))
            fastest = max(_speed(drawn, half, foot)[1], _speed(drawn, half, foot + far)[1]) if drawn else 1.0
            fits = length * max(abs(k) * fastest, 0.5 * nodes / half) < 1
            # On a drawn panel the target has further preimages, about as far off as the corner is.
            fits = fits and not (drawn and length > half + math.copysign(1.0, drawn) * foot)
        else:
            needed = points_for_both(panel, images, foot + near, foot + far, k)
            fits = needed <= _MAX_POINTS or pending > len(stack) - 3
            count = math.ceil(min(needed, _MAX_POINTS))
        if not fits:
            cut = near + (far - near) * (0.2 if near == 0 else 0.4)
            stack[pending, 0] = cut
            stack[pending + 1, 0] = near
            stack[pending + 1, 1] = cut
            pending += 2
            continue
        if size + count > len(rule):
            # No known panel comes near this. If one does, the result is refused as not finite.
            rule[0, 1] = math.nan
            break
        for point in range(count):
            share = gauss[count, 0, point]
            weight = length * gauss[count, 1, point]
            if logarithmic:
                share, weight = share**5, 5 * share**4 * weight
            rule[size, 0] = near + (far - near) * share
            rule[size, 1] = weight
            size += 1
    return size


@inline
def middle_of(drawn: int, half: float, tangent: complex) -> float:
    """The x of a panel's middle, from its centre."""
    if not drawn:
        return 0.0
    return tangent.real * (_speed(drawn, half, half)[0] + _speed(drawn, half, -half)[0]) / 2


@inline
def images_of(
    between: complex, within: complex, frame: Any, series: Complex, panel: Any, is_home: bool, k: complex
) -> tuple[float, Any]:
    """How many periods away a target lies from a panel, and the `images` of its nearest copies.

    The target is at `between` + `within` from the panel's centre: the first is the difference of their anchors, and the
    second that of their offsets. It `is_home` if it lies on this panel.
    """
    tangent, middle, terms = frame
    half, _, drawn, _ = panel
    beside = (between + within).real - middle
    cell = np.rint(beside)
    target = ((between - cell) + within) * tangent.conjugate()
    preimage = _drawn_preimage(drawn, half, target) if drawn else _preimage(series, terms, half, target)
    if is_home:
        preimage = complex(preimage.real, 0.0)
    if abs(beside - cell) > 0.2 and (drawn or k.imag * half > 0.05):
        other = target - math.copysign(1.0, beside - cell) * tangent.conjugate()
        further = _drawn_preimage(drawn, half, other) if drawn else _preimage(series, terms, half, other)
        return cell, (target, preimage, other, further)
    return cell, (target, preimage, target, preimage)


@inline
def _near_moments(
    table: Any,
    gauss: Real,
    series: Complex,
    terms: int,
    tangent: complex,
    panel: Any,
    images: Any,
    k: complex,
    work: Any,
) -> None:
    """Integrals of both kernels times Legendre polynomials, into the first of the work arrays."""
    moments, shifted, stack, rule, scratch = work
    half, nodes, _, _ = panel
    foot, from_foot = about_foot(series, terms, half, images, shifted)
    moments[:] = 0
    for point in range(near_rule(gauss, panel, images, foot, k, stack, rule)):
        position = rule[point, 0]
        single, double = _kernels_at(table, shifted, terms, tangent, from_foot, position, scratch)
        t = (foot + position) / half
        before = 0.0
        now = rule[point, 1]
        for j in range(nodes):
            moments[0, j] += complex(now * single.real, now * single.imag)
            moments[1, j] += complex(now * double.real, now * double.imag)
            before, now = now, ((2 * j + 1) * t * now - j * before) * (1 / (j + 1))


@kernel(
    f"void({TABLE_TYPE}, {RULES_TYPE}, {PANELS_TYPE}, c16[:, ::1], i8[::1], c16, f8, c16[:, :], c16[:, :], c16[:, :])"
)
def _fill_panels(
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
    """The kernel of `Sources.fill`. Numba is handed `Rules` and `PanelArrays` as plain tuples."""
    gauss, to_nodal, differentiation, ends = quadrature
    frames, all_series, all_terms, firsts, all_drawn = panels
    moments = np.empty((2, MAX_DEGREE), np.complex128)
    scratch = np.empty(2 * LANES)
    work = (
        moments,
        np.empty(SHAPE_TERMS, np.complex128),
        np.empty((MOST_PIECES, 2)),
        np.empty((RULE_SIZE, 2)),
        scratch,
    )
    entries = np.empty((3, MAX_DEGREE), np.complex128)
    last_cell = 0.0
    phase = 1 + 0j
    for p in range(len(frames)):
        half = abs(frames[p, 2])
        nodes = firsts[p + 1] - firsts[p]
        tangent = frames[p, 2] / half
        series = all_series[p]
        terms = all_terms[p]
        drawn = all_drawn[p]
        panel = half, nodes, drawn, accuracy + (DRAWN_MARGIN if drawn else 0.0)
        frame = tangent, middle_of(drawn, half, tangent), terms
        for row in range(len(targets)):
            between = targets[row, 0] - frames[p, 0]
            within = targets[row, 1] - frames[p, 1]
            cell, images = images_of(between, within, frame, series, panel, homes[row] == p, k)
            target = images[0]
            needed = points_for_both(panel, images, -half, half, k)
            if needed == 0:
                entries[:] = 0
            elif needed <= nodes:
                for j in range(nodes):
                    position = half * (2 * gauss[nodes, 0, j] - 1)
                    weight = 2 * half * gauss[nodes, 1, j]
                    values = _kernels_at(table, series, terms, tangent, target, position, scratch)
                    entries[0, j] = weight * values[0]
                    entries[1, j] = weight * values[1]
            else:
                _near_moments(table, gauss, series, terms, tangent, panel, images, k, work)
                for j in range(nodes):
                    first = second = 0j
                    for degree in range(nodes):
                        first += to_nodal[nodes, j, degree] * moments[0, degree]
                        second += to_nodal[nodes, j, degree] * moments[1, degree]
                    entries[0, j] = first
                    entries[1, j] = second
            if tangential.shape[0] and needed:
                # du includes the steps between panels. Without them a corner would be a source.
                at_start = _kernels_at(table, series, terms, tangent, target, -half, scratch)[0]
                at_stop = _kernels_at(table, series, terms, tangent, target, half, scratch)[0]
                for j in range(nodes):
                    inside = 0j
                    for i in range(nodes):
                        inside += differentiation[nodes, i, j] * entries[0, i]
                    entries[2, j] = inside * (1 / half) + ends[nodes, 0, j] * at_start - ends[nodes, 1, j] * at_stop
            if cell != last_cell:
                last_cell = cell
                phase = complex(math.cos(table[TABLE_ALPHA] * cell), math.sin(table[TABLE_ALPHA] * cell))
            for j in range(nodes):
                if single.shape[0]:
                    single[row, firsts[p] + j] = phase * entries[0, j]
                if double.shape[0]:
                    double[row, firsts[p] + j] = phase * entries[1, j]
                if tangential.shape[0]:
                    tangential[row, firsts[p] + j] = phase * entries[2, j]
