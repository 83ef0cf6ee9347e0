"""Columns of numbers, from spreadsheets and instruments: any separator, decimal mark, title and header.

`lines` finds the rows, `padding` aligns their cells, `cells` reads the numbers, and `header` names the columns.
A position counts all the cells of a row, from 0. A column is a position that holds a number in some row.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from hpcgrating.case.files import units
from hpcgrating.case.files.cells import CELL, cells_of, is_missing, number_reader
from hpcgrating.case.files.header import Grid, named_columns, read_headings, unit_of
from hpcgrating.case.files.lines import Lines, count_gaps, lost_rows, refuse_damaged_rows, sort_lines
from hpcgrating.case.files.padding import realigned
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError

# What a case may call a column that it does not need.
_IGNORED = ("", "-", "ignore", "skip")


@dataclass(frozen=True)
class Layout:
    """What a case says of a file whose header does not.

    Attributes:
        key: Where the case says it, such as "grating.material", for messages.
        unit: That of the file's wavelengths or angles.
        columns: The names of its columns.
    """

    key: str
    unit: str | None = None
    columns: list[str] | None = None


@dataclass(frozen=True)
class Table:
    """The numbers of a text file, with all that the file says about them.

    Attributes:
        name: The file's name, for messages.
        values: [row, column], as written, with NaN where a value is missing.
        labels: Each column's heading in canonical form, or "".
        units: Each column's unit in canonical form, or "".
        lines: Each row's line number, from 1.
        lost_lines: The line numbers of the rows that are not among the values, since they lack their numbers.
        positions: Where each column stands in the file, from 0. Columns without any number are left out.
        header: The lines above the first row.
        comments: The header, and the comment lines further down.
        row_title: The word that every row begins with, or "".
        notes: What was mended on the way.
    """

    name: str
    values: Real
    labels: list[str]
    units: list[str]
    lines: list[int]
    lost_lines: list[int]
    positions: list[int]
    header: list[str]
    comments: list[str]
    row_title: str
    notes: list[str]

    def find(self, pattern: str) -> int | None:
        """The first column whose label matches a regular expression, or None."""
        return next((at for at, label in enumerate(self.labels) if re.search(pattern, label)), None)


def read_table(text: str, name: str, least_rows: int = 2, layout: Layout | None = None) -> Table:
    """The one table in a text.

    Args:
        text: The whole file.
        name: The file's name, for messages.
        least_rows: With fewer rows of numbers, the file is refused.
        layout: Its `columns`, if it has any, take the place of the header's names.

    Raises:
        InputError: A row is damaged, or the file can be read in more than one way.
    """
    lines = sort_lines(text, name, least_rows)
    refuse_damaged_rows(lines, name)
    notes = []
    if gaps := count_gaps(lines):
        notes.append(f"{name}: skipped {gaps} row{'s' * (gaps > 1)} without any value")

    shifted = _realigned_rows(lines, name, layout)
    if shifted:
        notes.append(f"{name}: passed over doubled separators in {len(shifted)} of {len(lines.rows)} rows")
    rows = lines.rows | shifted
    if lines.separator in (None, ","):
        _require_equal_lengths(rows, name)
    values, cell_units = _numbers(rows, lines.separator, name)
    positions = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()

    header = list(lines.header.values())
    headings = read_headings(header, Grid(lines.separator, positions, values.shape[1], _is_padded(lines)))
    column_units = [
        _column_unit(cell_units[position], heading_unit, f"{name}: column {position + 1}")
        for position, heading_unit in zip(positions, headings.units, strict=True)
    ]
    table = Table(
        name=name,
        values=values[:, positions],
        labels=headings.labels,
        units=column_units,
        lines=list(rows),
        lost_lines=lost_rows(lines),
        positions=positions,
        header=header,
        comments=header + lines.later_comments,
        row_title=_row_title(lines) if positions[0] > 0 else "",
        notes=notes,
    )
    return _renamed(table, layout.columns, layout.key) if layout and layout.columns else table


def _realigned_rows(lines: Lines, name: str, layout: Layout | None) -> dict[int, list[str]]:
    """The rows that doubled separators have shifted, set right."""
    if lines.separator is None:
        return {}
    if layout and layout.columns:
        return realigned(lines.rows, len(layout.columns), name)
    most_values = max(sum(map(bool, cells)) for cells in lines.rows.values())
    named = named_columns(list(lines.header.values()), lines.separator, most_values)
    return realigned(lines.rows, named, name)


def _is_padded(lines: Lines) -> bool:
    """Whether the first row's cells without a number are all empty, and hold no word or mark for a missing value."""
    first = min(lines.rows)
    written = cells_of(lines.uncommented[first], lines.separator)
    return not any(
        cell and (not kept or is_missing(cell)) for cell, kept in zip(written, lines.rows[first], strict=True)
    )


