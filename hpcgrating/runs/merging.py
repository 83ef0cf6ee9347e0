"""Joining the run files of a job array."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcgrating.case.files.text import check_output
from hpcgrating.core.arrays import Array
from hpcgrating.errors import InputError
from hpcgrating.runs.header import Header
from hpcgrating.runs.lock import RunLock
from hpcgrating.runs.records import Batch, flaws, joined
from hpcgrating.runs.run_reader import RunReader
from hpcgrating.runs.run_writer import RunWriter, exact_room


class _Columns(NamedTuple):
    """For each result of one file: its start, the length of its history, and its `flaws`."""

    starts: Array
    history_rows: Array
    flaws: Array


def merge_files(sources: Sequence[Path], output: Path) -> None:
    """Write the results and unfinished starts of several files of one run into `output`.

    Each start is kept once, in its soundest result. What the output holds is kept too, so a repeat is harmless.
    """
    if not sources:
        raise InputError("merge needs at least one run file")
    check_output(output)
    output = output.resolve()
    with RunLock(output) as lock:
        paths = list(sources)
        if output.exists() and output.stat().st_size:
            paths.insert(0, output)
        header, columns, unfinished = _survey(paths)
        starts, history_rows, flawed = map(np.concatenate, zip(*columns, strict=True))
        kept = _soundest(starts, flawed)
        file_ends = np.cumsum([len(of_file.starts) for of_file in columns])
        kept_by_file = np.split(kept, file_ends[:-1])
        without_result = np.setdiff1d(list(unfinished), starts).tolist()
        with contextlib.closing(RunWriter(output, header, lock.verify)) as writer:
            begun = joined([unfinished[start] for start in without_result], writer.types["unfinished"])
            room = exact_room(int(kept.sum()), int(history_rows[kept].sum()), begun)
            writer.rebuild(_kept_rows(paths, kept_by_file), begun, room)


def _survey(paths: Sequence[Path]) -> tuple[Header, list[_Columns], dict[int, Batch]]:
    """The files' united header, each one's columns, and their unfinished starts by number."""
    header: Header | None = None
    columns = []
    unfinished: dict[int, Batch] = {}
    # One file is open at a time, since an array may have more of them than a process may open.
    for path in paths:
        with RunReader(path) as run:
            if header and (difference := run.header.difference(header)):
                raise InputError(f"{path} is not the same run as the files before it: {difference}")
            header = (header or run.header).united(run.header)
            starts, history_rows, statuses = run.columns("start", "history_rows", "status")
            columns.append(_Columns(starts, history_rows, flaws(statuses)))
            unfinished |= run.unfinished.by_start()
    assert header is not None
    return header, columns, unfinished


def _soundest(starts: Array, flawed: Array) -> Array:
    """The mask of each start's least flawed result; among equals, the first."""
    soundest_first = np.argsort(flawed, kind="stable")
    _, firsts = np.unique(starts[soundest_first], return_index=True)
    kept = np.zeros(starts.size, bool)
    kept[soundest_first[firsts]] = True
    return kept


def _kept_rows(paths: Sequence[Path], kept: Sequence[Array]) -> Iterator[Batch]:
    for path, wanted in zip(paths, kept, strict=True):
        with RunReader(path) as run:
            yield from run.batches(wanted)
