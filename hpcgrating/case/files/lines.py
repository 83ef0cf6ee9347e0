"""The lines of a table's text, sorted into its header, its rows of numbers, gaps and comments.

# Aluminium, 20 °C      header: all that stands above the first row
wavelength (nm), n, k
300, 0.28, 3.61         a row: two or more cells, each a number or a mark for a missing value
-, -, -                 a gap, which is skipped with a note, unless its reader needs every row
# second sample         a comment
400, 0.49, 4.86         the last row
End of data             a footer, which is ignored

Any other line among the rows is a damaged row, and is refused.
"""

import re
from typing import NamedTuple

from hpcgrating.case.files import units
from hpcgrating.case.files.cells import cells_of, find_separator, is_data, is_missing, is_number, without_words
from hpcgrating.case.files.header import unit_of
from hpcgrating.errors import InputError

# A spreadsheet's error value is a cell, not a comment.
_HASH = r"#(?!DIV/0|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)"
# A semicolon opens a comment too, unless it follows an empty first cell.
_COMMENT_LINE = re.compile(rf"\s*({_HASH}|//|%|!|;(?![\s;]*[+-]?[.,]?\d[\d.,eE+-]*\s*;))")
_TRAILING_COMMENT = re.compile(rf"\s+{_HASH}.*")
# What stands where a number should: a spreadsheet's error, infinity, or a sign that the number is not known.
_IN_PLACE_OF_NUMBER = re.compile(r"^#|^([+-]?(inf|infinity|∞)|\?+|[*.…_]|missing|unknown|tbd)$", re.IGNORECASE)
# A cell that was meant as a number.
_MEANT_AS_NUMBER = re.compile(rf"\d|{_IN_PLACE_OF_NUMBER.pattern}", re.IGNORECASE)
# A line that is drawn above or below the rows.
_RULE = re.compile(r"[-–—]{3}")
# From the full-width characters of East Asian keyboards to ASCII.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Lines(NamedTuple):
    """A table's text, line by line. The keys are line numbers, from 1.

    Attributes:
        separator: What parts the cells; None for any white space.
        uncommented: Each line that is neither blank nor a comment, without any comment at its end.
        cells: The cells of these lines, with columns of words made empty.
        rows: The cells of those lines that are rows of numbers.
        header: The lines above the first row, comments included.
        later_comments: The comment lines below the first row.
    """

    separator: str | None
    uncommented: dict[int, str]
    cells: dict[int, list[str]]
    rows: dict[int, list[str]]
    header: dict[int, str]
    later_comments: list[str]


def sort_lines(text: str, name: str, least_rows: int) -> Lines:
    """The lines of the file `name`, by kind. One with fewer than `least_rows` rows of numbers is refused."""
    numbered = enumerate(text.translate(_FULL_WIDTH).split("\n"), 1)
    lines = {number: line for number, line in numbered if line.strip(' \t,;|"')}
    bare = {number: _TRAILING_COMMENT.sub("", line) for number, line in lines.items()}
    comments = {number for number, line in lines.items() if _COMMENT_LINE.match(line)}
    separator = find_separator([line for number, line in bare.items() if number not in comments])
    if separator == ";":
        comments = {number for number in comments if not _lacks_first_cell(bare[number])}
    uncommented = {number: line for number, line in bare.items() if number not in comments}
    cells = dict(zip(uncommented, without_words(list(uncommented.values()), separator), strict=True))
    rows = {number: row for number, row in cells.items() if is_data(row)}
    if len(rows) < least_rows:
        ending = f", but ends with {lines[max(lines)].strip()[:60]!r}" if lines else ""
        raise InputError(f"{name} holds no table; it needs {least_rows} or more rows of two or more numbers{ending}")
    first = min(rows)
    header = {number: line for number, line in lines.items() if number < first}
    later_comments = [line for number, line in lines.items() if number > first and number not in uncommented]
    return Lines(separator, uncommented, cells, rows, header, later_comments)


def _lacks_first_cell(line: str) -> bool:
    """Whether a line that passes for a comment, such as ";80.25", is a row of a table with semicolons."""
    first, *others = cells_of(line, ";")
    return not first and all(is_number(cell) or (is_missing(cell) and not _RULE.match(cell)) for cell in others)


def lost_rows(lines: Lines) -> list[int]:
    """The lines that were rows, but have too few numbers to be read as such.

    They are those without any value, apart from rules above and below the rows; and a lone number just above the first
    row, unless it counts the rows.
    """
    first = min(lines.rows)
    last = max(lines.rows)
    lost = []
    for number, cells in lines.cells.items():
        if number in lines.rows:
            continue
        is_rule = not first < number < last and any(map(_RULE.match, cells))
        is_lone_number = number < first and len(cells) == 1 and is_number(cells[0]) and number == max(lines.header)
        is_void = any(cells) and all(is_missing(cell) or _IN_PLACE_OF_NUMBER.match(cell) for cell in cells)
        if (is_void and not is_rule) or (is_lone_number and cells[0] != str(len(lines.rows))):
            lost.append(number)
    return lost


def count_gaps(lines: Lines) -> int:
    """How many lines below the first row hold nothing but marks for missing values."""
    first = min(lines.rows)
    others = lines.cells.keys() - lines.rows.keys()
    return sum(number > first and _is_gap(lines.cells[number]) for number in others)


def refuse_damaged_rows(lines: Lines, name: str) -> None:
    """Raise `InputError` for the first line that was meant as a row, and would otherwise be lost without a word."""
    first = min(lines.rows)
    last = max(lines.rows)
    width = len(_filled(lines.rows[first]))
    damaged_first_row = max(lines.header) if _header_ends_in_damaged_row(lines, width) else None
    for number, cells in lines.cells.items():
        if number in lines.rows or _is_gap(cells):
            continue
        text = lines.uncommented[number]
        filled = _filled(cells)
        is_full = len(filled) == width
        starts_with_number = bool(filled) and is_number(filled[0])
        looks_like_row = is_full and starts_with_number and len(filled) > 1
        if number < first:
            damaged = looks_like_row or number == damaged_first_row
        elif number < last:
            # Files that were joined repeat their header.
            damaged = looks_like_row or text not in lines.header.values()
        else:
            damaged = starts_with_number or (is_full and _are_damaged_numbers(filled))
        if damaged:
            raise InputError(f"{name}, line {number}: cannot read {text.strip()[:60]!r} as a row of numbers")


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _is_gap(cells: list[str]) -> bool:
    return any(cells) and all(map(is_missing, cells))


def _names_a_unit(cells: list[str]) -> bool:
    return any(unit_of(cell) in units.KNOWN for cell in cells)


def _are_damaged_numbers(cells: list[str]) -> bool:
    """Whether these are numbers, of which some are mistyped or a spreadsheet's errors."""
    return any(map(is_number, cells)) and all(map(_MEANT_AS_NUMBER.search, cells))


def _header_ends_in_damaged_row(lines: Lines, width: int) -> bool:
    """Whether the line above the data is a row of `width` values with a bad cell, and only passes for a header."""
    header = list(lines.header.values())
    if not header or _COMMENT_LINE.match(header[-1]):
        return False
    last = _filled(cells_of(header[-1], lines.separator))
    words = [cell for cell in last if not is_number(cell)]
    if len(last) != width or len(words) == width or _names_a_unit(words):
        return False
    # Under a line that names the columns with their units, the rows must begin.
    above = _filled(cells_of(header[-2], lines.separator)) if len(header) > 1 else []
    return _are_damaged_numbers(last) or (len(above) == width and _names_a_unit(above))
