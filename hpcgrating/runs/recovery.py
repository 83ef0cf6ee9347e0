"""Copying what is sound in a damaged run file into a new one. The rows are found by the manifest or by HDF5."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from hpcgrating.case.files.text import check_output
from hpcgrating.core.arrays import Array
from hpcgrating.errors import InputError
from hpcgrating.runs import integrity, run_format
from hpcgrating.runs.header import Header
from hpcgrating.runs.lock import RunLock, being_written
from hpcgrating.runs.manifest import FileBytes, Manifest, find_manifest
from hpcgrating.runs.probe import hdf5_survives
from hpcgrating.runs.records import Batch, joined
from hpcgrating.runs.run_format import FORMAT, FORMAT_VERSION, LOGS, ROWS, SLOTS, Description
from hpcgrating.runs.run_reader import DamagedError, RunReader
from hpcgrating.runs.run_writer import RunWriter, exact_room
from hpcgrating.runs.summary import RunStatus


@dataclass(frozen=True)
class Recovery:
    """What `recover` found in a damaged run file, and what it saved.

    Attributes:
        damage: The damaged parts, in words; empty if the file was sound.
        had_checksums: Whether the file could be checked in full. It is false for a file of the first release (commit
            6a505c1), which could be checked only for gross faults; and for one that has lost both manifests, whose case
            could not be checked.
        status: The progress and best designs of the new file.
    """

    damage: list[str]
    had_checksums: bool
    status: RunStatus

    def to_dict(self) -> dict[str, Any]:
        """The new file's status with the damage, in plain values, as `recover --json` prints it."""
        return self.status.to_dict() | {"damage": self.damage, "had_checksums": self.had_checksums}


class _PlacedRows:
    """A dataset where the manifest says that it is, flattened."""

    def __init__(self, file: FileBytes, manifest: Manifest, name: str) -> None:
        self._file = file
        self._offset = manifest.offsets[name]
        self.dtype = manifest.types[name]
        self.size = math.prod(manifest.shapes[name])

    def __getitem__(self, span: slice) -> Array:
        first, stop = (self._offset + int(row) * self.dtype.itemsize for row in (span.start, span.stop))
        return np.frombuffer(self._file[first:stop], self.dtype)


class _Remains(NamedTuple):
    """What one way of reading finds: the flattened datasets as `parts`, and the mask of `trusted` results."""

    header: Header
    parts: Mapping[str, Any]
    trusted: Array
    unfinished: Batch | None
    damage: list[str]


def _examined(path: Path, description: Description, parts: Mapping[str, Any]) -> _Remains:
    """Check the datasets of a file, however they were found."""
    if description["format"] != FORMAT or description["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} has format version {description['format_version']}; upgrade hpcgrating to read it")
    header = run_format.header_of(description, path)
    commit = parts["commit"][0:1][0]
    if not integrity.is_sound_commit(commit, parts):
        trusted, damage = integrity.examine_results(parts, None, header)
        return _Remains(header, parts, trusted, None, [integrity.COMMIT_DAMAGE, *damage])
    trusted, damage = integrity.examine_results(parts, commit, header)
    slot = commit["checkpoint"] % 2
    firsts = {name: slot * parts[name].size // 2 for name in SLOTS}
    unfinished = Batch(*(parts[name][firsts[name] : firsts[name] + commit[name]] for name in SLOTS))
    if integrity.is_sound_unfinished(unfinished, commit):
        return _Remains(header, parts, trusted, unfinished, damage)
    return _Remains(header, parts, trusted, None, [*damage, integrity.UNFINISHED_DAMAGE])


def _through_hdf5(
    path: Path, stream: BinaryIO, manifest: Manifest | None, opened: contextlib.ExitStack
) -> _Remains | None:
    """The remains as HDF5 reads them, if it can: for a file without a manifest, or one that h5repack has changed."""
    if not hdf5_survives(path):
        return None
    try:
        file = opened.enter_context(h5py.File(stream, "r"))
        description = manifest.description if manifest else run_format.read_description(file)
        names = ROWS if manifest or "checksums" in file else ("commit", *SLOTS, *LOGS)
        if manifest and any(file[name].dtype != manifest.types[name] for name in ROWS):
            return None
        parts = {name: file[name] if file[name].ndim == 1 else file[name][...].reshape(-1) for name in names}
        return _examined(path, description, parts)
    except InputError:
        raise
    except Exception:
        # h5py raises almost anything on a damaged structure.
        return None


def _sound_batches(remains: _Remains) -> Iterator[Batch]:
    results, history = (remains.parts[name] for name in LOGS)
    for span in integrity.spans_of(results, remains.trusted.size):
        rows = results[span][remains.trusted[span]]
        if stretches := rows[["history_first", "history_rows"]].tolist():
            yield Batch(rows, np.concatenate([history[first : first + length] for first, length in stretches]))


def _write(remains: _Remains, output: Path) -> None:
    with RunLock(output) as lock, contextlib.closing(RunWriter(output, remains.header, lock.verify)) as writer:
        begun = remains.unfinished or joined([], writer.types["unfinished"])
        history = sum(len(batch.history) for batch in _sound_batches(remains))
        room = exact_room(int(remains.trusted.sum()), history, begun)
        writer.rebuild(_sound_batches(remains), begun, room)


def _readers_complaint(path: Path) -> list[str]:
    """The parts for which `RunReader` refuses the file, if it does."""
    try:
        with RunReader(path):
            return []
    except DamagedError as error:
        return error.parts
    except InputError:
        return ["the attributes that name its format"]


def recover_file(source: Path, output: Path) -> tuple[list[str], bool]:
    """Copy the sound starts of `source`, which is only read, into the new file `output`.

    Returns:
        The damaged parts in words, and whether the file had checksums.
    """
    check_output(output)
    if output.exists():
        raise InputError(f"{output} exists; recover writes a new file, so that nothing is lost")
    if being_written(source):
        raise InputError(f"{source} is being written; stop that job first")
    try:
        stream = source.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from error
    with stream, contextlib.ExitStack() as opened:
        file = FileBytes(stream)
        routes = list[_Remains]()
        if manifest := find_manifest(file):
            parts = {name: _PlacedRows(file, manifest, name) for name in ROWS}
            routes.append(_examined(source, manifest.description, parts))
        if not routes or routes[0].damage:
            by_hdf5 = _through_hdf5(source, stream, manifest, opened)
            if by_hdf5 is not None:
                routes.append(by_hdf5)
        if not routes:
            raise InputError(
                f"nothing can be recovered from {source}: it has no sound manifest, and HDF5 finds no run in it"
            )
        remains = max(routes, key=lambda route: (route.trusted.sum(), -len(route.damage)))
        _write(remains, output.resolve())
    return list(dict.fromkeys(_readers_complaint(source) + remains.damage)), manifest is not None
