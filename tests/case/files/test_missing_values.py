"""What each reader does with a row that lacks a value."""

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.case.files.materials import read_material
from hpcgrating.case.files.measurements import read_measurements
from hpcgrating.case.files.starts import read_starts
from hpcgrating.model.light.outgoing import Order

CORNERS = [["0", "0"], ["0.15", "0.05"], ["0.42", "0.07"], ["0.72", "0.06"], ["0.9", "0.01"]]


def case_of(text, name="groove.csv", **tables):
    tables = tables or {"profile": {"file": name}}
    return hg.Case({**tables, "light": {"wavenumber": 10}}, files={name: text})


def table(x, y, missing=(), form="{x:.9f},NaN"):
    rows = [(form if at in missing else "{x:.9f},{y:.9f}").format(x=x[at], y=y[at]) for at in range(len(x))]
    return "\n".join(["x (period),y (period)", *rows])


def scan(count, periods=1, noise=0.0):
    x = np.arange(int(count * periods) + 1) / count
    return x, 0.05 * np.sin(2 * np.pi * x) + np.random.default_rng(0).normal(0, noise, x.size)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("row", [0, 2, 4])
@pytest.mark.parametrize("mark", ["NaN", "-", "--", "#N/A", "", "?", "#REF!"])
@pytest.mark.parametrize("columns", [[0], [1], [0, 1]], ids=str)
def test_a_lost_corner_is_refused_with_its_line(separator, row, mark, columns):
    corners = [list(corner) for corner in CORNERS]
    for column in columns:
        corners[row][column] = mark
    if not any(corners[row]):
        corners[row][0] = "-"
    text = "\n".join(map(separator.join, [["x(period)", "y(period)"], *corners]))
    with pytest.raises(hg.InputError, match=rf"groove.csv, line {row + 2}:"):
        case_of(text)


@pytest.mark.parametrize("form", ["{x:.9f},NaN", "-,{y:.9f}", "-,-"])
def test_long_lists_of_corners_need_every_one(form):
    random = np.random.default_rng(1)
    even = np.arange(60) / 60
    staircase = np.repeat(np.arange(51) / 51, 2)[1:-1], np.repeat(np.arange(50) / 500, 2)
    uneven = np.sort(random.random(300))
    lists = [(even, 0.1 * random.random(60)), staircase, (uneven, 0.1 * np.sin(np.pi * uneven)), scan(24)]
    for x, y in lists:
        with pytest.raises(hg.InputError, match="line 12: x or the height is missing"):
            case_of(table(x, y, [10], form))


def test_every_point_of_a_ggp_file_is_a_corner():
    with pytest.raises(hg.InputError, match=r"line 12: .*needs every corner"):
        case_of(table(*scan(400), [10]), "groove.ggp")


def test_a_coatings_own_profile_needs_every_corner():
    coating = {"material": {"index": 1.5}, "thickness": 0.2, "profile": {"file": "groove.csv"}}
    with pytest.raises(hg.InputError, match=r"coatings.0.profile: groove.csv, line 3"):
        case_of("0,0\n0.2,0.1\n-,-\n0.8,0", coatings=[coating])


@pytest.mark.parametrize(
    "text",
    [
        "x y\n--- ---\n0 0\n0.5 0.1\n1 0\n-------",
        "3\n0 0\n0.5 0.1\n1 0",
        "; 2024\n0 0\n\n0.5 0.1\n1 0",
        "; ours\n0;0\n;\n0.5;0.1\n1;0",
    ],
)
def test_rules_counts_and_empty_rows_are_no_lost_corners(text):
    assert case_of(text).profile.points.tolist() == [[0, 0], [0.5, 0.1]]


def test_the_shorter_of_two_curves_side_by_side():
    text = "0,0,0,0\n0.5,0.1,0.2,0.1\n1,0,0.6,0.1\n,,1,0"
    assert case_of(text, profile={"file": "groove.csv", "columns": [1, 2]}).profile.depth == 0.1


@pytest.mark.parametrize("form", ["{x:.9f},NaN", "-,{y:.9f}", "-,-"])
@pytest.mark.parametrize("noise", [0, 5e-4])
@pytest.mark.parametrize(
    ("count", "periods", "missing"),
    [
        (64, 1, [16]),
        (200, 1, [0, 17, 50, 51, 52, 140]),
        (512, 1, [*range(120, 135), 300, 512]),
        (30, 3, [7, 50]),
        (171.3, 3.4, range(190, 260)),
    ],
)
def test_a_scan_can_spare_some_samples(count, periods, missing, noise, form):
    x, y = scan(count, periods, noise)
    case = case_of(table(x, y, missing, form), profile={"file": "groove.csv", "harmonics": 1})
    assert case.profile.depth == pytest.approx(0.1, abs=4e-4)
    assert f"left out {len(missing)} rows" in " ".join(case.notes)


@pytest.mark.parametrize("form", ["{x:.9f},NaN", "-,-"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("periods", "missing", "lines"),
    [
        (1, range(30, 70), "32 to 71"),
        (1, range(160, 201), "162 to 202"),
        (1.3, range(100, 140), "102 to 141"),
        (2, [*range(30, 70), *range(230, 270)], "(32 to 71|232 to 271)"),
    ],
)
def test_a_hole_that_no_period_shows_is_refused(periods, missing, lines, direction, form):
    x, y = scan(200, periods, 2e-4)
    with pytest.raises(hg.InputError, match=f"lines {lines}: x or the height is missing"):
        case_of(table(x[::direction], y[::direction], missing, form))


def test_a_narrow_hole_is_refused_where_it_hides_a_wall():
    x = np.arange(400) / 400
    y = 0.1 * (np.abs(x - 0.5) < 0.25)
    assert case_of(table(x, y, range(195, 205))).profile.depth == pytest.approx(0.1)
    with pytest.raises(hg.InputError, match="lines 97 to 106"):
        case_of(table(x, y, range(95, 105)))


@pytest.mark.parametrize("text", ["nm,n,k\n200,1,2\nNaN,3,4\n400,1,2", "nm;n;k\n200;1;2\n;3;4\n400;1;2"])
def test_an_index_without_its_wavelength_is_refused(text):
    with pytest.raises(hg.InputError, match="line 3: the wavelength or energy is missing"):
        read_material(text, "a.csv")


@pytest.mark.parametrize("row", ["300,1,-", "-,-,-"])
def test_a_wide_gap_in_optical_constants_is_a_doubt(row):
    assert "line 3: k is missing" in read_material(f"nm,n,k\n200,1,2\n{row}\n400,1,2", "a.csv").doubts[-1]
    assert not read_material(f"nm,n,k\n295,1,2\n{row}\n305,1,2", "a.csv").doubts


def test_missing_efficiencies_are_counted():
    notes = []
    found = read_measurements("nm,order 1\n500,0.2\n510,\n520,0.3", "a.csv", 1e-6, [Order(1, False)], notes=notes)
    assert (len(found), notes) == (2, ["a.csv: left out 1 missing efficiency"])


@pytest.mark.parametrize(("text", "line"), [("1,2\n-,-\n3,4", 2), ("A1,B1\nNaN,NaN\n3,4", 2)])
def test_an_empty_start_does_not_renumber_the_others(text, line):
    with pytest.raises(hg.InputError, match=f"line {line}: a coefficient is missing"):
        read_starts(text, "a.csv", None, 1)
