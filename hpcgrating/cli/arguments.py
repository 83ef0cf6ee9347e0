"""The commands and their options."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from hpcgrating.case.files import units
from hpcgrating.errors import InputError
from hpcgrating.version import __version__

_POINTS = 101
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "min": 60, "s": 1}
# The options whose values have units.
_MEASURED = ("--wavelength", "--angle", "--vary", "--relative", "--absolute", "--angular", "--aperture", "--grid")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)
        # So that -30deg is a value, not an option.
        self._negative_number_matcher = re.compile(r"-[\d.]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def duration(text: str) -> float:
    """Seconds, from 90, 90s, 45m, 2h, 1d, or SLURM's MM:SS, HH:MM:SS and D-HH:MM:SS."""
    if simple := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(s|m|min|h|d)?", text.strip().lower()):
        return float(simple[1]) * _SECONDS[simple[2] or "s"]
    if clock := re.fullmatch(r"(?:(?:(?P<d>\d+)-)?(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+)", text.strip()):
        return float(sum(int(count) * _SECONDS[unit] for unit, count in clock.groupdict("0").items()))
    raise argparse.ArgumentTypeError(f"cannot read {text!r} as a time; write 90s, 45m, 2h or HH:MM:SS")


def with_units_joined(words: Sequence[str]) -> list[str]:
    """The command line with each unit joined to its number, so that `--wavelength 200 nm 400 nm` means what it says."""
    joined: list[str] = []
    measured = False
    for word in words:
        if word.startswith("--"):
            measured = word in _MEASURED
        if measured and joined and isinstance(quantity(joined[-1]), float) and units.canonical(word) in units.KNOWN:
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def share(text: str) -> float:
    """A fraction, from 0.05 or 5%."""
    text = text.strip()
    return float(text.removesuffix("%")) / 100 if text.endswith("%") else float(text)


def quantity(text: str) -> float | str:
    """A bare number as a float; anything else, such as 300nm, as the text that a case file would have."""
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text.strip()) else text


def varied(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of a sweep that its --vary options stand for."""
    keys = [key for key, *_ in options.vary]
    if len(keys) > 2 or len(set(keys)) < len(keys):
        raise InputError("--vary: give it once for a line, or twice with different keys for a map")
    if options.points != _POINTS:
        raise InputError("--points: each --vary has its own, as its last value")
    for key, *_, points in options.vary:
        if not points.isdecimal():
            raise InputError(f"--vary {key}: write KEY FROM TO POINTS, with a whole number of points, not {points!r}")
    return {
        "vary": {key: [quantity(start), quantity(end)] for key, start, end, _ in options.vary},
        "points": [int(points) for *_, points in options.vary],
    }


def _command(
    commands: Any, name: str, job: str, plot: str | None = None, source: bool = True
) -> argparse.ArgumentParser:
    """A command's parser. `plot` is what its --plot draws, and with `source` it reads a case."""
    sub = commands.add_parser(name, help=job, description=job)
    sub.add_argument("--json", action="store_true", help="print one JSON document")
    if source:
        sub.add_argument("source", type=Path, metavar="CASE", help="a case file, or a run file for its best design")
        sub.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="override the case")
        sub.add_argument("--start", type=int, metavar="I", help="of a run file, take start I's design")
    if plot:
        sub.add_argument("--plot", type=Path, metavar="FILE", help=f"draw {plot} (.png, .pdf or .svg)")
    return sub


