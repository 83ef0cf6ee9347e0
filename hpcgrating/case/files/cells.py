"""The cells of a text table: parting a line into them, and reading their numbers."""

import csv
import math
import re
from collections.abc import Callable, Iterable

from hpcgrating.case.files import units
from hpcgrating.errors import InputError

# A number, and the unit that may follow it.
CELL = re.compile(r"(?P<number>[+-]?(?:\d[\d.,' ]*\d|\d|\d+\.|[.,]\d+)(?:[eEdD][+-]?\d+)?) ?(?P<unit>[^\d\s.,;+-]*)")
_MISSING = re.compile(r"[-–—]*|[+-]?nan|n\.?a\.?|#?n/a|null|none", re.IGNORECASE)
# The start of a word, a date or a time.
_WORDS = re.compile(r"[^\W\d_]|\d{4}-\d\d-\d\d|\d\d?:\d\d")
# A whole number in groups of three digits, by the mark between them.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (",", ".", "' ")}
# In order of preference. None is any white space.
_SEPARATORS = ("\t", ";", "|", None, ",")
# The form of a table is judged from about so many lines, spread over it.
_SAMPLED_LINES = 100
# Below the limit that the csv module sets on a field.
_LONGEST_QUOTED_LINE = 100_000


def cells_of(line: str, separator: str | None) -> list[str]:
    """A line's cells, without their quotes and padding. A separator of None is any white space."""
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' in line:
        cells = next(csv.reader([line[:_LONGEST_QUOTED_LINE]], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().lstrip("'") for cell in cells]


def is_number(cell: str) -> bool:
    """Whether the cell is one number, with a known unit or none."""
    match = CELL.fullmatch(cell)
    if not match:
        return False
    number, unit = match.groups()
    # A space may part thousands, but not two numbers.
    if " " in number and not _GROUPED["' "].fullmatch(re.split("[.,]", number)[0]):
        return False
    return not unit or units.canonical(unit) in units.KNOWN


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the marks for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def is_data(cells: list[str]) -> bool:
    """Whether a line's cells are a row of a table: two or more, some of them numbers and the rest missing."""
    numbers = sum(map(is_number, cells))
    return numbers > 0 and len(cells) > 1 and numbers + sum(map(is_missing, cells)) == len(cells)


def without_words(lines: list[str], separator: str | None) -> list[list[str]]:
    """Each line's cells, with columns of notes, names and dates made empty."""
    rows = [cells_of(line, separator) for line in lines]
    sample = [cells for cells in rows[:: max(1, len(rows) // _SAMPLED_LINES)] if sum(map(is_number, cells)) > 1]
    if separator is None or not sample:
        return rows
    numeric = {at for cells in sample for at, cell in enumerate(cells) if is_number(cell)}
    return [
        [cell if at in numeric or not _WORDS.match(cell) else "" for at, cell in enumerate(cells)] for cells in rows
    ]


def find_separator(lines: list[str]) -> str | None:
    """The separator that makes the most lines into rows of numbers; None for any white space."""
    sample = lines[:: max(1, len(lines) // _SAMPLED_LINES)]
    counts = {mark: sum(map(is_data, without_words(sample, mark))) for mark in _SEPARATORS}
    return max(counts, key=lambda mark: counts[mark])


def number_reader(numbers: Iterable[str], separator: str | None, name: str) -> Callable[[str], float]:
    """A function that reads any of a file's `numbers`, and raises `ValueError` for a malformed or infinite one."""
    decimal = _decimal_mark(numbers, separator, name)
    grouping = "," if decimal == "." else "."
    translation = str.maketrans({decimal: ".", grouping: None, "'": None, " ": None, "d": "e", "D": "e"})

    def read(number: str) -> float:
        if grouping in number and not _GROUPED[grouping].fullmatch(number.split(decimal)[0]):
            raise ValueError(number)
        value = float(number.translate(translation))
        if math.isinf(value):
            raise ValueError(number)
        return value

    return read


def _decimal_mark(numbers: Iterable[str], separator: str | None, name: str) -> str:
    """The point or the comma, decided once for the whole file."""
    # By mark, an example in which it is surely the decimal one, and one in which it could also part thousands.
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for number in numbers:
        if marks := re.findall("[.,]", number):
            examples = doubtful if _GROUPED[marks[-1]].fullmatch(number) else certain
            examples.setdefault(marks[-1], number)
    if len(certain) == 2:
        raise InputError(f"{name} mixes decimal points ({certain['.']}) and decimal commas ({certain[',']}); use one")
    if certain:
        return next(iter(certain))
    if "," not in doubtful:
        return "."
    # Spreadsheets write semicolons where the comma is the decimal mark.
    if separator != ";" or "." in doubtful:
        raise InputError(f"{name}: the comma in {doubtful[',']} could mark decimals or thousands; write decimal points")
    return ","
