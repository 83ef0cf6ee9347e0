"""Sweeps of any key, maps, adaptive sweeps, and their files."""

import csv
import dataclasses
import json
import math
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.studies import refining, sweeping

BARS = hg.Case(
    {
        "grating": {"period": "1000 nm", "material": {"index": 1.5}},
        "profile": {"kind": "lamellar", "depth": "300 nm", "duty_cycle": 0.4, "material": {"index": 2.0}},
        "underlayers": [{"repeat": 1, "films": [{"material": {"index": 2.0}, "thickness": "80 nm"}]}],
        "light": {"wavelength": "700 nm", "angle": "12 deg"},
        "solver": {"tolerance": 1e-6},
    }
)
MAP = {"profile.depth": ["100 nm", "0.5 um"], "profile.duty_cycle": [0.2, "80 %"]}


def assert_is_its_solves(swept, case):
    for place in np.ndindex(swept.absorbed.shape):
        changes = {axis.key: axis.setting(axis.values[at]) for axis, at in zip(swept.axes, place, strict=True)}
        solution = hg.solve(case.updated(changes))
        for side in ("reflected", "transmitted"):
            found = {order: values[place] for order, values in getattr(swept, side).items() if values[place]}
            assert found == pytest.approx(getattr(solution, side), abs=1e-10)


@pytest.mark.parametrize(
    ("key", "ends", "values", "unit"),
    [
        ("profile.depth", ["100 nm", "0.3 µm"], [100, 200, 300], "nm"),
        ("profile.depth", [0.1, 0.3], [0.1, 0.2, 0.3], ""),
        ("grating.period", ["0.8 um", "1200 nm"], [0.8, 1, 1.2], "um"),
        ("grating.lines_per_mm", [600, 1200], [600, 900, 1200], ""),
        ("grating.material.index", [1.4, 1.8], [1.4, 1.6, 1.8], ""),
        ("underlayers.0.films.0.thickness", [0, "100 nm"], [0, 50, 100], "nm"),
        ("underlayers.0.repeat", [0, 2], [0, 1, 2], ""),
        ("Light.Wavelength", ["1.5 eV", "0.0025 keV"], [1.5, 2, 2.5], "eV"),
        ("light.azimuth", [0, "40°"], [0, 20, 40], "deg"),
        ("light.grazing_angle", ["80 deg", "20 deg"], [80, 50, 20], "deg"),
        ("light.littrow", [-1, 1], [-1, 0, 1], ""),
    ],
)
def test_any_number_of_a_case_can_be_varied(key, ends, values, unit):
    swept = hg.sweep(BARS, vary={key: ends}, points=3)
    (axis,) = swept.axes
    assert (axis.key, axis.values.tolist(), axis.unit) == (key.lower(), values, unit)
    assert_is_its_solves(swept, BARS)


@pytest.mark.parametrize("vary", [MAP, {"light.angle": [0, "30 deg"], "profile.depth": ["100 nm", "200 nm"]}])
def test_a_map_is_its_solves(vary):
    calls = []
    swept = hg.sweep(BARS, vary=vary, points=[4, 3], progress=lambda *counts: calls.append(counts))
    assert swept.transmitted[0].shape == (4, 3)
    assert calls == [(done, 12) for done in range(1, 13)]
    assert_is_its_solves(swept, BARS)


@pytest.mark.filterwarnings("ignore:the model of roughness is out of its range")
@pytest.mark.parametrize("roughness", [None, "4 nm"])
@pytest.mark.parametrize(
    ("key", "ends"),
    [
        ("profile.material.index", [1.4, 2.2]),
        ("profile.roughness", ["2 nm", "6 nm"]),
        ("underlayers.0.films.0.thickness", ["50 nm", "100 nm"]),
        ("grating.cover", [1, 1.3]),
        ("light.wavelength", ["650 nm", "750 nm"]),
    ],
)
def test_neighbours_in_a_map_share_nothing_that_differs(key, ends, roughness):
    case = BARS.updated({"profile.material": {"index": 1.8}, "grating.roughness": roughness})
    depths = {"profile.depth": ["100 nm", "300 nm"]}
    for vary in ({key: ends} | depths, depths | {key: ends}):
        assert_is_its_solves(hg.sweep(case, vary=vary, points=2), case)


def test_anomalies_lie_in_the_unit_of_the_axis():
    normal = BARS.updated({"light.angle": 0})
    energies = hg.sweep(normal, vary={"light.wavelength": ["1 eV", "1.4 eV"]}, points=3)
    assert [(a.order, a.position) for a in energies.anomalies] == [(m, pytest.approx(1.239841984)) for m in (-1, 1)]
    assert energies.energies_ev == pytest.approx([1, 1.2, 1.4])
    periods = hg.sweep(normal, vary={"grating.period": ["600 nm", "800 nm"]}, points=2)
    assert [a.position for a in periods.anomalies] == pytest.approx([700, 700])


