"""The long forms of the two property tests: is an estimate honest, and does `Problem` equal `solve`?

python -m analysis.properties estimates --count 504      (about 8 minutes on 2 cores)
python -m analysis.properties problems --count 400       (about 5 minutes)

The status is 1 if an error is above 3 times its estimate, or if a problem disagrees with its solves.
"""

import argparse
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from analysis.common import table
from tests.support.hard_structures import FAMILIES, error_and_solution, hard_structure
from tests.support.random_problems import disagreements, random_problem

_LARGEST_RATIO = 3.0


class Trial(NamedTuple):
    """One structure's true error over its estimate."""

    family: str
    seed: int
    method: str
    ratio: float


def _trial(number: int) -> Trial:
    seed, place = divmod(number, len(FAMILIES))
    family = list(FAMILIES)[place]
    error, solution = error_and_solution(hard_structure(family, seed))
    trial = Trial(family, seed, solution.method, error / solution.error_estimate)
    if trial.ratio > 1:
        print(trial, flush=True)
    return trial


def _disagreements(seed: int) -> dict[str, float]:
    found = disagreements(random_problem(seed), seed)
    if not all(share <= 1 for share in found.values()):
        print(f"seed {seed}: {found}", flush=True)
    return found


def _on_all_cores(function: Callable[[int], Any], numbers: Iterable[int]) -> list[Any]:
    # New processes read these, and so keep to one core each.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, numbers))


def estimates(numbers: range) -> bool:
    trials = _on_all_cores(_trial, numbers)
    groups = {name: [t.ratio for t in trials if name == t.family] for name in FAMILIES}
    groups |= {
        f'"{name}"': [t.ratio for t in trials if name == t.method] for name in sorted({t.method for t in trials})
    }
    groups["all"] = [trial.ratio for trial in trials]
    rows = [
        [name, len(ratios), float(np.median(ratios)), max(ratios), sum(ratio > 1 for ratio in ratios)]
        for name, ratios in groups.items()
        if ratios
    ]
    table("The true error over the estimate", ["family or method", "structures", "median", "largest", "above 1"], rows)
    return all(trial.ratio <= _LARGEST_RATIO for trial in trials)


def problems(numbers: range) -> bool:
    found = _on_all_cores(_disagreements, numbers)
    largest = {name: float(np.max([each[name] for each in found])) for name in found[0]}
    table(f"{len(found)} problems against solves", ["quantity", "largest share of the allowed error"], largest.items())
    return all(share <= 1 for share in largest.values())


def main() -> None:
    tests = {"estimates": estimates, "problems": problems}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("test", choices=tests)
    parser.add_argument("--count", type=int, default=504, help="how many random cases to try")
    parser.add_argument("--first", type=int, default=0, help="the number of the first")
    arguments = parser.parse_args()
    sys.exit(not tests[arguments.test](range(arguments.first, arguments.first + arguments.count)))


if __name__ == "__main__":
    main()
