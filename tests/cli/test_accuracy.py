"""Whatever gives an efficiency says so when it misses the tolerance."""

from pathlib import Path

import pytest

import hpcgrating as hg
from tests.support.cases import COS, SIN, littrow

COARSE = littrow(profile={"sin": SIN, "cos": COS}, solver__unknowns=32)
pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def run():
    with pytest.warns(hg.AccuracyWarning):
        assert hg.campaign(littrow(solver__unknowns=32), "run.h5", 1).statuses == {"converged": 1}
    return "run.h5"


@pytest.mark.parametrize(
    "call",
    [
        lambda run: hg.solve(COARSE),
        lambda run: hg.sweep(COARSE, angle=["1 deg"]),
        lambda run: hg.optimize(COARSE),
        lambda run: hg.campaign(littrow(solver__unknowns=32), run, 2),
        lambda run: hg.tolerance(COARSE, samples=3),
        lambda run: hg.Problem(COARSE).value(COARSE.profile.coefficients),
        lambda run: hg.Problem(COARSE).efficiencies(COARSE.profile.coefficients),
        lambda run: hg.status(run),
        lambda run: hg.merge([run], "merged.h5"),
        lambda run: hg.load_design(run),
        lambda run: hg.load_design(run, 0),
    ],
)
def test_every_call_warns_at_the_callers_line(run, call):
    with pytest.warns(hg.AccuracyWarning, match=r"above the tolerance of 1e-08: solver\.unknowns") as caught:
        call(run)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("words", ["campaign -o run.h5 --starts 3 --set solver.unknowns=32", "tolerance --samples 3"])
def test_commands_warn_and_keep_their_status(command, words):
    Path("case.toml").write_text(COARSE.updated({"solver.unknowns": 14}).to_toml())
    command(words.split()[0], "case.toml", *words.split()[1:])
    assert "above the tolerance" in command.stderr


def test_the_estimate_of_a_tolerance_study_covers_its_error():
    with pytest.warns(hg.AccuracyWarning):
        study = hg.tolerance(COARSE.updated({"solver.unknowns": 14}), samples=3)
    exact = hg.solve(COARSE.updated({"solver.unknowns": None})).reflected[1]
    assert 1e-4 < abs(study.nominal_efficiency - exact) < study.error_estimate


def test_a_resolution_that_is_fixed_but_fine_gets_no_warning():
    fine = COARSE.updated({"solver.unknowns": 96})
    assert hg.tolerance(fine, samples=3).error_estimate < 1e-8
    assert hg.campaign(fine.updated({"constraints.max_depth": 0.05}), "run.h5", 2).error_estimate < 1e-8
