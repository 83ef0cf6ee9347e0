"""Work that a release could do too, timed in turns with it. The release comes from the git history.

Run as a script, this file is the worker: it times the pieces that it is asked for, with whichever hpcgrating it finds.
"""

import compileall
import io
import itertools
import math
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.design.evaluator import Evaluator

# The worker runs on the releases too, whose modules lie elsewhere. Theirs are tried first, since an editable
# installation would lend them today's.
try:
    from hpcgrating.runtime.memory import TABLES
    from hpcgrating.scattering.solver import Solver as Resources
except ImportError:
    from hpcgrating.core.memory import TABLES
    from hpcgrating.solvers.settings import Resources

RELEASE = "1a3cc6e"
_ROUNDS = 61
_LONG_ROUNDS = 5
_BATCH_ROUNDS = 9
_SECONDS = 0.01
# A piece that takes longer than compiling does is timed at its first call.
_LONG_SECONDS = 30.0
_PROFILE = {"sin": [0.03, -0.012, 0.008, 0.004, -0.003], "cos": [0.02, 0.01, -0.006, 0.002, 0.001]}
_SURFACES = {
    "conductor, TE": {},
    "conductor, TM": {"light.polarization": "TM"},
    "glass, TE": {"grating.material": {"index": 1.5}},
    "aluminium, TM": {"grating.material": {"index": [0.28, 3.61]}, "light.polarization": "TM"},
}


def _cold(case: hg.Case) -> Callable[[], Any]:
    return lambda: (TABLES.clear(), hg.solve(case))


def _further_profile(case: hg.Case, wanted: str) -> Callable[[], Any]:
    problem = hg.Problem(case)
    profiles = itertools.cycle([problem.start, problem.start * (1 + 1e-9)])
    return lambda: getattr(problem, wanted)(next(profiles))


def _smallest_evaluation() -> Callable[[], Any]:
    """As an optimiser calls for it, where Python's share of the time is at its largest."""
    tables = {"profile": {"kind": "sinusoid", "depth": 0.15}, "light": {"wavenumber": 30, "angle": "30 deg"}}
    setup = setup_of(hg.Case(tables | {"objective": {"order": -1}}))
    variables = getattr(setup, "parameterisation", None) or setup.space
    evaluator = Evaluator(setup.goal, Resources(setup.solver_settings), variables)
    start = setup.series.coefficients
    profiles = itertools.cycle([start, start * (1 + 1e-9)])
    return lambda: evaluator(next(profiles), 28).value


def pieces() -> dict[str, Callable[[], Any]]:
    littrow = hg.load_example("littrow")
    work: dict[str, Callable[[], Any]] = {}
    for name, changes in _SURFACES.items():
        case = littrow.updated({"profile": _PROFILE} | changes)
        work[f"{name}: cold solve"] = _cold(case)
        for wanted in ("value", "gradient", "hessian"):
            work[f"{name}: {wanted} of a further profile"] = _further_profile(case, wanted)
    echelette = {"kind": "echelette", "blaze_angle": "5.2 deg"}
    for name in ("conductor, TE", "aluminium, TM"):
        case = littrow.updated({"profile": echelette, "solver.tolerance": 1e-6} | _SURFACES[name])
        work[f"{name}: cold solve of an echelette"] = _cold(case)
    work["conductor, TE: value of a further sinusoid on 28 nodes"] = _smallest_evaluation()
    work["conductor, TE: a Littrow optimisation"] = lambda: hg.optimize(littrow)
    aluminium = hg.load_example("aluminium")
    work["the example aluminium: cold solve"] = _cold(aluminium)
    work["the same with the Littrow profile"] = _cold(aluminium.updated({"profile": _PROFILE}))
    return work


def _command(*words: str) -> Callable[[], Any]:
    # Without -P, both sides would import the release, which is unpacked in the working folder.
    command = [sys.executable, "-P", "-m", "hpcgrating", *words]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def _band_design() -> str:
    """The release is asked first, so both report on the design that it finds."""
    if not Path("band.h5").exists():
        hg.optimize(hg.load_example("band"), "band.h5")
    return "band.h5"


def long_pieces() -> dict[str, Callable[[], Any]]:
    aluminium = Path(hg.__file__).with_name("examples") / "aluminium.toml"
    wide = hg.Case({"profile": _PROFILE, "light": {"wavenumber": 2 * math.pi * 1000, "angle": "10 deg"}})
    return {
        "`solve` of the example aluminium, as a whole process": _command("solve", str(aluminium)),
        "`report` on a band design, as a whole process": lambda: _command("report", _band_design())(),
        "a period of 1000 wavelengths at 1e-8": _cold(wide),
    }


def _sampled(points: int) -> dict[str, Any]:
    x = np.linspace(0, 1, points, endpoint=False)
    heights = 0.05 * np.sin(2 * np.pi * x) + 0.01 * np.cos(4 * np.pi * x)
    return {"kind": "polygon", "points": np.column_stack([x, heights]).tolist()}


