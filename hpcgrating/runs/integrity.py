"""Which rows of a run file can be trusted: by their checksums, or in a file without any, by whether they make sense.

`parts` are the datasets of rows by name, or anything that slices like them.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array
from hpcgrating.runs.header import Header
from hpcgrating.runs.records import Batch
from hpcgrating.runs.run_format import CHECKSUM_COPIES, CHECKSUMS, CHUNK_BYTES, COMMIT, LOGS

COMMIT_DAMAGE = "the commit record"
UNFINISHED_DAMAGE = "the state of the unfinished starts"
# A message lists so many runs of consecutive numbers.
_SHOWN_RUNS = 8


def commit_checksum(commit: Any) -> int:
    """The CRC-32 of a commit record, without its last field, which holds that checksum."""
    return zlib.crc32(commit.tobytes()[: -COMMIT["checksum"].itemsize])


def unfinished_checksum(unfinished: Batch) -> int:
    """The CRC-32 of the unfinished starts' rows, followed by their histories."""
    return zlib.crc32(unfinished.history.tobytes(), zlib.crc32(unfinished.rows.tobytes()))


def _row_checksums(rows: Array) -> list[int]:
    data = memoryview(rows.tobytes())
    size = rows.itemsize
    return [zlib.crc32(data[at : at + size]) for at in range(0, len(data), size)]


def _history_checksums(rows: Array, history: Array, history_from: int) -> list[int]:
    data = memoryview(history.tobytes())
    size = history.itemsize
    begins = (rows["history_first"] - history_from) * size
    spans = zip(begins.tolist(), (begins + rows["history_rows"] * size).tolist(), strict=True)
    return [zlib.crc32(data[begin:end]) for begin, end in spans]


def checksums_of(rows: Array, history: Array, history_from: int) -> Array:
    """The `CHECKSUMS` of some results, shape (results,).

    Args:
        rows: The results, with `history_first` counted in the file's history.
        history: A stretch of that history which covers them.
        history_from: The row of the file at which the stretch begins.
    """
    checksums = np.empty(len(rows), CHECKSUMS)
    checksums["result"] = _row_checksums(rows)
    checksums["history"] = _history_checksums(rows, history, history_from)
    return checksums


def is_sound_commit(commit: Any, parts: Mapping[str, Any]) -> bool:
    """Whether a commit record matches its checksum, if it has one, and counts no more rows than there is room for."""
    if "checksum" in commit.dtype.names and commit_checksum(commit) != commit["checksum"]:
        return False
    return commit["checkpoint"] > 0 and all(0 <= commit[name] <= parts[name].size for name in LOGS)


def is_sound_unfinished(unfinished: Batch, commit: Any) -> bool:
    """Whether the unfinished starts match the commit record's checksum or, if it has none, are not blank."""
    if "checksum" in commit.dtype.names:
        return bool(unfinished_checksum(unfinished) == commit["unfinished_checksum"])
    rows, history = unfinished
    return bool((rows["tolerance"] > 0).all() and (history["unknowns"] > 0).all())


