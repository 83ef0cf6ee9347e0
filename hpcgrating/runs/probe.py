"""Letting another process read a doubtful file first. On a damaged structure HDF5 can crash, or loop for ever.

Run as a script, this file is that process. It imports nothing of the package, so that it starts quickly.
"""

import contextlib
import functools
import subprocess
import sys
from pathlib import Path

# Of processor time, so that a slow disk is not taken for a loop.
_WAITING_SECONDS = 4
# Anything larger is rows, which hold no text.
_LARGEST_READ = 1 << 20


@functools.lru_cache(maxsize=4096)
def _survives(path: Path, *stamp: int) -> bool:
    """Whether the reading process ends without a signal. `stamp` is only the cache's key, to tell a changed file."""
    done = subprocess.run([sys.executable, "-P", __file__, path], capture_output=True, stdin=subprocess.DEVNULL)
    return done.returncode >= 0


def hdf5_survives(path: Path) -> bool:
    """Whether HDF5 can read the file's structure without crashing or hanging.

    An error is no failure here, since the caller meets and reports that itself.
    """
    found = path.stat()
    return _survives(path.resolve(), found.st_size, found.st_mtime_ns, found.st_ctime_ns)


def _read_all(path: str) -> None:
    with contextlib.suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_WAITING_SECONDS, _WAITING_SECONDS))
    import h5py

    with Path(path).open("rb") as stream, h5py.File(stream, "r") as file:
        names = ["/"]
        for name in names:
            with contextlib.suppress(Exception):
                item = file[name]
                if name in ("/", "/files"):
                    names += [f"{name.rstrip('/')}/{child}" for child in item]
                elif item.nbytes < _LARGEST_READ:
                    item[()]
            for attribute in ("format", "sampler", "format_version", "seed", "first_start", "stop_start", "name"):
                with contextlib.suppress(Exception):
                    file[name].attrs[attribute]


if __name__ == "__main__":
    _read_all(sys.argv[1])