def polygons() -> dict[str, Callable[[], Any]]:
    """All in TM. Each solve gets a new case, since the release keeps a case's panels."""
    aluminium = [0.97, 6.4]
    gold = [0.16, 5.08]
    littrow = {"wavelength": 0.6, "littrow": -1}
    trapezoid = {"kind": "trapezoid", "depth": 0.3, "duty_cycle": 0.4, "wall_angle": "78 deg"}
    rows = {
        "aluminium echelette at 1e-4": (aluminium, {"kind": "echelette", "blaze_angle": "17 deg"}, littrow, 1e-4),
        "gold trapezoid at 1e-6": (gold, trapezoid, {"wavelength": 1.184, "angle": "53 deg"}, 1e-6),
        "aluminium, a curve as 200 points, at 1e-6": (aluminium, _sampled(200), littrow, 1e-6),
        "glass, 15 periods deep, at 1e-6": (
            1.45,
            {"kind": "lamellar", "depth": 15},
            littrow | {"wavelength": 1.33},
            1e-6,
        ),
    }

    def solver(index: Any, profile: dict[str, Any], light: dict[str, Any], tolerance: float) -> Callable[[], Any]:
        tables = {"grating": {"material": {"index": index}}, "profile": profile, "solver": {"tolerance": tolerance}}
        return lambda: _cold(hg.Case(tables | {"light": light | {"polarization": "TM"}}))()

    dense = Path(__file__).parents[2] / "tests/faults/dense-ggp/case.toml"
    return {name: solver(*row) for name, row in rows.items()} | {
        "a curve as 400 points, at 1e-8": lambda: _cold(hg.load_case(dense))()
    }


def batches() -> dict[str, Callable[[], Any]]:
    """Many small problems at once. The lamellar grating is of glass, with a period of 1 µm, in TE at 20° and 1e-4."""
    bars = hg.Case(
        {
            "grating": {"period": "1000 nm", "material": {"index": 1.45}},
            "profile": {"kind": "lamellar", "depth": "500 nm"},
            "light": {"wavelength": "800 nm", "angle": "20 deg"},
            "solver": {"tolerance": 1e-4},
        }
    )
    sizes = {"profile.depth": ["100 nm", "2000 nm"], "profile.duty_cycle": [0.1, 0.9]}
    colours = ["600 nm", "1000 nm"]
    band = {"order": -1, "side": "transmitted", "wavelengths": [f"{nm} nm" for nm in np.linspace(700, 900, 60)]}
    design = bars.updated({"variables": sizes, "objective": band})
    smooth = hg.Case({"profile": {"kind": "sinusoid", "depth": 0.3}, "light": {"wavelength": 0.6, "angle": "20 deg"}})

    def sweep(case: hg.Case, **axes: Any) -> Callable[[], Any]:
        return lambda: (TABLES.clear(), hg.sweep(case, **axes))

    return {
        "lamellar: a 30 × 30 map of depth and duty cycle": sweep(bars, vary=sizes, points=30),
        "lamellar: a 30 × 30 map of depth and wavelength": sweep(
            bars, vary={"profile.depth": sizes["profile.depth"], "light.wavelength": colours}, points=30
        ),
        "lamellar: a spectrum of 600 points": sweep(bars, wavelength=colours, points=600),
        "lamellar: a value with its gradient over 60 wavelengths": _further_profile(design, "gradient"),
        "lamellar: one cold solve": _cold(bars),
        "lamellar: one gradient": _further_profile(design.updated({"objective.wavelengths": None}), "gradient"),
        "a smooth conductor: a spectrum of 200 points": sweep(smooth, wavelength=[0.4, 0.8], points=200),
    }


def _serve() -> None:
    # Both workers take the same core, since cores can differ in speed.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    work = pieces() | long_pieces() | polygons() | batches()
    warm = set()
    for line in sys.stdin:
        piece = work[line.strip()]
        seconds = timeit.timeit(piece, number=1)
        if piece not in warm and seconds < _LONG_SECONDS:
            seconds = timeit.timeit(piece, number=1)
        warm.add(piece)
        repeats = timeit.repeat(piece, number=1, repeat=int(_SECONDS / seconds))
        print(min([seconds, *repeats]), flush=True)


def _ask(worker: Any, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def compare(title: str, names: list[str], rounds: int) -> None:
    # The worker must run without this project's other modules.
    from analysis.common import ROOT, table

    archive = subprocess.run(["git", "archive", RELEASE, "hpcgrating"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"\nThe comparison with the release is left out: the git history does not have {RELEASE}.")
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        # An installed package has its bytecode, and this is timed with its imports.
        for package in (Path(folder), ROOT / "hpcgrating"):
            compileall.compile_dir(package, quiet=1)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
        environments = (
            os.environ | {"PYTHONPATH": folder, "HPCGRATING_CACHE_DIR": folder},
            os.environ | {"PYTHONPATH": str(ROOT)},
        )
        workers = [
            subprocess.Popen([sys.executable, Path(__file__).resolve()], env=env, **pipes) for env in environments
        ]
        rows = []
        for name in names:
            turns = [[_ask(worker, name) for worker in workers] for _ in range(rounds)]
            then, now = map(statistics.median, zip(*turns, strict=True))
            # The machine's speed drifts, so each turn is compared with its own neighbour.
            rows.append([name, 1e3 * then, 1e3 * now, statistics.median(old / new for old, new in turns)])
        for worker in workers:
            worker.communicate()
    table(title, ["work", "release (ms)", "now (ms)", "times as fast"], rows)


def main() -> None:
    compare("Bare profiles against the release", list(pieces()), _ROUNDS)
    compare("Batches against the release", list(batches()), _BATCH_ROUNDS)
    compare("Longer work against the release", list(long_pieces()), _LONG_ROUNDS)


if __name__ == "__main__":
    _serve()
