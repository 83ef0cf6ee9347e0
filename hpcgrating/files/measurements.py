"""Measured efficiencies: a column of wavelengths, of angles or of both, and a column for each order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.table import Table, read_table
from hpcgrating.scattering.outgoing import Order

# Not one that is part of a quantity, as in "at 633 nm".
_WHOLE_NUMBER = re.compile(r"(?<![\d.])(?:[+-] ?)?\d++(?!\.\d|\s*(?:[nuμ]m|deg|°|k?ev))")
_OTHER_SIDE = {False: re.compile(r"\bt(?![a-z])|trans"), True: re.compile(r"\br(?![a-z])|refl")}
_ALIASES = {"te": "te", "s": "te", "tm": "tm", "p": "tm", "unpolarized": "both", "unpolarised": "both", "unpol": "both"}
_NOT_A_SHARE = re.compile(r"\b(db|a\.u|arb|counts|[mμu]?w|m?v|rel|relative|normali[sz]ed)\b")
_OUTGOING = re.compile("diffract|exit|outgoing|detector|scatter")


class Measurement(NamedTuple):
    """The wavelength is a fraction of the period and the angle is in radians; None means the case's own."""

    wavelength: float | None
    angle: float | None
    order: Order
    efficiency: float
    line: int


def read_measurements(
    text: str, name: str, period: float | None, orders: Sequence[Order], polarization: str = "TE"
) -> list[Measurement]:
    table = read_table(text, name)
    spectral = [
        at for at, unit in enumerate(table.units) if unit in units.LENGTHS or unit in units.ENERGIES or "period" in unit
    ]
    angular = [at for at, unit in enumerate(table.units) if unit in units.ANGLES]
    unitless = [at for at, label in enumerate(table.labels) if re.search("wave|lambda|λ|angle|theta|θ", label)]
    if not (spectral or angular) or len(spectral) > 1 or len(angular) > 1 or set(unitless) - {*spectral, *angular}:
        raise InputError(
            f"{name} needs a header with one wavelength or angle column, or one of each, and their units, "
            'such as "wavelength (nm), order 1" or "angle (deg), efficiency (%)"'
        )
    if angular and _OUTGOING.search(table.labels[angular[0]]):
        raise InputError(f"{name}: the angle must be that of incidence, not {table.labels[angular[0]]!r}")
    others = [at for at in range(len(table.units)) if at not in spectral + angular]
    columns = _order_columns(table, others, orders, polarization)
    measurements = []
    for line, row in zip(table.lines, table.values.tolist(), strict=True):
        where = f"{name}, line {line}"
        if np.isnan([row[at] for at in spectral + angular]).any():
            raise InputError(f"{where}: the wavelength or angle is missing")
        wavelength = angle = None
        for at in spectral:
            in_periods = "period" in table.units[at]
            given = row[at] if in_periods else f"{row[at]!r} {table.units[at]}"
            wavelength = units.wavelength(given, None if in_periods else period, where)
        for at in angular:
            angle = row[at] * units.ANGLES[table.units[at]]
        for order, at in zip(orders, columns, strict=True):
            efficiency = row[at] * units.PERCENT.get(table.units[at], 1.0)
            # Noise can take a measured value a little outside [0, 1].
            if efficiency < -0.1 or efficiency > 1.1:
                raise InputError(f"{where}: {row[at]:g} is no efficiency; if it is in per cent, put (%) in the header")
            if not np.isnan(efficiency):
                measurements.append(Measurement(wavelength, angle, order, efficiency, line))
    return measurements


def _order_columns(table: Table, candidates: list[int], orders: Sequence[Order], polarization: str) -> list[int]:
    """By their labels. Only a lone column for a lone order may go without the order's number."""
    fitting = [at for at in candidates if _polarization_of(table.labels[at]) in (None, _ALIASES[polarization.lower()])]
    if candidates and not fitting:
        raise InputError(f"{table.name} has the columns {table.labels}, but light.polarization is {polarization}")
    numbers = {at: _order_of(table.labels[at]) for at in fitting}
    columns = []
    for order in orders:
        ours = [at for at in fitting if not _OTHER_SIDE[order.transmitted].search(table.labels[at])]
        lone = len(orders) == 1 and list(numbers.values()) == [None]
        found = [at for at in ours if lone or numbers[at] == order.number]
        if len(found) != 1 or found[0] in columns:
            side = "transmitted" if order.transmitted else "reflected"
            raise InputError(
                f"{table.name} has {len(found)} columns for order {order.number} among {table.labels}; "
                f'head exactly one "{side} order {order.number}"'
            )
        if _NOT_A_SHARE.search(table.labels[found[0]]):
            raise InputError(f"{table.name}: {table.labels[found[0]]!r} must be a share of the incident power, or (%)")
        columns += found
    return columns


def _order_of(label: str) -> int | None:
    numbers = _WHOLE_NUMBER.findall(re.sub(r"minus[\s_]*|[–—]", "-", label))
    return int(numbers[0].replace(" ", "")) if len(numbers) == 1 else None


def _polarization_of(label: str) -> str | None:
    return next((_ALIASES[word] for word in re.findall("[a-z]+", label) if word in _ALIASES), None)
