"""Files in layouts that people use, with made-up numbers, for which a release gave a wrong answer or none."""

from pathlib import Path

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.chandezon import rayleigh_coefficients

HERE = Path(__file__).parent
METAL = abs((0.97 + 1.87j - 1) / (0.97 + 1.87j + 1)) ** 2


@pytest.fixture
def solve(command):
    def solved(name, *settings, status=0):
        words = [word for setting in settings for word in ("--set", setting)]
        return command("solve", HERE / name / "case.toml", "--json", *words, status=status)

    return solved


def sinusoid(depth):
    """R-1, R0 and R+1 by the C method, in the light of the scans' cases."""
    k, angle = 2 * np.pi / 0.6, np.radians(10)
    amplitudes = rayleigh_coefficients([depth / 2], [0], k, angle, "TM")[0]
    cosines = {n: np.sqrt(1 - (np.sin(angle) + 0.6 * n) ** 2) for n in (-1, 0, 1)}
    return {str(n): abs(amplitudes[n]) ** 2 * cosines[n] / cosines[0] for n in cosines}


@pytest.mark.parametrize(
    ("name", "file", "depth", "steps", "warned"),
    [
        ("dust-scan", "scan.txt", 0.15, {"dust"}, True),
        ("dust-scan", "clean.txt", 0.15, set(), False),
        ("bowed-scan", "scan.txt", 0.15, {"bow of 19.", "tilt"}, False),
        ("bowed-scan", "strong.txt", 0.015, {"bow of 19.", "tilt"}, True),
        ("short-scan", "scan.txt", 0.15, {"own period is 1.03"}, False),
    ],
)
def test_scans(solve, command, name, file, depth, steps, warned):
    found = solve(name, f"profile.file={file}", "solver.tolerance=1e-5")
    assert found["reflected"] == pytest.approx(sinusoid(depth), abs=2e-4)
    notes = " ".join(found["notes"])
    assert {step for step in ("dust", "bow of 19.", "tilt", "own period is 1.03") if step in notes} == steps
    assert "moved the profile by" in notes
    assert ("the error estimate does not cover" in command.stderr) == warned


def test_a_dense_polygon(solve):
    found = solve("dense-ggp")
    assert found["tolerance_met"]
    assert found["unknowns"] <= 2400
    assert list(found["reflected"].values()) == pytest.approx([0.22740, 0.13516, 0.47457], abs=2e-5)


@pytest.mark.parametrize(
    "words",
    [
        ["ragged-tabs"],
        ["ragged-tabs", "grating.material.file=metal.txt"],
        ["nk-in-nm"],
        ["eps-table"],
        ["nk-plus-eps"],
        ["sopra-mat"],
        ["headerless-table", "grating.material.unit=nm"],
        ["headerless-table", "grating.material.unit=nm", 'grating.material.columns=["wavelength", "n", "k"]'],
    ],
    ids=" ".join,
)
def test_optical_constants(solve, words):
    assert solve(*words)["reflected"]["0"] == pytest.approx(METAL, abs=1e-9)


@pytest.mark.parametrize(("name", "reflected"), [("magnesia", 0.07089), ("sentech", 0.37881)])
def test_mirrors(solve, name, reflected):
    assert solve(name)["reflected"]["0"] == pytest.approx(reflected, abs=5e-6)


def test_a_lost_corner_is_refused(solve, command):
    solve("lost-corner", status=2)
    assert "lost-corner.csv, line 2: x or the height is missing" in command.stderr


def test_a_table_without_a_unit_names_the_key(solve, command):
    solve("headerless-table", status=2)
    assert "grating.material.unit" in command.stderr


def test_a_database_page_whose_k_is_just_below_zero(solve):
    found = solve("negative-k-database")
    assert found["reflected"]["0"] == pytest.approx(0.1563, abs=5e-5)
    assert "taken as 0" in found["notes"][0]


@pytest.mark.parametrize("name", ["gap-row", "pcgrate-table"])
def test_measured_efficiencies(name):
    case = hg.load_case(HERE / name / "case.toml")
    listed = {
        "kind": "target",
        "order": 1,
        "wavelengths": ["500 nm", "510 nm", "520 nm"],
        "efficiency": [0.2, 0.19, 0.18],
    }
    found, expected = hg.Problem(case), hg.Problem(case.updated({"objective": listed}))
    assert found.efficiencies(found.start) == pytest.approx(expected.efficiencies(found.start), abs=1e-8)
    assert found.value(found.start) == pytest.approx(expected.value(found.start), abs=1e-8)


def test_a_ggp_file_with_a_comment_for_a_header():
    assert hg.load_case(HERE / "ggp-comment-header" / "case.toml").profile.points.tolist() == [[0, 0], [0.7, 0.2]]
