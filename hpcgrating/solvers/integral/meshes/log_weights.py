"""Quadrature corrections for a logarithmic singularity."""

import functools

import numpy as np
from scipy import special

from hpcgrating.core.arrays import Real
from hpcgrating.core.quadrature import gauss_rule


@functools.cache
def zeta_corrections(order: int) -> Real:
    """c_0, c_1, ... of the corrected trapezoid rule (Wu and Martinsson's zeta correction), with error O(h^(2·order+3)):

        ∫ φ log|x| dx = h Σ_{j≠0} φ_j log|jh| + h φ_0 log(h/2π) + h Σ_j c_|j| φ_j

    On exp(iξx/h) the correction has to be Σ_m ζ(2m+1) (ξ/2π)^(2m). Its series in sin²(ξ/2) has positive terms only,
    so it stays stable at orders in the hundreds, where the rule needs little more than two points a wave.
    """
    powers = np.arange(1, order + 1)
    central = np.cumprod(1 - 0.5 / powers)
    frequency_squared = np.append(0, 0.5 / (powers**2 * central)) / np.pi**2
    series = np.zeros(order + 1)
    for m in range(30, 0, -1):
        series[0] += special.zeta(2 * m + 1)
        series = np.convolve(series, frequency_squared)[: order + 1]
    offsets = np.arange(order)
    binomial_ratios = np.maximum(powers[:, None] - offsets, 0) / (powers[:, None] + offsets + 1)
    stencils = np.column_stack([np.ones(order), np.cumprod(-binomial_ratios, axis=1)])
    return (series[1:] * central) @ stencils


@functools.cache
def gauss_log_corrections(points: int, start: int) -> Real:
    """What Gauss's rule on [0, 1] lacks to integrate p(t)·log(start + t) exactly for polynomials of degree < points."""
    nodes, weights = gauss_rule(points)
    legendre = np.polynomial.legendre.legvander
    degrees = np.arange(points)
    if start == 0:
        moments = np.append(-1, (-1.0) ** (degrees[1:] + 1) / (degrees[1:] * (degrees[1:] + 1)))
    else:
        # The logarithm is smooth here, so a longer rule is exact to rounding.
        fine_nodes, fine_weights = gauss_rule(24)
        moments = (fine_weights * np.log(start + fine_nodes)) @ legendre(2 * fine_nodes - 1, points - 1)
    exact = legendre(2 * nodes - 1, points - 1) @ ((2 * degrees + 1) * moments)
    return weights * (exact - np.log(start + nodes))
