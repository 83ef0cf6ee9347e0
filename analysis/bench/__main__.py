"""Run the benchmarks, and print their tables.

make bench                      (all of them, about half an hour)
make bench ARGS="evaluation"    (some)
"""

import argparse
import importlib

from analysis.common import RESULTS, best_times, lu
from hpcgrating.core import threads
from hpcgrating.core.jit import processor_name
from hpcgrating.runs.header import package_versions

PARTS = (
    "evaluation",
    "peers",
    "growth",
    "campaigns",
    "stacks",
    "layered",
    "gradients",
    "sweeps",
    "forecasts",
    "against_release",
)

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
parts = parser.parse_args().parts or PARTS
if unknown := set(parts) - set(PARTS):
    parser.error(f"there is no benchmark {min(unknown)}; the choices are {', '.join(PARTS)}")

RESULTS.mkdir(exist_ok=True)
with threads.at_most(1):
    print(f"{processor_name()}; {', '.join(map(' '.join, package_versions().items()))}")
    print(f"One LU unit, SciPy's LU of a 128 × 128 complex matrix, is {1e6 * best_times(lu())[0]:.0f} µs.")
    for part in parts:
        importlib.import_module(f"analysis.bench.{part}").main()
