"""Exact derivatives of a user's function of the efficiencies, by carrying second-order expansions through it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.design.merits import Merit
from hpcgrating.errors import InputError


def _scalar_operation(method: Callable[..., Any]) -> Callable[..., Any]:
    """Leave operations with arrays to NumPy, which applies them element by element."""

    @functools.wraps(method)
    def checked(self: "Expansion", other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) and other.ndim else method(self, other)

    return checked


@functools.total_ordering
class Expansion:
    """A number with its gradient and Hessian. NumPy finds exp, log and the others by their names."""

    def __init__(self, value: float, gradient: Real, hessian: Real | float = 0.0) -> None:
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def _through(self, value: float, first: float, second: float) -> "Expansion":
        return Expansion(
            value, first * self.gradient, first * self.hessian + second * np.outer(self.gradient, self.gradient)
        )

    @_scalar_operation
    def __add__(self, other: Any) -> "Expansion":
        if isinstance(other, Expansion):
            return Expansion(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)
        return Expansion(self.value + other, self.gradient, self.hessian)

    @_scalar_operation
    def __mul__(self, other: Any) -> "Expansion":
        if not isinstance(other, Expansion):
            return Expansion(self.value * other, self.gradient * other, self.hessian * other)
        cross = np.outer(self.gradient, other.gradient)
        hessian = self.value * other.hessian + other.value * self.hessian + cross + cross.T
        return Expansion(self.value * other.value, self.value * other.gradient + other.value * self.gradient, hessian)

    @_scalar_operation
    def __pow__(self, power: Any) -> "Expansion":
        if isinstance(power, Expansion):
            return (self.log() * power).exp()
        if power in (0, 1):
            return self if power else self * 0 + 1
        x = self.value
        return self._through(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    __radd__, __rmul__ = __add__, __mul__

    def __rpow__(self, base: float) -> "Expansion":
        return (self * math.log(base)).exp()

    def __neg__(self) -> "Expansion":
        return self * -1.0

    def __sub__(self, other: Any) -> "Expansion":
        return self + -other

    def __rsub__(self, other: Any) -> "Expansion":
        return -self + other

    def __truediv__(self, other: Any) -> "Expansion":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "Expansion":
        return self**-1.0 * other

    def __abs__(self) -> "Expansion":
        return self if self.value >= 0 else -self

    def __lt__(self, other: Any) -> bool:
        return bool(self.value < getattr(other, "value", other))

    def conjugate(self) -> "Expansion":
        return self

    def sqrt(self) -> "Expansion":
        return self**0.5

    def exp(self) -> "Expansion":
        return self._through(*3 * [math.exp(self.value)])

    def log(self) -> "Expansion":
        return self._through(math.log(self.value), 1 / self.value, -1 / self.value**2)

    def log10(self) -> "Expansion":
        return self.log() / math.log(10)

    def tanh(self) -> "Expansion":
        t = math.tanh(self.value)
        return self._through(t, 1 - t * t, -2 * t * (1 - t * t))


def differentiated(function: Callable[[Any], Any]) -> Merit:
    def merit(efficiencies: Real) -> tuple[float, Real, Real]:
        size = efficiencies.size
        arguments = np.array([Expansion(e, unit) for e, unit in zip(efficiencies, np.eye(size), strict=True)])
        try:
            with np.errstate(all="ignore"):
                result = function(arguments)
        except TypeError as error:
            raise InputError(
                f"the merit function cannot be differentiated ({error}); use arithmetic, sum, mean, min, max, abs and "
                "NumPy's sqrt, exp, log, log10 and tanh"
            ) from error
        if isinstance(result, np.ndarray) and result.size == 1:
            result = result.item()
        if isinstance(result, int | float):
            result = Expansion(result, np.zeros(size))
        if not isinstance(result, Expansion) or not np.isfinite(result.value):
            raise InputError(f"the merit function must return one finite number, at the efficiencies {efficiencies}")
        if not (np.isfinite(result.gradient).all() and np.isfinite(result.hessian).all()):
            raise InputError(f"the merit function has no finite derivatives at the efficiencies {efficiencies}")
        return float(result.value), result.gradient, result.hessian + np.zeros((size, size))

    return merit
