"""Reading a run file, also while it is being written. docs/run-file.md gives the layout."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from hpcgrating.core.arrays import Array
from hpcgrating.errors import InputError
from hpcgrating.runs import integrity, run_format
from hpcgrating.runs import manifest as manifests
from hpcgrating.runs.probe import hdf5_survives
from hpcgrating.runs.records import Batch
from hpcgrating.runs.run_format import CHECKSUM_COPIES, COMMIT, COUNTS, FORMAT, FORMAT_VERSION, LOGS, ROWS, SLOTS

# A commit record that is being overwritten looks damaged, so it is read a few times, with a pause between.
_COMMIT_READS = 3
_REREAD_SECONDS = 0.01


class DamagedError(InputError):
    """A run file cannot be trusted. `parts` names what is damaged, in words."""

    def __init__(self, path: Path, parts: list[str]) -> None:
        super().__init__(
            f"{path} is damaged, or is not a run file. What cannot be trusted: {'; '.join(parts)}. "
            f"`hpcgrating recover {path} -o NEW.h5` saves the sound starts"
        )
        self._path = path
        self.parts = parts

    def __reduce__(self) -> tuple[type, tuple[Path, list[str]]]:
        return DamagedError, (self._path, self.parts)


class RunReader:
    """A run file as of its last checkpoint before opening, to be used as a context manager.

    Opening checks all of it, and raises `DamagedError` if any part fails.

    Attributes:
        path: The file.
        header: The run that it holds.
        commit: Its commit record, which counts the valid rows of each dataset.
        unfinished: The saved states of the starts that were under way.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            # Through a Python file, HDF5 takes no lock.
            self._stream = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        try:
            self._load()
        except BaseException as error:
            self._stream.close()
            # h5py raises almost anything on a damaged structure.
            if isinstance(error, Exception) and not isinstance(error, InputError):
                raise DamagedError(path, [f"its HDF5 structure ({str(error)[:90]})"]) from error
            raise

    def _load(self) -> None:
        if not manifests.has_structure_as_written(manifests.FileBytes(self._stream)) and not hdf5_survives(self.path):
            self._refuse(["its HDF5 structure"])
        file = self._file = h5py.File(self._stream, "r")
        self._has_checksums = any(name in file for name in (*manifests.COPIES, *CHECKSUM_COPIES))
        if not self._has_checksums and file.attrs.get("format") != FORMAT:
            raise InputError(f"{self.path} is an HDF5 file, but not a run file of hpcgrating")
        version = file.attrs["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}; upgrade hpcgrating to read it. "
                "If no later release wrote it, it is damaged"
            )
        description = run_format.read_description(file)
        if self._has_checksums:
            self._refuse(self._against_manifest(description))
        self.header = run_format.header_of(description, self.path)
        names = LOGS + CHECKSUM_COPIES if self._has_checksums else LOGS
        self._parts = {name: file[name] for name in names}
        self._read_checkpoint()
        damage = integrity.examine_results(self._parts, self.commit, self.header).damage
        if not integrity.is_sound_unfinished(self.unfinished, self.commit):
            damage.append(integrity.UNFINISHED_DAMAGE)
        self._refuse(damage)

    def _refuse(self, damage: list[str]) -> None:
        if damage:
            raise DamagedError(self.path, damage)

    def _against_manifest(self, description: run_format.Description) -> list[str]:
        """The manifests that are damaged, and the parts that differ from a sound one."""
        file = self._file
        copies = {name: manifests.decoded(file[name][()].tobytes()) for name in manifests.COPIES}
        damage = [f"its `{name}`" for name, copy in copies.items() if copy is None]
        if manifest := next(filter(None, copies.values()), None):
            damage += [f"its `{name}`" for name, value in manifest.description.items() if description[name] != value]
            for name in ROWS:
                if (file[name].shape, file[name].dtype) != (manifest.shapes[name], manifest.types[name]):
                    damage.append(f"the layout of `{name}`")
        return damage

    def _read_checkpoint(self) -> None:
        """Set `commit` and `unfinished` from one and the same checkpoint."""
        self.commit = self._read_commit()
        while True:
            # The writer alternates between two slots, so this one is whole unless a checkpoint has passed meanwhile.
            commit = self.commit
            slot = self.commit["checkpoint"] % 2
            self.unfinished = Batch(*(self._file[name][slot, : commit[name]] for name in SLOTS))
            self.commit = self._read_commit()
            if self.commit["checkpoint"] == commit["checkpoint"]:
                break

    def _read_commit(self) -> Any:
        record = COMMIT if self._has_checksums else COUNTS
        for _ in range(_COMMIT_READS):
            self._stream.seek(self._file["commit"].id.get_offset())
            commit = np.frombuffer(self._stream.read(record.itemsize), record)[0]
            if integrity.is_sound_commit(commit, self._parts):
                return commit
            time.sleep(_REREAD_SECONDS)
        raise DamagedError(self.path, [integrity.COMMIT_DAMAGE])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()
        self._stream.close()

    def chunks(self) -> Iterator[tuple[int, Array]]:
        """The committed results, a few megabytes at a time, each with its first row's number."""
        results = self._parts["results"]
        return ((span.start, results[span]) for span in integrity.spans_of(results, int(self.commit["results"])))

    def columns(self, *names: str) -> list[Array]:
        """The named fields of all committed results, each of shape (results,)."""
        columns = [np.empty(self.commit["results"], self._file["results"].dtype[name]) for name in names]
        for first, rows in self.chunks():
            for name, column in zip(names, columns, strict=True):
                column[first : first + len(rows)] = rows[name]
        return columns

    def batches(self, wanted: Array | None = None) -> Iterator[Batch]:
        """The results that the mask `wanted` marks, or all, with their histories, a few megabytes at a time."""
        for first, chunk in self.chunks():
            # A running job may have added rows since they were counted.
            keep = np.ones(len(chunk), bool) if wanted is None else wanted[first : first + len(chunk)]
            rows = chunk[: keep.size]
            if keep.any():
                lengths = rows["history_rows"]
                history = self.history(rows["history_first"][0], lengths.sum())
                yield Batch(rows[keep], history[np.repeat(keep, lengths)])

    def history(self, first: int, rows: int) -> Array:
        """So many `rows` of the file's history, from the row `first` on."""
        return self._file["history"][first : first + rows]

    def result(self, index: int) -> tuple[Any, Array]:
        """The result in this row of the file, and its history. Rows stand in the order in which starts finished."""
        row = self._file["results"][index]
        return row, self.history(row["history_first"], row["history_rows"])
