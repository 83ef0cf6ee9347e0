"""Galerkin's method near the slight bends of a sampled curve.

At a bend of angle t the residual of the equations goes as t·r·log r. Collocation at a few Gauss nodes misjudges its
mean, which is an error of first order in t. Tested against the panel's polynomials it leaves one of second order, so
three or four nodes a side do what eight would. Far from a side the two methods are the same.
"""

import functools

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.solvers.integral.meshes.mesh import NO_MATRIX, Layers
from hpcgrating.solvers.integral.meshes.panel_integrals import PanelArrays, Sources, nodal_polynomials

# On p nodes a side, panels are near within this over p of its lengths.
_NEAR = 16.0


@functools.cache
def rule_for_tests(nodes: int) -> tuple[Real, Real]:
    """Points on [-1, 1] that crowd at its ends, and the matrix from values there to their projection's at the nodes."""
    points, weights = gauss_rule(max(3 * nodes - 1, 4))
    t = 2 * points**2 * (3 - 2 * points) - 1
    weights = 6 * points * (1 - points) * weights
    shares = nodal_polynomials(t, nodes)
    return t, (shares * weights[:, None] / gauss_rule(nodes)[1]).T


def retest_side(sources: Sources, side: int, rows: range, layers: Layers) -> None:
    """Replace collocation by Galerkin's tests in one panel's rows, in the columns of the panels near it.

    Args:
        sources: All panels of the mesh.
        side: The number of the panel.
        rows: The nodes of the mesh whose rows the `layers` hold.
        layers: The mesh's own layers, which are changed in place.
    """
    frames, series, terms, firsts, drawn = sources.panels
    anchor, centre, half = frames[side]
    nodes = firsts[side + 1] - firsts[side]
    apart = frames[:, 0] + frames[:, 1] - (anchor + centre)
    reaches = np.abs(frames[:, 2]) * (1 << np.abs(drawn))
    gaps = np.abs(apart - np.rint(apart.real)) - reaches
    near = np.flatnonzero(gaps < 2 * abs(half) * _NEAR / nodes)
    counts = firsts[near + 1] - firsts[near]
    near_firsts = np.concatenate([[0], np.cumsum(counts)])
    near_panels = PanelArrays(frames[near], series[near], terms[near], near_firsts, drawn[near])
    columns = np.repeat(firsts[near] - near_firsts[:-1], counts) + np.arange(near_firsts[-1])

    t, projection = rule_for_tests(nodes)
    targets = np.column_stack([np.full(t.size, anchor), centre + half * t])
    homes = np.full(t.size, near.searchsorted(side))
    values = Layers(*[np.empty((t.size, columns.size), complex) if len(layer) else NO_MATRIX for layer in layers])
    sources._replace(panels=near_panels).fill(targets, homes, values)

    begin = max(rows.start, firsts[side])
    end = min(rows.stop, firsts[side + 1])
    projection = projection[begin - firsts[side] : end - firsts[side]]
    for layer, at_points in zip(layers, values, strict=True):
        if len(layer):
            layer[begin - rows.start : end - rows.start, columns] = projection @ at_points
