"""The quasi-periodic Green function by Ewald's splitting, for any wavenumber with Im k ≥ 0.

    G(x, y) = (i/2) Σ exp(iα_n x + iβ_n|y|)/β_n = Σ exp(iα_n x) F_n(|y|) + R(r)      for |x| ≤ 1/2

The split parameter E grows with |k|, which bounds the cancellation between the two parts by exp(4) in glass and in
metals alike, and it is large enough that only the nearest source adds to R. F_n is entire in y.

The orders in `Medium.grazing` lose their term (i/2β_n) exp(iα_n x) here; the linear system takes it as a border.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpcgrating.arrays import Complex, Integers, Real
from hpcgrating.green.orders import Medium
from hpcgrating.runtime.jit import inline, kernel
from hpcgrating.runtime.memory import TABLES
from hpcgrating.runtime.simd import LANES

# exp(-NEGLIGIBLE) is below rounding.
NEGLIGIBLE = 39.0
STRIP_TERMS = LANES
STRIP_NODES = -np.cos(np.pi * (np.arange(STRIP_TERMS) + 0.5) / STRIP_TERMS)
_RECIPROCALS = 1 / np.arange(1.0, 64.0)


def to_powers(values: Complex) -> Complex:
    """Power-series coefficients on [-1, 1] from values at STRIP_NODES, along the first axis."""
    to_chebyshev, chebyshev_to_powers = _interpolation_matrices()
    # Two products, not one: the combined matrix has large entries that would amplify rounding.
    flat = np.ascontiguousarray(values).reshape(STRIP_TERMS, -1).view(float)
    return (chebyshev_to_powers @ (to_chebyshev @ flat)).view(complex).reshape(values.shape)


@functools.cache
def _interpolation_matrices() -> tuple[Real, Real]:
    powers = np.zeros((STRIP_TERMS, STRIP_TERMS))
    powers[0, 0] = powers[1, 1] = 1
    for degree in range(2, STRIP_TERMS):
        powers[:, degree] = 2 * np.roll(powers[:, degree - 1], 1) - powers[:, degree - 2]
    return chebyshev_analysis(STRIP_TERMS), powers


def chebyshev_analysis(terms: int) -> Real:
    """The matrix from values at ascending Chebyshev nodes of the first kind to Chebyshev coefficients."""
    quarter_turns = np.outer(np.arange(terms), 2 * np.arange(terms)[::-1] + 1) % (4 * terms)
    matrix = (2 / terms) * np.cos(np.pi / (2 * terms) * np.arange(4 * terms))[quarter_turns]
    matrix[0] /= 2
    return matrix


@inline
def _exponential_integral(z: float, decay: float) -> float:
    """E_1(z) to an absolute 1e-15, given decay = exp(-z)."""
    if z < 4.0:
        term, series = z, z
        for j in range(1, 36):
            term *= -z * _RECIPROCALS[j]
            series += term * _RECIPROCALS[j]
            if abs(term) < 1e-17:
                break
        return series - np.euler_gamma - math.log(z)
    # The continued fraction, as a ratio of two recurrences so that there is one division.
    numerator, denominator = 1.0, 0.0
    for j in range(int(100.0 / z) + 2, 0, -1):
        numerator, denominator = (z + 2 * j - 1) * numerator - j * j * denominator, numerator
    return decay * denominator / numerator


@inline
def radial_part(r_squared: float, split: float, series: Complex) -> tuple[complex, complex]:
    """R and R'/r, where R = Σ series[q] E_{q+1}(r²E²)."""
    z = r_squared * split * split
    if z >= NEGLIGIBLE:
        return 0j, 0j
    decay = math.exp(-z)
    lower, upper = decay / z, _exponential_integral(z, decay)
    value_re = value_im = slope_re = slope_im = 0.0
    for q in range(series.size):
        weight = series[q]
        value_re += weight.real * upper
        value_im += weight.imag * upper
        slope_re += weight.real * lower
        slope_im += weight.imag * lower
        lower, upper = upper, decay * _RECIPROCALS[q] - (z * _RECIPROCALS[q]) * upper
    scale = -2 * split * split
    return complex(value_re, value_im), complex(scale * slope_re, scale * slope_im)


@kernel("c16[:, ::1](f8[::1], f8, c16[::1])")
def radial_parts(r_squared: Real, split: float, series: Complex) -> Complex:
    parts = np.empty((2, r_squared.size), np.complex128)
    for i in range(r_squared.size):
        parts[0, i], parts[1, i] = radial_part(r_squared[i], split, series)
    return parts


