"""The lengths of a case as fractions of the period, with the checks that catch a forgotten unit.

Each function takes a bare number, which is in periods, or a string with a unit; the period in metres, or None if the
case has none; and the value's key, for messages.
"""

from hpcgrating.case.files import units
from hpcgrating.errors import InputError

# In periods: the largest length of any kind, and the largest error of a height.
DEEPEST = 100.0
_LARGEST_ERROR = 0.25
# Beside a physical period, a larger bare number was meant in nm or µm.
_LARGEST_BARE = 5


def signed_length(value: float | str, period: float | None, key: str) -> float:
    """A length of either sign, in periods. One so large that its unit must be wrong is refused."""
    size = units.length(value, period, key)
    lacks_unit = period and abs(size) > _LARGEST_BARE and not isinstance(value, str)
    if abs(size) > DEEPEST or lacks_unit:
        raise InputError(
            f'{key}: {value} is {size:.3g} periods; a bare number is a fraction of the period, "30 nm" a length'
        )
    return size


def positive_length(value: float | str, period: float | None, key: str) -> float:
    """A length above 0, in periods."""
    size = signed_length(value, period, key)
    if size <= 0:
        raise InputError(f"{key}: must be above 0")
    return size


def optional_length(value: float | str | None, period: float | None, key: str) -> float | None:
    """A length above 0, in periods; None if it is not given."""
    return None if value is None else positive_length(value, period, key)


def height_error(value: float | str, period: float | None, key: str) -> float:
    """An r.m.s. error of heights, in periods. One as large as a groove has lost its unit, and is refused."""
    size = positive_length(value, period, key)
    if size > _LARGEST_ERROR:
        raise InputError(f'{key}: {value} is {size:.3g} periods, far too large for an error; write a unit, as in "2nm"')
    return size
