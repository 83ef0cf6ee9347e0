"""Measured efficiencies: a column of wavelengths, of angles or of both, and a column for each order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.table import Table, read_table
from hpcgrating.scattering.outgoing import Order

_ORDER_LABEL = re.compile(r"(?:\b(order|[rtmne]))[\s_=(]*([+-]?\d+)(?![\d.])|^([+-]?\d+)\s*(?:st|nd|rd|th|\(|\[|$)")
_OTHER_SIDE = {False: "t", True: "r"}


class Measurement(NamedTuple):
    """The wavelength is a fraction of the period and the angle is in radians; None means the case's own."""

    wavelength: float | None
    angle: float | None
    order: Order
    efficiency: float
    line: int


def read_measurements(text: str, name: str, period: float | None, orders: Sequence[Order]) -> list[Measurement]:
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
    columns = _order_columns(table, [at for at in range(len(table.units)) if at not in spectral + angular], orders)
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


def _order_columns(table: Table, candidates: list[int], orders: Sequence[Order]) -> list[int]:
    matches = {at: match for at in candidates if (match := _ORDER_LABEL.search(table.labels[at]))}
    if not matches and len(candidates) == len(orders):
        return candidates
    columns = []
    for order in orders:
        found = [
            at
            for at, m in matches.items()
            if int(m[2] or m[3]) == order.number and m[1] != _OTHER_SIDE[order.transmitted]
        ]
        if len(found) != 1:
            raise InputError(
                f"{table.name} has {len(found)} columns for order {order.number} among {table.labels}; "
                f'head exactly one "order {order.number}"'
            )
        columns += found
    return columns
