"""One run of a command: its options and ranks, the case that it reads, and how it shows its result.

All ranks run a command, and rank 0 alone reads and writes.
"""

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hpcgrating as api
from hpcgrating.case.case import Case, input_paths, load_case, setup_of
from hpcgrating.case.document import parse_setting
from hpcgrating.case.files.text import WriteError, check_output, refuse_to_overwrite, without_nan, writing
from hpcgrating.core.communicator import communicator_of
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hpcgrating.runs.header import Header

_PICTURES = (".png", ".pdf", ".svg")
_HDF5_SIGNATURE = b"\x89HDF"


def is_run_file(path: Path) -> bool:
    """Whether a path leads to an HDF5 file, whatever its suffix."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False


def stored_header(run: Path) -> "Header":
    """What a run file says of its case and its starts."""
    # Imported late: most commands do without h5py.
    from hpcgrating.runs.run_reader import RunReader

    with RunReader(run) as reader:
        return reader.header


def remark(text: str) -> None:
    """Tell the user something on standard error, where it does not mix with the result."""
    print(text, file=sys.stderr)


def _profile_treatment(case: Case) -> dict[str, dict[str, float]]:
    """The JSON's entries on how far the profile lies from the points that it was made from."""
    shape = setup_of(case).shape
    entries = {}
    if fit := shape.fit:
        entries["profile_fit"] = {"rms_error": fit.rms_error, "max_error": fit.max_error}
    if shift := shape.shift:
        entries["profile_shift"] = {"rms": shift.rms, "max": shift.largest, "ambiguity": shift.ambiguity}
    return entries


class Invocation:
    """A command's options and ranks. Its methods are collective unless they say otherwise.

    Attributes:
        options: The parsed command line.
        comm: The ranks as the public calls take them: mpi4py's communicator, or None.
        communicator: The same ranks as a `Communicator`.
        lost_output: Whether a file could not be written after the work was done.
    """

    def __init__(self, options: Namespace, comm: Any) -> None:
        self.options = options
        self.comm = comm
        self.communicator = communicator_of(comm)
        self.lost_output = False

    def _paths(self, *names: str) -> dict[str, Path]:
        """Those of some options that this command has and the user gave."""
        options = vars(self.options)
        return {name: options[name] for name in names if options.get(name)}

    def check_outputs(self, suffixes: tuple[str, ...] = (), case: Case | None = None) -> None:
        """Refuse outputs that cannot be written, or would overwrite an input or each other. For rank 0 alone.

        `suffixes` are those that --output may have. With none it is a run file, which looks after itself.
        """
        inputs = list(self._paths("source", "run", "starts_file").values())
        if case:
            inputs += input_paths(case)
        outputs = self._paths("plot", "field", "output")
        for name, path in outputs.items():
            allowed = suffixes if name == "output" else _PICTURES
            check_output(path, allowed)
            refuse_to_overwrite(path, inputs if allowed else ())
        if len({path.resolve() for path in outputs.values()}) < len(outputs):
            raise InputError(f"--{' and --'.join(outputs)} name the same file; give each its own")

    def resumes_source(self) -> bool:
        """Whether the source is a run file that is the output too. For rank 0 alone."""
        source = self.options.source
        output = self._paths("output").get("output")
        return output is not None and is_run_file(source) and output.resolve() == source.resolve()

    def read_case(self) -> Case:
        """The case of the source with the changes of --set, whose notes are printed. For rank 0 alone.

        A run file gives one of its designs, or its own case and seed if it is being resumed.
        """
        options = self.options
        changes = dict(parse_setting(setting) for setting in options.set)
        if self.resumes_source():
            header = stored_header(options.source)
            return header.case.updated({"optimizer.seed": header.seed}).updated(changes)
        if is_run_file(options.source):
            case = api.load_run(options.source, options.start).updated(changes)
        elif options.start is not None:
            raise InputError(f"--start: {options.source} is not a run file; for a campaign's size use --starts")
        else:
            case = load_case(options.source, changes)
        for note in case.notes:
            remark(note)
        if not setup_of(case).shape.given and options.command not in ("optimize", "campaign"):
            if isinstance(case.profile, FourierProfile):
                remark(f"{options.source} gives no coefficients, so the profile is a flat mirror")
            else:
                remark(f"{options.source} gives no edges, so the ridges are evenly spaced")
        return case

    def case(self, *output_suffixes: str) -> Case:
        """The case on every rank, once the outputs have been checked."""
        case = self.communicator.on_root(self.read_case)
        self.communicator.on_root(lambda: self.check_outputs(output_suffixes, case))
        return case

    def show(
        self, document: Callable[[], Any], print_text: Callable[[], None] | None = None, case: Case | None = None
    ) -> None:
        """Print a result, as JSON or as text.

        Args:
            document: Gives the dictionary that --json prints.
            print_text: Prints the result without --json; None if there is then nothing to say.
            case: If given, the JSON also tells how its profile was fitted or treated.
        """

        def show() -> None:
            with writing("standard output"):
                if self.options.json:
                    treatment = _profile_treatment(case) if case else {}
                    print(json.dumps(without_nan(document() | treatment)))
                elif print_text:
                    print_text()
                print(end="", flush=True)

        self.write(show)

    def write(self, work: Callable[[], None]) -> bool:
        """Write one output on rank 0, and give whether that worked. A failure is printed, and spares the others."""

        def attempt() -> bool:
            try:
                work()
            except WriteError as error:
                remark(f"error: {error}")
                return False
            return True

        is_written = self.communicator.on_root(attempt)
        self.lost_output |= not is_written
        return is_written

    def show_written(self, path: Path) -> None:
        """Print that a file was written."""
        self.show(lambda: {"output": str(path)}, lambda: print(f"wrote {path}"))

    def save_figure(self, path: Path, draw: Callable[[], "Figure"]) -> None:
        """Draw a figure on rank 0, and write it in the format that the path's suffix names."""

        def save() -> None:
            from hpcgrating.output import figures

            figures.save(draw(), path)

        self.write(save)