def test_the_thousands_of_anomalies_in_x_rays_each_lie_where_their_order_grazes():
    swept = hg.sweep(hg.load_example("soft-x-ray"), vary={"light.wavelength": ["200 eV", "500 eV"]}, points=2)
    assert len(swept.anomalies) > 700
    sine = math.sin(math.radians(88.44))
    energies = [1239.841984332 * 600e-6 * -anomaly.order / (1 + sine) for anomaly in swept.anomalies]
    assert [anomaly.position for anomaly in swept.anomalies] == pytest.approx(energies, rel=1e-11)


def test_a_map_leaves_out_what_cannot_be_built_and_keeps_the_rest(command):
    case = BARS.updated({"profile.kind": "trapezoid", "profile.depth": "100 nm", "profile.wall_angle": "60 deg"})
    case = case.updated({"solver.tolerance": 1e-3})
    with pytest.warns(hg.AccuracyWarning, match="2 of 4 points have no result.*depth = 500 nm.*walls meet"):
        swept = hg.sweep(case, vary=MAP, points=2)
    assert np.isnan(swept.transmitted[0]).tolist() == [[False, False], [True, True]]
    assert swept.tolerance_met.tolist() == [[True, True], [False, False]]
    Path("case.toml").write_text(case.to_toml())
    line = "sweep case.toml --vary profile.depth 100 nm 500 nm 2 --vary profile.duty_cycle 0.2 0.8 2"
    words = line.split()
    assert command(*words, "--json", "--figures", "--plot", "map.png", status=1)["transmitted"]["0"][1] == [None, None]
    assert "of which 2 have no result" in command(*words, status=1)
    command(*words, "-o", "map.h5", status=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"profile.dept": [0.1, 0.2]}}, 'did you mean "depth"'),
        ({"vary": {"profile.dept": [0.1, 0.2], "light.angle": [0]}}, 'did you mean "depth"'),
        ({"vary": {"wavelength": ["1 eV"]}}, r"it belongs in \[light\]"),
        ({"vary": {"light.polarization": [0, 1]}}, "light.polarization"),
        ({"vary": {"light.angle": [10, 20]}}, "needs a unit"),
        ({"vary": {"profile.depth": ["100 nm", 0.2]}}, "has no unit"),
        ({"vary": {"profile.depth": ["100 nm", "2 deg"]}}, "same kind of unit"),
        ({"vary": {"profile.depth": ["100 furlong"]}}, "unknown unit"),
        ({"vary": {"profile.depth": [math.nan]}}, "finite numbers"),
        ({"vary": {"profile.depth": "100 nm"}}, "list of values"),
        ({"vary": {"profile.duty_cycle": [0.5, 1.5]}, "points": 9}, "at profile.duty_cycle = 1.5"),
        ({"vary": {}}, "one key or two"),
        ({"vary": MAP, "points": 1000}, "a map may have 100,000"),
        ({"vary": MAP, "points": [3]}, "one for each key"),
        ({"vary": MAP, "points": 0}, "points"),
        ({"vary": MAP, "adaptive": True}, "not over a map"),
        ({"vary": MAP, "angle": [0]}, "either"),
        ({"vary": {"light.angle": [0], "LIGHT.angle": [0]}}, "varied twice"),
        ({"vary": {"light.angle": [0]}, "fixed_angle": True}, "also to be fixed"),
        ({"vary": {"underlayers.0.repeat": [1, 2]}, "adaptive": True}, "any value between"),
        ({"angle": [0, "1 deg"], "adaptive": 2.0}, "between 0 and 1"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(arguments, message):
    with pytest.raises(hg.InputError, match=message):
        hg.sweep(BARS, progress=pytest.fail, **arguments)


def test_a_missed_tolerance_is_that_of_its_own_point():
    smooth = BARS.updated({"profile.kind": "sinusoid", "profile.depth": 0.2})
    with pytest.warns(hg.AccuracyWarning, match="at 1 of 2 points .* tolerance of 1e-18"):
        hg.sweep(smooth, vary={"solver.tolerance": [1e-4, 1e-18]})


@given(st.floats(0.05, 0.95), st.floats(-7, -3))
def test_a_pole_is_found_far_below_the_step(centre, digits):
    places, width = np.linspace(0, 1, 41), 10**digits
    curve = np.exp(3j * places) * (0.3 + 0.6j * width / (places - centre + 1j * width))
    found = refining.at_poles(places, curve[:, None], np.full(41, 1e-11), [], 1e-3)
    assert np.abs(np.subtract(found, centre)).min() < width
    assert refining.at_poles(places, np.exp(3j * places)[:, None], np.full(41, 1e-11), [], 1e-3) == []


def test_an_adaptive_sweep_resolves_a_resonance_that_its_first_points_miss():
    # A weak grating on a waveguide. Without loss, and being symmetric, it reflects everything at its resonance.
    guide = {"profile.depth": "2 nm", "profile.kind": "sinusoid", "underlayers.0.films.0.thickness": "200 nm"}
    case = BARS.updated(guide | {"grating.period": "400 nm", "light.angle": 0, "solver.tolerance": 1e-9})
    plain, refined = (hg.sweep(case, wavelength=["690 nm", "790 nm"], points=21, adaptive=a) for a in (False, True))
    assert np.abs(np.diff(plain.reflected[0], 2)).max() < 2e-3
    assert plain.reflected[0].max() < 0.3
    assert refined.reflected[0].max() > 0.998
    assert set(plain.wavelengths) < set(refined.wavelengths)
    assert refined.wavelengths.size < 400
    steps = np.diff(refined.wavelengths)
    between = hg.sweep(case, wavelength=[f"{w} nm" for w in refined.wavelengths[:-1] + 0.4 * steps])
    lines = np.interp(between.wavelengths, refined.wavelengths, refined.reflected[0])
    assert np.abs(between.reflected[0] - lines).max() < 1e-3


def test_an_adaptive_sweep_has_a_point_on_each_anomaly_and_follows_its_cusp():
    case = BARS.updated(
        {"profile.kind": "sinusoid", "profile.depth": 0.3, "grating.material": "pec", "underlayers": None}
    )
    case = case.updated({"light.polarization": "TM"})
    swept = hg.sweep(case, vary={"light.wavelength": ["1.7 eV", "1.4 eV"]}, points=5, adaptive=1e-2)
    cusp = 1.239841984332 / (1 - math.sin(math.radians(12)))
    assert (np.diff(swept.positions) < 0).all()
    assert np.abs(swept.positions - cusp).min() < 1e-11
    close = cusp + np.outer([-1, 1], np.geomspace(1e-7, 0.1, 9)).ravel()
    truth = hg.sweep(case, vary={"light.wavelength": [f"{energy} eV" for energy in close]}).reflected[0]
    assert np.interp(close, swept.positions[::-1], swept.reflected[0][::-1]) == pytest.approx(truth, abs=1e-2)


def test_an_adaptive_sweep_that_runs_out_of_points_says_so(monkeypatch):
    monkeypatch.setattr(sweeping, "_LEAST_ROOM", 50)
    case = BARS.updated({"profile": {"kind": "flat"}, "solver.tolerance": 1e-12, "grating.period": "100 nm"})
    with pytest.warns(hg.AccuracyWarning, match="do not give the curves to 1e-11"):
        hg.sweep(case, angle=[0, "80 deg"], points=3, adaptive=1e-11)


def test_every_form_of_a_map_has_the_same_numbers_and_their_units(folder):
    swept = hg.sweep(BARS, vary=MAP, points=[3, 2])
    wanted = hg.solve(BARS.updated({"profile.depth": "300 nm", "profile.duty_cycle": 0.8}))
    wave = next(wave for wave in wanted.orders if (wave.order, wave.transmitted) == (-1, True))
    for name in ("map.csv", "map.json", "map.h5", "map.h5"):
        swept.save(name, figures=True)

    row = list(csv.DictReader(Path("map.csv").read_text().splitlines()))[3]
    assert (row["profile.depth (nm)"], row["profile.duty_cycle"]) == ("300.0", "0.8")
    assert float(row["T-1"]) == pytest.approx(wave.efficiency)
    assert float(row["T-1 angular_dispersion (rad/nm)"]) == pytest.approx(wave.angular_dispersion)

    document = json.loads(Path("map.json").read_text(), parse_constant=pytest.fail)
    assert document["axes"][0] == {"key": "profile.depth", "unit": "nm", "values": [100, 300, 500]}
    assert document["transmitted"]["-1"][1][1] == pytest.approx(wave.efficiency)

    dataset = swept.to_xarray()
    point = dataset.sel({"profile.depth": 300, "profile.duty_cycle": 0.8, "order": -1, "side": "transmitted"})
    assert point.transmitted.item() == pytest.approx(wave.efficiency)
    assert point.phase.sel(polarization="TE").item() % (2 * math.pi) == pytest.approx(
        np.angle(wave.amplitudes["TE"]) % (2 * math.pi)
    )
    assert (dataset["profile.depth"].units, dataset.energy.units, dataset.angle.units) == ("nm", "eV", "deg")
    assert (dataset.reflected + dataset.transmitted).sum("order").values == pytest.approx(1, abs=1e-5)

    with h5py.File("map.h5") as file:
        assert set(file) == set(dataset.variables)
        for name, array in dataset.data_vars.items():
            assert (file[name].attrs["units"], tuple(d.label for d in file[name].dims)) == (array.units, array.dims)
            np.testing.assert_array_equal(file[name].asstr()[()] if name == "method" else file[name], array)
        assert file["reflected"].dims[0][0][()].tolist() == [100, 300, 500]


def test_a_sweep_never_replaces_a_run_file(command):
    Path("case.toml").write_text(hg.load_example("littrow", {"title": "hpcgrating sweep"}).to_toml())
    command("optimize", "case.toml", "-o", "run.h5")
    before, words = Path("run.h5").read_bytes(), ["--vary", "light.wavelength", "4eV", "4.2eV", "2"]
    command("sweep", "case.toml", *words, "-o", "run.h5", status=2)
    assert "holds something other than a sweep" in command.stderr
    assert Path("run.h5").read_bytes() == before
    command("sweep", "run.h5", *words, "-o", "sweep.h5")
    swept = Path("sweep.h5").read_bytes()
    command("optimize", "case.toml", "-o", "sweep.h5", status=2)
    command("status", "sweep.h5", status=2)
    assert Path("sweep.h5").read_bytes() == swept


@pytest.mark.parametrize(
    "words",
    [
        "--vary profile.depth 0.1 0.2 many",
        "--vary profile.depth 0.1 0.2",
        "--vary profile.depth 0.1 0.2 3 --points 5",
        "--vary profile.depth 0.1 0.2 3 --vary profile.depth 0.1 0.2 3",
        "--vary profile.depth 0.1 0.2 3 --angle 0 1deg",
        "--vary profile.depth 0.1 0.2 3 -o sweep.xlsx",
    ],
)
def test_bad_options_are_refused(command, words):
    Path("case.toml").write_text(BARS.to_toml())
    command("sweep", "case.toml", *words.split(), status=2)


def test_optional_libraries_load_late_and_a_missing_one_is_named(folder):
    code = """
import sys
import hpcgrating as hg
case = hg.load_example("deflector")
swept = hg.sweep(case, vary={"profile.depth": ["300 nm"]})
print(sorted({"matplotlib", "xarray", "gdstk", "periodictable", "h5py", "IPython", "jinja2"} & set(sys.modules)))
sys.modules["xarray"] = sys.modules["gdstk"] = None
for call in (swept.to_xarray, lambda: hg.export(case, "mask.gds", aperture=["1 mm", "1 mm"])):
    try:
        call()
    except hg.GratingError as error:
        print(error)
"""
    lines = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[0] == "[]"
    assert [line.split("`")[1] for line in lines[1:]] == [
        f"python -m pip install {name}" for name in ("xarray", "gdstk")
    ]


def test_a_sweep_that_gives_a_case_its_size_has_wavelengths_in_nm():
    swept = hg.sweep(hg.load_example("maximize-k20"), vary={"grating.period": ["1000 nm", "2000 nm"]})
    assert swept.wavelength_unit == "nm"
    assert swept.wavelengths == pytest.approx([100 * math.pi, 200 * math.pi])


def test_two_spellings_of_one_key_are_not_a_map():
    keys = (f"underlayers.{entry}.films.0.thickness" for entry in ("0", "00"))
    with pytest.raises(hg.InputError, match="varied twice"):
        hg.sweep(BARS, vary=dict.fromkeys(keys, ("50 nm", "60 nm")))


def test_a_fixed_resolution_excuses_a_missed_tolerance_but_not_a_missing_point(command, folder):
    (folder / "case.toml").write_text(hg.load_example("resonant-filter").to_toml())
    command("sweep", "case.toml", "--vary", "solver.unknowns", 16, 32, 2)
    words = ["--vary", "light.wavelength", "700nm", "800nm", "2", "--vary", "light.angle", "0deg", "100deg", "3"]
    command("sweep", "case.toml", "--set", "solver.unknowns=64", *words, status=1)


def test_results_are_dataclasses_of_plain_values():
    swept = hg.sweep(BARS, wavelength=["700 nm", "710 nm"])
    plain = json.loads(json.dumps(dataclasses.asdict(swept), default=lambda array: array.tolist()))
    assert plain["wavelengths"] == pytest.approx([700, 710])
    assert dataclasses.replace(swept, notes=[]).figures(0).angle_deg == pytest.approx([12, 12])
    wave = hg.solve(BARS).orders[0]
    assert hg.DiffractedOrder(**vars(wave)) == wave
