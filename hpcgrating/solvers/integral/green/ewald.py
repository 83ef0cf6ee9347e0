"""The quasi-periodic Green function by Ewald's splitting, for any wavenumber with Im k ≥ 0.

    G(x, y) = (i/2) Σ exp(iα_n x + iβ_n|y|)/β_n = Σ exp(iα_n x) F_n(|y|) + R(r)      for |x| ≤ 1/2

The split parameter E grows with |k|, which bounds the cancellation between the two parts by exp(4) in glass and in
metals alike, and it is large enough that only the nearest source adds to R. F_n is entire in y.

The orders in `Medium.grazing` lose their term (i/2β_n) exp(iα_n x) here; the linear system takes it as a border.
"""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.errors import InputError
from hpcgrating.model.light.medium import GRAZING_BETA, NEGLIGIBLE, Medium

_RECIPROCALS = 1 / np.arange(1.0, 64.0)
# The trapezoid rule on so many points of a circle gives Cauchy's integral to rounding.
_CIRCLE_POINTS = 32


@inline
def _exponential_integral(z: float, decay: float) -> float:
    """E_1(z) to an absolute 1e-15, given decay = exp(-z)."""
    if z < 4.0:
        term = z
        series = z
        for j in range(1, 36):
            term *= -z * _RECIPROCALS[j]
            series += term * _RECIPROCALS[j]
            if abs(term) < 1e-17:
                break
        return series - np.euler_gamma - math.log(z)
    # The continued fraction, as a ratio of two recurrences so that there is one division.
    numerator = 1.0
    denominator = 0.0
    for j in range(int(100.0 / z) + 2, 0, -1):
        numerator, denominator = (z + 2 * j - 1) * numerator - j * j * denominator, numerator
    return decay * denominator / numerator


@inline
def radial_part(r_squared: float, split: float, series: Complex) -> tuple[complex, complex]:
    """R and R'/r at one squared distance, where R = Σ series[q] E_{q+1}(r²E²) and E is `split`. It is for kernels."""
    z = r_squared * split * split
    if z >= NEGLIGIBLE:
        return 0j, 0j
    decay = math.exp(-z)
    lower = decay / z
    upper = _exponential_integral(z, decay)
    value_re = value_im = slope_re = slope_im = 0.0
    for q in range(series.size):
        weight = series[q]
        value_re += weight.real * upper
        value_im += weight.imag * upper
        slope_re += weight.real * lower
        slope_im += weight.imag * lower
        lower = upper
        upper = decay * _RECIPROCALS[q] - (z * _RECIPROCALS[q]) * upper
    scale = -2 * split * split
    return complex(value_re, value_im), complex(scale * slope_re, scale * slope_im)


@kernel("c16[:, ::1](f8[::1], f8, c16[::1])")
def _radial_parts(r: Real, split: float, series: Complex) -> Complex:
    parts = np.empty((2, r.size), np.complex128)
    for i in range(r.size):
        parts[0, i], parts[1, i] = radial_part(r[i] * r[i], split, series)
    return parts


@kernel("c16[::1](c16)")
def _radial_series(ratio: complex) -> Complex:
    """ratio^q/(4π q!), as far as it is above rounding."""
    series = np.empty(_RECIPROCALS.size, np.complex128)
    term = 1.0 + 0j
    count = 0
    while count < 2 or abs(term) > 1e-16:
        series[count] = term / (4 * math.pi)
        term *= ratio * _RECIPROCALS[count]
        count += 1
    return series[:count].copy()


@kernel("c16[:, :, ::1](c16[::1], f8[::1], f8)")
def _error_arguments(gamma: Complex, heights: Real, split: float) -> Complex:
    """γ/2E ± yE; shape (heights, 2, orders). They are reflected out of the left half plane, where erfcx overflows."""
    arguments = np.empty((heights.size, 2, gamma.size), np.complex128)
    for row, y in enumerate(heights):
        for n in range(gamma.size):
            scaled = gamma[n] * (0.5 / split)
            arguments[row, 0, n] = scaled + y * split
            arguments[row, 1, n] = y * split - scaled if scaled.real < y * split else scaled - y * split
    return arguments


@kernel("void(c16[:, :, ::1], c16[::1], f8[::1], f8)")
def _combine_error_functions(modes: Complex, gamma: Complex, heights: Real, split: float) -> None:
    """Turn erfcx at `_error_arguments` into F_n and F_n', in place."""
    envelopes = np.exp(-((gamma * (0.5 / split)) ** 2))
    for row, y in enumerate(heights):
        gaussian = math.exp(-((y * split) ** 2))
        for n in range(gamma.size):
            rising = gaussian * envelopes[n] * modes[row, 0, n]
            falling = gaussian * envelopes[n] * modes[row, 1, n]
            if gamma[n].real * (0.5 / split) < y * split:
                falling = 2 * cmath.exp(-y * gamma[n]) - falling
            modes[row, 0, n] = (rising + falling) * (0.25 / gamma[n])
            modes[row, 1, n] = 0.25 * (rising - falling)


