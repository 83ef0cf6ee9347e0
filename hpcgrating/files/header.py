"""The text above a table's numbers: the names and units of its columns, and units that a comment states."""

import re
from typing import NamedTuple

from hpcgrating.files import units
from hpcgrating.files.cells import cells_of

_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
# A unit that follows no number, and so is no part of a quantity such as "20 nm".
_BARE_UNIT = re.compile(r"(?<![\w.%])(?<![\d.] )([^\W\d_]+|%)(?!\w)")
_ANOTHER_SUBJECT = re.compile(
    r"(thick|rough|densit|gap\b|size|period|step|resolution|radius|convert\w* from|original)[^,;.]*$"
)


class Headings(NamedTuple):
    """For each column, in canonical form; empty where the file gives none."""

    labels: list[str]
    units: list[str]


def unit_of(label: str) -> str:
    """The unit in "x (nm)", "x/nm" or "x, nm". What stands in brackets is returned even if it is no known unit."""
    if bracketed := _BRACKETED.findall(label):
        return units.canonical(bracketed[-1]).removeprefix("in ").rstrip(".")
    last = units.canonical(re.split(r"[\s/_,]+", label.strip())[-1])
    # Alone, these letters are more often names than units.
    return last if last in units.KNOWN and last not in ("a", "o") else "%" if last.endswith("%") else ""


def _uncommented(line: str) -> str:
    return re.sub(r"^\s*(#+|//|%|!)", "", line)


def _cells_if_so_many(line: str, separator: str | None, columns: int, width: int) -> list[str]:
    """The line as names of the first `columns` of `width` columns, however it is parted; or nothing."""
    line = _uncommented(line)
    for mark in dict.fromkeys([separator, "\t", ",", ";"]):
        if mark and len(cells := cells_of(line, mark)) > 1 and not any(cells[width:]) and len(cells) >= columns:
            return cells[:columns]
    line = line.lstrip("; ")
    words = re.findall(r"[^\s(\[]*\s?[(\[][^)\]]*[)\]]|[^\s(\[]+", line)
    for cells in (words, re.findall(r"[^(\[]*[(\[][^)\]]*[)\]]", line), re.split(r"\s{2,}", line.strip())):
        if len(cells) == columns:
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


def _names(line: str, separator: str | None, used: list[int], width: int, padded: bool) -> list[str]:
    if separator and padded:
        names = [cell for cell in cells_of(_uncommented(line), separator) if cell]
        if len(names) != len(used) and separator not in line:
            names = _cells_if_so_many(line, None, len(used), len(used))
        if len(names) == len(used):
            return names
    cells = _cells_if_so_many(line, separator, used[-1] + 1, width)
    return [cells[at] for at in used] if cells else []


def read_headings(lines: list[str], separator: str | None, used: list[int], width: int, padded: bool) -> Headings:
    """Of the `used` columns among `width`. With `padded`, the others are empty, and the names may skip them."""
    labels, found = [""] * len(used), [""] * len(used)
    for line in lines[-2:]:
        # Of the last lines above the data, one may hold the names and one the units; a title is parted otherwise.
        if separator and separator in lines[-1] and separator not in line:
            continue
        names = _names(line, separator, used, width, padded)
        if all(name.strip() for name in names[:2]) or line is lines[-1]:
            for column, name in enumerate(names):
                labels[column] = f"{labels[column]} {units.canonical(name)}".strip()
                found[column] = unit_of(name) or found[column]
    return Headings(labels, found)


def stated_units(lines: list[str], kinds: dict[str, float]) -> list[str]:
    """The different units of these kinds that comments give to the data, as in "all in nm".

    A quantity ("20 nm thick") states none, and nor does a phrase about something else ("thickness in nm").
    """
    found: dict[tuple[bool, float], str] = {}
    for line in map(units.canonical, lines):
        for match in _BARE_UNIT.finditer(line):
            unit, before = match[1], line[: match.start()]
            # These are words and initials too, so they count only in brackets or as the end of "in m".
            doubtful = unit in ("a", "m", "o", "pm", "ang", "%", "cm", "mm")
            bracketed = before.endswith(("(", "[")) and line[match.end() :].startswith((")", "]"))
            last_word = re.search(r"(\bin|units?\W*)\s*$", before) and not line[match.end() :].strip(" .,;)")
            if unit in kinds and (bracketed or last_word or not doubtful) and not _ANOTHER_SUBJECT.search(before):
                found.setdefault((unit in units.ENERGIES, kinds[unit]), unit)
    return list(found.values())
