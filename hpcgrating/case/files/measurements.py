"""Measured efficiencies: a column of wavelengths, of angles or of both, and a column for each order."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcgrating.case.files import units
from hpcgrating.case.files.header import stated_units, unit_of
from hpcgrating.case.files.table import Layout, Table, read_table
from hpcgrating.errors import InputError
from hpcgrating.model.light.outgoing import Order

# An order's number, and not one that is part of a quantity, as in "at 633 nm".
_WHOLE_NUMBER = re.compile(r"(?<![\d.])(?:[+-] ?)?\d++(?!\.\d|\s*(?:[nuμ]m|deg|°|k?ev))")
# By whether an order is transmitted, the labels of the columns that are not for it.
_OTHER_SIDE = {False: re.compile(r"\bt(?![a-z])|trans"), True: re.compile(r"\br(?![a-z])|refl")}
# The words for a polarisation in a label.
_ALIASES = {"te": "te", "s": "s", "tm": "tm", "p": "p", "unpolarized": "both", "unpolarised": "both", "unpol": "both"}
_ALIASES |= {"rcp": "rcp", "rhcp": "rcp", "lcp": "lcp", "lhcp": "lcp"}
_IN_CLASSICAL_MOUNT: dict[str | None, str] = {"s": "te", "p": "tm"}
# Labels of what is no absolute efficiency, and of angles other than that of incidence.
_NOT_A_SHARE = re.compile(r"\b(db|a\.u|arb|counts|[mμu]?w|m?v|rel|relative|normali[sz]ed)\b")
_NOT_INCIDENCE = re.compile(r"diffract|exit|outgoing|detector|scatter|\baz|\bphi\b|φ|blaze|deviation|2[\s-]?(theta|θ)")
_GRAZING = re.compile("graz|glanc")
_SPECTRAL = r"wav|lambda|λ|energy"
_ANGULAR = r"angle|\bang\b|theta|θ"
# Noise can take a measured efficiency a little outside [0, 1].
_LEAST_EFFICIENCY = -0.1
_LARGEST_EFFICIENCY = 1.1
_SPECTRAL_UNITS = units.SPECTRAL | dict.fromkeys(units.PERIODS, 1.0)
_AS_IT_SAYS = Layout("objective.measured")


class Measurement(NamedTuple):
    """One measured efficiency.

    Attributes:
        wavelength: In vacuum and in periods; None for the case's own.
        angle: That of incidence, in radians; None for the case's own.
        order: The diffraction order, with its side.
        efficiency: As a share of the incident power.
        line: Where it stands in its file, from 1.
    """

    wavelength: float | None
    angle: float | None
    order: Order
    efficiency: float
    line: int


def read_measurements(
    text: str,
    name: str,
    period: float | None,
    orders: Sequence[Order],
    polarization: str = "TE",
    layout: Layout = _AS_IT_SAYS,
    notes: list[str] | None = None,
    classical: bool = True,
) -> list[Measurement]:
    """The measured efficiencies of some orders in one polarisation, row by row.

    Args:
        text: The whole file.
        name: The file's name, for messages.
        period: In metres; None if the case works with period 1.
        orders: Each needs a column of its own.
        polarization: That of the case's light. Columns that are labelled with another are passed over.
        layout: What the case says of the file's unit and columns.
        notes: A list to which is added what was done to the file.
        classical: Whether the mount is classical. Only there is s the same as TE, and p as TM.
    """
    table = _with_units(read_table(text, name, layout=layout), layout)
    spectral, angular = _axes(table, layout)
    axes = [at for at in (spectral, angular) if at is not None]
    candidates = [at for at in range(len(table.units)) if at not in axes]
    columns = _order_columns(table, _of_polarization(table, candidates, polarization, classical), orders)
    notes = [] if notes is None else notes
    notes += table.notes
    grazing = angular is not None and _GRAZING.search(table.labels[angular])
    if grazing:
        notes.append(f"{name}: its grazing angles are taken from 90 deg to give angles of incidence")
    if missing := np.count_nonzero(np.isnan(table.values[:, columns])):
        notes.append(f"{name}: left out {missing} missing efficienc{'ies' if missing > 1 else 'y'}")
    measurements = []
    for line, row in zip(table.lines, table.values.tolist(), strict=True):
        where = f"{name}, line {line}"
        if np.isnan([row[at] for at in columns]).all():
            continue
        if np.isnan([row[at] for at in axes]).any():
            raise InputError(f"{where}: the wavelength or angle is missing")
        wavelength = None if spectral is None else _wavelength(row[spectral], table.units[spectral], period, where)
        angle = None
        if angular is not None:
            angle = row[angular] * units.ANGLES[table.units[angular]]
            angle = math.pi / 2 - angle if grazing else angle
        for order, at in zip(orders, columns, strict=True):
            efficiency = row[at] * units.PERCENT.get(table.units[at], 1.0)
            if efficiency < _LEAST_EFFICIENCY or efficiency > _LARGEST_EFFICIENCY:
                raise InputError(
                    f"{where}: {row[at]:g} is no efficiency; if it is in per cent, put (%) after the column's name, "
                    f"in the header or in {layout.key}.columns"
                )
            if not np.isnan(efficiency):
                measurements.append(Measurement(wavelength, angle, order, efficiency, line))
    return measurements


def _wavelength(number: float, unit: str, period: float | None, where: str) -> float:
    """A cell's wavelength or photon energy, as a wavelength in periods."""
    if "period" in unit:
        return units.wavelength(number, None, where)
    return units.wavelength(f"{number!r} {unit}", period, where)


