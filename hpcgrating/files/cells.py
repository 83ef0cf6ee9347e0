"""The cells of a text table: parting a line into them, and reading their numbers."""

import csv
import re
from collections.abc import Callable, Iterable

from hpcgrating.errors import InputError
from hpcgrating.files import units

# A number, and the unit that may follow it.
CELL = re.compile(r"([+-]?(?:\d[\d.,' ]*\d|\d|\d+\.|[.,]\d+)(?:[eEdD][+-]?\d+)?) ?([^\d\s.,;+-]*)")
_MISSING = re.compile(r"[-–—]*|[+-]?nan|n\.?a\.?|#?n/a|null|none", re.IGNORECASE)
_WORDS = re.compile(r"[^\W\d_]|\d{4}-\d\d-\d\d|\d\d?:\d\d")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (",", ".", "' ")}


def cells_of(line: str, separator: str | None) -> list[str]:
    """A separator of None is any white space."""
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    cells = (
        next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
        if '"' in line
        else line.split(separator)
    )
    return [cell.strip().lstrip("'") for cell in cells]


def is_number(cell: str) -> bool:
    match = CELL.fullmatch(cell)
    if match and " " in match[1] and not _GROUPED["' "].fullmatch(re.split("[.,]", match[1])[0]):
        return False
    return bool(match and (not match[2] or units.canonical(match[2]) in units.KNOWN))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the marks for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def is_data(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers > 0 and len(cells) > 1 and numbers + sum(map(is_missing, cells)) == len(cells)


def without_words(lines: list[str], separator: str | None) -> list[list[str]]:
    """Each line's cells, with columns of notes, names and dates made empty."""
    rows = [cells_of(line, separator) for line in lines]
    sample = [cells for cells in rows[:: max(1, len(rows) // 100)] if sum(map(is_number, cells)) > 1]
    if separator is None or not sample:
        return rows
    numeric = {at for cells in sample for at, cell in enumerate(cells) if is_number(cell)}
    return [
        [cell if at in numeric or not _WORDS.match(cell) else "" for at, cell in enumerate(cells)] for cells in rows
    ]


def find_separator(lines: list[str]) -> str | None:
    """The one that makes the most lines into rows of numbers."""
    sample = lines[:: max(1, len(lines) // 100)]
    counts = {mark: sum(map(is_data, without_words(sample, mark))) for mark in ("\t", ";", "|", None, ",")}
    return max(counts, key=lambda mark: counts[mark])


def number_reader(numbers: Iterable[str], separator: str | None, name: str) -> Callable[[str], float]:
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
