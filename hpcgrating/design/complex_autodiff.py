"""Exact derivatives of a user's function of the complex amplitudes, as one of their real and imaginary parts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcgrating.design.autodiff import Expansion, Expansions, differentiated
from hpcgrating.design.merits import OfAmplitudes, on_part

_ADVICE = (
    "on complex numbers use arithmetic, whole powers, abs, conj, real, imag and angle, one number at a time if an "
    "array of your own fails; and NumPy's elementary functions on the real results alone"
)


def _parts(number: Any) -> tuple[Any, Any]:
    return (number, 0.0) if isinstance(number, Expansion) else (number.real, number.imag)


def _is_array(other: Any) -> bool:
    return isinstance(other, np.ndarray) and bool(other.ndim)


def _angle(number: Any, deg: bool = False) -> Any:
    real, imaginary = _parts(number)
    angle = np.arctan2(np.array([imaginary], object).view(Expansions), np.array([real], object))[0]
    return np.degrees(angle) if deg else angle


# NumPy would take these for functions of real numbers, as it does with any objects.
_OF_PARTS: dict[Any, Callable[..., Any]] = {
    np.real: lambda number: _parts(number)[0],
    np.imag: lambda number: _parts(number)[1],
    np.angle: _angle,
}


class _Modulus(Expansion):
    """The modulus of a complex expansion. It has no derivative at 0, but its even powers have."""

    def __init__(self, square: Expansion) -> None:
        root = square**0.5
        self._square = square
        super().__init__(root.value, (root,), (1.0,))

    def __pow__(self, power: Any) -> Any:
        is_even = isinstance(power, int | float) and power % 2 == 0
        return self._square ** (power / 2) if is_even else super().__pow__(power)


class ComplexExpansion:
    """A complex number whose two parts are `Expansion`s or plain numbers."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real = real
        self.imag = imag

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _OF_PARTS:
            return _OF_PARTS[function](*arguments, **options)
        return function(*(np.array(a, object) if isinstance(a, ComplexExpansion) else a for a in arguments), **options)

    def __add__(self, other: Any) -> Any:
        if _is_array(other):
            return NotImplemented
        real, imaginary = _parts(other)
        return ComplexExpansion(self.real + real, self.imag + imaginary)

    def __mul__(self, other: Any) -> Any:
        if _is_array(other):
            return NotImplemented
        real, imaginary = _parts(other)
        return ComplexExpansion(self.real * real - self.imag * imaginary, self.real * imaginary + self.imag * real)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def _squared_modulus(self) -> Any:
        return self.real * self.real + self.imag * self.imag

    def __pow__(self, power: Any) -> Any:
        if power != int(power):
            raise TypeError("a complex amplitude has only whole powers")
        base = self if power >= 0 else self.conjugate() * (1 / self._squared_modulus())
        result = 1.0
        for _ in range(abs(int(power))):
            result = base * result
        return result

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def __abs__(self) -> Any:
        square = self._squared_modulus()
        return _Modulus(square) if isinstance(square, Expansion) else square**0.5

    def conjugate(self) -> "ComplexExpansion":
        """The complex conjugate."""
        return ComplexExpansion(self.real, -self.imag)

    conj = conjugate


class _Amplitudes(Expansions):
    """An array of expansions, of which any may be complex."""

    def _each(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return np.frompyfunc(lambda z: function(z, *arguments, **options), 1, 1)(np.asarray(self)).view(_Amplitudes)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return _as_amplitudes(super().__array_ufunc__(ufunc, method, *inputs, **kwargs))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _OF_PARTS:
            return self._each(_OF_PARTS[function], *arguments[1:], **options)
        return _as_amplitudes(super().__array_function__(function, types, arguments, options))

    real = property(lambda self: self._each(_OF_PARTS[np.real]))
    imag = property(lambda self: self._each(_OF_PARTS[np.imag]))


def _as_amplitudes(result: Any) -> Any:
    return result.view(_Amplitudes) if isinstance(result, Expansions) else result


def differentiated_in_amplitudes(function: Callable[[Any], Any]) -> OfAmplitudes:
    """A function from the array of the terms' complex amplitudes to one real number, as a merit."""

    def of_parts(parts: Any) -> Any:
        real, imaginary = np.split(np.asarray(parts), 2)
        if parts.dtype != object:
            return function(real + 1j * imaginary)
        return function(np.array(list(map(ComplexExpansion, real, imaginary)), object).view(_Amplitudes))

    inner = differentiated(of_parts, "real and imaginary parts", _ADVICE)
    # The first third are the efficiencies, which the function does not take.
    return OfAmplitudes(lambda observables: on_part(inner, slice(observables.size // 3, None))(observables))
