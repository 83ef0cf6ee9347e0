"""Functions across the period, chosen so that a homogeneous medium does not couple them.

There are two sets. E_z, E_y and H_x, which lie along or are continuous at a wall, are sums of the `along` functions;
E_x, H_z and H_y are sums of the `across` functions. -i∂x takes each of the first set to α times its partner in the
second. Both sets are orthonormal. For plane waves they are the same.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Integers, Real
from hpcgrating.solvers.layered import dense


class Basis(ABC):
    """Two sets of `count` functions of x, in which the fields are expanded.

    A pattern is a periodic function of x that has `values[i]` from `walls[i]` to the next wall; both have the shape
    (walls,). The argument `across` chooses the second set.

    Attributes:
        alphas: The tangential wavenumber α of each pair of functions; shape (count,).
    """

    alphas: Real

    @abstractmethod
    def along(self, walls: Real, values: Array) -> Array:
        """The matrix that multiplies the first set by a pattern; shape (count, count)."""

    @abstractmethod
    def across(self, walls: Real, values: Array) -> Array:
        """The matrix that multiplies the second set by a pattern; shape (count, count)."""

    def along_inverse(self, walls: Real, values: Array) -> Array:
        """The inverse of the matrix `along`; shape (count, count)."""
        return dense.inverse(self.along(walls, values))

    @abstractmethod
    def harmonics(self, orders: Integers, coefficients: Complex, across: bool) -> Complex:
        """The amplitude of each order's exp(iα_n x) in sums of one set; shape (orders, sums).

        `coefficients` has the shape (count, sums).
        """

    @abstractmethod
    def incident(self, across: bool) -> Complex:
        """The coefficients of exp(iαx) in one set; shape (count,)."""


def toeplitz(series: Array) -> Array:
    """The matrix that multiplies m consecutive orders by a function; shape (m, m).

    `series` has the function's harmonics from 1 - m to m - 1.
    """
    size = (series.shape[-1] + 1) // 2
    return np.lib.stride_tricks.sliding_window_view(series, size, axis=-1)[..., ::-1].copy()


class PlaneWaves(Basis):
    """The functions exp(iα_n x) of the orders in a `window`, for the α of each point's incident wave."""

    def __init__(self, alphas: Sequence[float], window: range) -> None:
        self.window = window
        self.alphas = np.add.outer(dense.stacked(alphas), 2 * np.pi * np.array(window))

    def along(self, walls: Real, values: Array) -> Array:
        rates = 2j * np.pi * np.arange(1 - len(self.window), len(self.window))
        jumps = values - np.roll(values, 1, axis=-1)
        series = (np.exp(-rates[:, None] * walls[..., None, :]) @ jumps[..., None])[..., 0] / np.where(rates, rates, 1)
        # The harmonic 0 is the pattern's mean.
        series[..., len(self.window) - 1] = (values * np.diff(walls, append=walls[..., :1] + 1)).sum(axis=-1)
        return toeplitz(series)

    across = along

    def harmonics(self, orders: Integers, coefficients: Complex, across: bool) -> Complex:
        kept = (orders >= self.window.start) & (orders < self.window.stop)
        found = np.zeros((*self.alphas.shape[:-1], orders.size, coefficients.shape[-1]), complex)
        found[..., kept, :] = coefficients[..., orders[kept] - self.window.start, :]
        return found

    def incident(self, across: bool) -> Complex:
        return (np.array(self.window) == 0) * np.ones(self.alphas.shape, complex)
