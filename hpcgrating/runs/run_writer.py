"""Writing a run file so that no kill and no full disk can damage it.

HDF5 has no journal, so its structure is never changed in place. h5py lays out a file whose arrays have room to spare.
A checkpoint writes rows into that room, syncs them, and then overwrites one small record that counts the valid rows.
When the room runs out, a larger copy is made beside the file and renamed over it.
"""

import contextlib
import io
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcgrating.case.case import setup_of
from hpcgrating.case.files.text import beside, writing
from hpcgrating.core.arrays import Array
from hpcgrating.design.local_search import HISTORY
from hpcgrating.runs import integrity, run_format
from hpcgrating.runs.header import ADAPTIVE, Header
from hpcgrating.runs.manifest import COPIES, FileBytes, Manifest
from hpcgrating.runs.records import Batch, migrated, row_types
from hpcgrating.runs.run_format import CHECKSUM_COPIES, CHECKSUMS, COMMIT, FORMAT_VERSION, LOGS, ROWS, SLOTS
from hpcgrating.runs.run_reader import RunReader

# A new copy has room for so many times the results that it holds, and for so many rows of history for each.
_GROWTH = 8
_ROWS_PER_START = 32
# The least room for results, unless fewer are wanted, and for the history of unfinished starts.
_LEAST_ROOM = 256

# A number of rows for each dataset in `LOGS` and `SLOTS`.
Room = dict[str, int]


class _Image(io.RawIOBase):
    """A sparse file in memory. h5py writes here, because it can crash when a real disk is full."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def write(self, data: Any) -> int:
        self.pieces.append((self._at, bytes(data)))
        self.size = max(self.size, self.seek(len(data), 1))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start = self._at
        found = bytearray(len(buffer))
        for offset, data in self.pieces:
            low = max(start, offset)
            high = min(start + len(found), offset + len(data))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self.seek(len(found), 1)
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self.size = size or 0
        return self.size


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    view = memoryview(data)
    while view:
        written = os.pwrite(descriptor, view, offset)
        view = view[written:]
        offset += written


def _reserve(file: h5py.File, name: str, shape: tuple[int, ...], row_type: np.dtype) -> int:
    """Make a dataset without writing to it, and give its offset in the file; 0 if it is empty."""
    placed = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    placed.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    # h5py ignores these properties for a scalar, which gets its place by being written.
    data = None if shape else np.zeros((), row_type)
    dataset = file.create_dataset(name, shape, row_type, data, dcpl=placed, fill_time="never")
    return int(dataset.id.get_offset()) if dataset.size else 0


def partial_path(run: Path) -> Path:
    """Where the next copy of a run file is made."""
    return beside(run, f".{run.name}", ".partial")


def exact_room(results: int, history: int, unfinished: Batch) -> Room:
    """The room for so many rows of results and of their history, and for these unfinished starts."""
    return {
        "results": results,
        "history": history,
        "unfinished": len(unfinished.rows),
        "unfinished_history": len(unfinished.history),
    }


class _OpenFile(NamedTuple):
    """A run file that is open for writing, with each dataset's offset in bytes and its room."""

    descriptor: int
    offsets: dict[str, int]
    room: Room

    def write(self, name: str, first: int, rows: Array) -> None:
        """Write into a dataset from its row `first` on. Two slots count as one after the other."""
        _write_at(self.descriptor, rows.tobytes(), self.offsets[name] + first * rows.itemsize)


