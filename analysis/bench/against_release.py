"""Bare profiles, timed in turns with release 1.0.0, which is taken from the git history.

Run as a script, this file is the worker: it times the pieces that it is asked for, with whichever hpcgrating it finds.
"""

import io
import itertools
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

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.runtime.memory import TABLES
from hpcgrating.runtime.team import ALONE

RELEASE = "6a505c1"
_ROUNDS, _SECONDS = 61, 0.01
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
    evaluator, start = Evaluator(setup.goal, setup.solver(ALONE), 2), setup.series.coefficients
    profiles = itertools.cycle([start, start * (1 + 1e-9)])
    return lambda: evaluator(next(profiles), 28).value


def pieces() -> dict[str, Callable[[], Any]]:
    littrow = hg.load_example("littrow")
    profile = {"sin": [0.03, -0.012, 0.008, 0.004, -0.003], "cos": [0.02, 0.01, -0.006, 0.002, 0.001]}
    work: dict[str, Callable[[], Any]] = {}
    for name, changes in _SURFACES.items():
        case = littrow.updated({"profile": profile} | changes)
        work[f"{name}: cold solve"] = _cold(case)
        for wanted in ("value", "gradient", "hessian"):
            work[f"{name}: {wanted} of a further profile"] = _further_profile(case, wanted)
    echelette = {"kind": "echelette", "blaze_angle": "5.2 deg"}
    for name in ("conductor, TE", "aluminium, TM"):
        case = littrow.updated({"profile": echelette, "solver.tolerance": 1e-6} | _SURFACES[name])
        work[f"{name}: cold solve of an echelette"] = _cold(case)
    work["conductor, TE: value of a further sinusoid on 28 nodes"] = _smallest_evaluation()
    return work | {"conductor, TE: a Littrow optimisation": lambda: hg.optimize(littrow)}


def _serve() -> None:
    # Both workers take the same core, since cores can differ in speed.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    work = pieces()
    for line in sys.stdin:
        piece = work[line.strip()]
        piece()
        count = max(1, int(_SECONDS / timeit.timeit(piece, number=1)))
        print(min(timeit.repeat(piece, number=1, repeat=count)), flush=True)


def _ask(worker: Any, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    # The worker must run without this project's other modules.
    from analysis.common import ROOT, table

    archive = subprocess.run(["git", "archive", RELEASE, "hpcgrating"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"\nThe comparison with the release is left out: the git history does not have {RELEASE}.")
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environments = (
            os.environ | {"PYTHONPATH": folder, "HPCGRATING_CACHE_DIR": folder},
            os.environ | {"PYTHONPATH": str(ROOT)},
        )
        workers = [subprocess.Popen([sys.executable, Path(__file__)], env=env, **pipes) for env in environments]
        rows = []
        for name in pieces():
            turns = [[_ask(worker, name) for worker in workers] for _ in range(_ROUNDS)]
            then, now = map(statistics.median, zip(*turns, strict=True))
            # The machine's speed drifts, so each turn is compared with its own neighbour.
            rows.append([name, 1e3 * then, 1e3 * now, statistics.median(new / old for old, new in turns)])
        for worker in workers:
            worker.communicate()
    table("Bare profiles against the release", ["work", "release (ms)", "now (ms)", "ratio"], rows)


if __name__ == "__main__":
    _serve()
