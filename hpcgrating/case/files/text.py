"""The one place where bytes become text, and where output files are written."""

import codecs
import contextlib
import errno
import math
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hpcgrating.errors import GratingError, InputError

MAX_FILE_BYTES = 16 << 20
# The longest name of a file, in bytes, where the file system does not say.
_USUAL_NAME_BYTES = 255
# Byte order marks. That of UTF-32 goes first, since it begins as that of UTF-16 does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# By their first bytes, the files that are most often mistaken for text.
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or an archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\x89HDF": "an HDF5 file, not a text file",
    b"\x1f\x8b": "compressed; unpack it first",
}
# Typographic spaces and minus signs, and characters without width.
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": None, "\u200b": None}
)


def read_text(path: Path) -> str:
    """A file's text, as `decode` gives it. One that is missing or too large raises `InputError`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB; cut or thin out the data")
    return decode(data, str(path))


def is_unicode(path: Path) -> bool:
    """Whether `read_text` knows a file's encoding, and need not take it for cp1252."""
    data = path.read_bytes()
    return b"\0" in data or data.decode(errors="ignore").encode() == data


def decode(data: bytes, name: str) -> str:
    """The bytes of the file `name` as text, with plain line ends, spaces and minus signs.

    The encoding is UTF-8, UTF-16 or UTF-32, or else is taken to be cp1252.
    """
    for magic, what in _BINARY.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {what}")
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} is not valid {encoding}; it may be cut short, or not a text file") from error
        # Beyond ASCII only units matter, and a unit from another code page is then refused as unknown.
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES)


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte order mark shows, or that of UTF-16, in which every other byte of ASCII is 0."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.rstrip(b"\0").count(0) <= len(head) // 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


class WriteError(GratingError, OSError):
    """A file could not be written. Its arguments are those of `OSError`: the number, the cause and the file."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


class _RefusedOutput(WriteError, InputError):
    """The same, found before any work is done."""


@contextlib.contextmanager
def writing(output: Path | str, error_type: type[WriteError] = WriteError) -> Iterator[None]:
    """A context whose `OSError` names the output, and not a temporary file or no file at all."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise error_type(error.errno, error.strerror or str(error), str(output)) from error


def _longest_name(folder: Path) -> int:
    """How many bytes the name of a file in this folder may have."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if (longest := os.pathconf(folder, "PC_NAME_MAX")) > 0:
            return longest
    return _USUAL_NAME_BYTES


def beside(path: Path, stem: str, suffix: str) -> Path:
    """The file next to `path` that is named stem + suffix.

    If that name is too long, the end of the stem gives way to a checksum of it, which keeps different stems apart.
    """
    room = _longest_name(path.parent) - len(os.fsencode(suffix))
    if len(os.fsencode(stem)) > room:
        checksum = f"~{zlib.crc32(os.fsencode(stem)):08x}"
        while stem and len(os.fsencode(stem + checksum)) > room:
            stem = stem[:-1]
        stem += checksum
    return path.with_name(stem + suffix)


def check_output(path: Path, suffixes: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, a file that could not be written, or that has none of the `suffixes`."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path}; end its name in {', '.join(suffixes)}")
    if "\0" in str(path):
        raise InputError(f"cannot write {str(path)!r}: a name cannot hold the character NUL")
    with writing(path, _RefusedOutput):
        _check_place(path)
        # Only a write shows a full disk, a used-up quota, or a disk that is mounted for reading.
        with tempfile.TemporaryFile(dir=path.resolve().parent) as trial:
            trial.write(b"?")


def _check_place(path: Path) -> None:
    """Raise `OSError` for a path at which no ordinary file can be made."""
    length = len(os.fsencode(path.name))
    longest = _longest_name(path.parent)
    if length > longest:
        raise OSError(errno.ENAMETOOLONG, f"its name is too long, with {length} bytes where {longest} are allowed")
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        # It raises for a loop of links, which the tests below pass over.
        path.stat()
    if path.is_dir():
        raise OSError(errno.EISDIR, "it is a folder")
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "it is a device or a pipe; name an ordinary file")
    if not path.parent.is_dir():
        raise OSError(errno.ENOENT, f"the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise OSError(errno.EACCES, f"no permission in {path.parent}")


def refuse_to_overwrite(path: Path, inputs: Iterable[Path]) -> None:
    """Raise `InputError` if an output file is one of the inputs."""
    if any(path.resolve() == other.resolve() for other in inputs):
        raise InputError(f"{path} is an input file; write to another")


def without_nan(value: Any) -> Any:
    """Nested tables and lists with None for each NaN or infinity, since JSON has neither."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file all at once, so that a failure leaves the old one."""
    write_together({path: data})


def write_together(files: Mapping[Path, bytes]) -> None:
    """Replace some files, but only once all their new bytes are on the disk. A failure raises `WriteError`."""
    partials = {}
    try:
        for path, data in files.items():
            with writing(path):
                _check_place(path)
                target = path.resolve()
                partials[path] = beside(target, f".{target.name}", f".{os.getpid()}.partial")
                with partials[path].open("wb") as file:
                    file.write(data)
                    file.flush()
                    # Some file systems report a full disk only now.
                    os.fsync(file.fileno())
        for path, partial in partials.items():
            with writing(path):
                partial.replace(path.resolve())
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink()
