"""Exact derivatives of a user's function of the efficiencies, by recording each of its operations.

Each operation keeps only the derivatives by its own one or two operands. One pass back through the record gives the
gradient, and one pass forward the curvature, so time and memory grow as the number of operations does.
"""

import collections
import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.merits import Curvature, Merit
from hpcgrating.errors import InputError

_LN2 = math.log(2)
_LN10 = math.log(10)
# NumPy's functions of one number, each with its first and second derivative in terms of x and y = f(x).
_DERIVATIVES: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "sqrt": lambda x, y: (0.5 / y, -0.25 / y**3),
    "cbrt": lambda x, y: (1 / (3 * y**2), -2 / (9 * y**5)),
    "exp": lambda x, y: (y, y),
    "exp2": lambda x, y: (_LN2 * y, _LN2**2 * y),
    "expm1": lambda x, y: (y + 1, y + 1),
    "log": lambda x, y: (1 / x, -1 / x**2),
    "log2": lambda x, y: (1 / (_LN2 * x), -1 / (_LN2 * x**2)),
    "log10": lambda x, y: (1 / (_LN10 * x), -1 / (_LN10 * x**2)),
    "log1p": lambda x, y: (1 / (1 + x), -1 / (1 + x) ** 2),
    "sin": lambda x, y: (np.cos(x), -y),
    "cos": lambda x, y: (-np.sin(x), -y),
    "tan": lambda x, y: (1 + y**2, 2 * y * (1 + y**2)),
    "arcsin": lambda x, y: ((1 - x**2) ** -0.5, x * (1 - x**2) ** -1.5),
    "arccos": lambda x, y: (-((1 - x**2) ** -0.5), -x * (1 - x**2) ** -1.5),
    "arctan": lambda x, y: (1 / (1 + x**2), -2 * x / (1 + x**2) ** 2),
    "sinh": lambda x, y: (np.cosh(x), y),
    "cosh": lambda x, y: (np.sinh(x), y),
    "tanh": lambda x, y: (1 - y**2, -2 * y * (1 - y**2)),
    "arcsinh": lambda x, y: ((1 + x**2) ** -0.5, -x * (1 + x**2) ** -1.5),
    "arccosh": lambda x, y: ((x**2 - 1) ** -0.5, -x * (x**2 - 1) ** -1.5),
    "arctanh": lambda x, y: (1 / (1 - x**2), 2 * x / (1 - x**2) ** 2),
    "fabs": lambda x, y: (math.copysign(1, x), 0.0),
    "degrees": lambda x, y: (180 / math.pi, 0.0),
    "rad2deg": lambda x, y: (180 / math.pi, 0.0),
    "radians": lambda x, y: (math.pi / 180, 0.0),
    "deg2rad": lambda x, y: (math.pi / 180, 0.0),
}
# The two runs of a merit function, on expansions and on numbers, may round differently.
_AGREEMENT = 1e-9
_ADVICE = (
    "use arithmetic, comparisons, sum, mean, min, max, abs and NumPy's elementary functions, "
    "not those of the math module"
)