class Ewald:
    """The two parts of G in one medium."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.split = max(2 * math.sqrt(NEGLIGIBLE), abs(medium.k) / 4)
        self.strip_width = 0.9 / self.split
        # Beyond this distance a lossy medium has swallowed the wave.
        self.reach = NEGLIGIBLE / medium.k.imag if medium.k.imag > 1 else math.inf
        ratio = complex(medium.k / (2 * self.split)) ** 2
        series = np.cumprod(np.append(1, ratio * _RECIPROCALS[:40]))
        self.series = series[: max(2, np.count_nonzero(np.abs(series) > 1e-16))] / (4 * np.pi)

    def modes(self, heights: Real) -> tuple[Integers, Complex]:
        """The orders that matter at these heights ≥ 0, and F_n and F_n' there: shape (heights, 2, orders)."""
        lowest = heights.min()
        decay = 2 * self.split * math.sqrt(NEGLIGIBLE)
        if lowest * self.split > math.sqrt(NEGLIGIBLE):
            decay = max(NEGLIGIBLE / lowest, 2 * np.pi)
        orders = self.medium.orders_within(math.hypot(abs(self.medium.k), decay))
        gamma = -1j * self.medium.normal(orders)
        grazing = np.searchsorted(orders, self.medium.grazing)
        small, gamma[grazing] = gamma[grazing], 1.0
        modes = self._mode_values(gamma, heights)
        for column, value in zip(grazing, small, strict=True):
            modes[..., column] = self._grazing_mode(value, heights)
        return orders, modes

    def _mode_values(self, gamma: Complex, heights: Real) -> Complex:
        y, scaled = heights[:, None], gamma / (2 * self.split)
        modes = np.empty((heights.size, 2, gamma.size), complex)
        if heights.min() * self.split > math.sqrt(NEGLIGIBLE):
            modes[:, 1] = -0.5 * np.exp(-gamma * y)
            modes[:, 0] = modes[:, 1] * (-1 / gamma)
            return modes
        envelope = np.exp(-(scaled**2)) * np.exp(-((y * self.split) ** 2))
        rising = envelope * special.erfcx(scaled + y * self.split)
        argument = scaled - y * self.split
        # erfcx overflows in the left half plane, so reflect there.
        sign = np.where(argument.real < 0, -1.0, 1.0)
        falling = sign * envelope * special.erfcx(sign * argument) + (1 - sign) * np.exp(-gamma * y)
        modes[:, 0], modes[:, 1] = (rising + falling) * (0.25 / gamma), 0.25 * (rising - falling)
        return modes

    def _grazing_mode(self, gamma: complex, heights: Real) -> Complex:
        """F_n - 1/2γ is entire in γ, so Cauchy's formula gives it where the difference would cancel."""
        radius = min(0.5, max(2 * abs(gamma), 2 / max(heights.max(), 1.0)))
        circle = radius * np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
        modes = self._mode_values(circle, heights)
        modes[:, 0] -= 0.5 / circle
        weights = circle / (circle - gamma)
        return modes @ (weights / weights.sum())

    def strip(self, index: int) -> "Strip":
        """F_n and F_n' as polynomials on one strip of heights."""
        # Many small strips are shared by the tables of a campaign; those of a huge period would only crowd them out.
        if abs(self.medium.k) > 1000:
            return Strip(self, index)
        return TABLES.get(("strip", self.medium, index), Strip, self, index)

    def at_origin(self) -> tuple[complex, complex]:
        """The limits of G + log(r)/2π and of its x-derivative at the source."""
        orders, modes = self.modes(np.zeros(1))
        constant = self.series[1:] @ _RECIPROCALS[: self.series.size - 1]
        constant -= (np.euler_gamma + 2 * math.log(self.split)) / (4 * np.pi)
        return complex(modes[0, 0].sum() + constant), complex(modes[0, 0] @ (1j * self.medium.tangential(orders)))


class Strip:
    """powers[j, c, n]: the coefficient of t^j in the mode n of G, ∂G/∂x and ∂G/∂y, with t in [-1, 1] across a strip."""

    def __init__(self, ewald: Ewald, index: int) -> None:
        self.orders, modes = ewald.modes((index + (STRIP_NODES + 1) / 2) * ewald.strip_width)
        self.powers = to_powers(modes)[:, [0, 0, 1]]
        self.powers[:, 1] *= 1j * ewald.medium.tangential(self.orders)
        self.nbytes = self.powers.nbytes

    def on_grid(self, points: int, shift: float, components: int) -> Complex:
        """Σ_n powers[j, c, n] exp(2πi n x) at x = shift - d/points, for d in range(points) along the last axis."""
        lead = int(self.orders[0]) % points
        laps = -(-(lead + self.orders.size) // points)
        padded = np.zeros((STRIP_TERMS, components, laps * points), complex)
        padded[..., lead : lead + self.orders.size] = self.powers[:, :components]
        if shift:
            padded[..., lead : lead + self.orders.size] *= np.exp(2j * np.pi * shift * self.orders)
        return np.fft.fft(padded.reshape(STRIP_TERMS, components, laps, points).sum(axis=2))


def green_function(wavenumber: complex, alpha: float, x: ArrayLike, y: ArrayLike) -> Complex:
    """G, ∂G/∂x and ∂G/∂y along a new first axis, for period 1. G behaves as +(i/4) H0(kr) at the origin."""
    medium = Medium(complex(wavenumber), alpha)
    ewald = Ewald(medium)
    across, up = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    cell = np.rint(across).ravel()
    dx, dy = across.ravel() - cell, up.ravel()
    orders, modes = ewald.modes(np.abs(dy))
    modes[:, 0, np.searchsorted(orders, medium.grazing)] += 0.5j / medium.normal(medium.grazing)
    tangential = medium.tangential(orders)
    modes *= np.exp(1j * np.outer(dx, tangential))[:, None]
    value, slope = radial_parts(dx**2 + dy**2, ewald.split, ewald.series)
    parts = [
        value + modes[:, 0].sum(axis=1),
        slope * dx + modes[:, 0] @ (1j * tangential),
        slope * dy + np.sign(dy) * modes[:, 1].sum(axis=1),
    ]
    return (np.array(parts) * np.exp(1j * alpha * cell)).reshape(3, *across.shape)
