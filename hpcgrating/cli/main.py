"""The program's entry: it joins the MPI world, runs one command, and turns its end into a message and a status."""

import argparse
import atexit
import contextlib
import gc
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from hpcgrating.cli.arguments import parser, with_units_joined
from hpcgrating.core import launch, stopping
from hpcgrating.errors import AccuracyWarning, GratingError, InputError, PerformanceWarning, Stopped

# Exit statuses. The last is EX_TEMPFAIL: the run was stopped, and can be resumed.
DONE = 0
FAILED = 1
BAD_INPUT = 2
RESUMABLE = 75
# Rank 0 does these alone, so they never wait for MPI or fail with it.
_SERIAL_COMMANDS = ("example", "status", "merge", "recover", "export", "materials", "report")


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _show_warning(message: Any, *where: Any) -> None:
    _say(f"warning: {message}")


def _parse(words: Sequence[str] | None, speaks: bool) -> argparse.Namespace:
    """The checked arguments. Only the rank that `speaks` prints the help."""
    with contextlib.nullcontext() if speaks else contextlib.redirect_stdout(None):
        arguments = parser().parse_args(with_units_joined(sys.argv[1:] if words is None else words))
    if vars(arguments).get("dry_run"):
        if arguments.ranks is None:
            started = launch.detect()
            arguments.ranks = max(1, started.size) if started else 1
    elif vars(arguments).get("ranks") is not None:
        raise InputError("--ranks goes with --dry-run; to run on several ranks, start it with mpiexec or srun")
    elif arguments.command == "campaign" and arguments.output is None:
        raise InputError("campaign needs -o/--output RUN.h5")
    return arguments


def _run(words: Sequence[str] | None, speaks: bool) -> int:
    arguments = _parse(words, speaks)
    is_dry = vars(arguments).get("dry_run", False)
    resumable = arguments.command in ("optimize", "campaign") and not is_dry
    is_serial = arguments.command in _SERIAL_COMMANDS or is_dry
    if is_serial:
        if not speaks:
            return DONE
        started = launch.detect()
        if started and started.size != 1:
            _say(f"rank 0 alone runs `{arguments.command}`; for independent copies, set HPCGRATING_SERIAL=1")
    with contextlib.ExitStack() as setting:
        if resumable:
            setting.enter_context(stopping.catching_signals())
        if is_serial:
            setting.enter_context(launch.ignoring_launcher())
        launch.fit_thread_pools()
        comm = launch.world()
        # Loading makes many objects that live to the end; collecting among them, now or at exit, only takes time.
        gc.disable()
        # From deep in a chain of imports this one can take 0.2 s more, as Python maps and unmaps a chunk of its stack.
        import scipy.special  # noqa: F401

        from hpcgrating.cli.commands import run_command

        gc.freeze()
        atexit.register(gc.freeze)
        gc.enable()
        return DONE if run_command(arguments, comm) else FAILED


def _drop_unwritable_output() -> None:
    """Keep Python from complaining once more at exit, if standard output is a closed pipe or on a full disk."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status. `words` are its arguments, by default those of the process."""
    started = launch.detect()
    speaks = started is None or started.rank == 0
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            for category in (AccuracyWarning, PerformanceWarning):
                warnings.simplefilter("default", category)
            warnings.showwarning = _show_warning if speaks else lambda *ignored: None  # type: ignore[assignment]
            return _run(words, speaks)
    except BrokenPipeError:
        # The reader has gone, as `head` does.
        return FAILED
    except Stopped as stop:
        message = str(stop)
        status = RESUMABLE if stop.checkpointed else FAILED
    except (GratingError, OSError) as error:
        message = f"error: {error}"
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
    except MemoryError:
        message = "error: out of memory; loosen solver.tolerance, or use more nodes with the petsc backend"
        status = FAILED
    except KeyboardInterrupt:
        message = "interrupted"
        status = FAILED
    except Exception:
        message = traceback.format_exc()
        status = FAILED
    finally:
        _drop_unwritable_output()
    if speaks:
        _say(message)
    elif status != RESUMABLE:
        # A launcher ends all ranks when one fails, so rank 0 gets the time to say why.
        time.sleep(1)
    return status