def _scalar_operation(method: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate an operator to leave arrays to NumPy, and complex expansions to their own class."""

    @functools.wraps(method)
    def checked(self: "Expansion", other: Any) -> Any:
        is_foreign = bool(other.ndim) if isinstance(other, np.ndarray) else hasattr(other, "__array_function__")
        return NotImplemented if is_foreign else method(self, other)

    return checked


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return _scalar_operation(lambda self, other: bool(compare(self.value, getattr(other, "value", other))))


class Expansion:
    """A number, with its expansion to second order in the one or two numbers that it was computed from.

    It compares by its value; outside a function's domain it is NaN.

    Attributes:
        operands: Those numbers. An input or a constant has none.
        slopes: The derivative by each.
        bend: The second differential is this times the differentials of the first operand and of the last.
        serial: It rises with each number that is made, so every operand comes before its result.
    """

    _serials = itertools.count()

    def __init__(
        self, value: float, operands: tuple["Expansion", ...] = (), slopes: tuple[float, ...] = (), bend: float = 0.0
    ) -> None:
        self.value = np.float64(value)
        self.operands = operands
        self.slopes = slopes
        self.bend = bend
        self.serial = next(self._serials)

    def _through(self, value: float, first: float, second: float) -> "Expansion":
        """A function of this number that has this value and these two derivatives."""
        return Expansion(value, (self,), (first,), second)

    def apply(self, function: np.ufunc) -> "Expansion":
        """One of NumPy's elementary functions of this number."""
        value = function(self.value)
        return self._through(value, *_DERIVATIVES[function.__name__](self.value, value))

    def __getattr__(self, name: str) -> Any:
        # NumPy calls np.sin(x) as x.sin().
        if name not in _DERIVATIVES and name not in _OF_TWO:
            raise AttributeError(f"{name} has no rule for its derivative")
        return functools.partial(_on_numbers, getattr(np, name), self)

    @_scalar_operation
    def __add__(self, other: Any) -> "Expansion":
        if isinstance(other, Expansion):
            return Expansion(self.value + other.value, (self, other), (1.0, 1.0))
        return self._through(self.value + _real(other), 1.0, 0.0)

    @_scalar_operation
    def __mul__(self, other: Any) -> "Expansion":
        if not isinstance(other, Expansion):
            factor = _real(other)
            return self._through(self.value * factor, factor, 0.0)
        return Expansion(self.value * other.value, (self, other), (other.value, self.value), 2.0)

    @_scalar_operation
    def __pow__(self, power: Any) -> "Expansion":
        if isinstance(power, Expansion):
            return (self.log() * power).exp()
        if power in (0, 1):
            return self if power else self * 0 + 1
        x = self.value
        power = _real(power)
        return self._through(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    __radd__ = __add__
    __rmul__ = __mul__
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __rpow__(self, base: float) -> "Expansion":
        return (self * np.log(base)).exp()

    def __pos__(self) -> "Expansion":
        return self

    def __neg__(self) -> "Expansion":
        return self * -1.0

    def __sub__(self, other: Any) -> "Expansion":
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> "Expansion":
        return -self + other

    def __truediv__(self, other: Any) -> "Expansion":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "Expansion":
        return self**-1.0 * other

    def __mod__(self, period: float) -> "Expansion":
        return self - (self.value - self.value % _real(period))

    def __abs__(self) -> "Expansion":
        return self if self.value >= 0 else -self

    def conjugate(self) -> "Expansion":
        """The number itself, since it is real. NumPy's variances and norms ask for this."""
        return self


def _real(number: Any) -> float:
    if np.iscomplexobj(number):
        raise TypeError("complex numbers have no rule for their derivative")
    return float(number)


def _arctan2(y: Expansion, x: Expansion) -> Expansion:
    # The angle from the point's own direction is 0, where the arctangent has no jump.
    turned = ((y * x.value - x * y.value) / (x * x.value + y * y.value)).arctan()
    return turned + np.arctan2(y.value, x.value)


def _logaddexp(a: Expansion, b: Expansion) -> Expansion:
    larger, smaller = (a, b) if a >= b else (b, a)
    return larger + (smaller - larger).exp().log1p()


_OF_TWO: dict[str, Callable[[Expansion, Expansion], Expansion]] = {
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "arctan2": _arctan2,
    "logaddexp": _logaddexp,
}


class Expansions(np.ndarray):
    """An array of expansions, among which `np.clip` and its like may put plain numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return _call_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _as_expansions(super().__array_function__(function, types, arguments, options))


def _as_expansions(result: Any) -> Any:
    return result.view(Expansions) if isinstance(result, np.ndarray) and result.dtype == object else result


def _on_numbers(function: np.ufunc, *numbers: Any) -> Any:
    """An elementary function of numbers, of which some may be expansions."""
    varying = next((number for number in numbers if isinstance(number, Expansion)), None)
    if varying is None:
        return function(*numbers)
    if function.nin == 1:
        return varying.apply(function)
    return _OF_TWO[function.__name__](*(n if isinstance(n, Expansion) else Expansion(n) for n in numbers))


def _call_ufunc(function: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Apply a ufunc to arrays of expansions.

    NumPy's own loops serve for arithmetic. Those of elementary functions fail on plain numbers among objects.
    """
    if function.__name__ in _DERIVATIVES or function.__name__ in _OF_TWO:
        function = np.frompyfunc(functools.partial(_on_numbers, function), function.nin, 1)
    if "out" in options:
        options["out"] = tuple(map(np.asarray, options["out"]))
    return _as_expansions(getattr(function, method)(*map(np.asarray, inputs), **options))


class _Record:
    """The operations that lead from a function's inputs to its result, with the result's derivative by each.

    Attributes:
        gradient: That by the inputs; shape (inputs,).
        is_finite: Whether the first and the second derivatives are.
    """

    def __init__(self, inputs: list[Expansion], result: Expansion) -> None:
        self._inputs = inputs
        found = {result.serial: result}
        pending = [result]
        while pending:
            for operand in pending.pop().operands:
                if operand.serial not in found:
                    found[operand.serial] = operand
                    pending.append(operand)
        self._steps = [found[serial] for serial in sorted(found) if found[serial].operands]
        derivatives = collections.defaultdict(float, {result.serial: 1.0})
        for step in reversed(self._steps):
            for operand, slope in zip(step.operands, step.slopes, strict=True):
                derivatives[operand.serial] += derivatives[step.serial] * slope
        self.gradient: Real = np.array([derivatives[number.serial] for number in inputs])
        self._bends = [derivatives[step.serial] * step.bend for step in self._steps]
        self.is_finite = bool(np.isfinite(self.gradient).all() and np.isfinite(self._bends).all())

    def curvature(self, rates: Real) -> Real:
        """The function's `Curvature`."""
        variables = rates.shape[1]
        tangents = collections.defaultdict[int, Real](lambda: np.zeros(variables))
        tangents.update((number.serial, rate) for number, rate in zip(self._inputs, rates, strict=True))
        total = np.zeros((variables, variables))
        for step, bend in zip(self._steps, self._bends, strict=True):
            operands = [tangents[operand.serial] for operand in step.operands]
            tangents[step.serial] = np.dot(step.slopes, operands)
            if bend:
                total += np.outer(bend * operands[0], operands[-1])
        return (total + total.T) / 2


def differentiated(function: Callable[[Any], Any], subject: str = "efficiencies", advice: str = _ADVICE) -> Merit:
    """A user's function from an array of real numbers to one number, as a merit with exact derivatives.

    The merit raises `InputError` where the function fails or cannot be differentiated.

    Args:
        function: It is called twice for each value: on numbers, and on `Expansions`.
        subject: What messages call its argument.
        advice: What they suggest if it cannot be differentiated.
    """

    def merit(efficiencies: Real) -> tuple[float, Real, Curvature]:
        inputs = list(map(Expansion, efficiencies))
        with np.errstate(all="ignore"):
            value = _plain_value(function, efficiencies, subject)
            try:
                result = np.asarray(function(np.array(inputs).view(Expansions)), object).item()
                if not isinstance(result, Expansion):
                    result = Expansion(result)
            except (TypeError, AttributeError, ValueError) as error:
                raise InputError(f"the merit function cannot be differentiated ({error}); {advice}") from error
            record = _Record(inputs, result)
        if not abs(result.value - value) <= _AGREEMENT * max(1.0, abs(value)):
            raise InputError(
                f"the merit function gives {value:g}, but {result.value:g} as it is differentiated, at the "
                f"{subject} {efficiencies}; it must depend on their values alone"
            )
        if not record.is_finite:
            raise InputError(f"the merit function has no finite derivatives at the {subject} {efficiencies}")
        return float(result.value), record.gradient, record.curvature

    return merit


def _plain_value(function: Callable[[Any], Any], efficiencies: Real, subject: str) -> float:
    """The function on ordinary numbers, which is what its author meant."""
    try:
        value = np.asarray(function(efficiencies.copy()))
    except (ArithmeticError, ValueError, IndexError) as error:
        raise InputError(f"the merit function fails at the {subject} {efficiencies}: {error}") from error
    if value.size != 1 or value.dtype.kind not in "biuf" or not np.isfinite(value).all():
        raise InputError(
            f"the merit function must return one finite number, but gives {value} at the {subject} {efficiencies}"
        )
    return float(value.item())
