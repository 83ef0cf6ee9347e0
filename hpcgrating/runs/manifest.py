"""A run file's account of itself, which can be found and read without HDF5. A copy stands near each end of the file.

16 bytes    the mark below
 4          CRC-32 of all that follows
 8          the length of the text
 8          CRC-32 of the structure: all the file's bytes outside the datasets in `PLACED`
 8 each     the offsets of those datasets
 the rest   zlib-compressed JSON: the description, and the shape and type of the datasets of rows
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype

from hpcgrating.runs.run_format import CHUNK_BYTES, ROWS, Description

COPIES = ("manifest", "manifest_copy")
PLACED = (*COPIES, *ROWS)
_MARK = b"\x89hpcgrating run\n"
_NUMBERS = struct.Struct(f"<QQ{len(PLACED)}Q")
_CHECKED_FROM = len(_MARK) + 4
_DISK_BLOCK = 4096
# In a file as it was written, the first copy begins within so many bytes.
_FIRST_COPY_WITHIN = 4 * _DISK_BLOCK


class FileBytes:
    """A binary stream that slices into bytes. What lies past its end, or cannot be read, is zeros."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.size = stream.seek(0, os.SEEK_END)

    def __getitem__(self, span: slice) -> bytes:
        count = span.stop - span.start
        try:
            self._stream.seek(span.start)
            return self._stream.read(count).ljust(count, b"\0")
        except OSError:
            if count <= _DISK_BLOCK:
                return bytes(count)
            middle = span.start + count // 2
            return self[span.start : middle] + self[middle : span.stop]


class Manifest(NamedTuple):
    """All that is needed to read a run file's rows without HDF5.

    Attributes:
        description: What the file holds beside its rows.
        shapes: The shape of each dataset in `ROWS`.
        types: The type of each one's rows.
        offsets: Where each dataset in `PLACED` begins, in bytes.
        structure: The checksum of HDF5's own bytes, as `structure_of` gives it.
    """

    description: Description
    shapes: dict[str, tuple[int, ...]]
    types: dict[str, np.dtype]
    offsets: dict[str, int]
    structure: int = 0

    def encoded(self) -> bytes:
        """The manifest as the bytes that are stored. Their number depends on neither the offsets nor the structure."""
        types = {name: self.types[name].descr for name in ROWS}
        text = zlib.compress(json.dumps([self.description, self.shapes, types]).encode(), 1)
        checked = _NUMBERS.pack(len(text), self.structure, *(self.offsets.get(name, 0) for name in PLACED)) + text
        return _MARK + zlib.crc32(checked).to_bytes(4, "little") + checked

    def structure_of(self, file: FileBytes, own_length: int) -> int:
        """The CRC-32 of the file's bytes outside the datasets in `PLACED`, if a manifest is `own_length` bytes long."""
        lengths = {name: math.prod(self.shapes[name]) * self.types[name].itemsize for name in ROWS}
        extents = sorted((self.offsets[name], lengths.get(name, own_length)) for name in PLACED)
        checksum = 0
        at = 0
        for offset, length in [*extents, (file.size, 0)]:
            for first in range(at, offset, CHUNK_BYTES):
                checksum = zlib.crc32(file[first : min(first + CHUNK_BYTES, offset)], checksum)
            at = max(at, offset + length)
        return checksum


def _row_type(fields: Any) -> Any:
    """The NumPy description of a type, from JSON, which has turned its tuples into lists."""
    if isinstance(fields, str):
        return fields
    return [(name, _row_type(kind), *map(tuple, shape)) for name, kind, *shape in fields]


def decoded(data: bytes) -> Manifest | None:
    """The manifest in these bytes; None if they are damaged."""
    checksum = int.from_bytes(data[len(_MARK) : _CHECKED_FROM], "little")
    checked = data[_CHECKED_FROM:]
    if not data.startswith(_MARK) or len(checked) < _NUMBERS.size or zlib.crc32(checked) != checksum:
        return None
    _, structure, *offsets = _NUMBERS.unpack_from(checked)
    description, shapes, types = json.loads(zlib.decompress(checked[_NUMBERS.size :]))
    return Manifest(
        description,
        {name: tuple(shape) for name, shape in shapes.items()},
        {name: descr_to_dtype(_row_type(fields)) for name, fields in types.items()},
        dict(zip(PLACED, offsets, strict=True)),
        structure,
    )


def _copies(file: FileBytes, within: int) -> Iterator[tuple[Manifest, int]]:
    """The sound manifests that begin within so many bytes, each with its length."""
    for first in range(0, within, CHUNK_BYTES):
        chunk = file[first : min(first + CHUNK_BYTES, within) + len(_MARK) - 1]
        at = -1
        while (at := chunk.find(_MARK, at + 1)) >= 0:
            numbers = first + at + _CHECKED_FROM
            end = numbers + _NUMBERS.size + int.from_bytes(file[numbers : numbers + 8], "little")
            if end <= file.size and (manifest := decoded(file[first + at : end])):
                yield manifest, end - first - at


def find_manifest(file: FileBytes) -> Manifest | None:
    """The first sound manifest anywhere in the file, if there is one."""
    return next((manifest for manifest, _ in _copies(file, file.size)), None)


def has_structure_as_written(file: FileBytes) -> bool:
    """Whether HDF5's own bytes match the manifest's checksum, so that HDF5 can safely read them.

    It is false after damage, but also after a user's additions, and for a file without a manifest.
    """
    copies = _copies(file, _FIRST_COPY_WITHIN)
    return any(manifest.structure_of(file, length) == manifest.structure for manifest, length in copies)
