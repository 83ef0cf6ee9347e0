"""A user's own starting profiles: a row of Fourier coefficients for each."""

import re

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.header import stated_units
from hpcgrating.files.table import Table, read_table

_COEFFICIENT = re.compile(r"\b(a|b|sin|cos)[\s_(\[]*(\d+)\b")


def read_starts(text: str, name: str, period: float | None, harmonics: int) -> Real:
    """Rows A1, B1, A2, B2, ... as fractions of the period. Columns are taken by name where they have names."""
    table = read_table(text, name, least_rows=1)
    columns = _columns(table, harmonics)
    values = table.values[:, columns]
    for row in np.flatnonzero(np.isnan(values).any(axis=1))[:1]:
        raise InputError(f"{name}, line {table.lines[row]}: a coefficient is missing; write 0 if that is meant")
    named = [table.units[at] for at in columns]
    if not any(named) and (stated := stated_units(table.comments, units.LENGTHS, "coefficient").certain):
        if len(stated) > 1:
            raise InputError(f"{name}: its comments name the units {' and '.join(stated)}; give each column its unit")
        named = stated * len(named)
    if any(named) and not all(named):
        raise InputError(f"{name}: some coefficients have a unit and some have none; give each its unit")
    return values * [1.0 if unit in ("", *units.PERIODS) else units.length(f"1 {unit}", period, name) for unit in named]


def _columns(table: Table, harmonics: int) -> list[int]:
    places = {
        at: 2 * int(match[2]) - 2 + (match[1] in ("b", "cos"))
        for at, label in enumerate(table.labels)
        if (match := _COEFFICIENT.search(label))
    } or dict(enumerate(range(len(table.labels))))
    if sorted(places.values()) != list(range(2 * harmonics)):
        found = table.labels if any(table.labels) else len(table.labels)
        raise InputError(
            f"{table.name} needs one column for each of A1, B1, ... B{harmonics}, since profile.harmonics is "
            f"{harmonics}, but has {found}"
        )
    return sorted(places, key=places.__getitem__)