class Ewald:
    """The two parts of G in one medium. `split` is E, and `series` has the coefficients of `radial_part`."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.split = max(2 * math.sqrt(NEGLIGIBLE), abs(medium.k) / 4)
        # Beyond this distance R is 0.
        self.radial_reach = math.sqrt(NEGLIGIBLE) / self.split
        self.series = _radial_series((medium.k / (2 * self.split)) ** 2)

    def radial(self, r: Real) -> Complex:
        """R and R'/r at some distances; shape (2, *r.shape)."""
        return _radial_parts(r.ravel(), self.split, self.series).reshape(2, *r.shape)

    @property
    def radial_constant(self) -> complex:
        """The limit of R + log(r)/2π at the source."""
        tail = self.series[1:] @ _RECIPROCALS[: self.series.size - 1]
        return complex(tail - (np.euler_gamma + 2 * math.log(self.split)) / (4 * np.pi))

    def modes(self, heights: Real, lowest: float) -> tuple[Integers, Complex, Complex]:
        """The Fourier modes of the smooth part at some heights y ≥ 0.

        Returns:
            The orders that matter above the height `lowest`; their γ_n = -iβ_n; and F_n and F_n' in an array of the
                shape (heights, 2, orders).
        """
        decay = 2 * self.split * math.sqrt(NEGLIGIBLE)
        if lowest > self.radial_reach:
            decay = max(NEGLIGIBLE / lowest, 2 * np.pi)
        orders = self.medium.orders_within(math.hypot(abs(self.medium.k), decay))
        gamma = -1j * self.medium.normal(orders)
        if not self.medium.grazing.size:
            return orders, gamma, self._mode_values(gamma, heights)
        grazing = np.abs(gamma) < GRAZING_BETA
        modes = self._mode_values(np.where(grazing, 1.0, gamma), heights)
        for column in np.flatnonzero(grazing):
            modes[..., column] = self._grazing_mode(gamma[column], heights)
        return orders, gamma, modes

    def _mode_values(self, gamma: Complex, heights: Real) -> Complex:
        if heights.min() > self.radial_reach:
            slopes = -0.5 * np.exp(-gamma * heights[:, None])
            return np.stack([slopes * (-1 / gamma), slopes], axis=1)
        modes = special.erfcx(_error_arguments(gamma, heights, self.split))
        _combine_error_functions(modes, gamma, heights, self.split)
        return modes

    def _grazing_mode(self, gamma: complex, heights: Real) -> Complex:
        """F_n - 1/2γ and F_n'. The first is entire in γ, so Cauchy's formula avoids the difference's cancellation."""
        radius = min(0.5, max(2 * abs(gamma), 2 / max(heights.max(), 1.0)))
        circle = radius * np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)
        modes = self._mode_values(circle, heights)
        modes[:, 0] -= 0.5 / circle
        weights = circle / (circle - gamma)
        return modes @ (weights / weights.sum())


def green_function(wavenumber: complex, alpha: float, x: ArrayLike, y: ArrayLike) -> Complex:
    """The quasi-periodic Green function of the Helmholtz equation, and its gradient, for a period of 1.

    It is the field of a row of line sources at x = m, y = 0 with the phases exp(iαm):

        G(x, y) = (i/2) Σ exp(iα_n x + iβ_n|y|)/β_n,    α_n = α + 2πn,    β_n² = k² - α_n²,    Im β_n ≥ 0

    Near the origin G behaves as +(i/4) H0(kr), with the Hankel function of the first kind.

    Args:
        wavenumber: k = 2π·index·period/wavelength. A lossy medium has Im k > 0.
        alpha: α, the wavenumber along x times the period: k·sin(angle) for a plane wave in this medium.
        x: Positions across the grooves, in periods.
        y: Heights over the row of sources, in periods. They are broadcast against `x`.

    Returns:
        G, ∂G/∂x and ∂G/∂y in one complex array; shape (3, *shape of the points).

    Raises:
        InputError: If Im k < 0, or at a Rayleigh anomaly, where some β_n is 0 and G is infinite.
    """
    medium = Medium(complex(wavenumber), alpha)
    if medium.k.imag < 0 or not medium.normal(medium.grazing).all():
        raise InputError("the Green function needs Im k ≥ 0, and is infinite at a Rayleigh anomaly")
    ewald = Ewald(medium)
    across, up = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    cell = np.rint(across).ravel()
    dx = across.ravel() - cell
    dy = up.ravel()
    orders, _, modes = ewald.modes(np.abs(dy), 0.0)
    modes[:, 0, np.searchsorted(orders, medium.grazing)] += 0.5j / medium.normal(medium.grazing)
    tangential = medium.tangential(orders)
    modes *= np.exp(1j * np.outer(dx, tangential))[:, None]
    value, slope = ewald.radial(np.hypot(dx, dy))
    parts = [
        value + modes[:, 0].sum(axis=1),
        slope * dx + modes[:, 0] @ (1j * tangential),
        slope * dy + np.sign(dy) * modes[:, 1].sum(axis=1),
    ]
    return (np.array(parts) * np.exp(1j * alpha * cell)).reshape(3, *across.shape)
