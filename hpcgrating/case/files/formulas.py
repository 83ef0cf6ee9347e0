"""The nine dispersion formulas of refractiveindex.info. The coefficients c are padded with zeros; w is in µm."""

from collections.abc import Callable, Iterator
from math import sqrt

# The longest formula, number 4, has so many.
MOST_COEFFICIENTS = 17
# By number, the formulas that are not sums of any length, with how many coefficients each has.
FIXED_LENGTHS = {"7": 6, "8": 4, "9": 6}


def ends_within_a_term(number: str, c: list[float]) -> bool:
    """Whether the coefficients, before they are padded, give a term of a sum its weight but not all its others."""
    if number in FIXED_LENGTHS or len(c) < 2:
        return False
    # After the constant, a term has two coefficients; but the first two terms of formula 4 have four.
    size = 4 if number == "4" and len(c) < 9 else 2
    given = (len(c) - 1) % size
    return given > 0 and c[-given] != 0


def _pairs(c: list[float], first: int) -> Iterator[tuple[float, float]]:
    """The coefficients from `first` on, two at a time, but for the terms without weight."""
    return ((weight, other) for weight, other in zip(c[first::2], c[first + 1 :: 2], strict=False) if weight)


def _powers(c: list[float], first: int, w: float) -> float:
    return sum(weight * w**power for weight, power in _pairs(c, first))


def _poles_and_powers(c: list[float], w: float) -> float:
    poles = sum(c[at] * w ** c[at + 1] / (w * w - c[at + 2] ** c[at + 3]) for at in (1, 5) if c[at])
    return sqrt(c[0] + poles + _powers(c, 9, w))


def _herzberger(c: list[float], w: float) -> float:
    pole = 1 / (w * w - 0.028)
    return c[0] + c[1] * pole + c[2] * pole**2 + c[3] * w**2 + c[4] * w**4 + c[5] * w**6


def _lorentz_lorenz(c: list[float], w: float) -> float:
    polarisability = c[0] + c[1] * w * w / (w * w - c[2]) + c[3] * w * w
    return sqrt((1 + 2 * polarisability) / (1 - polarisability))


# The index n(c, w), by the formula's number.
FORMULAS: dict[str, Callable[[list[float], float], float]] = {
    "1": lambda c, w: sqrt(1 + c[0] + sum(weight / (1 - (pole / w) ** 2) for weight, pole in _pairs(c, 1))),
    "2": lambda c, w: sqrt(1 + c[0] + sum(weight / (1 - pole / w**2) for weight, pole in _pairs(c, 1))),
    "3": lambda c, w: sqrt(c[0] + _powers(c, 1, w)),
    "4": _poles_and_powers,
    "5": lambda c, w: c[0] + _powers(c, 1, w),
    "6": lambda c, w: 1 + c[0] + sum(weight / (pole - 1 / w**2) for weight, pole in _pairs(c, 1)),
    "7": _herzberger,
    "8": _lorentz_lorenz,
    "9": lambda c, w: sqrt(c[0] + c[1] / (w * w - c[2]) + c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5])),
}
