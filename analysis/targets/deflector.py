"""The silicon deflector of 1DFreeFormDQN (Seo and others, 2022): its nine records, and the two strategies on it."""

import itertools
import math
import statistics
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import hpcgrating as hg
from analysis.common import RESULTS, default_launcher, launched, table

SILICON = {900: 3.634996, 1000: 3.585946, 1100: 3.551726}
# In per cent, by wavelength in nm and angle in degrees.
RECORDS = dict(
    zip(itertools.product(SILICON, (50, 60, 70)), (98.7, 99.7, 98.3, 96.9, 98.8, 94.7, 98.4, 87.1, 78.5), strict=True)
)
# No ridge or gap is narrower than the period over this.
_PIXELS = 64
_STARTS = 60
_CORES = 2
# Efficiencies in per cent that Sobol's starts reach at once, after about ten tries, and after dozens.
_AIMS = {(1000, 60): 99.3, (1100, 60): 88.4, (1100, 50): 99.35}
_SEEDS = 6
_MOST_SOLVES = 10_000


def case_for(wavelength: int, angle: int) -> hg.Case:
    period = wavelength / math.sin(math.radians(angle))
    light = {"grating.period": f"{period!r} nm", "light.wavelength": f"{wavelength} nm"}
    return hg.load_example("deflector", light | {"profile.material": {"index": SILICON[wavelength]}})


def _confirmed(case: hg.Case, design: hg.Design) -> list[str]:
    """By the modal method that designed it, and by the integral equations."""
    holding = design.applied_to(case).updated({"solver.tolerance": 1e-6})
    return [
        f"{100 * hg.solve(holding.updated({'solver.method': m})).transmitted[1]:.4f}" for m in ("modal", "spectral")
    ]


def _record(folder: Path, wavelength: int, angle: int) -> list[Any]:
    case = case_for(wavelength, angle)
    best = hg.campaign(case, folder / f"{wavelength}-{angle}.h5", _STARTS, strategy="adaptive").best
    hg.export(best.applied_to(case), RESULTS / f"deflector-{wavelength}-{angle}.toml")
    widths = " ".join(f"{width:.3f}" for width in _PIXELS * np.diff(best.x, append=best.x[0] + 1))
    return [wavelength, angle, f"{RECORDS[wavelength, angle]}", *_confirmed(case, best), widths]


def records(folder: Path) -> None:
    with ProcessPoolExecutor(_CORES) as pool:
        rows = pool.map(_record, itertools.repeat(folder), *zip(*RECORDS, strict=True))
        header = ["nm", "deg", "record (%)", "modal (%)", "integral (%)", "ridge, gap, ridge, ... in 64ths"]
        table(f"Seven ridges, {_STARTS} adaptive starts", header, rows)


def five_minutes(folder: Path) -> None:
    case = case_for(1000, 60)
    run = folder / "five-minutes.h5"
    (folder / "case.toml").write_text(case.to_toml())
    words = [
        "campaign",
        folder / "case.toml",
        "-o",
        run,
        "--starts",
        10**5,
        "--strategy",
        "adaptive",
        "--walltime",
        "5m",
    ]
    subprocess.run(launched(default_launcher(), 2, "-m", "hpcgrating", *words), capture_output=True, check=False)
    status = hg.status(run)
    row = [status.starts_done, *_confirmed(case, status.best)]
    table("Five minutes on two ranks, at 1000 nm and 60°", ["starts", "modal (%)", "integral (%)"], [row])


def _solves_needed(folder: Path, problem: tuple[int, int], strategy: str, seed: int) -> int:
    """Up to the end of the first start that reaches the aim; or all that were allowed."""
    case = case_for(*problem)
    run = folder / f"{problem}-{strategy}-{seed}.h5"
    solves = 0
    for start in itertools.count():
        hg.campaign(case, run, start + 1, strategy=strategy, seed=seed)
        design = hg.load_design(run, start)
        solves += design.solves
        if 100 * design.efficiency >= _AIMS[problem] or solves >= _MOST_SOLVES:
            break
    return solves


def strategies(folder: Path) -> None:
    with ProcessPoolExecutor(_CORES) as pool:
        waiting = {
            (problem, strategy): [
                pool.submit(_solves_needed, folder, problem, strategy, seed) for seed in range(_SEEDS)
            ]
            for problem in _AIMS
            for strategy in ("sobol", "adaptive")
        }

        def row(problem: tuple[int, int]) -> list[Any]:
            sobol, adaptive = ([job.result() for job in waiting[problem, name]] for name in ("sobol", "adaptive"))
            by_seed = [", ".join(map(str, counts)) for counts in (sobol, adaptive)]
            return [*problem, f"{_AIMS[problem]}", *by_seed, statistics.mean(adaptive) / statistics.mean(sobol)]

        header = ["nm", "deg", "aim (%)", "sobol", "adaptive", "ratio of the means"]
        table("Solves to reach an efficiency, by seed", header, map(row, _AIMS))
