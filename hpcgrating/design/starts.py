"""Starting profiles: a point of the unit cube made into an admissible groove."""

import math

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.goal import Goal
from hpcgrating.model.geometry.constraints import ShapeConstraints
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.structure.stack import COVER

# In periods. It also serves for transmission without contrast, where no depth would turn the phase.
_DEEPEST_NATURAL = 1.0
# The shallowest start has this share of the deepest one's depth.
_SHALLOWEST = 0.2


def natural_depth(goal: Goal) -> float:
    """The depth of the blazed groove that would serve the goal's orders: it turns the phase once for each order."""
    depths = []
    for light, order in goal.terms:
        phase_per_depth = 2 * light.media[0].k.real * math.cos(light.angle)
        media = light.parts[0].problem.optics.media
        ridge = media[goal.stack.layers[goal.stack.ridge_region].material]
        cover = media[COVER]
        if order.transmitted and ridge and cover:
            phase_per_depth = abs(ridge.k.real - cover.k.real)
        depths.append(2 * math.pi * max(1, abs(order.number)) / max(phase_per_depth, 1e-9))
    return min(float(np.mean(depths)), _DEEPEST_NATURAL)


def profile_from_cube(point: Real, deepest: float, constraints: ShapeConstraints) -> Real:
    """The Fourier coefficients of a start within the constraints, from a point of the unit cube.

    The point's first coordinate sets the depth, up to `deepest` periods. Each other sets one coefficient, and these
    fall as 1/l, as a sawtooth's do.
    """
    shape = (2 * point[1:] - 1) / (np.arange(point.size - 1) // 2 + 1)
    depth = min(deepest, constraints.max_depth or math.inf) * (_SHALLOWEST + (1 - _SHALLOWEST) * point[0])
    return constraints.restore(shape * (depth / (FourierProfile(shape).depth or 1.0)))
