"""Progress on standard error: one live line on a terminal, and an occasional line in a log."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from datetime import timedelta
from time import monotonic

_TERMINAL_SECONDS, _LOG_SECONDS = 0.1, 30.0


@contextlib.contextmanager
def _line(shown: bool) -> Iterator[Callable[[Callable[[], str]], None]]:
    live = shown and sys.stderr.isatty()
    due = monotonic() + (0 if live else _LOG_SECONDS)

    def update(text: Callable[[], str]) -> None:
        nonlocal due
        if shown and monotonic() >= due:
            due = monotonic() + (_TERMINAL_SECONDS if live else _LOG_SECONDS)
            # A log on a full disk must not end the run.
            with contextlib.suppress(OSError):
                print(f"\r\x1b[K{text()}" if live else f"{text()}\n", end="", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def iterations(shown: bool, figure: str) -> Iterator[Callable[[int, dict[str, float]], None]]:
    """`figure` is the name of the history's efficiency."""
    with _line(shown) as update:
        yield lambda iteration, row: update(
            lambda: f"step {iteration}: {figure} {100 * row['efficiency']:.4f} %, gradient {row['gradient_norm']:.1e}"
        )


@contextlib.contextmanager
def starts(shown: bool, figure: str) -> Iterator[Callable[[int, int, float], None]]:
    """`figure` is the name of the efficiency that is passed for the best design."""
    origin: list[tuple[float, int]] = []

    def describe(done: int, total: int, best: float) -> str:
        (began, before), text = origin[0], f"{done:,} of {total:,} starts"
        if done == before:
            return text
        left = timedelta(seconds=round((monotonic() - began) * (total - done) / (done - before)))
        return f"{text}, best design's {figure} {100 * best:.4f} %, about {left} left"

    with _line(shown) as update:

        def watch(done: int, total: int, best: float) -> None:
            if not origin:
                origin.append((monotonic(), done))
            update(lambda: describe(done, total, best))

        yield watch
