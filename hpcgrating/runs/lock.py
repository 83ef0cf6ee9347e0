"""One writer for each run file, without file locks, which Lustre and NFS often lack.

The writer creates RUN.h5.lock, names itself in it and touches it every few seconds. A lock is taken over when its
process is known to be gone, or when it has been requested and has not moved.
"""

import contextlib
import json
import os
import socket
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple, Self

import psutil

from hpcgrating.case.files.text import beside, writing
from hpcgrating.core.heartbeat import prepare_heartbeat, touching
from hpcgrating.errors import GratingError, InputError

# The writer touches its lock this often, and a lock that has stood still for the second time is abandoned.
_BEAT_SECONDS = 2.0
STALE_SECONDS = 30.0
_POLL_SECONDS = 0.2
# Process numbers are reused, so a process is the owner only if it also began within so many seconds of it.
_SAME_BIRTH_SECONDS = 5


class _LockFile(NamedTuple):
    """What a lock file says of its owner, empty if that is unreadable; and when it was last touched, in Unix ns."""

    owner: dict[str, Any]
    beat_ns: int


def _machine() -> str:
    """The host and its namespace of processes. Containers can share a host name without sharing process numbers."""
    space = ""
    with contextlib.suppress(OSError):
        space = str(Path("/proc/self/ns/pid").readlink())
    return f"{socket.gethostname()} {space}"


def _lock_path(run: Path) -> Path:
    return beside(run, run.name, ".lock")


def _read_lock(lock: Path) -> _LockFile | None:
    """The lock file's content, or None if there is none. Opening the file makes NFS fetch fresh attributes."""
    try:
        with lock.open("rb") as file:
            text = file.read()
            beat = os.fstat(file.fileno()).st_mtime_ns
    except FileNotFoundError:
        return None
    try:
        return _LockFile(dict(json.loads(text)), beat)
    except (ValueError, TypeError):
        return _LockFile({}, beat)


def _is_alive(owner: dict[str, Any]) -> bool | None:
    """Whether a lock's owner is still running; None if that cannot be told from here."""
    if owner.get("machine") == _machine():
        try:
            process = psutil.Process(owner["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            return abs(process.create_time() - owner["born"]) < _SAME_BIRTH_SECONDS
        except psutil.NoSuchProcess:
            return False
        except psutil.Error:
            return None
    this_job = os.environ.get("SLURM_JOB_ID")
    if this_job and owner.get("job") == this_job and owner.get("restart") != _restart_count():
        # The owner was this very job, before SLURM requeued it.
        return False
    return None


def _restart_count() -> str:
    return os.environ.get("SLURM_RESTART_COUNT", "0")


def being_written(run: Path) -> bool:
    """Whether a live process holds the run file's lock. One on another machine is judged by its last beat."""
    with contextlib.suppress(OSError):
        if seen := _read_lock(_lock_path(run.resolve())):
            alive = _is_alive(seen.owner)
            if alive is None:
                return time.time() - seen.beat_ns / 1e9 < STALE_SECONDS
            return alive
    return False


class RunLock:
    """A context in which this process is the only writer of a run file.

    Entering raises `InputError` if another writer is alive. It may take `STALE_SECONDS` to find that one is not.
    """

    def __init__(self, run: Path) -> None:
        self._run = run
        self._lock = _lock_path(run)
        self._heartbeat = contextlib.ExitStack()
        self._owner = {
            "token": uuid.uuid4().hex,
            "machine": _machine(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
            "job": os.environ.get("SLURM_JOB_ID"),
            "restart": _restart_count(),
        }

    def __enter__(self) -> Self:
        if not hasattr(os, "pwrite"):
            raise GratingError(
                "writing a run file means replacing it while it is open, which Windows does not allow; use WSL, or "
                "optimize without a run file"
            )
        prepare_heartbeat()
        with writing(self._run):
            self._take()
        self._heartbeat.enter_context(touching(self._lock, _BEAT_SECONDS))
        return self

    def _take(self) -> None:
        """Make the lock file, and name this process in it."""
        while True:
            try:
                descriptor = os.open(self._lock, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                break
            except FileExistsError:
                self._clear_if_abandoned()
        try:
            with os.fdopen(descriptor, "w") as file:
                json.dump(self._owner, file)
        except OSError:
            self._lock.unlink()
            raise

    def _clear_if_abandoned(self) -> None:
        """Remove the lock file if its owner is gone, and raise if it is alive. Do neither if it changes hands."""
        seen = _read_lock(self._lock)
        if seen is None:
            return
        owner = seen.owner
        alive = _is_alive(owner)
        # A lock with no owner in it was cut off while being made, which takes no time.
        deadline = time.monotonic() + (STALE_SECONDS if owner else _BEAT_SECONDS)
        while alive is None and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            latest = _read_lock(self._lock)
            if latest is None or latest.owner != owner:
                return
            if latest.beat_ns != seen.beat_ns:
                alive = True
        if alive:
            host = str(owner.get("machine")).split()[0]
            raise InputError(
                f"{self._run} is being written by process {owner.get('pid')} on {host}; "
                "wait for it, stop it, or write to another file"
            )
        if _read_lock(self._lock) == seen:
            self._lock.unlink(missing_ok=True)

    def _is_held(self) -> bool:
        seen = _read_lock(self._lock)
        return seen is not None and seen.owner.get("token") == self._owner["token"]

    def verify(self) -> None:
        """Raise `GratingError` unless this process still holds the lock."""
        if not self._is_held():
            raise GratingError(f"{self._lock} was removed or taken over by another writer, so this one stops")

    def __exit__(self, *failure: object) -> None:
        self._heartbeat.close()
        with contextlib.suppress(OSError):
            if self._is_held():
                self._lock.unlink()
