import json
import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.cli.arguments import duration
from tests.support.cases import COS, SIN, littrow
from tests.support.processes import PROGRAM

CASE = littrow(profile__sin=SIN, profile__cos=COS, profile__harmonics=3)


@pytest.fixture(autouse=True)
def case_file(folder):
    Path("case.toml").write_text(CASE.to_toml())


def test_examples_are_listed_and_printed(command):
    assert {"littrow", "target-60", "target-65", "maximize-k20", "maximize-k30"} < set(
        command("example", "--json")["examples"]
    )
    assert "Littrow design" in command("example")
    Path("mine.toml").write_text(command("example", "littrow"))
    assert hg.load_case("mine.toml").to_dict() == littrow().to_dict()


def test_solve_has_the_promised_keys(command):
    found, expected = command("solve", "case.toml", "--json", "--derivatives", 2), hg.solve(CASE, 2)
    assert found["reflected"] == {str(order): value for order, value in expected.reflected.items()}
    assert (found["transmitted"], found["ranks"], found["backend"]) == ({}, 1, "lapack")
    assert (found["unknowns"], found["error_estimate"]) == (expected.unknowns, expected.error_estimate)
    assert (found["gradient"], found["hessian"]) == (expected.gradient.tolist(), expected.hessian.tolist())
    assert complex(*found["orders"][0]["amplitudes"]["TE"]) == expected.orders[0].amplitudes["TE"]
    assert command.stderr == ""


def test_set_takes_toml_or_plain_text(command):
    settings = [
        "light.angle=10 deg",
        'light.polarization="TM"',
        "grating.material={index=[1.5, 0]}",
        "profile.cos=[0.01]",
    ]
    found = command("solve", "case.toml", "--json", *(word for setting in settings for word in ("--set", setting)))
    changes = {
        "light.angle": "10 deg",
        "light.polarization": "TM",
        "grating.material.index": 1.5,
        "profile.cos": [0.01],
    }
    assert found["transmitted"]["0"] == hg.solve(CASE.updated(changes)).transmitted[0]


def test_a_run_file_stands_in_for_a_case(command):
    design = command("optimize", "case.toml", "-o", "run.h5", "--json")
    assert {"efficiency", "objective", "sin", "cos", "iterations", "status"} < set(design)
    assert command("solve", "run.h5", "--json")["reflected"]["1"] == pytest.approx(design["efficiency"], abs=1e-8)
    assert (
        command("status", "run.h5", "--json")["best"]
        == design
        == command("optimize", "case.toml", "-o", "run.h5", "--json")
    )
    command("export", "run.h5", "-o", "best.toml")
    assert hg.load_case("best.toml").profile.sin.tolist() == design["sin"]


def test_campaign_status_and_merge(command):
    found = command("campaign", "case.toml", "-o", "a.h5", "--starts", 3, "--seed", 5, "--json")
    assert (found["starts_done"], max(found["efficiencies"])) == (3, found["best"]["efficiency"])
    assert command.stderr == ""
    command("campaign", "case.toml", "-o", "b.h5", "--starts", 1, "--seed", 5, "--first", 4)
    merged = command("merge", "a.h5", "b.h5", "-o", "all.h5", "--json")
    assert merged["efficiencies"][:4] == [*found["efficiencies"], None]
    assert command("solve", "all.h5", "--start", 1, "--json")["reflected"]["1"] == pytest.approx(
        found["efficiencies"][1], abs=1e-8
    )


