"""Joining the run files of a job array."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpcgrating.arrays import Array
from hpcgrating.errors import InputError
from hpcgrating.files.text import check_output
from hpcgrating.multistart.claim import Claim
from hpcgrating.multistart.header import Header
from hpcgrating.multistart.records import Batch, joined
from hpcgrating.multistart.run_reader import RunReader
from hpcgrating.multistart.run_writer import RunWriter


def merge_files(sources: Sequence[Path], output: Path) -> None:
    """Each start is kept once. What the output already holds is kept too, so merging again is harmless."""
    if not sources:
        raise InputError("merge needs at least one run file")
    check_output(output)
    output = output.resolve()
    with Claim(output) as claim:
        paths = [*([output] if output.exists() and output.stat().st_size else []), *sources]
        headers: list[Header] = []
        fresh: list[Array] = []
        unfinished: dict[int, Batch] = {}
        done, history = np.zeros(0, bool), 0
        # One file is open at a time, since an array may have more of them than a process may open.
        for path in paths:
            with RunReader(path) as run:
                if headers and (difference := run.header.difference(headers[0])):
                    raise InputError(f"{path} is not the same run as {paths[0]}: {difference}")
                headers.append(run.header)
                starts, lengths = run.columns("start", "history_rows")
                done = np.append(done, np.zeros(max(0, run.header.stop - done.size), bool))
                fresh.append(~done[starts])
                done[starts] = True
                history += int(lengths[fresh[-1]].sum())
                for at, start in enumerate(run.unfinished.rows["start"].tolist()):
                    unfinished[start] = Batch(run.unfinished.rows[at : at + 1], run.unfinished.history_of(at))
        with contextlib.closing(RunWriter(output, functools.reduce(Header.united, headers), claim.verify)) as writer:
            begun = joined(
                [state for start, state in unfinished.items() if not done[start]], writer.types["unfinished"]
            )
            room = dict(zip(writer.types, (int(done.sum()), history, *map(len, begun)), strict=True))
            writer.rebuild(_fresh_rows(paths, fresh), begun, room)


def _fresh_rows(paths: Sequence[Path], fresh: Sequence[Array]) -> Iterator[tuple[str, Array]]:
    written = 0
    for path, wanted in zip(paths, fresh, strict=True):
        with RunReader(path) as run:
            for first, chunk in run.chunks("results"):
                # A running job may have added rows since they were counted.
                keep = wanted[first : first + len(chunk)]
                rows = chunk[: keep.size]
                if keep.any():
                    lengths = rows["history_rows"]
                    history = run.history(rows["history_first"][0], lengths.sum())[np.repeat(keep, lengths)]
                    rows = rows[keep]
                    rows["history_first"] = written + np.cumsum(lengths[keep]) - lengths[keep]
                    written += len(history)
                    yield "results", rows
                    yield "history", history