def _add_dry_run(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--dry-run", action="store_true", help="only tell the unknowns, memory and rough time")
    sub.add_argument("--ranks", type=int, metavar="N", help="with --dry-run, the ranks of the job (default: 1)")


def _add_run_file(sub: argparse.ArgumentParser) -> None:
    _add_dry_run(sub)
    sub.add_argument("-o", "--output", type=Path, metavar="RUN.h5", help="checkpoint to and resume from")
    sub.add_argument(
        "--walltime", type=duration, metavar="TIME", help="stop with status 75 after 90s, 45m, 2h or HH:MM:SS"
    )
    sub.add_argument("--checkpoint-every", type=duration, default=2.0, metavar="TIME", help="default: 2s")


def _add_example(commands: Any) -> None:
    sub = _command(commands, "example", "Print a commented case file, or list the examples.", source=False)
    sub.add_argument("name", nargs="?", metavar="NAME")


def _add_solve(commands: Any) -> None:
    sub = _command(commands, "solve", "Compute the efficiencies of one grating.", "the profile and the efficiencies")
    sub.add_argument(
        "--jones", action="store_true", help="give every order its Jones matrix, solving for both TE and TM"
    )
    sub.add_argument("--figures", action="store_true", help="show each order's dispersion, free range and more")
    _add_dry_run(sub)
    sub.add_argument("--second-opinion", action="store_true", help="solve by another method too, and compare")
    sub.add_argument("--derivatives", type=int, choices=(0, 1, 2), default=0, help="1: gradient; 2: Hessian too")
    sub.add_argument("--field", type=Path, metavar="FILE", help="draw the near field (.png, .pdf or .svg)")


def _add_optimize(commands: Any) -> None:
    sub = _command(commands, "optimize", "Run one local optimisation.", "the profile, efficiencies and convergence")
    _add_run_file(sub)


def _add_campaign(commands: Any) -> None:
    sub = _command(commands, "campaign", "Optimise from many starts.", "the best designs and the spread over starts")
    _add_run_file(sub)
    sub.add_argument("--starts", type=int, metavar="N", help="how many starts; a larger N extends the file")
    sub.add_argument("--starts-file", type=Path, metavar="FILE", help="your own starts, one in each row")
    sub.add_argument("--strategy", choices=("sobol", "adaptive"), help="adaptive learns from finished starts")
    sub.add_argument("--retry", action="store_true", help="do the failed and unresolved starts again")
    sub.add_argument("--seed", type=int, metavar="S", help="default: optimizer.seed")
    sub.add_argument("--first", type=int, default=0, metavar="I", help="the first start's number, for job arrays")
    sub.add_argument("--group-size", type=int, default=1, metavar="G", help="ranks that work on one start (default: 1)")


def _add_status(commands: Any) -> None:
    sub = _command(
        commands,
        "status",
        "Show a run's progress and best designs.",
        "the best designs and the spread over starts",
        source=False,
    )
    sub.add_argument("run", type=Path, metavar="RUN.h5")
    sub.add_argument("--top", type=int, default=10, metavar="K", help="how many distinct designs (default: 10)")


def _add_merge(commands: Any) -> None:
    sub = _command(commands, "merge", "Join the run files of a job array.", source=False)
    sub.add_argument("runs", type=Path, nargs="+", metavar="RUN.h5")
    sub.add_argument("-o", "--output", type=Path, required=True, metavar="MERGED.h5")


def _add_recover(commands: Any) -> None:
    sub = _command(commands, "recover", "Copy the sound starts of a damaged run file into a new one.", source=False)
    sub.add_argument("run", type=Path, metavar="RUN.h5")
    sub.add_argument("-o", "--output", type=Path, required=True, metavar="NEW.h5")


def _add_sweep(commands: Any) -> None:
    sub = _command(
        commands, "sweep", "Compute efficiencies against wavelength, angle or any key.", "the curves or the map"
    )
    variable = sub.add_mutually_exclusive_group(required=True)
    variable.add_argument("--wavelength", type=quantity, nargs=2, metavar=("FROM", "TO"), help="as in 200nm 400nm")
    variable.add_argument("--angle", type=quantity, nargs=2, metavar=("FROM", "TO"), help="as in -30deg 30deg")
    variable.add_argument(
        "--vary",
        nargs=4,
        action="append",
        metavar=("KEY", "FROM", "TO", "POINTS"),
        help="as in light.wavelength 200eV 900eV 71; twice for a map",
    )
    sub.add_argument(
        "--points", type=int, default=_POINTS, metavar="N", help="of --wavelength or --angle (default: 101)"
    )
    sub.add_argument("--fixed-angle", action="store_true", help="hold the incidence, whatever the mount")
    sub.add_argument(
        "--adaptive",
        type=float,
        nargs="?",
        const=True,
        default=False,
        metavar="ERROR",
        help="add points at resonances and anomalies, until lines between them are this good (default: 0.001)",
    )
    sub.add_argument("--figures", action="store_true", help="add each order's dispersion, phase, delay and more")
    sub.add_argument("-o", "--output", type=Path, metavar="FILE", help="write .csv, .json or .h5")


def _add_tolerance(commands: Any) -> None:
    sub = _command(
        commands, "tolerance", "Study errors in the coefficients or variables.", "the spread and the worst case"
    )
    sub.add_argument("--relative", type=share, metavar="SHARE", help="of each variable, as in 5%% (the default)")
    sub.add_argument("--absolute", type=quantity, metavar="LENGTH", help="on each length, as in 2nm")
    sub.add_argument("--angular", type=quantity, metavar="ANGLE", help="on each angle, as in 0.5deg")
    sub.add_argument("--samples", type=int, default=1000, metavar="N", help="for Monte Carlo (default: 1000)")
    sub.add_argument("--seed", type=int, default=0, metavar="S")


def _add_export(commands: Any) -> None:
    sub = _command(commands, "export", "Write the profile as .csv, .ggp or a .gds mask, or the case as .toml.")
    sub.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    sub.add_argument("--points", type=int, metavar="N", help="of a smooth profile (default: at least 401)")
    sub.add_argument("--aperture", nargs=2, metavar=("WIDTH", "HEIGHT"), help="of a mask, as in 2mm 1mm")
    sub.add_argument("--grid", metavar="LENGTH", help="of a mask, as in 1nm (default: the finest that spans it)")
    sub.add_argument("--layer", type=int, metavar="L", help="of a mask (default: 1)")


def _add_materials(commands: Any) -> None:
    sub = _command(commands, "materials", "Search the bundled database of optical constants.", source=False)
    sub.add_argument("name", nargs="+", metavar="NAME", help="a formula, a name, a glass or an author")
    sub.add_argument("--wavelength", metavar="AT", help="only pages that cover 633nm or 500eV, with the index there")


def _add_report(commands: Any) -> None:
    sub = _command(commands, "report", "Write a self-contained HTML page on a run or a case.")
    sub.add_argument("-o", "--output", type=Path, metavar="FILE.html", help="default: beside the source")


def _add_doctor(commands: Any) -> None:
    _command(commands, "doctor", "Check MPI, PETSc, HDF5, BLAS and the rank layout.", source=False)


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line. It raises `InputError` for a wrong one."""
    top = _Parser(
        prog="hpcgrating", description="Compute and design diffraction gratings, alone or under mpiexec or srun."
    )
    top.add_argument("--version", action="version", version=f"hpcgrating {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _add_example(commands)
    _add_solve(commands)
    _add_optimize(commands)
    _add_campaign(commands)
    _add_status(commands)
    _add_merge(commands)
    _add_recover(commands)
    _add_sweep(commands)
    _add_tolerance(commands)
    _add_export(commands)
    _add_materials(commands)
    _add_report(commands)
    _add_doctor(commands)
    return top
