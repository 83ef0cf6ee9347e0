"""The Littrow problem: one evaluation in LU units, a sweep, and `solve` as a whole process."""

import sys
import tempfile
import time
from pathlib import Path

import hpcgrating as hg
from analysis.bench.timed import fewest_nodes, further_profile
from analysis.common import ALUMINIUM, best_times, littrow_case, lu, table, whole_process
from hpcgrating.core.memory import TABLES

WANTED = ("value", "gradient", "hessian")


def evaluations() -> None:
    metal = littrow_case(grating__material={"index": ALUMINIUM}, light__polarization="TM")
    plans = [("conductor, TE", littrow_case(), 1e-10), ("conductor, TE", littrow_case(), 1e-8)]
    plans += [("conductor, TM", littrow_case(light__polarization="TM"), 1e-8), ("aluminium, TM", metal, 1e-8)]
    sizes = [fewest_nodes(case, tolerance) for _, case, tolerance in plans]
    work = [
        further_profile(plan[1], size[0], wanted) for plan, size in zip(plans, sizes, strict=True) for wanted in WANTED
    ]
    unit, *seconds = best_times(lu(), *work, rounds=40)
    rows = [
        [name, tolerance, *size, *(time / unit for time in seconds[3 * at : 3 * at + 3])]
        for at, ((name, _, tolerance), size) in enumerate(zip(plans, sizes, strict=True))
    ]
    header = ["surface", "error at most", "nodes", "error", "value", "with gradient", "with Hessian"]
    table("One profile of the Littrow problem, table built, in LU units", header, rows)
    print(
        f"\nWith the gradient at 1e-8, aluminium in TM costs {rows[3][5] / rows[1][5]:.1f} times the conductor in TE."
    )


def sweep() -> None:
    case = hg.load_example("littrow")
    case = case.with_profile(hg.optimize(case).profile)
    seconds = []
    for _ in range(3):
        TABLES.clear()
        clock = time.perf_counter()
        result = hg.sweep(case, wavelength=["200 nm", "400 nm"], points=500)
        seconds.append(time.perf_counter() - clock)
    row = [min(seconds), len(result.anomalies), int((~result.tolerance_met).sum()), float(result.error_estimate.max())]
    header = ["seconds", "anomalies crossed", "points above 1e-8", "largest error estimate"]
    table("500 wavelengths from 200 to 400 nm on the Littrow design", header, [row])


def process() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.toml")
        path.write_text(littrow_case().to_toml())
        runs = [whole_process([sys.executable, "-m", "hpcgrating", "solve", path]) for _ in range(5)]
    table("`hpcgrating solve` as a whole process, once compiled", ["seconds", "peak MB"], [min(runs)])


def main() -> None:
    evaluations()
    sweep()
    process()
