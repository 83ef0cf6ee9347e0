"""The text above a table's numbers: the names and units of its columns, and units that a comment states."""

import re
from typing import NamedTuple

from hpcgrating.case.files import units
from hpcgrating.case.files.cells import cells_of

_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_WORD = re.compile(r"(?<![\w./])([^\W\d]+|%)(?![\w/])")
# Units that are words and initials too.
_ALSO_WORDS = ("a", "m", "o", "pm", "ang", "%", "cm", "mm")
# The text before a unit, where that belongs to a quantity, to something else, or to all the data.
_QUANTITY = re.compile(r"\d[\s-]*$")
_OTHER_SUBJECT = r"thick(?:ness)?\b|rough|densit|gap\b|size|period|step|resolution|radius|error|uncert|accura|from\s*$"
_ALL_DATA = re.compile(
    r"(?:^\W*|[,;:]\s*|\b(?:all|both|data|values|numbers|everything)\b(?:\s+(?:is|are|given|listed|here))*\s+)in\s+$"
    r"|^\W*$|\bunits?\b(?:\s+(?:is|are|of|in))*\W*$|\bconverted\b.*\bto\s+$"
)
# A subject owns a unit that follows it within so many characters.
_SUBJECT_REACH = 25
_FIRST_COLUMN = re.compile(r"wave|lambda|λ|energy")


class Grid(NamedTuple):
    """Where the numbers stand in a table's rows.

    Attributes:
        separator: What parts the cells; None for any white space.
        positions: The cells that hold numbers, from 0.
        width: How many cells the longest row has.
        padded: Whether the other cells are empty, so that the names may skip them.
    """

    separator: str | None
    positions: list[int]
    width: int
    padded: bool


class Headings(NamedTuple):
    """The label and the unit of each column, in canonical form; empty where the file gives none."""

    labels: list[str]
    units: list[str]


def unit_of(label: str) -> str:
    """The unit in "x (nm)", "x/nm" or "x, nm". What stands in brackets is returned even if it is no known unit."""
    if bracketed := _BRACKETED.findall(label):
        return units.canonical(bracketed[-1]).removeprefix("in ").rstrip(".")
    last = units.canonical(re.split(r"[\s/_,]+", label.strip())[-1])
    # Alone, these letters are more often names than units.
    if last in units.KNOWN and last not in ("a", "o"):
        return last
    return "%" if last.endswith("%") else ""


def _uncommented(line: str) -> str:
    return re.sub(r"^\s*(#+|//|%|!)", "", line)


def _cells_if_so_many(line: str, separator: str | None, columns: int, width: int) -> list[str]:
    """The line as names of the first `columns` of `width` columns, however it is parted; or nothing."""
    line = _uncommented(line)
    for mark in dict.fromkeys([separator, "\t", ",", ";"]):
        cells = cells_of(line, mark) if mark else []
        if len(cells) >= max(2, columns) and not any(cells[width:]):
            return cells[:columns]
    line = line.lstrip("; ")
    words_with_units = re.findall(r"[^\s(\[]*\s?[(\[][^)\]]*[)\]]|[^\s(\[]+", line)
    phrases_with_units = re.findall(r"[^(\[]*[(\[][^)\]]*[)\]]", line)
    widely_spaced = re.split(r"\s{2,}", line.strip())
    for cells in (words_with_units, phrases_with_units, widely_spaced):
        # "All in nm" is a phrase, though it has three words.
        if len(cells) == columns and "in" not in cells[1:-1]:
            return cells
    return []


def named_columns(lines: list[str], separator: str, expected: int) -> int | None:
    """How many columns the last of these lines name; None if they show neither `expected` nor more."""
    counts = []
    for line in lines[-2:]:
        if separator in line:
            counts.append(sum(map(bool, cells_of(_uncommented(line), separator))))
        else:
            counts.append(len(_cells_if_so_many(line, None, expected, expected)))
    return max((count for count in counts if count >= expected), default=None)


