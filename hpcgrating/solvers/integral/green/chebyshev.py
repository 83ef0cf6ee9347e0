"""Changes of polynomial basis on [-1, 1]."""

import functools

import numpy as np

from hpcgrating.core.arrays import Complex, Real


@functools.lru_cache(maxsize=32)
def nodes(terms: int) -> Real:
    """The Chebyshev nodes of the first kind, ascending; shape (terms,)."""
    return -np.cos(np.pi * (np.arange(terms) + 0.5) / terms)


@functools.lru_cache(maxsize=32)
def analysis(terms: int) -> Real:
    """The matrix from values at the nodes to Chebyshev coefficients."""
    quarter_turns = np.outer(np.arange(terms), 2 * np.arange(terms)[::-1] + 1) % (4 * terms)
    matrix = (2 / terms) * np.cos(np.pi / (2 * terms) * np.arange(4 * terms))[quarter_turns]
    matrix[0] /= 2
    return matrix


@functools.cache
def _to_powers(terms: int) -> Real:
    """The matrix from Chebyshev coefficients to those of the powers."""
    powers = np.zeros((terms, terms))
    powers[0, 0] = powers[1, 1] = 1
    for degree in range(2, terms):
        powers[:, degree] = 2 * np.roll(powers[:, degree - 1], 1) - powers[:, degree - 2]
    return powers


def interpolating_powers(values: Complex) -> Complex:
    """Power-series coefficients from values at the nodes, along the first axis."""
    terms = len(values)
    flat = np.ascontiguousarray(values).reshape(terms, -1).view(float)
    # Two products, not one: the combined matrix has large entries that would amplify rounding.
    return (_to_powers(terms) @ (analysis(terms) @ flat)).view(complex).reshape(values.shape)


@functools.cache
def economisation(long: int, short: int) -> Real:
    """The matrix, of the shape (short, long), that shortens a power series by dropping its highest Chebyshev terms."""
    to_chebyshev = np.zeros((long + 1, long))
    to_chebyshev[0, 0] = 1
    for power in range(1, long):
        # t·T_j = (T_{j+1} + T_{|j-1|})/2
        halves = to_chebyshev[:, power - 1] / 2
        to_chebyshev[:, power] = np.roll(halves, 1) + np.append(halves[1:], 0)
        to_chebyshev[1, power] += halves[0]
    return _to_powers(short) @ to_chebyshev[:short]
