"""A user's own starts: a row of Fourier coefficients, or of named variables, for each."""

import re
from collections.abc import Mapping

import numpy as np

from hpcgrating.case.files import units
from hpcgrating.case.files.header import stated_units
from hpcgrating.case.files.table import Table, read_table
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError

_COEFFICIENT = re.compile(r"\b(a|b|sin|cos)[\s_(\[]*(\d+)\b")


def read_starts(text: str, name: str, period: float | None, harmonics: int) -> Real:
    """starts[row, coefficient] in periods, with the coefficients in the order A1, B1, A2, B2, ...

    Args:
        text: A table. Its columns are taken by name where they have names, such as A1 or sin 1.
        name: The file's name, for messages.
        period: In metres, for columns with a unit of length.
        harmonics: How many the case has. The table needs two columns for each.
    """
    table = read_table(text, name, least_rows=1)
    columns = _columns(table, harmonics)
    values = _complete_values(table, columns, "a coefficient is missing; write 0 if that is meant")
    named = [table.units[at] for at in columns]
    stated = [] if any(named) else stated_units(table.comments, units.LENGTHS, "coefficient").certain
    if stated:
        if len(stated) > 1:
            raise InputError(f"{name}: its comments name the units {' and '.join(stated)}; give each column its unit")
        named = stated * len(named)
    if any(named) and not all(named):
        raise InputError(f"{name}: some coefficients have a unit and some have none; give each its unit")
    return values * [_factor(unit, "length", period, name) for unit in named]


def _complete_values(table: Table, columns: list[int], fault: str) -> Real:
    """values[row, column] of these columns. A missing one is refused, with its line and this message."""
    values = table.values[:, columns]
    incomplete = np.isnan(values).any(axis=1)
    # Skipping an empty row would change the numbers of the starts below it.
    if faulty := [*np.compress(incomplete, table.lines), *table.lost_lines]:
        raise InputError(f"{table.name}, line {min(faulty)}: {fault}")
    return values


def _columns(table: Table, harmonics: int) -> list[int]:
    """The columns of A1, B1, A2, B2, ...: by their labels, or else as they stand."""
    places = {}
    for at, label in enumerate(table.labels):
        if match := _COEFFICIENT.search(label):
            sine_place = 2 * (int(match[2]) - 1)
            places[at] = sine_place if match[1] in ("a", "sin") else sine_place + 1
    if not places:
        places = {at: at for at in range(len(table.labels))}
    if sorted(places.values()) != list(range(2 * harmonics)):
        found = table.labels if any(table.labels) else len(table.labels)
        raise InputError(
            f"{table.name} needs one column for each of A1, B1, ... B{harmonics}, since profile.harmonics is "
            f"{harmonics}, but has {found}"
        )
    return sorted(places, key=places.__getitem__)


def _factor(unit: str, quantity: str, period: float | None, where: str) -> float:
    """The factor from a column's unit to periods or radians. A length without one is in periods."""
    if quantity == "angle":
        if unit not in units.ANGLES:
            raise InputError(f'{where} is an angle; name its unit in the header, as in "profile.wall_angle (deg)"')
        return units.ANGLES[unit]
    if quantity == "ratio" and unit not in ("", *units.PERCENT):
        raise InputError(f'{where} is a ratio, and cannot have the unit "{unit}"')
    if unit in ("", *units.PERIODS) or quantity == "ratio":
        return units.PERCENT.get(unit, 1.0)
    return units.length(f"1 {unit}", period, where)


def _with_two_columns(text: str, variable: str) -> str:
    """The text with a column of zeros added if it has this variable alone, since a table needs two."""
    lines = text.split("\n")
    alone = re.compile(rf'[\s"]*{re.escape(variable)}\s*([(\[][^,;\t]*[)\]])?[\s"]*', re.IGNORECASE)
    header = next((at for at, line in enumerate(lines) if alone.fullmatch(line)), None)
    if header is None:
        return text
    rows = [re.sub(r"(\s+#.*)?$", r";0\1", line, count=1) if line.strip() else line for line in lines[header + 1 :]]
    return "\n".join([*lines[:header], f"{lines[header]};unused", *rows])


def read_named_starts(text: str, name: str, period: float | None, quantities: Mapping[str, str]) -> Real:
    """starts[row, variable] in periods and radians.

    Args:
        text: A table whose header names each variable and its unit.
        name: The file's name, for messages.
        period: In metres, for columns with a unit of length.
        quantities: For each variable, in the order wanted, whether it is a "length", a "ratio" or an "angle".
    """
    table = read_table(_with_two_columns(text, next(iter(quantities))), name, least_rows=1)
    columns = []
    for variable in quantities:
        pattern = re.compile(rf"(?<![\w.]){re.escape(variable)}(?![\w.])")
        found = [at for at, label in enumerate(table.labels) if pattern.search(label)]
        if len(found) != 1:
            has = [label for label in table.labels if label] or "no header"
            raise InputError(f'{name} needs one column that is named "{variable}", but has {has!s:.200}')
        columns += found
    values = _complete_values(table, columns, "a value is missing")
    pairs = list(zip(columns, quantities.items(), strict=True))
    lengths = [table.units[at] for at, (_, quantity) in pairs if quantity == "length"]
    if not all(lengths) and (any(lengths) or stated_units(table.comments, units.LENGTHS, "length").certain):
        raise InputError(f'{name}: give each length its unit in the header, as in "profile.depth (nm)" or "(period)"')
    return values * [_factor(table.units[at], quantity, period, f"{name}: {key}") for at, (key, quantity) in pairs]
