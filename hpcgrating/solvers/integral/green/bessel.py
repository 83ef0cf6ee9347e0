"""Solutions of Bessel's equation of order 0 in z = kr, at many distances r for one k with Im k ≥ 0.

SciPy's functions are called only at the middles of pieces of length 1 in |z|. The equation z f'' + f' + z f = 0 gives
the Taylor series on each piece, which costs far less than a complex Bessel function. Nearer to 0 than the first piece,
the ascending series are summed (DLMF 10.2.2 and 10.8.2):

    J0 = Σ t^m/m!²,      (i/4) H0 = (i/4 - (log(z/2) + γ)/2π) J0 + Σ (1 + 1/2 + ... + 1/m) t^m/(2π m!²),      t = -z²/4

Each function gives an array of the shape (2, *r.shape): f, and its derivative in r divided by r.
"""

import cmath
import math

import numpy as np
from scipy import special

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.memory import TABLES

# |z| at the start of the first piece. There the logarithm at 0 is nine half-lengths away, and 9^-16 is rounding.
_FIRST_PIECE = 4
_TERMS = 17
_J0_SERIES = 1 / special.factorial(np.arange(_TERMS)) ** 2
_HARMONIC_SERIES = _J0_SERIES * np.cumsum(np.append(0, 1 / np.arange(1, _TERMS))) / (2 * np.pi)
_NO_SERIES = np.zeros(_TERMS)
_LOG_WEIGHT = -1 / (2 * math.pi)
_BOTH_ORDERS = np.array([[0.0], [1.0]])


def log_factor(k: complex, r: Real) -> Complex:
    """-J0(kr)/2π, which is the factor of log r in the Green function. All r are positive."""
    # Rounded up to a power of 2, so that resolutions share their pieces.
    count = 1 << int(abs(k) * _largest(r.ravel())).bit_length()
    pieces = TABLES.get(("J0", k, count), _pieces_of_log_factor, k, count)
    return _evaluate(k, r.ravel(), pieces, _LOG_WEIGHT, 0.0, _NO_SERIES).reshape(2, *r.shape)


def outgoing_wave(k: complex, r: Real, reach: float) -> Complex:
    """(i/4) H0(kr), the Green function of free space. It is taken for 0 from about `reach` on. All r are positive."""
    count = int(abs(k) * reach)
    pieces = TABLES.get(("H0", k, count), _pieces_of_outgoing_wave, k, count)
    return _evaluate(k, r.ravel(), pieces, wave_constant(k), _LOG_WEIGHT, _HARMONIC_SERIES).reshape(2, *r.shape)


def wave_constant(k: complex) -> complex:
    """The limit of (i/4) H0(kr) + log(r)/2π at r = 0."""
    return 0.25j - (cmath.log(k / 2) + np.euler_gamma) / (2 * math.pi)


def _pieces_of_log_factor(k: complex, count: int) -> Complex:
    middles = np.arange(count) + (_FIRST_PIECE + 0.5)
    direction = complex(k / abs(k) if k else 1)
    if k.imag:
        at_middles = special.jv(_BOTH_ORDERS, middles * direction)
    else:
        at_middles = np.array([special.j0(middles), special.j1(middles)], complex)
    return _taylor_pieces(direction, _LOG_WEIGHT * at_middles)


def _pieces_of_outgoing_wave(k: complex, count: int) -> Complex:
    middles = np.arange(count) + (_FIRST_PIECE + 0.5)
    direction = complex(k / abs(k) if k else 1)
    return _taylor_pieces(direction, 0.25j * special.hankel1(_BOTH_ORDERS, middles * direction))


@kernel("f8(f8[::1])")
def _largest(r: Real) -> float:
    return r.max() if r.size else 0.0


@inline
def _polynomial(coefficients: Real, t: complex) -> tuple[complex, complex]:
    """Its value and its derivative, by Horner's rule."""
    value = slope = 0j
    for power in range(_TERMS - 1, -1, -1):
        slope = slope * t + value
        value = value * t + coefficients[power]
    return value, slope


@kernel("c16[:, ::1](c16, c16[:, ::1])")
def _taylor_pieces(direction: complex, at_middles: Complex) -> Complex:
    """In powers of |z| - middle; shape (pieces, terms). Given are the orders 0 and 1 at each z = middle·direction."""
    pieces = np.empty((at_middles.shape[1], _TERMS), np.complex128)
    for at, series in enumerate(pieces):
        middle = _FIRST_PIECE + at + 0.5
        series[0] = at_middles[0, at]
        series[1] = -direction * at_middles[1, at]
        for n in range(_TERMS - 2):
            lower = direction * direction * (middle * series[n] + (series[n - 1] if n else 0j))
            series[n + 2] = ((n + 1) ** 2 * series[n + 1] + lower) * (-1 / (middle * (n + 1) * (n + 2)))
    return pieces


@kernel("c16[:, ::1](c16, f8[::1], c16[:, ::1], c16, f8, f8[::1])")
def _evaluate(k: complex, r: Real, pieces: Complex, constant: complex, log_weight: float, remainder: Real) -> Complex:
    """The solution that is (constant + log_weight·log r) J0 + Σ remainder[m] t^m near 0, and 0 past the last piece."""
    size = abs(k)
    parts = np.zeros((2, r.size), np.complex128)
    for i in range(r.size):
        place = size * r[i] - _FIRST_PIECE
        if place < 0:
            t = k * k * (-r[i] * r[i] / 4)
            j0, j0_slope = _polynomial(_J0_SERIES, t)
            rest, rest_slope = _polynomial(remainder, t) if log_weight else (0j, 0j)
            factor = constant + log_weight * math.log(r[i])
            parts[0, i] = factor * j0 + rest
            parts[1, i] = (factor * j0_slope + rest_slope) * (k * k * -0.5) + j0 * (log_weight / (r[i] * r[i]))
        elif place < len(pieces):
            piece = np.uint64(place)
            step = place - int(place) - 0.5
            value_re = value_im = slope_re = slope_im = 0.0
            for power in range(_TERMS - 1, -1, -1):
                slope_re = slope_re * step + value_re
                slope_im = slope_im * step + value_im
                value_re = value_re * step + pieces[piece, power].real
                value_im = value_im * step + pieces[piece, power].imag
            parts[0, i] = complex(value_re, value_im)
            parts[1, i] = complex(slope_re * (size / r[i]), slope_im * (size / r[i]))
    return parts
