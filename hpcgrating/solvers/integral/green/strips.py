"""Ewald's smooth part as polynomials in y, mode by mode, on horizontal strips. Both kinds of table start from it.

F_n obeys F'' = γ²F - (E/√π) exp(-γ²/4E² - y²E²). So error functions are needed only at the middle of each strip;
the Taylor series follows from this equation.
"""

import math
from collections.abc import Iterator

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.memory import TABLES
from hpcgrating.core.simd import LANES
from hpcgrating.model.light.medium import GRAZING_BETA, Medium
from hpcgrating.solvers.integral.green import chebyshev
from hpcgrating.solvers.integral.green.ewald import Ewald

# The powers in a strip's polynomial, and in the Taylor series that it is shortened from.
TERMS = LANES
_TAYLOR_TERMS = 28
# Strips are computed so many at a time.
_BLOCK = 4
# A strip is this high, times 1/E. Across it TERMS powers follow the fastest mode to rounding.
_WIDTH = 0.9
_AT_LOWER_EDGE = (-1.0) ** np.arange(TERMS) + 0j
# Beyond this the strips of one table would crowd all else out of the cache.
_CACHED_WAVENUMBER = 1000
# What a `Strips` takes beside its arrays.
_OBJECT_BYTES = 2000


@kernel("c16[:, :, :, ::1](c16[:, :, ::1], c16[::1], f8[::1], f8, f8)")
def _taylor_series(modes: Complex, gamma: Complex, middles: Real, half: float, split: float) -> Complex:
    """The Taylor coefficients of F_n and F_n' in t = (y - middle)/half; shape (strips, 2, terms, orders)."""
    series = np.zeros((middles.size, 2, _TAYLOR_TERMS, gamma.size), np.complex128)
    strength = np.exp(-((gamma / (2 * split)) ** 2)) * (split * half**2 / math.sqrt(math.pi))
    rate = (gamma * half) ** 2
    for strip, middle in enumerate(middles):
        f = series[strip, 0]
        for n in range(gamma.size):
            f[0, n] = modes[strip, 0, n]
            f[1, n] = modes[strip, 1, n] * half
            # A grazing mode lacks the constant 1/2γ.
            if abs(gamma[n]) < GRAZING_BETA:
                f[2, n] = gamma[n] * half**2 / 4
        before = 0.0
        gaussian = math.exp(-((middle * split) ** 2))
        for j in range(_TAYLOR_TERMS - 2):
            scale = 1 / ((j + 1) * (j + 2))
            for n in range(gamma.size):
                f[j + 2, n] += (rate[n] * f[j, n] - strength[n] * gaussian) * scale
            before, gaussian = gaussian, -2 * split**2 * half * (middle * gaussian + half * before) / (j + 1)
        for j in range(_TAYLOR_TERMS - 1):
            for n in range(gamma.size):
                series[strip, 1, j, n] = f[j + 1, n] * ((j + 1) / half)
    return series


@kernel("c16[:, :, :, ::1](c16[:, :, :, ::1], i8[::1], f8, f8, i8, i8)")
def _aliased(powers: Complex, orders: Integers, alpha: float, shift: float, points: int, components: int) -> Complex:
    """Add up the modes that look alike on a grid."""
    sums = np.zeros((powers.shape[0], components, TERMS, points), np.complex128)
    bins = orders % points
    phases = np.exp(2j * np.pi * shift * orders)
    for c in range(components):
        factors = phases * (1j * (alpha + 2 * np.pi * orders)) if c == 1 else phases
        for strip in range(powers.shape[0]):
            for j in range(TERMS):
                row = sums[strip, c, j]
                modes = powers[strip, c // 2, j]
                for n in range(orders.size):
                    row[np.uint64(bins[n])] += modes[n] * factors[n]
    return sums


class _Block:
    """A few strips. Blocks are fixed, so that no value depends on how tall a table was asked for."""

    def __init__(self, ewald: Ewald, width: float, index: int) -> None:
        middles = (_BLOCK * index + np.arange(_BLOCK) + 0.5) * width
        self.orders, gamma, modes = ewald.modes(middles, lowest=middles[0] - width / 2)
        series = _taylor_series(modes, gamma, middles, width / 2, ewald.split)
        self.powers = (chebyshev.economisation(_TAYLOR_TERMS, TERMS) @ series.view(float)).view(complex)
        self.nbytes = self.powers.nbytes


class Strips:
    """The strips of one medium, each `width` high from y = 0 up. They are computed as they are asked for."""

    def __init__(self, medium: Medium) -> None:
        self.ewald = Ewald(medium)
        self.width = _WIDTH / self.ewald.split
        self.nbytes = self.ewald.series.nbytes + _OBJECT_BYTES

    def count(self, depth: float) -> int:
        """How many strips reach this height, or as high as the medium lets the wave go."""
        return int(min(depth, self.ewald.medium.reach) / self.width) + 1

    def _block(self, index: int) -> _Block:
        if index and abs(self.ewald.medium.k) > _CACHED_WAVENUMBER:
            return _Block(self.ewald, self.width, index)
        return TABLES.get(("strips", self.ewald.medium, index), _Block, self.ewald, self.width, index)

    def on_grid(self, depth: float, points: int, shifts: Real, components: int) -> Iterator[tuple[int, Complex]]:
        """The smooth part of exp(-iαx)·(G, ∂G/∂x, ∂G/∂y) at x = shift - d/points, as powers of t across each strip.

        Args:
            depth: The height to reach, in periods.
            points: The size of the grid, over which d runs.
            shifts: Offsets of the grid along x, in periods.
            components: How many of G, ∂G/∂x and ∂G/∂y are wanted.

        Yields:
            The number of a strip, and for it and the next few an array of the shape (shifts, strips, components, TERMS,
                points).
        """
        count = self.count(depth)
        for first in range(0, count, _BLOCK):
            block = self._block(first // _BLOCK)
            alpha = self.ewald.medium.alpha
            powers = block.powers[: count - first]
            sums = [_aliased(powers, block.orders, alpha, shift, points, components) for shift in shifts]
            yield first, np.fft.fft(sums[0][None] if len(sums) == 1 else np.array(sums))

    @cached_property
    def at_origin(self) -> tuple[complex, complex]:
        """The limits of G + log(r)/2π and of its x-derivative at the source."""
        block = self._block(0)
        modes = _AT_LOWER_EDGE.dot(block.powers[0, 0])
        slope = 1j * (modes @ self.ewald.medium.tangential(block.orders))
        return complex(modes.sum()) + self.ewald.radial_constant, complex(slope)


def strips_of(medium: Medium) -> Strips:
    """The strips of a medium, from the cache of tables."""
    return TABLES.get(medium, Strips, medium)