def spans_of(results: Any, count: int) -> Iterator[slice]:
    """Slices that cover the first `count` rows of the dataset `results`, a few megabytes at a time."""
    step = max(1, CHUNK_BYTES // results.dtype.itemsize)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def _histories(parts: Mapping[str, Any], rows: Array) -> tuple[Array, int]:
    """The stretch of the file's history that covers some results, and its first row."""
    first = int(rows["history_first"].min()) if len(rows) else 0
    return parts["history"][first : (rows["history_first"] + rows["history_rows"]).max(initial=first)], first


def _by_checksums(parts: Mapping[str, Any], span: slice, rows: Array, damaged_copies: set[str]) -> tuple[Array, Array]:
    """Masks of the rows that match a checksum, and of those whose history does too.

    A copy of the checksums that disagrees with such a whole row has its name added to `damaged_copies`.
    """
    stored = {name: parts[name][span] for name in CHECKSUM_COPIES}
    found = np.zeros(len(rows), CHECKSUMS)
    found["result"] = _row_checksums(rows)
    is_sound = np.any([copy["result"] == found["result"] for copy in stored.values()], axis=0)
    found["history"][is_sound] = _history_checksums(rows[is_sound], *_histories(parts, rows[is_sound]))
    is_whole = is_sound & np.any([copy["history"] == found["history"] for copy in stored.values()], axis=0)
    damaged_copies.update(name for name, copy in stored.items() if (copy != found)[is_whole].any())
    return is_sound, is_whole


def _by_sense(parts: Mapping[str, Any], rows: Array, header: Header) -> tuple[Array, Array]:
    """Masks of the rows that make sense, and of those whose history does too.

    A lost block of the disk reads as zeros, and would otherwise pass for results.
    """
    firsts = rows["history_first"]
    ends = rows["history_first"] + rows["history_rows"]
    is_sound = (rows["status"] != b"") & (header.first <= rows["start"]) & (rows["start"] < header.stop)
    is_sound &= (firsts >= 0) & (firsts <= ends) & (ends <= parts["history"].size)
    history, history_from = _histories(parts, rows[is_sound])
    blanks_before = np.concatenate([[0], np.cumsum(history["unknowns"] <= 0)])
    is_whole = is_sound.copy()
    is_whole[is_sound] = blanks_before[firsts[is_sound] - history_from] == blanks_before[ends[is_sound] - history_from]
    return is_sound, is_whole


def _in_words(numbers: Array, noun: str) -> str:
    """Such as "starts 3, 7 to 9", for the noun "start"."""
    ordered = np.sort(numbers)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_SHOWN_RUNS]]
    if len(runs) > _SHOWN_RUNS:
        shown.append("...")
    plural = "s" if len(ordered) > 1 else ""
    return f"{noun}{plural} {', '.join(shown)}"


class Findings(NamedTuple):
    """The verdict on a file's results: the mask of those `trusted` with their histories, and the `damage` in words."""

    trusted: Array
    damage: list[str]


def examine_results(parts: Mapping[str, Any], commit: Any, header: Header) -> Findings:
    """Check every result that the commit record counts, and its history.

    Args:
        parts: The file's datasets of rows.
        commit: Its commit record; None if that is lost, and then all the room is searched.
        header: Its header, which bounds the numbers of starts in a file without checksums.
    """
    results = parts["results"]
    damaged_copies = set[str]()
    count = results.size if commit is None else int(commit["results"])
    has_checksums = "checksums" in parts
    is_sound, is_whole, is_written = np.zeros((3, count), bool)
    starts, firsts, lengths = np.zeros((3, count), np.int64)
    for span in spans_of(results, count):
        rows = results[span]
        verdict = _by_checksums(parts, span, rows, damaged_copies) if has_checksums else _by_sense(parts, rows, header)
        is_sound[span], is_whole[span] = verdict
        is_written[span] = rows["status"] != b""
        starts[span] = rows["start"]
        firsts[span] = rows["history_first"]
        lengths[span] = rows["history_rows"]
    if commit is None:
        count = int(np.flatnonzero(is_written).max(initial=-1)) + 1
    damage = [f"its `{name}`" for name in sorted(damaged_copies)]
    if not has_checksums and count:
        # Each history begins where the last ended. Rows on both sides of a break are in doubt.
        ends = (firsts + lengths)[:count]
        last_end = ends[-1] if commit is None else commit["history"]
        links = np.append(firsts[:count], last_end) == np.append(0, ends)
        is_sound[:count] &= links[:-1] & links[1:]
    bad_rows = np.flatnonzero(~is_sound[:count])
    if bad_rows.size:
        damage.append(f"{_in_words(bad_rows, 'row')} of the results")
    without_history = starts[is_sound & ~is_whole]
    if without_history.size:
        damage.append(f"the history of {_in_words(without_history, 'start')}")
    return Findings(is_sound & is_whole, damage)
