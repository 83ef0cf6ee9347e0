"""Columns of numbers, from spreadsheets and instruments: any separator, decimal mark, title and header."""

import csv
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.files import units

_CELL = re.compile(r"([+-]?(?:\d[\d.,' ]*\d|\d|\d+\.|[.,]\d+)(?:[eEdD][+-]?\d+)?) ?([^\d\s.,;+-]*)")
_MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null"}
# A spreadsheet's error value is a cell, not a comment.
_HASH = r"#(?!DIV/0|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)"
_COMMENT = re.compile(rf"\s*({_HASH}|//|%|!|;(?![\s;]*[+-]?[.,]?\d[\d.,eE+-]*\s*;))")
_WORDS = re.compile(r"[^\W\d_]|\d{4}-\d\d-\d\d|\d\d?:\d\d")
_SPOILT_NUMBER = re.compile(r"\d|^#|^[+-]?(inf|infinity|∞)$", re.IGNORECASE)
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (",", ".", "' ")}


@dataclass(frozen=True)
class Table:
    """values[row, column], with NaN where a value is missing. Labels and units are in canonical form, or empty.

    Columns without a number are left out; `positions` says where the others stand in the file, from 0.
    """

    name: str
    values: Real
    labels: list[str]
    units: list[str]
    lines: list[int]
    positions: list[int]

    def find(self, pattern: str) -> int | None:
        """The first column whose label matches."""
        return next((at for at, label in enumerate(self.labels) if re.search(pattern, label)), None)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    cells = (
        next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
        if '"' in line
        else line.split(separator)
    )
    return [cell.strip().lstrip("'") for cell in cells]


def _is_number(cell: str) -> bool:
    match = _CELL.fullmatch(cell)
    if match and " " in match[1] and not _GROUPED["' "].fullmatch(re.split("[.,]", match[1])[0]):
        return False
    return bool(match and (not match[2] or units.canonical(match[2]) in units.KNOWN))


def _is_data(cells: list[str]) -> bool:
    numbers = sum(map(_is_number, cells))
    return numbers > 0 and len(cells) > 1 and numbers + sum(cell.lower() in _MISSING for cell in cells) == len(cells)


