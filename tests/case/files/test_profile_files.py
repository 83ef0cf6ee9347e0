from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from tests.support.cases import COS, SIN, efficiencies, littrow

pytestmark = pytest.mark.usefixtures("folder")
TRUE = hg.FourierProfile.from_series(SIN, COS)
PERIOD = 1667e-9


def from_text(text, name="scan.txt", **keys):
    Path(name).write_bytes(text.encode("utf-8"))
    return littrow(profile={"kind": "file", "file": name, **keys})


def lines(x, y, form="{:.9e} {:.9e}"):
    return "\n".join(form.format(*row) for row in zip(x, y, strict=True))


def scan(periods, tilt=0.0, stretch=1.0, noise=0.0, seed=0):
    x = np.arange(int(171.3 * periods)) / 171.3
    return x * PERIOD, PERIOD * (
        TRUE.height(x / stretch) + tilt * x + 3 + np.random.default_rng(seed).normal(0, noise, x.size)
    )


@given(st.floats(2.1, 12), st.floats(-0.05, 0.05), st.floats(0.97, 1.03), st.integers(0, 99))
def test_an_afm_scan_with_noise_tilt_and_a_scale_error(periods, tilt, stretch, seed):
    case = from_text(lines(*scan(periods, tilt, stretch, 3e-4, seed)), harmonics=3)
    assert case.profile.coefficients == pytest.approx(TRUE.coefficients, abs=4e-4)
    assert any("fit with 3 harmonics misses" in note for note in case.notes)


def test_a_noisy_scan_as_a_polygon():
    case = from_text(lines(*scan(5, 0.02, noise=3e-4))).updated({"solver.tolerance": 1e-3})
    assert 8 < len(case.profile.points) < 50
    assert efficiencies(case) == pytest.approx(efficiencies(littrow().with_profile(TRUE)), abs=1.5e-2)


def test_a_gwyddion_curve():
    x, y = scan(3)
    rows = lines(x * 1e6, y * 1e9, "{:.7f};{:.5f}").replace(".", ",").split("\n")
    rows[40] = rows[40].split(";")[0] + ";-"
    case = from_text("\n".join(["# Profile 1", "# x;y", "# [µm];[nm]", *rows]), harmonics=3)
    assert case.profile.coefficients == pytest.approx(TRUE.coefficients, abs=2e-5)
    assert "left out 1 rows" in case.notes[0]


def test_a_spreadsheet_with_x_descending_and_its_columns_swapped():
    case = from_text("My groove\n\nHeight (nm),X (µm)\n0,1.667\n,\n150,0.4\n0,0\n", "groove.csv")
    assert case.profile.points == pytest.approx(np.array([[0, 0], [400 / 1667, 150 / 1667]]))


@pytest.mark.parametrize("laps", [1, 2, 3])
@pytest.mark.parametrize("rounded", [1667, 1667.3, 1670])
@pytest.mark.parametrize(
    "corners",
    [
        [[0, 0], [0.25, 0], [0.25, 0.1], [0.75, 0.1], [0.75, 0]],
        [[0, 0], [1, 0.1]],
        [[0, 0], [0, 0.1]],
        [[0, 0], [0.8, 0.1]],
    ],
)
def test_corners_keep_their_walls_over_whole_periods_that_were_rounded(corners, rounded, laps):
    points = np.vstack([*(np.add(corners, [lap, 0]) for lap in range(laps)), [laps, 0]]) * [rounded, 1667]
    found = from_text("x(nm) z(nm)\n" + lines(*points.T)).profile.points
    assert (len(found), np.ptp(found[:, 1])) == pytest.approx((len(hg.PolygonProfile(corners).points), 0.1))
    assert found[found[:, 1] > 0.05] == pytest.approx(np.array([c for c in corners if c[1]]))


def test_what_is_assumed_of_a_short_list_is_said():
    notes = " ".join(from_text("0 0\n0.7 0.2\n0.8333 0").notes)
    assert "read in periods" in notes
    assert "covers 0.833 of the period" in notes


def test_an_export_with_too_few_points_says_so():
    case = littrow(profile={"sin": [0.03, 0.01, 0, 0, 0.004]})
    with pytest.warns(hg.AccuracyWarning, match="21 keep the curve"):
        hg.export(case, "out.csv", 20)
    hg.export(case, "out.csv", 21)
    assert littrow(profile={"file": "out.csv"}).profile.coefficients == pytest.approx(case.profile.coefficients)


