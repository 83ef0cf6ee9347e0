"""Reading a run file, also while it is being written. docs/run-file.md gives the layout."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from hpcgrating.arrays import Array
from hpcgrating.case.case import stored_case
from hpcgrating.case.document import parse_toml
from hpcgrating.errors import InputError
from hpcgrating.multistart.header import Header
from hpcgrating.multistart.records import Batch

FORMAT, FORMAT_VERSION = "hpcgrating run", 2
COMMIT = np.dtype(
    [(name, "<i8") for name in ("checkpoint", "results", "history", "unfinished", "unfinished_history", "time")]
)
_CHUNK_BYTES = 4 << 20


class RunReader:
    """The file as of its last checkpoint before opening."""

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
            if isinstance(error, OSError | KeyError | ValueError | RuntimeError) and not isinstance(error, InputError):
                raise self._damaged(str(error)[:90]) from error
            raise

    def _damaged(self, sign: str) -> InputError:
        return InputError(f"{self.path} is not a run file, or is damaged ({sign})")

    def _load(self) -> None:
        file = self._file = h5py.File(self._stream, "r")
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{self.path} is an HDF5 file, but not a run file of hpcgrating")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {file.attrs['format_version']}; upgrade hpcgrating to read it"
            )
        files = {text.attrs["name"]: text.asstr()[()] for text in file["files"].values()}
        case = stored_case(parse_toml(file["case"].asstr()[()], str(self.path)), self.path.parent, files)
        seed, first, stop = (int(file.attrs[name]) for name in ("seed", "first_start", "stop_start"))
        listed = file["listed_starts"][()] if "listed_starts" in file else None
        self.header = Header(
            case, file.attrs["sampler"], seed, first, stop, listed, json.loads(file["jobs"].asstr()[()])
        )
        self.commit = self._commit()
        while True:
            # The writer alternates between two slots, so this one is whole unless a checkpoint has passed meanwhile.
            commit, slot = self.commit, self.commit["checkpoint"] % 2
            self.unfinished = Batch(
                *(file[name][slot, : commit[name]] for name in ("unfinished", "unfinished_history"))
            )
            self.commit = self._commit()
            if self.commit["checkpoint"] == commit["checkpoint"]:
                break
        if not all(0 <= self.commit[name] <= len(file[name]) for name in ("results", "history")):
            raise self._damaged("it counts more rows than it has")

    def _commit(self) -> Any:
        self._stream.seek(self._file["commit"].id.get_offset())
        return np.frombuffer(self._stream.read(COMMIT.itemsize), COMMIT)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()
        self._stream.close()

    def chunks(self, name: str) -> Iterator[tuple[int, Array]]:
        """The committed rows of "results" or "history", a few megabytes at a time, each with its first row's number."""
        dataset, count = self._file[name], int(self.commit[name])
        step = max(1, _CHUNK_BYTES // dataset.dtype.itemsize)
        for first in range(0, count, step):
            rows = dataset[first : min(first + step, count)]
            if name == "results":
                self._check(first, rows)
            yield first, rows

    def _check(self, first: int, rows: Array) -> None:
        """A lost block of the disk reads as zeros, and would pass for results."""
        sound = (rows["status"] != b"") & (self.header.first <= rows["start"]) & (rows["start"] < self.header.stop)
        sound &= rows["history_first"] + rows["history_rows"] <= self.commit["history"]
        if not sound.all():
            raise self._damaged(f"row {first + sound.argmin()} of its results is not valid")

    def columns(self, *names: str) -> list[Array]:
        columns = [np.empty(self.commit["results"], self._file["results"].dtype[name]) for name in names]
        for first, rows in self.chunks("results"):
            for name, column in zip(names, columns, strict=True):
                column[first : first + len(rows)] = rows[name]
        return columns

    def selected(self, wanted: Array, history_before: int = 0) -> Iterator[tuple[str, Array]]:
        """Chunks of the wanted results and of their histories, renumbered to follow so many rows of history."""
        for first, chunk in self.chunks("results"):
            # A running job may have added rows since they were counted.
            keep = wanted[first : first + len(chunk)]
            rows = chunk[: keep.size]
            if keep.any():
                lengths = rows["history_rows"]
                history = self.history(rows["history_first"][0], lengths.sum())[np.repeat(keep, lengths)]
                rows = rows[keep]
                rows["history_first"] = history_before + np.cumsum(lengths[keep]) - lengths[keep]
                history_before += len(history)
                yield "results", rows
                yield "history", history

    def history(self, first: int, rows: int) -> Array:
        return self._file["history"][first : first + rows]

    def result(self, index: int) -> tuple[Any, Array]:
        row = self._file["results"][index]
        return row, self.history(row["history_first"], row["history_rows"])