def _split(lines: list[str], separator: str | None) -> list[list[str]]:
    """Each line's cells, with columns of notes, names and dates made empty."""
    rows = [_cells(line, separator) for line in lines]
    sample = [cells for cells in rows[:: max(1, len(rows) // 100)] if sum(map(_is_number, cells)) > 1]
    if separator is None or not sample:
        return rows
    numeric = {at for cells in sample for at, cell in enumerate(cells) if _is_number(cell)}
    return [
        [cell if at in numeric or not _WORDS.match(cell) else "" for at, cell in enumerate(cells)] for cells in rows
    ]


def _separator(lines: list[str]) -> str | None:
    sample = lines[:: max(1, len(lines) // 100)]
    counts = {mark: sum(map(_is_data, _split(sample, mark))) for mark in ("\t", ";", "|", None, ",")}
    return max(counts, key=lambda mark: counts[mark])


def _number_reader(numbers: Iterable[str], separator: str | None, name: str) -> Callable[[str], float]:
    """Decide once, for the whole file, which mark is the decimal one."""
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for number in numbers:
        if marks := re.findall("[.,]", number):
            if not _GROUPED[marks[-1]].fullmatch(number):
                certain.setdefault(marks[-1], number)
            else:
                doubtful.setdefault(marks[-1], number)
    if len(certain) == 2:
        raise InputError(f"{name} mixes decimal points ({certain['.']}) and decimal commas ({certain[',']}); use one")
    if not certain and "," in doubtful and (separator != ";" or "." in doubtful):
        raise InputError(f"{name}: the comma in {doubtful[',']} could mark decimals or thousands; write decimal points")
    decimal = next(iter(certain), "," if "," in doubtful else ".")
    grouping = "," if decimal == "." else "."
    translation = str.maketrans({decimal: ".", grouping: None, "'": None, " ": None, "d": "e", "D": "e"})

    def read(number: str) -> float:
        if grouping in number and not _GROUPED[grouping].fullmatch(number.split(decimal)[0]):
            raise ValueError(number)
        return float(number.translate(translation))

    return read


def _header_cells(line: str, separator: str | None, columns: int, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|//|%|!)", "", line)
    for mark in dict.fromkeys([separator, "\t", ",", ";"]):
        if mark and len(cells := _cells(line, mark)) > 1 and not any(cells[width:]) and len(cells) >= columns:
            return cells[:columns]
    line = line.lstrip("; ")
    words = re.findall(r"[^\s(\[]*\s?[(\[][^)\]]*[)\]]|[^\s(\[]+", line)
    for cells in (words, re.findall(r"[^(\[]*[(\[][^)\]]*[)\]]", line), re.split(r"\s{2,}", line.strip())):
        if len(cells) == columns:
            return cells
    return []


def _unit_of(label: str) -> str:
    if bracketed := _BRACKETED.findall(label):
        return units.canonical(bracketed[-1]).removeprefix("in ").rstrip(".")
    last = units.canonical(re.split(r"[\s/_,]+", label.strip())[-1])
    # Alone, these letters are more often names than units.
    return last if last in units.KNOWN and last not in ("a", "o") else "%" if last.endswith("%") else ""


def _names_a_unit(cells: list[str]) -> bool:
    return any(_unit_of(cell) in units.KNOWN for cell in cells)


def _is_spoilt(cells: list[str]) -> bool:
    """Whether these are numbers, of which some are mistyped or a spreadsheet's errors."""
    return any(map(_is_number, cells)) and all(map(_SPOILT_NUMBER.search, cells))


def _is_spoilt_first_row(header: list[str], separator: str | None, filled: int) -> bool:
    """Whether the line above the data is a row with a bad cell, which would otherwise pass for a header."""
    *_, above, last = [[], *([cell for cell in _cells(line, separator) if cell] for line in header[-2:])]
    words = [cell for cell in last if not _is_number(cell)]
    if _COMMENT.match(header[-1]) or len(last) != filled or len(words) == filled or _names_a_unit(words):
        return False
    return _is_spoilt(last) or (len(above) == filled and _names_a_unit(above))


def read_table(text: str, name: str, least_rows: int = 2) -> Table:
    numbered = enumerate(text.translate(_NARROW).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;|"')]
    bare = {number: re.sub(rf"\s+{_HASH}.*", "", line) for number, line in lines if not _COMMENT.match(line)}
    separator = _separator(list(bare.values()))
    split = list(zip(bare, bare.values(), _split(list(bare.values()), separator), strict=True))
    rows = [(number, cells) for number, _, cells in split if _is_data(cells)]
    if len(rows) < least_rows:
        ending = f", but ends with {lines[-1][1].strip()[:60]!r}" if lines else ""
        raise InputError(f"{name} holds no table; it needs {least_rows} or more rows of two or more numbers{ending}")
    widths = [len(cells) for _, cells in rows]
    width, kept = max(widths), {number for number, _ in rows}
    header = [line for number, line in lines if number < rows[0][0]]
    first_filled = sum(map(bool, rows[0][1]))
    spoilt = lines[len(header) - 1][0] if header and _is_spoilt_first_row(header, separator, first_filled) else None
    for number, line, cells in split:
        if number in kept:
            continue
        filled = [cell for cell in cells if cell]
        full, numeric = len(filled) == first_filled, bool(filled) and _is_number(filled[0])
        if number > rows[-1][0]:
            damaged = numeric or (full and _is_spoilt(filled))
        else:
            inside = number > rows[0][0] and line not in header
            damaged = inside or number == spoilt or (full and numeric and len(filled) > 1)
        if damaged:
            raise InputError(f"{name}, line {number}: cannot read {line.strip()[:60]!r} as a row of numbers")
    if (separator is None or separator == ",") and min(widths) < width:
        short = next(at for at, size in enumerate(widths) if size != widths[0])
        if any(rows[at][1][min(widths) :] != [""] * (widths[at] - min(widths)) for at in range(len(rows))):
            raise InputError(
                f"{name}, line {rows[short][0]}: {widths[short]} values where line {rows[0][0]} has {widths[0]}; "
                "if commas are decimal marks, separate the columns with semicolons"
            )

    matches = [[_CELL.fullmatch(cell) for cell in cells] for _, cells in rows]
    read = _number_reader((match[1] for row in matches for match in row if match), separator, name)
    values = np.full((len(rows), width), np.nan)
    suffixes: list[set[str]] = [set() for _ in range(width)]
    for at, row in enumerate(matches):
        for column, match in enumerate(row):
            if match:
                try:
                    values[at, column] = read(match[1])
                except ValueError:
                    values[at, column] = np.inf
                if np.isinf(values[at, column]):
                    raise InputError(f"{name}, line {rows[at][0]}: cannot read the number {match[0]!r}")
                suffixes[column].add(match[2])

    used = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
    labels, found = [""] * width, [""] * width
    for line in header[-2:]:
        # Of the last lines above the data, one may hold the names and one the units; a title is parted otherwise.
        if separator and separator in header[-1] and separator not in line:
            continue
        cells = _header_cells(line, separator, used[-1] + 1, width)
        if all(cells[column].strip() for column in used[:2] if cells) or line is header[-1]:
            for column, cell in enumerate(cells):
                labels[column] = f"{labels[column]} {units.canonical(cell)}".strip()
                found[column] = _unit_of(cell) or found[column]
    for column in used:
        in_cells = {units.canonical(suffix) or found[column] for suffix in suffixes[column]}
        if len(in_cells) > 1:
            raise InputError(
                f"{name}: column {column + 1} mixes the units {sorted(in_cells)}; give all its values one unit"
            )
        found[column] = in_cells.pop()
    headings = [labels[at] for at in used], [found[at] for at in used]
    return Table(name, values[:, used], *headings, [number for number, _ in rows], used)
