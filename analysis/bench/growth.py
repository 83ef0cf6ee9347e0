"""How the cost grows with the period and with the number of harmonics."""

import math
import time

import numpy as np

from analysis.bench import timed
from analysis.common import best_times, littrow_case, lu, table
from hpcgrating.core.timing import SECONDS


def periods() -> None:
    rows = []
    for waves in (3, 10, 30, 100, 300, 1000):
        case = littrow_case(light={"wavenumber": 2 * math.pi * waves, "angle": "10 deg"})
        runs = []
        for _ in range(5 if waves < 300 else 1):
            SECONDS.clear()
            clock = time.perf_counter()
            solution = timed.cold(case)()
            runs.append((time.perf_counter() - clock, SECONDS["assembly"], SECONDS["factorisation"]))
        rows.append([waves, solution.unknowns, solution.error_estimate, *min(runs)])
    header = ["wavelengths in a period", "unknowns", "error estimate", "whole (s)", "tables and assembly (s)", "LU (s)"]
    table("A cold `solve` to 1e-8 of the Littrow profile, at 10°", header, rows)


def harmonics() -> None:
    rows = []
    for count in (5, 10, 25, 50, 100):
        sin, cos = 0.02 * np.random.default_rng(0).uniform(-1, 1, (2, count)) / np.arange(1, count + 1) ** 2
        case = littrow_case(profile={"sin": sin, "cos": cos})
        nodes = timed.fewest_nodes(case, 1e-8, least=2 * count + 8)[0]
        work = [timed.further_profile(case, nodes, wanted) for wanted in ("value", "gradient", "hessian")]
        unit, *seconds = best_times(lu(), *work)
        rows.append([count, nodes, *(time / unit for time in seconds)])
    header = ["harmonics", "nodes", "value", "with gradient", "with Hessian"]
    table("One profile at 1e-8 with coefficients that fall as 1/l², in LU units", header, rows)


def main() -> None:
    periods()
    harmonics()