def _sync_folder(folder: Path) -> None:
    """Make a rename in the folder last, on the file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class RunWriter:
    """The writer of one run file. It touches nothing until `begin` or `rebuild`.

    Args:
        path: The file.
        header: The run that it is to hold.
        guard: Called before each change of the file; it raises if this process may no longer make it.

    Attributes:
        types: The row type of each dataset in `LOGS` and `SLOTS`.
    """

    def __init__(self, path: Path, header: Header, guard: Callable[[], None]) -> None:
        self._path = path
        self._header = header
        self._guard = guard
        setup = setup_of(header.case)
        rows = row_types(header)
        types = (rows.result, HISTORY, rows.unfinished, HISTORY)
        needs_version_2 = (
            header.sampler == ADAPTIVE
            or setup.band_grid is not None
            or setup.variables is not None
            or "amplitudes" in (rows.result.names or ())
        )
        # A file takes the lowest version that can hold it, so that earlier releases read all that they can.
        version = FORMAT_VERSION if needs_version_2 else 1
        self._description = run_format.description_of(header, version)
        self.types = dict(zip(LOGS + SLOTS, types, strict=True))
        self._commit: Any = np.zeros((), COMMIT)
        self._file: _OpenFile | None = None

    def _layout(self, room: Room) -> tuple[_Image, dict[str, int]]:
        """A file with this room and no rows yet, and the offsets of its datasets."""
        shapes: dict[str, tuple[int, ...]] = {"commit": (), **dict.fromkeys(CHECKSUM_COPIES, (room["results"],))}
        shapes |= {name: (2, room[name]) if name in SLOTS else (room[name],) for name in self.types}
        types = self.types | {"commit": COMMIT, **dict.fromkeys(CHECKSUM_COPIES, CHECKSUMS)}
        manifest = Manifest(self._description, shapes, types, {})
        image = _Image()
        length = len(manifest.encoded())
        offsets = manifest.offsets
        # Alignment keeps the commit record within one disk sector.
        with h5py.File(image, "w", libver="earliest", alignment_threshold=1, alignment_interval=64) as file:
            offsets[COPIES[0]] = _reserve(file, COPIES[0], (length,), np.dtype(np.uint8))
            run_format.write_description(file, self._description)
            offsets |= {name: _reserve(file, name, shapes[name], types[name]) for name in ROWS}
            offsets[COPIES[1]] = _reserve(file, COPIES[1], (length,), np.dtype(np.uint8))
        text = manifest._replace(structure=manifest.structure_of(FileBytes(image), length)).encoded()
        image.pieces += [(offsets[name], text) for name in COPIES]
        return image, offsets

    def rebuild(self, batches: Iterable[Batch], unfinished: Batch, room: Room) -> None:
        """Replace the file by one with this room, which holds the results in `batches` and these unfinished starts."""
        with writing(self._path):
            self._rebuild(batches, unfinished, room)

    def _rebuild(self, batches: Iterable[Batch], unfinished: Batch, room: Room) -> None:
        image, offsets = self._layout(room)
        partial = partial_path(self._path)
        self._guard()
        partial.unlink(missing_ok=True)
        descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        file = _OpenFile(descriptor, offsets, room)
        try:
            with contextlib.suppress(OSError):
                os.fchmod(descriptor, self._path.stat().st_mode & 0o777)
            for offset, data in image.pieces:
                _write_at(descriptor, data, offset)
            os.ftruncate(descriptor, image.size)
            commit = self._commit.copy()
            commit["results"] = commit["history"] = 0
            self._append(file, commit, batches, unfinished)
            self._guard()
            partial.replace(self._path)
        except BaseException:
            os.close(descriptor)
            partial.unlink(missing_ok=True)
            raise
        self.close()
        self._file = file
        self._commit = commit
        _sync_folder(self._path.parent)

    def _append(self, file: _OpenFile, commit: Any, batches: Iterable[Batch], unfinished: Batch) -> None:
        """Write results after those that `commit` counts, fill the spare slot, and then update and write `commit`."""
        for stored, history in batches:
            results_before = int(commit["results"])
            history_before = int(commit["history"])
            rows = migrated(stored, self.types["results"]).copy()
            rows["history_first"] = history_before + np.cumsum(rows["history_rows"]) - rows["history_rows"]
            checksums = integrity.checksums_of(rows, history, history_before)
            file.write("results", results_before, rows)
            for name in CHECKSUM_COPIES:
                file.write(name, results_before, checksums)
            file.write("history", history_before, history)
            commit["results"] += len(rows)
            commit["history"] += len(history)
        commit["checkpoint"] += 1
        commit["time"] = time.time()
        slot = int(commit["checkpoint"]) % 2
        for name, rows in zip(SLOTS, unfinished, strict=True):
            file.write(name, slot * file.room[name], rows)
            commit[name] = len(rows)
        commit["unfinished_checksum"] = integrity.unfinished_checksum(unfinished)
        commit["checksum"] = integrity.commit_checksum(commit)
        os.fsync(file.descriptor)
        self._guard()
        file.write("commit", 0, commit)
        os.fsync(file.descriptor)

    def _room_for(self, used: Room) -> Room:
        """Several times the room that is used, so that all the copies of a campaign cost less than writing it once."""
        results = used["results"]
        wanted = self._header.stop - self._header.first
        grown = max(_LEAST_ROOM, _GROWTH * results)
        starts = max(results, min(wanted, grown))
        return {
            "results": starts,
            "history": max(_ROWS_PER_START * starts, 2 * used["history"] * starts // max(results, 1)),
            "unfinished": max(1, 2 * used["unfinished"]),
            "unfinished_history": max(_LEAST_ROOM, 4 * used["unfinished_history"]),
        }

    def begin(self, earlier: RunReader | None, kept: Array | None) -> None:
        """Start the file anew, or from the results of an earlier one that `kept` marks."""
        if earlier is None or kept is None:
            nothing = Batch(*(np.empty(0, self.types[name]) for name in SLOTS))
            self.rebuild((), nothing, self._room_for(dict.fromkeys(self.types, 0)))
        else:
            used = {name: int(earlier.commit[name]) for name in self.types}
            self.rebuild(earlier.batches(kept), earlier.unfinished, self._room_for(used))

    def trim(self) -> None:
        """Give up the spare room, so that every row of a finished file is valid."""
        with RunReader(self._path) as source:
            self.rebuild(source.batches(), source.unfinished, {name: int(source.commit[name]) for name in self.types})

    def checkpoint(self, finished: Batch, unfinished: Batch) -> None:
        """Add results and replace the unfinished states. If it raises, the file is as it was."""
        used = {name: int(self._commit[name]) + len(rows) for name, rows in zip(LOGS, finished, strict=True)}
        used |= {name: max(int(self._commit[name]), len(rows)) for name, rows in zip(SLOTS, unfinished, strict=True)}
        assert self._file is not None
        if any(used[name] > self._file.room[name] for name in used):
            with RunReader(self._path) as source:
                self.rebuild(source.batches(), source.unfinished, self._room_for(used))
        commit = self._commit.copy()
        self._guard()
        self._append(self._file, commit, [finished], unfinished)
        self._commit = commit

    def close(self) -> None:
        """Close the file, without writing anything."""
        if self._file is not None:
            os.close(self._file.descriptor)
            self._file = None
