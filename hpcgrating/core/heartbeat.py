"""Touching a file every few seconds, from a thread that never needs the GIL.

A thread in Python would stand still for as long as a library keeps the GIL, which PETSc and parts of SciPy do for whole
factorisations.
"""

import contextlib
import os
import select
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numba import types

from hpcgrating.core.arrays import Array
from hpcgrating.core.jit import kernel

_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_utime = types.ExternalFunction("utime", types.intc(types.uintp, types.uintp))
_POLLFD = np.dtype([("descriptor", np.intc), ("wanted", np.short), ("seen", np.short)])


@kernel("void(u1[::1], u1[::1], i4)")
def _touch_until_readable(name: Array, watched: Array, milliseconds: int) -> None:
    """Touch the file `name`, a C string, until there is input on `watched`, the bytes of a struct pollfd."""
    while _poll(watched.ctypes.data, 1, milliseconds) <= 0:
        _utime(name.ctypes.data, 0)


@contextlib.contextmanager
def touching(path: Path, seconds: float) -> Iterator[None]:
    """A context in which the file's modification time is renewed every so many seconds."""
    reading, writing = os.pipe()
    name = np.frombuffer(bytearray(os.fsencode(path) + b"\0"), np.uint8)
    watched = np.array([(reading, select.POLLIN, 0)], _POLLFD).view(np.uint8)
    thread = threading.Thread(target=_touch_until_readable, args=(name, watched, int(1000 * seconds)), daemon=True)
    thread.start()
    try:
        yield
    finally:
        os.write(writing, b".")
        thread.join()
        os.close(reading)
        os.close(writing)


def prepare_heartbeat() -> None:
    """Compile the thread's loop, so that the first beat does not have to wait for that."""
    with touching(Path(os.devnull), 60):
        pass