def test_a_sweep_to_files(command):
    words = ["sweep", "case.toml", "--wavelength", "250nm", 0.35, "um", "--points", 3]
    found = command(*words, "--json", "-o", "sweep.json")
    command(*words, "-o", "sweep.csv")
    assert json.loads(Path("sweep.json").read_text()) == found
    header = Path("sweep.csv").read_text().splitlines()[0].split(",")
    assert (
        np.loadtxt("sweep.csv", delimiter=",", skiprows=1)[:, header.index("R+1")].tolist() == found["reflected"]["1"]
    )


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["solve", "--derivatives", 2, "--set", "grating.material.index=1.5", "--field", "field.svg"], "transmitted"),
        (["optimize"], "converged after"),
        (["campaign", "-o", "run.h5", "--starts", 2], "2 of 2 starts done"),
        (["sweep", "--angle", "-10deg", "10deg", "--points", 5], "R+6 at -4.576"),
        (["tolerance", "--relative", "2%", "--absolute", "1nm", "--samples", 20], "worst found"),
    ],
)
def test_tables_and_plots(command, words, shown):
    assert shown in command(words[0], "case.toml", *words[1:], "--plot", "plot.png")
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "nowhere.toml"], "cannot read nowhere.toml"),
        (["solve", "case.toml", "--set", "nonsense"], "table.key=VALUE"),
        (["solve", "case.toml", "--set", "profile.sin=[nan]"], "finite"),
        (["solve", "case.toml", "--plot", "plot.doc"], ".png"),
        (["optimize", "case.toml", "--plot", "no/plot.png"], "does not exist"),
        (["optimize", "case.toml", "-o", "case.toml"], "not a run file"),
        (["export", "case.toml", "-o", "case.toml"], "is an input"),
        (["optimize", "case.toml", "-o", "x.png", "--plot", "x.png"], "name the same file"),
        (["campaign", "case.toml", "-o", "run.h5"], "needs --starts"),
        (["campaign", "case.toml", "-o", "run.h5", "--starts", 0], "at least one"),
        (["campaign", "case.toml", "-o", "run.h5", "--starts", 2, "--group-size", 2], "number of ranks"),
        (["campaign", "case.toml", "-o", "run.h5", "--starts", 2, "--walltime", "soon"], "45m"),
        (["campaign", "case.toml", "-o", "run.h5", "--starts", 2, "--set", "objective.order=8"], "does not propagate"),
        (["sweep", "case.toml", "--wavelength", 200, 400], "needs a unit"),
        (["tolerance", "case.toml", "--relative", 5], "5 % is 0.05"),
        (["tolerance", "case.toml", "--absolute", 2], 'as in "2nm"'),
        (["sweep", "case.toml", "--angle", "-90deg", "90deg"], "short of grazing"),
        (["status", "case.toml"], "not a run file"),
        (["example", "litrow"], 'did you mean "littrow"'),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_trace(command, words, message):
    assert command(*words, status=2) == ""
    assert message in command.stderr
    assert command.stderr.count("\n") == 1
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("case.toml", CASE.to_toml())]


def test_a_missed_tolerance_is_said_aloud(command):
    assert not command("solve", "case.toml", "--json", "--set", "solver.tolerance=1e-17")["tolerance_met"]
    assert "above the tolerance" in command.stderr
    command("solve", "case.toml", "--set", "solver.tolerance=1e-10", "--set", "solver.max_unknowns=32", status=1)
    assert "above the tolerance" in command.stderr


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5m", 90), ("2h", 7200), ("01:30", 90), ("1:00:30", 3630), ("1-00:00:01", 86401)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds


def test_progress_is_live_on_a_terminal_and_stays_out_of_the_json():
    screen, terminal = pty.openpty()
    done = subprocess.run(
        [*PROGRAM, "optimize", "case.toml", "--json"], stdout=subprocess.PIPE, stderr=terminal, check=True
    )
    assert b"step 0: efficiency" in os.read(screen, 4096)
    assert json.loads(done.stdout)["status"] == "converged"
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("words", [["export"], ["sweep", "--angle", "0deg", "1deg", "--points", 2]])
def test_the_files_that_a_case_names_are_never_overwritten(command, words):
    hg.export(CASE, "scan.csv")
    Path("case.toml").write_text(littrow(profile={"file": "scan.csv", "harmonics": 2}).to_toml())
    before = Path("scan.csv").read_bytes()
    command(words[0], "case.toml", *words[1:], "-o", "scan.csv", status=2)
    with pytest.raises(hg.InputError, match="is an input file"):
        hg.export(hg.load_case("case.toml"), "scan.csv")
    assert Path("scan.csv").read_bytes() == before


def test_a_pipe_is_not_replaced_by_a_run_file(command):
    os.mkfifo("pipe")
    command("optimize", "case.toml", "-o", "pipe", status=2)
    assert Path("pipe").is_fifo()


def test_a_run_file_extends_from_its_own_case_and_seed(command):
    command("campaign", "case.toml", "-o", "run.h5", "--starts", 2, "--seed", 5)
    found = command("campaign", "run.h5", "-o", "run.h5", "--starts", 3, "--json")
    assert found["efficiencies"] == hg.campaign(CASE, "whole.h5", 3, seed=5).efficiencies.tolist()


def test_a_list_of_starts_splits_over_jobs(command):
    starts = np.outer([1, 2, 3, 4, 40], np.full(6, 0.004))
    np.savetxt("starts.txt", starts)
    for first in (0, 3):
        command("campaign", "case.toml", "-o", "run.h5", "--starts-file", "starts.txt", "--first", first, "--starts", 2)
    assert "1 starts lie outside" in command.stderr
    assert "no result yet for the starts 2\n" in command("status", "run.h5")
    assert np.array_equal(hg.load_design("run.h5", 3).initial.coefficients, starts[3])
