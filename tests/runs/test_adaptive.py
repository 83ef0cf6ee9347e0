"""Adaptive campaigns with named variables: what they learn, and what kills do to them."""

import random
import signal
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcgrating as hg
from tests.runs.test_crashes import DIE_IN_WRITE
from tests.support.cases import littrow
from tests.support.processes import PROGRAM, run, start, starts_done, wait_until
from tests.support.runs import results
from tests.support.variables import deflector

STARTS = 60
CASE = deflector(2, **{"light.polarization": "TE", "optimizer.max_iterations": 25})
ARGUMENTS = [
    "campaign",
    "case.toml",
    "-o",
    "run.h5",
    "--checkpoint-every",
    "0.01",
    "--strategy",
    "adaptive",
    "--starts",
    STARTS,
]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "run.h5"
    hg.campaign(CASE, path, STARTS, strategy="adaptive")
    return results(path)


@pytest.fixture(autouse=True)
def case_file(folder):
    Path("case.toml").write_text(CASE.to_toml())


def test_kills_at_random_instants_change_nothing(undisturbed):
    dice, done, begun = random.Random(0), 0, 0
    for _ in range(6):
        process = start([*PROGRAM, *ARGUMENTS])
        wait_until(lambda: starts_done("run.h5") > done + 2 or process.poll() is not None)  # noqa: B023
        time.sleep(dice.uniform(0, 0.05))
        process.kill()
        process.communicate()
        assert results("run.h5").items() <= undisturbed.items()
        done, begun = starts_done("run.h5"), begun + hg.status("run.h5").starts_in_progress
    assert begun
    run([*PROGRAM, *ARGUMENTS])
    assert results("run.h5") == undisturbed


def test_kills_inside_writes_change_nothing(undisturbed):
    for write in (3, 90, 61, 62, 63, 64):
        run([sys.executable, "-c", DIE_IN_WRITE, write, *ARGUMENTS], status=-signal.SIGKILL)
        assert not Path("run.h5").exists() or results("run.h5").items() <= undisturbed.items()
    run([*PROGRAM, *ARGUMENTS])
    assert results("run.h5") == undisturbed


def test_it_begins_as_sobol_and_then_stays_near_the_best(undisturbed):
    hg.campaign(CASE, "sobol.h5", STARTS)
    sobol = results("sobol.h5")
    learnt = [at for at in range(STARTS) if undisturbed[at]["initial"] != sobol[at]["initial"]]
    assert min(learnt) >= 8
    # Half of the later starts are learnt, by a throw of the dice for each.
    assert len(learnt) == pytest.approx((STARTS - 8) / 2, abs=1.5 * (STARTS - 8) ** 0.5)
    assert sum(row["solves"] for row in undisturbed.values()) < sum(row["solves"] for row in sobol.values())
    assert (
        max(row["efficiency"] for row in undisturbed.values()) > max(row["efficiency"] for row in sobol.values()) - 2e-3
    )


def test_abandoned_starts_are_confirmed_like_any_other(undisturbed):
    abandoned = [row for row in undisturbed.values() if row["status"] == b"abandoned"]
    assert abandoned
    for row in abandoned[:5]:
        exact = hg.solve(CASE.with_variables(row["coefficients"]).updated({"solver.tolerance": 1e-7})).transmitted[1]
        assert abs(row["efficiency"] - exact) <= row["error_estimate"] <= 1e-3


def test_the_file_names_its_variables_and_its_strategy(command):
    hg.campaign(CASE, "run.h5", 2, strategy="adaptive")
    with h5py.File("run.h5") as file:
        assert (file.attrs["format_version"], file.attrs["sampler"]) == (2, "adaptive")
        assert file["variable_names"].asstr()[:].tolist() == list(CASE.variables)
    with pytest.raises(hg.InputError, match="holds an adaptive campaign"):
        hg.campaign(CASE, "run.h5", 3)
    assert command("campaign", "run.h5", "-o", "run.h5", "--starts", "3", "--json")["starts_done"] == 3


def test_the_tasks_of_an_array_merge_and_go_on_together():
    for first in (0, 10):
        hg.campaign(CASE, f"{first}.h5", 10, first=first, strategy="adaptive")
    best = hg.merge(["0.h5", "10.h5"], "run.h5").best.efficiency
    assert hg.campaign(CASE, "run.h5", 25, strategy="adaptive").best.efficiency >= best


def test_fourier_coefficients_can_learn_too():
    case = littrow(profile__harmonics=3, solver__tolerance=1e-6)
    adaptive, sobol = (hg.campaign(case, f"{name}.h5", 40, strategy=name) for name in ("adaptive", "sobol"))
    assert adaptive.best.efficiency > sobol.best.efficiency - 1e-3
    assert not np.isnan(adaptive.efficiencies).any()


@pytest.mark.parametrize(("starts", "strategy"), [(3, "clever"), ([[0.1, 0.2, 0.5, 0.7]], "adaptive")])
def test_a_strategy_needs_a_number_of_starts(starts, strategy):
    with pytest.raises(hg.InputError, match="strategy"):
        hg.campaign(CASE, "run.h5", starts, strategy=strategy)
