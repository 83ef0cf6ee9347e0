"""Signals that ask a run to checkpoint and stop. Nothing heavy is imported here, so they are caught from the start."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGINT") if hasattr(signal, name)]
# The signals caught so far, which are forgotten when the outermost of the nested `catching_signals` ends.
_received: list[int] = []
_depth = 0


def _note(number: int, frame: Any) -> None:
    if number == signal.SIGINT and number in _received:
        raise KeyboardInterrupt
    _received.append(number)


def requested() -> str | None:
    """The name of the first signal caught, if any."""
    return signal.Signals(_received[0]).name if _received else None


@contextlib.contextmanager
def catching_signals() -> Iterator[None]:
    """A context in which SIGTERM, SIGUSR1 and SIGINT are only noted, for `requested` to tell.

    A second Ctrl-C interrupts at once. Entering again takes the signals back from a library that grabbed them. Off the
    main thread it does nothing.
    """
    global _depth
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = [signal.signal(number, _note) for number in _SIGNALS]
    _depth += 1
    try:
        yield
    finally:
        _depth -= 1
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if not _depth:
            _received.clear()
