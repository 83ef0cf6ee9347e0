"""Redo the paper's experiments: print their tables, and draw their figures as PDF and PNG.

make paper                              (half a minute)
make paper ARGS="--solver galerkin"     (the paper's own discretisation; about four minutes)

Tables are over the random starts with seeds 0, 1, ...; figures show the first seeds, whatever they give.
"""

import argparse
from pathlib import Path

from analysis.common import RESULTS
from analysis.paper import littrow, maximisation, targets
from analysis.paper.experiment import Experiment
from hpcgrating.core import threads

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--solver", choices=("spectral", "galerkin"), default="spectral")
parser.add_argument("--starts", type=int, default=50, help="for each problem and method (default: 50)")
parser.add_argument("--output", type=Path, help="default: analysis/results/paper-SOLVER")
options = parser.parse_args()
if options.starts < 2:
    parser.error("--starts must be at least 2")

experiment = Experiment(options.solver, options.starts, options.output or RESULTS / f"paper-{options.solver}")
with threads.at_most(1):
    for part in (targets, maximisation, littrow):
        part.run(experiment)
print(f"\nThe figures are in {experiment.folder}.")
