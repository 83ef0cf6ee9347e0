"""The Gauss rule."""

import functools

import numpy as np

from hpcgrating.core.arrays import Real


@functools.cache
def gauss_rule(points: int) -> tuple[Real, Real]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2