def _row_title(lines: Lines) -> str:
    """The first cell, if it is the same in every row."""
    titles = {cells_of(lines.uncommented[number], lines.separator)[0] for number in lines.rows}
    return titles.pop() if len(titles) == 1 else ""


def _column_unit(cell_units: set[str], heading_unit: str, where: str) -> str:
    """The one unit of a column. A cell without its own has the heading's."""
    found = {units.canonical(unit) or heading_unit for unit in cell_units}
    if len(found) > 1:
        raise InputError(f"{where} mixes the units {sorted(found)}; give all its values one unit")
    return found.pop()


def _require_equal_lengths(rows: dict[int, list[str]], name: str) -> None:
    """Refuse a short row: where white space or commas part the columns, nothing shows which value it lacks."""
    shortest = min(map(len, rows.values()))
    if any(any(cells[shortest:]) for cells in rows.values()):
        first = min(rows)
        odd = next(number for number, cells in rows.items() if len(cells) != len(rows[first]))
        raise InputError(
            f"{name}, line {odd}: {len(rows[odd])} values where line {first} has {len(rows[first])}; "
            "if commas are decimal marks, separate the columns with semicolons"
        )


def _numbers(rows: dict[int, list[str]], separator: str | None, name: str) -> tuple[Real, list[set[str]]]:
    """values[row, position], and for each position the units written in its cells."""
    matches = {number: [CELL.fullmatch(cell) for cell in cells] for number, cells in rows.items()}
    read = number_reader((match["number"] for row in matches.values() for match in row if match), separator, name)
    width = max(map(len, rows.values()))
    values = np.full((len(rows), width), np.nan)
    cell_units: list[set[str]] = [set() for _ in range(width)]
    for at, (line, row) in enumerate(matches.items()):
        for position, match in enumerate(row):
            if not match:
                continue
            try:
                value = read(match["number"])
            except ValueError:
                raise InputError(f"{name}, line {line}: cannot read the number {match[0]!r}") from None
            values[at, position] = value
            cell_units[position].add(match["unit"])
    return values, cell_units


def _renamed(table: Table, columns: list[str], key: str) -> Table:
    """The table with a case's names, which go with the columns of numbers or else with all of the file's positions.

    A header's units stay, unless a name has its own.
    """
    names = [units.canonical(column) for column in columns]
    if len(names) != len(table.positions):
        unused = [name for position, name in enumerate(names) if position not in table.positions]
        if len(names) <= table.positions[-1] or any(name not in _IGNORED for name in unused):
            raise InputError(
                f"{key}.columns: it has {len(names)} names, but {table.name} has {len(table.positions)} columns of "
                'numbers; name each, with "ignore" for one that is not needed'
            )
        names = [names[position] for position in table.positions]
    kept = [at for at, name in enumerate(names) if name not in _IGNORED]
    if len(kept) < 2:
        raise InputError(f"{key}.columns: at least two columns are needed")
    return replace(
        table,
        values=table.values[:, kept],
        labels=[names[at] for at in kept],
        units=[unit_of(names[at]) or table.units[at] for at in kept],
        positions=[table.positions[at] for at in kept],
    )
