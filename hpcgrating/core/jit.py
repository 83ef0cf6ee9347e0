"""Numba compilation, with a cache that many ranks and several kinds of node can share.

Numba's cache goes wrong when two writers number different entries of one function alike. Here each kernel has one
signature, and each processor and version of the source has a folder of its own, so racing writers write the same
thing. A lock folder only saves the others from compiling too.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

from hpcgrating.core.memory import collector_paused

# Reordering of sums is left out: it would make results depend on alignment.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# How long a process waits for another to compile a kernel.
_WAITING_SECONDS = 45.0
# The packages that hold kernels or what they inline. A change to any file in or beneath them starts a new cache.
KERNEL_PACKAGES = ("core", "model", "solvers")
_compiling = threading.Lock()

# Left as a call, a helper can round differently in a kernel just compiled and in one loaded from the cache.
# Helpers allocate nothing, and without Numba's runtime they do not count references to their arrays at every call.
inline: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, _nrt=False, **_OPTIONS)
# For a helper that does allocate.
subroutine: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, **_OPTIONS)


def processor_name() -> str:
    """LLVM's name for the processor that kernels are compiled for."""
    return str(numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name())


def _fingerprint() -> str:
    """The name of the cache's folder, which changes with anything that compiled code depends on."""
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {features} {package}".encode())
    for name in KERNEL_PACKAGES:
        for source in sorted((package / name).rglob("*.py")):
            digest.update(source.read_bytes())
    return f"{processor_name()}-{digest.hexdigest()[:16]}"


def _cache_roots() -> Iterator[Path]:
    for variable in ("HPCGRATING_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "hpcgrating")
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "hpcgrating"
    with contextlib.suppress(OSError, KeyError):
        private = Path(tempfile.gettempdir(), f"hpcgrating-{getpass.getuser()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that someone else laid out must not be read.
        if not hasattr(os, "getuid") or private.lstat().st_uid == os.getuid():
            yield private


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled code; None if there is none, and then each process compiles."""
    name = _fingerprint()
    for root in _cache_roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


@contextlib.contextmanager
def _compilation_lock(folder: Path, name: str) -> Iterator[None]:
    """Let one process compile while the others wait, though never for long: the first may have been killed."""
    done = folder / f"{name}.done"
    lock = folder / f"{name}.lock"
    deadline = time.monotonic() + _WAITING_SECONDS
    while not done.exists() and time.monotonic() < deadline:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            time.sleep(0.1)
        except OSError:
            break
    try:
        yield
        with contextlib.suppress(OSError):
            if not done.exists():
                done.touch()
    finally:
        with contextlib.suppress(OSError):
            lock.rmdir()


def _compile(function: Callable[..., Any], signature: str) -> Callable[..., Any]:
    folder = cache_folder()
    if folder is not None:
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            with _compilation_lock(folder, function.__name__):
                return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except (OSError, EOFError, pickle.UnpicklingError):
            # A full disk or a cut-off entry costs one compilation, not the run.
            for entry in folder.glob(f"*/*.{function.__name__}-*"):
                entry.unlink(missing_ok=True)
        finally:
            numba.config.CACHE_DIR = previous
    return numba.njit(signature, **_OPTIONS)(function)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for a numeric function that Python calls, with its one Numba signature.

    The function is compiled, or loaded from the cache, at its first call. It takes positional arguments only.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled: Callable[..., Any] | None = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if compiled is None:
                # Numba sets itself up at the first kernel, with many objects that stay.
                with _compiling, collector_paused():
                    compiled = compiled or _compile(function, signature)
            return compiled(*arguments)

        return call

    return decorate