def _with_units(table: Table, layout: Layout) -> Table:
    """The table with the units that are not in its headings, but in each row, the case or a comment."""
    labels = list(table.labels)
    found = list(table.units)
    notes = list(table.notes)
    if table.row_title and "scan step" in labels[0]:
        # PCGrate names what it scans at the start of each row, as in " Wav., nm".
        labels[0] = units.canonical(table.row_title)
        found[0] = unit_of(table.row_title) or units.canonical(table.row_title.split(",")[-1])
    comments = [
        line for line in table.comments if not any(label and label in units.canonical(line) for label in labels[1:])
    ]
    axes = [at for at, label in enumerate(labels) if re.search(f"{_SPECTRAL}|{_ANGULAR}", label)]
    if layout.unit:
        unit = units.canonical(layout.unit)
        found[_column_in_unit(unit, labels, axes, layout)] = unit
    for at in axes:
        angular = re.search(_ANGULAR, labels[at])
        kinds, subject = (units.ANGLES, _ANGULAR) if angular else (units.SPECTRAL, _SPECTRAL)
        stated = stated_units(comments, kinds, subject).certain
        if not found[at] and len(stated) == 1:
            found[at] = stated[0]
            notes.append(f"{table.name}: {labels[at]} is read in {stated[0]}, as a comment in it says")
    in_per_cent = stated_units(comments, units.PERCENT, "efficienc").certain
    if in_per_cent and not layout.columns and not set(found) & units.PERCENT.keys():
        found = [unit if unit in units.KNOWN or at in axes else "%" for at, unit in enumerate(found)]
        notes.append(f"{table.name}: its efficiencies are read in per cent, as a comment in it says")
    return replace(table, labels=labels, units=found, notes=notes)


def _column_in_unit(unit: str, labels: list[str], axes: list[int], layout: Layout) -> int:
    """The column that a case's unit is meant for: the first of the `axes` that it fits, or without any the first."""
    if unit not in _SPECTRAL_UNITS and unit not in units.ANGLES:
        raise InputError(f'{layout.key}.unit: "{layout.unit}" is unknown; use nm, um, Å, eV, deg or rad')
    fitting = [at for at in axes if re.search(_ANGULAR if unit in units.ANGLES else _SPECTRAL, labels[at])]
    if axes and not fitting:
        raise InputError(f'{layout.key}.unit: "{layout.unit}" fits none of the columns {labels}')
    return fitting[0] if fitting else 0


def _axes(table: Table, layout: Layout) -> tuple[int | None, int | None]:
    """The column of wavelengths and that of angles. One may be missing."""
    spectral = [at for at, unit in enumerate(table.units) if unit in _SPECTRAL_UNITS or "period" in unit]
    angular = [at for at, unit in enumerate(table.units) if unit in units.ANGLES]
    named = [at for at, label in enumerate(table.labels) if re.search("wave|lambda|λ|angle|theta|θ", label)]
    if not (spectral or angular) or len(spectral) > 1 or len(angular) > 1 or set(named) - {*spectral, *angular}:
        raise InputError(
            f"{table.name} needs one wavelength or angle column, or one of each, with their units: in a header such as "
            f'"wavelength (nm), order 1", or as in {layout.key} = {{file = "{table.name}", unit = "nm", '
            'columns = ["wavelength", "order 1"]}'
        )
    if angular and _NOT_INCIDENCE.search(table.labels[angular[0]]):
        raise InputError(f"{table.name}: the angle must be that of incidence, not {table.labels[angular[0]]!r}")
    return spectral[0] if spectral else None, angular[0] if angular else None


def _of_polarization(table: Table, candidates: list[int], polarization: str, classical: bool) -> list[int]:
    """The columns that are marked with this polarisation, or with none."""
    same = _IN_CLASSICAL_MOUNT if classical else {}
    wanted = "a Jones vector" if " " in polarization else _polarization_of(polarization.lower())
    marks = {at: _polarization_of(table.labels[at]) for at in candidates}
    fitting = [at for at, mark in marks.items() if same.get(mark, mark) in (None, same.get(wanted, wanted))]
    if candidates and not fitting:
        mount = "" if classical else "; in a conical mount, s and p are not TE and TM"
        raise InputError(
            f"{table.name} has the columns {table.labels}, but light.polarization is {polarization}{mount}"
        )
    return fitting


def _order_columns(table: Table, fitting: list[int], orders: Sequence[Order]) -> list[int]:
    """Each order's column, by its label. Only a lone column for a lone order may lack the order's number."""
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
                f'name exactly one "{side} order {order.number}", in the header or in objective.measured.columns'
            )
        if _NOT_A_SHARE.search(table.labels[found[0]]):
            raise InputError(f"{table.name}: {table.labels[found[0]]!r} must be a share of the incident power, or (%)")
        columns += found
    return columns


def _order_of(label: str) -> int | None:
    numbers = _WHOLE_NUMBER.findall(re.sub(r"minus[\s_]*|[–—]", "-", label))
    return int(numbers[0].replace(" ", "")) if len(numbers) == 1 else None


def _polarization_of(label: str) -> str | None:
    label = re.sub(r"(r)ight\W*(?:hand\w*\W*)?circ\w*|(l)eft\W*(?:hand\w*\W*)?circ\w*", r"\1\2cp", label)
    return next((_ALIASES[word] for word in re.findall("[a-z]+", label) if word in _ALIASES), None)
