"""Telling separators that only pad a row, such as a doubled tab, from those that stand around a missing value."""

from collections import Counter

from hpcgrating.errors import InputError


def _filled(cells: list[str]) -> tuple[int, ...]:
    return tuple(at for at, cell in enumerate(cells) if cell)


def realigned(rows: dict[int, list[str]], named: int | None, name: str) -> dict[int, list[str]]:
    """The rows that padding has shifted, with their cells back in the columns of the others. Keys are line numbers.

    `named` is how many columns have a name, if that is known. With more names than any row has values, empty cells
    are missing values. So they are in a table without names whose rows all have as many cells, as a spreadsheet's do,
    unless every row has the same three or more values.
    """
    patterns = {line: _filled(cells) for line, cells in rows.items()}
    most = max(map(len, patterns.values()))
    full = Counter(pattern for pattern in patterns.values() if len(pattern) == most)
    # The commonest places of a full row's values; of equally common ones, the leftmost.
    usual = min(full, key=lambda pattern: (-full[pattern], pattern))
    strays = [line for line, pattern in patterns.items() if not set(pattern) <= set(usual)]
    if not strays or (named or 0) > most:
        return {}
    rectangular = len({len(cells) for cells in rows.values()}) == 1
    if named != most and rectangular and (most < 3 or full.total() < len(rows)):
        return {}
    moved = {}
    for line, pattern in patterns.items():
        if len(pattern) < most and pattern != tuple(range(len(pattern))):
            raise InputError(
                f"{name}, line {line}: an empty cell may be a missing value or a doubled separator, as on line "
                f"{strays[0]}; write - for a missing value"
            )
        if pattern != usual:
            values = dict(zip(usual, (rows[line][at] for at in pattern), strict=False))
            moved[line] = [values.get(at, "") for at in range(usual[-1] + 1)]
    return moved