def test_a_ggp_file():
    case = from_text("3 0 - Polygonal type\r\nPeriod: 1 PSC: 1\r\n0 0\r\n0.25 0.1\r\n1 0\r\n", "groove.GGP")
    assert case.profile.points.tolist() == [[0, 0], [0.25, 0.1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(*np.multiply(scan(3), 1e9)), "names no units"),
        ("x (nm),z\n" + lines(*np.multiply(scan(3), 1e9), "{},{}"), "profile.y_unit"),
        ("x (inch),z (nm)\n0,0\n1,1", "unknown unit 'inch'"),
        (lines(*scan(0.6)), "covers only 0.59"),
        (lines(*scan(6, stretch=1.4)), "does not repeat"),
        ("0 0\n1 0.1", "remove_tilt"),
        ("0 0 0\n0.5 1 1", "profile.columns"),
        ("0 0\n0.6 0.3\n0.6 0.1\n0.2 0.3\n1 0", "crosses"),
        ("x(nm) z(nm)\n0 0\n0 200\n2000 0", "corners over 1.19976 periods"),
        ("x(nm) z(nm)\n0 0\n0 200\n1667 0\n1667 100\n3334 0", "corners over 2 periods"),
    ],
    ids=range(10),
)
def test_what_cannot_be_known_is_asked_for(text, message):
    with pytest.raises(hg.InputError, match=message):
        from_text(text)


@pytest.mark.parametrize("suffix", [".csv", ".ggp", ".toml"])
@pytest.mark.parametrize(
    "profile",
    [
        {"sin": SIN, "cos": COS},
        {"kind": "lamellar", "depth": "90 nm"},
        {"points": [[0.2, 0.1], [0.1, 0.2], [0.7, 0.2], [0.6, 0.1]]},
    ],
)
@pytest.mark.parametrize("sized", [True, False])
def test_an_export_reads_back_to_the_same_efficiencies(suffix, profile, sized):
    case = littrow(profile=profile, solver__tolerance=1e-6)
    if not sized:
        case = case.with_profile(case.profile).updated({"grating.period": None, "light.wavenumber": 20})
    hg.export(case, f"out{suffix}")
    back = hg.load_case("out.toml") if suffix == ".toml" else case.updated({"profile": {"file": f"out{suffix}"}})
    assert efficiencies(back) == pytest.approx(efficiencies(case), abs=1e-6)


def test_an_exported_case_takes_its_files_along():
    Path("metal.csv").write_text("wavelength (nm),n,k\n200,0.12,2.3\n400,0.49,4.86\n")
    case = littrow(grating__material={"file": "metal.csv"}).with_profile(TRUE)
    Path("elsewhere").mkdir()
    hg.export(case, "elsewhere/design.toml")
    Path("metal.csv").unlink()
    assert efficiencies(hg.load_case("elsewhere/design.toml")).tolist() == efficiencies(case).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "",
        "3 0 - Polygonal type\n",
        "# ours\n3 0 - Polygonal type\nPeriod: 1.0 PSC: 1\n",
        "x y\n",
        "# x/period y/period, period (nm) = 1000\n",
        "# period (nm) depth (nm)\n",
        "% a\n% b\n",
    ],
)
def test_a_ggp_file_whatever_it_has_of_its_header(header):
    assert from_text(f"{header}0 0\n0.25 0.1\n1 0\n", "groove.ggp").profile.points.tolist() == [[0, 0], [0.25, 0.1]]


@pytest.mark.parametrize(
    "text", ["3 0 - Polygonal type\nPeriod: 2 PSC: 1\n0 0\n1 0", "1 0 - Sine type\n0 0\n1 0", "0 0\n9 1"]
)
def test_a_ggp_file_that_says_otherwise_is_refused(text):
    with pytest.raises(hg.InputError, match=r"\.ggp"):
        from_text(text, "groove.ggp")


def test_a_unit_in_a_comment_is_not_passed_over():
    assert from_text("# all in um\n0 0\n0.5 0.1667\n1 0").profile.depth == pytest.approx(0.1)
    with pytest.raises(hg.InputError, match=r"profile\.x_unit"):
        from_text("# heights are given in nm\n0 0\n0.5 0.2\n1 0")


@pytest.mark.parametrize("comment", ["# tip radius 10 nm; 50-nm gold, SI units", "# Scan rate (um/s): 2\n#\n#"])
def test_a_unit_of_something_else_is_passed_over(comment):
    assert from_text(f"{comment}\n" + lines(*scan(3)), harmonics=3).profile.depth == pytest.approx(TRUE.depth, rel=1e-4)


def test_a_drawn_tooth_of_a_few_points_stays():
    x = np.arange(31) / 30
    y = 0.05 * np.sin(2 * np.pi * x) + 0.1 * (np.abs(x - 0.5) < 0.04)
    assert np.interp(x, *from_text(lines(x, y)).profile.points.T, period=1) == pytest.approx(y, abs=1e-9)
