"""The plane waves that one medium carries."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.lazy import cached_property

# An order with a smaller |β| has its 1/β term taken out of the Green function and put in the system's border.
GRAZING_BETA = 0.05
# Weaker loss than this, relative to Re k, still lets transmitted orders be told apart.
TRANSPARENT_LOSS = 1e-4
# exp(-NEGLIGIBLE) is below rounding.
NEGLIGIBLE = 39.0
_ROUNDING = 4 * np.finfo(float).eps
# Enough for rounding up to π/2.
_HALF_TURN_TERMS = 11
_COSINE_SERIES = np.array([(-1) ** m / math.factorial(2 * m) for m in range(_HALF_TURN_TERMS)])
_SINE_SERIES = np.array([(-1) ** m / math.factorial(2 * m + 1) for m in range(_HALF_TURN_TERMS)])


@inline
def normal_wavenumber(k: complex, alpha: float, along: float) -> complex:
    """One entry of `normal_wavenumbers`, for other kernels."""
    if abs(k - abs(along)) <= _ROUNDING * (abs(k) + abs(alpha)):
        return 0j
    beta = cmath.sqrt((k - abs(along)) * (k + abs(along)))
    return -beta if beta.imag < 0 else beta


@kernel("c16[::1](c16, f8, f8[::1])")
def normal_wavenumbers(k: complex, alpha: float, alphas: Real) -> Complex:
    """β for each of `alphas`, which belong to an incident wave with `alpha`. See `Medium.normal`."""
    betas = np.empty(alphas.size, np.complex128)
    for at, along in enumerate(alphas):
        betas[at] = normal_wavenumber(k, alpha, along)
    return betas


@kernel("i8[::1](c16, f8, f8)")
def _propagating_orders(k: complex, alpha: float, limit: float) -> Integers:
    """Those with |α_n| up to `limit`, less any at either end that graze or decay."""
    ends = [math.ceil((-limit - alpha) / (2 * math.pi)), math.floor((limit - alpha) / (2 * math.pi))]
    for end in range(2):
        while ends[0] <= ends[1]:
            beta = normal_wavenumber(k, alpha, alpha + 2 * np.pi * ends[end])
            if beta.real > beta.imag:
                break
            ends[end] += 1 - 2 * end
    return np.arange(ends[0], ends[1] + 1)


@kernel("i8[::1](c16, f8)")
def _grazing_orders(k: complex, alpha: float) -> Integers:
    orders = np.empty(2, np.int64)
    count = 0
    for edge in (-k.real, k.real):
        order = round((edge - alpha) / (2 * math.pi))
        is_new = count == 0 or order != orders[0]
        if is_new and abs(normal_wavenumber(k, alpha, alpha + 2 * np.pi * order)) < GRAZING_BETA:
            orders[count] = order
            count += 1
    return orders[:count].copy()


@inline
def _cosine_and_sine(angle: float) -> tuple[float, float]:
    """From Taylor's series for half the angle. Unlike the library's functions, this lets a loop be vectorised."""
    turns = angle * (0.5 / math.pi)
    half = math.pi * (turns - np.rint(turns))
    square = half * half
    cosine = sine = 0.0
    for power in range(_HALF_TURN_TERMS - 1, -1, -1):
        cosine = cosine * square + _COSINE_SERIES[power]
        sine = sine * square + _SINE_SERIES[power]
    sine *= half
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


@kernel("c16[::1](f8, f8, f8[:], f8[:])")
def plane_wave(alpha: float, rise: float, x: Real, y: Real) -> Complex:
    """exp(i(αx + rise·y)) at some points."""
    wave = np.empty(x.size, np.complex128)
    write_plane_wave(wave, -alpha, complex(-rise), x, y)
    return wave


@inline
def write_plane_wave(wave: Complex, alpha: float, beta: complex, x: Real, y: Real) -> None:
    """Write exp(-i(αx + βy)) at some points. It is for other kernels."""
    for j in range(x.size):
        cosine, sine = _cosine_and_sine(alpha * x[j] + beta.real * y[j])
        wave[j] = complex(cosine, -sine)
    if beta.imag:
        for j in range(x.size):
            wave[j] *= math.exp(beta.imag * y[j])


@kernel("c16[:, ::1](f8[::1], c16[::1], f8[::1], f8[::1])")
def plane_waves(alphas: Real, betas: Complex, x: Real, y: Real) -> Complex:
    """exp(-i(αx + βy)) at some points; shape (pairs of α and β, points)."""
    waves = np.empty((alphas.size, x.size), np.complex128)
    for row in range(alphas.size):
        write_plane_wave(waves[row], alphas[row], betas[row], x, y)
    return waves


@dataclass(frozen=True)
class Medium:
    """A wavenumber k (Im k ≥ 0) and the tangential wavenumber α of the incident wave, both times the period."""

    k: complex
    alpha: float

    def tangential(self, orders: Integers) -> Real:
        """α_n = α + 2πn."""
        return self.alpha + 2 * np.pi * orders

    def normal(self, orders: Integers) -> Complex:
        """β_n, with Im β_n ≥ 0. An order within rounding of grazing gets exactly 0, as its author meant."""
        return normal_wavenumbers(self.k, self.alpha, self.tangential(orders))

    def orders_within(self, limit: float) -> Integers:
        """The orders with |α_n| ≤ limit."""
        first = (-limit - self.alpha) / (2 * math.pi)
        last = (limit - self.alpha) / (2 * math.pi)
        return np.arange(math.ceil(first), math.floor(last) + 1)

    @property
    def reach(self) -> float:
        """The distance beyond which loss has swallowed a wave; infinite if that takes many periods."""
        return NEGLIGIBLE / self.k.imag if self.k.imag > 1 else math.inf

    @property
    def transparent(self) -> bool:
        """Whether the loss is so weak that orders leave through this medium."""
        return self.k.imag <= TRANSPARENT_LOSS * self.k.real

    @cached_property
    def propagating(self) -> Integers:
        """The orders that carry power away, ascending."""
        return _propagating_orders(self.k, self.alpha, self.k.real if self.transparent else -1.0)

    @cached_property
    def grazing(self) -> Integers:
        """The orders at or near a Rayleigh anomaly."""
        return _grazing_orders(self.k, self.alpha)
