"""The axes of a sweep: a key of the case, and its values in the unit that the user wrote."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real as RealNumber

import numpy as np

from hpcgrating.case.document import normalised
from hpcgrating.case.files import units
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError

SPECTRAL_KEYS = ("light.wavelength", "light.wavenumber")
# How each unit is written, by its kind.
_SPELLINGS = (
    (units.LENGTHS, ("m", "cm", "mm", "um", "nm", "Å", "pm")),
    (units.ANGLES, ("deg", "rad", "mrad", "urad")),
    (units.ENERGIES, ("eV", "keV")),
)


@dataclass(frozen=True)
class SweepAxis:
    """One axis of a sweep: the key of the case that varies along it, and its values.

    Attributes:
        key: The dotted key, as `--set` names it, such as "profile.depth".
        values: Its values in `unit`, shape (points,).
        unit: Such as "nm", "deg" or "eV"; "" for bare numbers.
    """

    key: str
    values: Real
    unit: str

    @property
    def label(self) -> str:
        """The key with its unit, as the heading of a column or an axis: "profile.depth (nm)"."""
        return f"{self.key} ({self.unit})" if self.unit else self.key

    def setting(self, value: float) -> float | int | str:
        """One value of the axis as a case file has it.

        Args:
            value: A number in the axis' `unit`.

        Returns:
            A string with the unit, such as "300.0 nm", or else a bare number. A whole one is an `int`, so that it will
                do for a key that counts.
        """
        if self.unit and self.unit != "period":
            return f"{float(value)!r} {self.unit}"
        return int(value) if float(value).is_integer() and abs(value) < 2**53 else float(value)


def axis_of(key: str, given: Sequence[float | str], points: int | None) -> SweepAxis:
    """The axis of a key from a user's values, in the first unit that they name.

    Args:
        key: The dotted key of the case.
        given: Numbers, or strings such as "300 nm": all the values, or with `points` the two ends.
        points: How many values to space evenly between the ends; None if they are listed.
    """
    (key,) = normalised({key: 0})
    key = ".".join(str(int(name)) if name.isdecimal() else name for name in key.split("."))
    quantities = [_split(value, key) for value in given]
    unit = next((unit for _, unit in quantities if unit), "")
    values = np.array([_converted(number, own, unit, key) for number, own in quantities])
    if points is not None:
        # Without the last digit, 0.3 is not 0.30000000000000004, and whole numbers are whole.
        inner = [float(f"{value:.15g}") for value in np.linspace(values[0], values[1], points)[1:-1]]
        values = np.array([values[0], *inner, values[1]][:points])
    return SweepAxis(key, values, _spelling(unit))


def _split(value: object, key: str) -> tuple[float, str]:
    if isinstance(value, str):
        number, unit = units.split_quantity(value, key)
        if unit not in units.KNOWN and unit:
            raise InputError(f'{key}: "{value}" has the unknown unit {unit!r}')
        if unit in units.PERCENT:
            return number / 100, ""
        return number, "" if unit in units.PERIODS else unit
    if isinstance(value, bool) or not isinstance(value, RealNumber) or not math.isfinite(value):
        raise InputError(f'{key}: a sweep takes finite numbers, or strings such as "300 nm", but has {value!r:.60}')
    return float(value), ""


def _converted(number: float, unit: str, wanted: str, key: str) -> float:
    if unit == wanted or (number == 0 and not unit):
        return number
    for sizes, _ in _SPELLINGS:
        if unit in sizes and wanted in sizes:
            return float(f"{number * sizes[unit] / sizes[wanted]:.15g}")
    other = f"in {_spelling(unit)}" if unit else "has no unit"
    raise InputError(
        f"{key}: one value is in {_spelling(wanted)} and another {other}; give them all the same kind of unit"
    )


def _spelling(unit: str) -> str:
    for sizes, names in _SPELLINGS:
        if unit in sizes:
            return next(name for name in names if sizes[units.canonical(name)] == sizes[unit])
    return unit
