"""Smooth profiles: y = Σ A_l sin(2πlx) + B_l cos(2πlx), with the coefficients in the order A1, B1, A2, B2, ..."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.errors import InputError

MAX_HARMONICS = 500
# The quantities whose extrema can be found.
HEIGHT, SLOPE, CURVATURE = range(3)
# The grid on which bounds are taken. Extrema are bracketed on a finer one.
_SAMPLES_PER_HARMONIC = 16
# An outline is drawn in so many steps for each harmonic, but in no fewer than the second number.
_OUTLINE_STEPS_PER_HARMONIC = 20
_LEAST_OUTLINE_STEPS = 400
# A coefficient this large counts as infinite, well before sums of them overflow.
_HUGE = 1e100
# An extremum is sought until x moves by rounding alone; bisection would get there within so many steps.
_X_ROUNDING = 1e-15
_MOST_ROOT_STEPS = 60


class FourierProfile:
    """A smooth groove, y = f(x) = Σ A_l sin(2πlx) + B_l cos(2πlx) for l = 1, 2, ...

    Both x and y are fractions of the period, and so are all lengths here. The mean height is 0.

    Args:
        coefficients: The flat list A1, B1, A2, B2, ..., of 1 to 500 pairs.

    Attributes:
        coefficients: A copy of that list; shape (2·harmonics,).
        depth_bound: A cheap upper bound on `depth`, a few per cent above it.
        slope_bound: The same for `max_slope`.
        bend_bound: The same for the largest |f''|, which bounds `max_curvature` too.

    Raises:
        InputError: If the coefficients are not such a list of finite numbers.
    """

    def __init__(self, coefficients: ArrayLike) -> None:
        self.coefficients: Real = np.array(coefficients, float)
        size = self.coefficients.size
        if self.coefficients.ndim != 1 or size % 2 or not 0 < size <= 2 * MAX_HARMONICS:
            raise InputError(f"a profile needs a flat list A1, B1, A2, B2, ... of 1 to {MAX_HARMONICS} pairs")
        self.depth_bound, self.slope_bound, self.bend_bound = _bounds(self.coefficients)
        if not math.isfinite(self.bend_bound):
            raise InputError("the profile's coefficients must be finite numbers")

    @classmethod
    def from_series(cls, sin: Sequence[float] = (), cos: Sequence[float] = (), harmonics: int = 0) -> "FourierProfile":
        """The profile with these sine and cosine coefficients. Missing ones are 0.

        Args:
            sin: A1, A2, ..., as fractions of the period.
            cos: B1, B2, ..., likewise.
            harmonics: The least number of harmonics that the profile is to have.
        """
        coefficients = np.zeros((max(len(sin), len(cos), harmonics, 1), 2))
        coefficients[: len(sin), 0] = sin
        coefficients[: len(cos), 1] = cos
        return cls(coefficients.ravel())

    @property
    def harmonics(self) -> int:
        """The number of pairs of coefficients."""
        return self.coefficients.size // 2

    @property
    def sin(self) -> Real:
        """The sine coefficients A1, A2, ..., as fractions of the period; shape (harmonics,)."""
        return self.coefficients[0::2]

    @property
    def cos(self) -> Real:
        """The cosine coefficients B1, B2, ..., as fractions of the period; shape (harmonics,)."""
        return self.coefficients[1::2]

    def derivatives(self, x: ArrayLike) -> Real:
        """The height f and its first four derivatives by x.

        Args:
            x: Places along the grating, in periods. An array of any shape is flattened.

        Returns:
            The rows f, f', f'', f''' and f''''; shape (5, places).
        """
        return _derivatives(self.coefficients, np.array(x, float).ravel())

    def height(self, x: ArrayLike) -> Real:
        """The height f(x), as a fraction of the period.

        Args:
            x: One place along the grating or an array of them, in periods.

        Returns:
            An array in the shape of `x`.
        """
        return self.derivatives(x)[0].reshape(np.shape(x))

    def outline(self, points: int = 0) -> Real:
        """Evenly spaced points on the profile, from x = 0 to x = 1 with both ends.

        Args:
            points: How many. With 0 there are enough to draw a smooth curve, and at least 401.

        Returns:
            Rows (x, y), as fractions of the period; shape (points, 2).
        """
        steps = max(_LEAST_OUTLINE_STEPS, _OUTLINE_STEPS_PER_HARMONIC * self.harmonics)
        x = np.linspace(0, 1, points or steps + 1)
        return np.column_stack([x, self.height(x)])

    def extrema(self, quantity: int) -> Real:
        """The places where the height, the slope or the curvature has a local maximum or minimum.

        Args:
            quantity: 0 for the height, 1 for the slope, or 2 for the curvature: this module's `HEIGHT`, `SLOPE` and
                `CURVATURE`.

        Returns:
            Their x, ascending from 0 to 1. A flat profile has none.
        """
        return _extrema(self.coefficients, quantity)

    @property
    def depth(self) -> float:
        """The height from the lowest valley to the highest peak, as a fraction of the period."""
        heights = self.derivatives(self.extrema(HEIGHT))[0]
        return float(heights.max() - heights.min()) if heights.size else 0.0

    @property
    def lowest(self) -> float:
        """The height of the lowest valley, as a fraction of the period; at most 0."""
        return float(self.derivatives(self.extrema(HEIGHT))[0].min(initial=0.0))

    @property
    def max_slope(self) -> float:
        """The largest |dy/dx|: the tangent of the steepest angle."""
        return float(np.abs(self.derivatives(self.extrema(SLOPE))[1]).max(initial=0.0))

    @property
    def max_curvature(self) -> float:
        """The largest curvature: the period over the least radius of any peak or valley."""
        _, slope, bend, _, _ = self.derivatives(self.extrema(CURVATURE))
        return float(np.abs(bend / (1 + slope**2) ** 1.5).max(initial=0.0))

    def shifted(self, shift: float) -> "FourierProfile":
        """The profile f(x + shift), which has the same efficiencies.

        Args:
            shift: How far the groove moves towards -x, in periods.
        """
        turned = phasors(self.coefficients) * np.exp(2j * np.pi * shift * np.arange(1, self.harmonics + 1))
        return from_phasors(turned)

    def __repr__(self) -> str:
        return f"FourierProfile({self.coefficients.tolist()})"


def phasors(coefficients: Real) -> Complex:
    """The complex z_l with f = Re Σ z_l exp(2πilx), from A1, B1, A2, B2, ... along the last axis."""
    return coefficients[..., 1::2] - 1j * coefficients[..., 0::2]


def from_phasors(waves: Complex) -> FourierProfile:
    """The profile Re Σ z_l exp(2πilx), from z_1, z_2, ...: the inverse of `phasors`."""
    return FourierProfile(np.column_stack([-waves.imag, waves.real]).ravel())


def difference(first: FourierProfile, second: FourierProfile) -> FourierProfile:
    """The profile whose height is the first's less the second's, with as many harmonics as the longer has."""
    coefficients = np.zeros(max(first.coefficients.size, second.coefficients.size))
    coefficients[: first.coefficients.size] += first.coefficients
    coefficients[: second.coefficients.size] -= second.coefficients
    return FourierProfile(coefficients)


def basis(harmonics: int, x: Real, derivative: int = 0) -> Real:
    """The functions sin 2πx, cos 2πx, sin 4πx, ... at x, or a derivative of them; shape (2·harmonics, places)."""
    rates = 2j * np.pi * np.arange(1, harmonics + 1)[:, None]
    waves = np.exp(rates * x) * rates**derivative
    functions = np.empty((2 * harmonics, x.size))
    functions[0::2] = waves.imag
    functions[1::2] = waves.real
    return functions


@functools.lru_cache(maxsize=16)
def basis_on_grid(harmonics: int, points: int) -> Complex:
    """The `basis` at so many even points from x = 0; complex, to spare a conversion in every product with a field."""
    return basis(harmonics, np.arange(points) / points).astype(complex)


@inline
def _at(coefficients: Real, turn: complex) -> tuple[float, float, float, float, float]:
    """f and four derivatives at the x where exp(2πix) = turn."""
    f0 = f1 = f2 = f3 = f4 = 0.0
    wave = turn
    for index in range(coefficients.size // 2):
        rate = 2 * math.pi * (index + 1)
        even = coefficients[2 * index] * wave.imag + coefficients[2 * index + 1] * wave.real
        odd = (coefficients[2 * index] * wave.real - coefficients[2 * index + 1] * wave.imag) * rate
        f0 += even
        f1 += odd
        f2 -= even * rate**2
        f3 -= odd * rate**2
        f4 += even * rate**4
        wave *= turn
    return f0, f1, f2, f3, f4


@inline
def _turn(x: float) -> complex:
    return complex(math.cos(2 * math.pi * x), math.sin(2 * math.pi * x))


@kernel("f8[:, ::1](f8[::1], f8[::1])")
def _derivatives(coefficients: Real, x: Real) -> Real:
    out = np.empty((5, x.size))
    for i in range(x.size):
        out[0, i], out[1, i], out[2, i], out[3, i], out[4, i] = _at(coefficients, _turn(x[i]))
    return out


@kernel("f8[:, ::1](f8[::1], c16[::1])")
def shape_on_grid(coefficients: Real, turns: Complex) -> Real:
    """f, f', f'' and -f', one to a row, at the x where exp(2πix) has the values `turns`."""
    out = np.empty((4, turns.size))
    for i, turn in enumerate(turns):
        out[0, i], out[1, i], out[2, i], _, _ = _at(coefficients, turn)
        out[3, i] = -out[1, i]
    return out


@kernel("UniTuple(f8, 3)(f8[::1])")
def _bounds(coefficients: Real) -> tuple[float, float, float]:
    """Upper bounds on the depth, on |f'| and on |f''|; infinite unless the coefficients are finite."""
    for value in coefficients:
        if not abs(value) < _HUGE:
            return math.inf, math.inf, math.inf
    samples = _SAMPLES_PER_HARMONIC * (coefficients.size // 2)
    low = high = slope = bend = 0.0
    turn = 1 + 0j
    step = _turn(1 / samples)
    for _ in range(samples):
        f0, f1, f2, _, _ = _at(coefficients, turn)
        low = min(low, f0)
        high = max(high, f0)
        slope = max(slope, abs(f1))
        bend = max(bend, abs(f2))
        turn *= step
    # Between samples, a trigonometric polynomial exceeds their largest by at most this factor (M. Riesz).
    margin = 1 / math.cos(math.pi / _SAMPLES_PER_HARMONIC)
    return (high - low) * margin, slope * margin, bend * margin


@inline
def _rates(coefficients: Real, turn: complex, quantity: int) -> tuple[float, float]:
    """A positive multiple of the quantity's derivative in x, and that function's own derivative."""
    _, f1, f2, f3, f4 = _at(coefficients, turn)
    if quantity == HEIGHT:
        return f1, f2
    if quantity == SLOPE:
        return f2, f3
    return f3 * (1 + f1**2) - 3 * f1 * f2**2, f4 * (1 + f1**2) - 4 * f1 * f2 * f3 - 3 * f2**3


@kernel("f8[::1](f8[::1], i8)")
def _extrema(coefficients: Real, quantity: int) -> Real:
    """Bracket each change of sign of the quantity's derivative on a grid, and close in by Newton or by bisection."""
    samples = 4 * _SAMPLES_PER_HARMONIC * (coefficients.size // 2) * (3 if quantity == CURVATURE else 1)
    found = np.empty(samples)
    count = 0
    turn = 1 + 0j
    step = _turn(1 / samples)
    first = before = _rates(coefficients, turn, quantity)[0] > 0
    for i in range(samples):
        turn *= step
        after = first if i == samples - 1 else _rates(coefficients, turn, quantity)[0] > 0
        if after != before:
            left = i / samples
            right = (i + 1) / samples
            x = (left + right) / 2
            for _ in range(_MOST_ROOT_STEPS):
                rate, change = _rates(coefficients, _turn(x), quantity)
                if (rate > 0) == before:
                    left = x
                else:
                    right = x
                newton = x - rate / change
                previous = x
                x = newton if left <= newton <= right else (left + right) / 2
                if abs(x - previous) < _X_ROUNDING:
                    break
            found[count] = x
            count += 1
        before = after
    return found[:count].copy()