def _names(line: str, grid: Grid) -> list[str]:
    """The line as one name for each column of numbers; or nothing."""
    count = len(grid.positions)
    if grid.separator and grid.padded:
        names = [cell for cell in cells_of(_uncommented(line), grid.separator) if cell]
        if len(names) != count and grid.separator not in line:
            names = _cells_if_so_many(line, None, count, count)
        if len(names) == count:
            return names
    cells = _cells_if_so_many(line, grid.separator, grid.positions[-1] + 1, grid.width)
    return [cells[at] for at in grid.positions] if cells else []


def read_headings(lines: list[str], grid: Grid) -> Headings:
    """The labels and units that a header's lines give to the columns of numbers."""
    separator = grid.separator
    labels = [""] * len(grid.positions)
    found = [""] * len(grid.positions)
    for line in lines[-2:]:
        # Of the last lines above the data, one may hold the names and one the units; a title is parted otherwise.
        if separator and separator in lines[-1] and separator not in line:
            continue
        names = _names(line, grid)
        if all(name.strip() for name in names[:2]) or line is lines[-1]:
            for column, name in enumerate(names):
                labels[column] = f"{labels[column]} {units.canonical(name)}".strip()
                found[column] = unit_of(name) or found[column]
    worded = [line for line in lines if re.search(r"\w", line)]
    if not re.search(r"\w", "".join(labels)) and worded[-1:] != lines[-1:]:
        # The names may stand above rules and empty comments, but so may a title with as many words.
        above = read_headings(worded, grid)
        if _FIRST_COLUMN.search(above.labels[0]):
            return above
    return Headings(labels, found)


class StatedUnits(NamedTuple):
    """The different units that comments clearly give to the data, and those that they may."""

    certain: list[str]
    possible: list[str]


def stated_units(lines: list[str], kinds: dict[str, float], subject: str = "(?!)") -> StatedUnits:
    """The units that comments give to the data, as in "all in nm" or "wavelength in nm".

    A quantity ("20 nm thick") states none, and nor does a phrase about something else ("thickness in nm").

    Args:
        lines: The comments.
        kinds: The units to look for, with their sizes. Names of the same size count as one.
        subject: A regular expression for the words that name the data. The default matches nothing.
    """
    certain: dict[tuple[bool, float], str] = {}
    possible: dict[tuple[bool, float], str] = {}
    for comment in lines:
        line = units.canonical(comment).replace("_", " ")
        for match in _WORD.finditer(line):
            unit = match[1]
            before = line[: match.start()]
            after = line[match.end() :]
            if unit not in kinds or _QUANTITY.search(before):
                continue
            clause = before.rsplit(";", 1)[-1]
            topics = list(re.finditer(f"({subject})|{_OTHER_SUBJECT}", clause))
            if topics:
                last = topics[-1]
                is_certain = bool(last[1]) and len(clause) - last.end() < _SUBJECT_REACH
            else:
                is_certain = _speaks_of_all_data(before, after)
            if unit in _ALSO_WORDS and not (is_certain and _is_set_off(before, after)):
                continue
            size = (unit in units.ENERGIES, kinds[unit])
            if is_certain:
                certain.setdefault(size, unit)
            elif not topics:
                possible.setdefault(size, unit)
    return StatedUnits(list(certain.values()), list(possible.values()))


def _speaks_of_all_data(before: str, after: str) -> bool:
    """Whether the text around a unit gives it to the whole table."""
    ends_the_line = not after.strip(' .,;)]"')
    is_introduced = re.search(r"\bin\s+$|\bunits?\b\W*$", before)
    return bool((ends_the_line or is_introduced) and _ALL_DATA.search(before))


def _is_set_off(before: str, after: str) -> bool:
    """Whether the word between these stands in brackets, or ends its clause."""
    is_bracketed = before.endswith(("(", "[")) and after.startswith((")", "]"))
    return is_bracketed or not after[:1].strip(".,;)")
