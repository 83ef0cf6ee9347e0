"""Strong and weak scaling of one Hessian evaluation: each phase's time and each rank's peak memory.

    python -m analysis.scaling --ranks 2 --unknowns 6000        (about half an hour on two cores)

Strong scaling keeps the unknowns; weak scaling keeps each rank's share of the matrix. Every rank runs one thread.
A model that is fitted to all the runs then gives a projection for up to 1024 ranks.
"""

import argparse
import functools
import json
import math
import os
import resource
import subprocess
import time
from pathlib import Path
from typing import Any

from analysis.common import RESULTS, default_launcher, launched, littrow_case, save, table
from analysis.projection import show_projection
from hpcgrating.case.case import setup_of
from hpcgrating.core import launch
from hpcgrating.core.communicator import SERIAL, Communicator, communicator_of
from hpcgrating.core.linalg.cost import Network
from hpcgrating.core.timing import SECONDS
from hpcgrating.design.evaluator import Evaluator

PHASES = ("assembly", "factorisation", "solves", "derivative integrals")
_SMALL = 128


def _peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _evaluator(
    communicator: Communicator, method: str, backend: str, unknowns: int, harmonics: int
) -> tuple[Evaluator, Any]:
    waves = {"light__wavenumber": max(unknowns / 10, 20.0), "profile__harmonics": harmonics}
    setup = setup_of(littrow_case(solver__method=method, solver__backend=backend, **waves))
    return Evaluator(setup.goal, setup.resources(communicator), setup.parameterisation), setup.series.coefficients


def _table_bytes(method: str, harmonics: int, unknowns: int) -> float:
    evaluator, x = _evaluator(SERIAL, method, "lapack", unknowns, harmonics)
    leader = evaluator.levels(x).leader
    return leader.family.table_bytes(leader.structure, leader.problem.optics, unknowns)


def measure(method: str, backend: str, unknowns: int, harmonics: int, repeats: int) -> None:
    """On every rank. The first evaluation builds the tables and is not timed; the fastest of the others counts."""
    communicator = communicator_of(launch.world())
    runs = []
    with communicator.working():
        # A small problem loads all the code, which gives a rank's idle size.
        evaluator, x = _evaluator(communicator, method, backend, _SMALL, harmonics)
        evaluator(x, _SMALL).hessian.trace()
        idle = communicator.allgather(_peak_mib())
        evaluator, x = _evaluator(communicator, method, backend, unknowns, harmonics)
        for _ in range(repeats + 1):
            SECONDS.clear()
            communicator.allgather(None)
            clock = time.perf_counter()
            point = evaluator(x, unknowns)
            trace = float(point.hessian.trace())
            point.close()
            del point
            ranks = communicator.allgather(
                {phase: SECONDS[phase] for phase in PHASES} | {"whole": time.perf_counter() - clock}
            )
            runs.append({phase: max(rank[phase] for rank in ranks) for phase in ranks[0]})
        memory = communicator.allgather(_peak_mib())
    if communicator.is_root:
        seconds = {phase: min(run[phase] for run in runs[1:]) for phase in runs[0]}
        print(json.dumps({"seconds": seconds, "peak_mib": memory, "idle_mib": idle, "hessian_trace": trace}))


def run_one(launcher: str, ranks: int, method: str, backend: str, unknowns: int, harmonics: int, repeats: int) -> Any:
    settings = [method, backend, unknowns, harmonics, repeats]
    command = launched(launcher, ranks, "-m", "analysis.scaling", "--measure", json.dumps(settings))
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=environment).stdout
    return {"method": method, "backend": backend, "ranks": ranks, "unknowns": unknowns} | json.loads(output)


def _fastest(runs: tuple[Any, ...]) -> Any:
    return runs[0] | {"seconds": {phase: min(run["seconds"][phase] for run in runs) for phase in runs[0]["seconds"]}}


def _memory(run: Any) -> tuple[int, float]:
    share = 16 * run["unknowns"] ** 2 / run["ranks"] / 2**20
    growth = max(peak - idle for peak, idle in zip(run["peak_mib"], run["idle_mib"], strict=True))
    return round(max(run["peak_mib"])), growth / share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--launcher", default=default_launcher())
    parser.add_argument("--ranks", type=int, default=2, help="the most; powers of two up to it are run")
    parser.add_argument("--unknowns", type=int, default=6000)
    parser.add_argument("--harmonics", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=2, help="evaluations in each launch")
    parser.add_argument("--rounds", type=int, default=3, help="launches of each configuration")
    parser.add_argument("--methods", nargs="+", default=["spectral", "galerkin"])
    parser.add_argument("--backend", default="petsc")
    parser.add_argument("--project", type=int, nargs="+", default=[20_000, 100_000], help="unknowns to project for")
    parser.add_argument("--latency", type=float, default=Network().latency, help="seconds a message, to project with")
    parser.add_argument("--bandwidth", type=float, default=Network().bandwidth, help="bytes a second for each rank")
    parser.add_argument("--output", type=Path, default=RESULTS)
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(*options.measure)
        return
    counts = [2**power for power in range(options.ranks.bit_length())]
    # On one rank LAPACK is the solver to beat.
    strong = [(1, "lapack", options.unknowns), *((ranks, options.backend, options.unknowns) for ranks in counts)]
    weak = [(ranks, options.backend, round(options.unknowns * math.sqrt(ranks / counts[-1]))) for ranks in counts]
    # A further size on every count of ranks tells the terms of the model apart.
    small = [(ranks, options.backend, options.unknowns // 2) for ranks in counts]
    results: dict[str, Any] = {}
    for name, plan in (("strong", strong), ("weak", weak), ("half-size", small)):
        jobs = [(ranks, method, backend, unknowns) for method in options.methods for ranks, backend, unknowns in plan]
        # The launches take turns, so that a change in the machine's speed touches all alike.
        rounds = [
            [run_one(options.launcher, *job, options.harmonics, options.repeats) for job in jobs]
            for _ in range(options.rounds)
        ]
        results[name] = [_fastest(runs) for runs in zip(*rounds, strict=True)]
        keys = ("method", "backend", "ranks", "unknowns")
        rows = ([*map(run.get, keys), *run["seconds"].values(), *_memory(run)] for run in results[name])
        header = [*keys, *PHASES, "whole", "peak MiB of a rank", "beyond idle, in shares of the matrix"]
        table(f"{name.capitalize()} scaling, seconds", header, rows)
    distributed = [run for runs in results.values() for run in runs if run["backend"] == "petsc"]
    network = Network(options.latency, options.bandwidth)
    results["projection"] = {
        method: show_projection(
            runs, options.project, network, functools.partial(_table_bytes, method, options.harmonics)
        )
        for method in options.methods
        if (runs := [run for run in distributed if run["method"] == method])
    }
    save("scaling", results, options.output)


if __name__ == "__main__":
    main()
