import sys

import numpy as np
import pytest

import hpcgrating as hg
from analysis.bench import timed
from analysis.common import littrow_case
from analysis.paper.experiment import Run
from analysis.paper.targets import rates
from analysis.targets import deflector
from tests.support.processes import ROOT, run


def test_the_paper_is_redone(folder):
    output = run([sys.executable, "-m", "analysis.paper", "--starts", 2, "--output", folder]).stdout
    assert "| an ideal echelette | 92.569 | 2 |" in output
    figures = {"target-60", "target-65", "maximize-k20", "maximize-k30", "littrow", "tolerance"}
    assert {path.stem for path in folder.glob("*.pdf")} == figures


def test_the_rate_of_a_known_sequence():
    steps = np.append(np.ones(5), 0.5 ** (1.5 ** np.arange(6)))
    iterates = np.append(0, np.cumsum(steps))[:, None]
    assert rates(Run(iterates, None, "converged")) == pytest.approx(np.full(4, 1.5))


def test_the_benchmarks_time_an_evaluation_that_is_as_accurate_as_they_say():
    case = littrow_case()
    nodes, error = timed.fewest_nodes(case, 1e-10)
    assert error <= 1e-10
    assert -timed.further_profile(case, nodes, "value")() == pytest.approx(timed.reference(case)[1, False], abs=1e-10)


def test_a_deflector_of_the_manual_beats_its_record_by_both_families():
    row = next(
        line for line in (ROOT / "docs/designs.md").read_text(encoding="utf-8").splitlines() if "| 1100 | 60° |" in line
    )
    *_, record, ours, widths, _ = row.split("|")
    widths = np.array(widths.split(), float)
    edges = (np.cumsum(widths) - widths) / widths.sum()
    case = deflector.case_for(1100, 60).updated({"profile.edges": edges, "solver.tolerance": 1e-3})
    assert float(record) == deflector.RECORDS[1100, 60]
    for method in ("modal", "spectral"):
        assert 100 * hg.solve(case.updated({"solver.method": method})).transmitted[1] == pytest.approx(
            float(ours), abs=0.1
        )
