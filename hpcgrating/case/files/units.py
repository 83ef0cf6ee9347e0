"""Units as people write them.

Throughout, `period` is the grating's in metres, or None if it has no size, and `key` says where a value stands, for the
message of an `InputError`.
"""

import math
import re
import unicodedata

from hpcgrating.errors import InputError

# Planck's constant times the speed of light, in eV·m; exact in the SI.
_PHOTON = 6.62607015e-34 * 299792458 / 1.602176634e-19


def _table(*entries: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in entries for name in names.split()}


def _metric(prefix: str) -> str:
    return " ".join(prefix + word for word in ("meter", "meters", "metre", "metres"))


# By canonical name, the size of each unit in metres, radians, electronvolts, or as a ratio.
LENGTHS = _table(
    (1.0, f"m {_metric('')}"),
    (1e-2, "cm"),
    (1e-3, f"mm {_metric('milli')}"),
    (1e-6, f"um μm micron microns {_metric('micro')}"),
    (1e-9, f"nm {_metric('nano')}"),
    (1e-10, "å a ang angstrom angstroms ångström ångströms angstroem"),
    (1e-12, "pm"),
)
ANGLES = _table(
    (math.pi / 180, "deg ° o degree degrees"), (1.0, "rad radian radians"), (1e-3, "mrad"), (1e-6, "urad μrad")
)
ENERGIES = _table((1.0, "ev"), (1e3, "kev"))
# A wavelength may be given as a photon's energy.
SPECTRAL = LENGTHS | ENERGIES
PERCENT = _table((0.01, "% percent pct"))
PERIODS = ("period", "periods")
KNOWN = {*LENGTHS, *ANGLES, *ENERGIES, *PERCENT, *PERIODS}

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?)\s*(.*)", re.IGNORECASE)


def canonical(unit: str) -> str:
    """A unit or label in its one spelling: in lower case, with one mu and one ångström sign, and o for º."""
    return unicodedata.normalize("NFKC", unit.replace("˚", "°")).strip().casefold()


def split_quantity(text: str, key: str) -> tuple[float, str]:
    """The number and the canonical unit in a text such as "300 nm". The unit may be empty or unknown."""
    match = _QUANTITY.fullmatch(text.replace("−", "-").strip())
    if not match:
        raise InputError(f'{key}: cannot read "{text}"; write a number and its unit, such as "300 nm" or "30 deg"')
    digits = match[1]
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f'{key}: "{text}" could mean {digits.replace(",", ".")} or {digits.replace(",", "")}; write one of those'
        )
    number = float(digits.replace(",", "."))
    if not math.isfinite(number):
        raise InputError(f'{key}: "{text}" is not a finite number')
    return number, canonical(match[2])


def _unknown(key: str, text: str, unit: str, choices: str) -> InputError:
    fault = f"has the unknown unit {unit!r}" if unit else "needs a unit"
    return InputError(f'{key}: "{text}" {fault}; use {choices}')


def metres(text: str, key: str) -> float:
    """A length with its unit, such as "1.2 um", in metres."""
    number, unit = split_quantity(text, key)
    if unit not in LENGTHS:
        raise _unknown(key, text, unit, "nm, um, mm, m or Å")
    return number * LENGTHS[unit]


def length(value: float | str, period: float | None, key: str) -> float:
    """A length in periods, from a string with a unit or from a bare number, which is in periods already."""
    if not isinstance(value, str):
        return float(value)
    return _in_periods(metres(value, key), period, value, key)


def _in_periods(size: float, period: float | None, text: str, key: str) -> float:
    if period is None:
        raise InputError(f'{key}: "{text}" has a unit but the grating has no size; set grating.period or lines_per_mm')
    return size / period


def to_wavelength(number: float, unit: str) -> float:
    """The vacuum wavelength in metres, from a number in a canonical unit of length or of photon energy."""
    return number * LENGTHS[unit] if unit in LENGTHS else _PHOTON / (number * ENERGIES[unit])


def electronvolts(wavelength: float) -> float:
    """The energy of a photon with this wavelength in metres."""
    return _PHOTON / wavelength


def wavelength(value: float | str, period: float | None, key: str) -> float:
    """A vacuum wavelength in periods, from a length or a photon energy; or a bare number, without a period."""
    if isinstance(value, str):
        number, unit = split_quantity(value, key)
        if unit not in SPECTRAL:
            raise _unknown(key, value, unit, "nm, um, mm, m, Å or eV")
        if number > 0:
            return _in_periods(to_wavelength(number, unit), period, value, key)
    elif period is not None:
        raise InputError(f'{key}: with a physical period the wavelength needs a unit, such as "{value:g} nm"')
    elif value > 0:
        return float(value)
    raise InputError(f"{key}: must be above 0")


def angle(value: float | str, key: str) -> float:
    """An angle in radians, from a string with its unit. Only 0 may go without one."""
    number, unit = split_quantity(value, key) if isinstance(value, str) else (value, "")
    if number == 0 and not unit:
        return 0.0
    if unit not in ANGLES:
        raise _unknown(key, str(value), unit, f'"{number:g} deg", "{number:g} rad" or "{number:g} mrad"')
    return number * ANGLES[unit]


def describe_length(fraction: float, period: float | None) -> str:
    """A fraction of the period in words: in nm if the period, in metres, is known."""
    return f"{fraction:.4g} periods" if period is None else f"{fraction * period * 1e9:.4g} nm"
