import math
from pathlib import Path

import pytest

import hpcgrating as hg
from analysis.recover_profile import recover
from hpcgrating.case.files.measurements import read_measurements
from hpcgrating.model.light.outgoing import Order
from tests.support.cases import COS, SIN, littrow


def read(text, *orders):
    return [tuple(point[:4]) for point in read_measurements(text, "m.csv", 1e-6, [Order(n) for n in orders])]


@pytest.mark.parametrize(
    "text",
    [
        "wavelength (nm),efficiency\n500,0.25\n250,0.5",
        "Run 4\nλ [µm];Efficiency (%)\n0,5;25\n0,25;50",
        "Energy (eV)\tR-1\tR+1\n2.479683969\t0.9\t0.25\n4.959367937\t0.1\t0.5",
        "wavelength (Å),order 1 (%),order 0 (%)\n5000,25,1\n4000,,2\n2500,50,3",
        "nm,order 1\n---,---\n500,0.25\nNaN,NaN\n-\n250,0.5\n--,--",
        "nm\torder 0\torder 1\n500\t0.1\t\t0.25\n250\t0.1\t0.5",
        "# wavelengths in nm, efficiencies in %\nwavelength,order 1\n500,25\n250,50",
        '"A solver"\t\t\t\nSolved at\t1/1/2026\t00:00:00\t\n\tScan Step\t"Eff.TE(-1,R)"\t"Eff.TE(1,R)"\n'
        '" Wav., nm"\t500\t0.1\t0.25\n" Wav., nm"\t250\t0.1\t0.5',
        "# accurate to a few percent\n# humidity in %\n# uncertainty (%): 2\nwavelength (nm),order 1\n500,.25\n250,.5",
        '\tScan Step\tEff.TE(1,R)\n" Wav., A"\t5000\t0.25\n" Wav., A"\t2500\t0.5',
        "nm,TM,TE\n500,0.9,0.25\n250,0.9,0.5",
    ],
)
def test_curves_however_they_are_written(text):
    assert read(text, 1) == [(pytest.approx(0.5), None, Order(1), 0.25), (pytest.approx(0.25), None, Order(1), 0.5)]


@pytest.mark.parametrize("form", ["{:+d} order", "Eff({:+d})", "η{:+d}", "DE {:+d} TE", "eta_{}", "{}st at 20 deg (-)"])
def test_columns_go_by_the_order_in_their_label(form):
    text = f"wavelength (nm),{form.format(1)},{form.format(-1)}\n500,0.1,0.2\n250,0.3,0.4"
    assert [point[2:] for point in read(text, -1, 1)[:2]] == [(Order(-1), 0.2), (Order(1), 0.1)]


def test_several_orders_are_never_told_apart_by_position():
    with pytest.raises(hg.InputError, match="0 columns for order -1"):
        read("nm,left,right\n500,0.1,0.2\n250,0.3,0.4", -1, 1)


@pytest.mark.parametrize(("unit", "value"), [("°", 30), ("mrad", 1e3 * math.pi / 6)])
def test_angles(unit, value):
    assert read(f"angle ({unit}),eff\n{value},0.1\n0,0.2", 0)[0][:2] == (None, pytest.approx(math.pi / 6))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle,e\n1,0.1\n2,0.2", "their units"),
        ("nm,e\n300,45\n310,50", "per cent"),
        ("nm,order 2\n300,0.1\n310,0.2", "0 columns for order 1"),
        ("nm,a,b\n300,0.1,0\n310,0.2,0", "order 1"),
        ("nm,0 order\n300,0.1\n310,0.2", "0 columns for order 1"),
        ("nm,T+1\n300,0.1\n310,0.2", "0 columns for order 1"),
        ("nm,order 1 TM\n300,0.1\n310,0.2", "polarization is TE"),
        ("nm,loss (dB)\n300,0.1\n310,0.2", "share of the incident power"),
        ("nm,relative efficiency\n300,0.1\n310,0.2", "share of the incident power"),
        ('\tScan Step\tEff.TE(1,R)\n"Az. ang., deg"\t3\t0.1\n"Az. ang., deg"\t4\t0.2', "that of incidence"),
        ("500 0.1\n600 0.2", r"objective\.measured = \{file"),
        ("diffraction angle (deg),order 1\n3,0.1\n4,0.2", "that of incidence"),
    ],
)
def test_unclear_curves_are_refused(text, message):
    with pytest.raises(hg.InputError, match=message):
        read(text, 1)


def test_a_sweep_reads_back_as_a_curve_that_its_profile_fits(folder):
    case = littrow(profile__sin=SIN, profile__cos=COS)
    Path("sweep.csv").write_text(hg.sweep(case, wavelength=["280 nm", "320 nm"], points=3).to_csv())
    problem = hg.Problem(case.updated({"objective": {"kind": "target", "order": [1, -2], "measured": "sweep.csv"}}))
    assert problem.efficiencies(problem.start).size == 6
    assert problem.value(problem.start) < 1e-15


def test_a_profile_is_recovered_from_simulated_noisy_efficiencies(folder):
    assert recover(folder) < 1.0


def test_grazing_angles_are_not_taken_from_the_normal():
    assert read("grazing angle (deg),eff\n2,0.1\n3,0.2", 0)[0][1] == pytest.approx(math.radians(88))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("280 0.25\n320 0.5", {"unit": "nm"}),
        ("9 0.28 25\n9 0.32 50", {"unit": "um", "columns": ["order 0 (%)", "wavelength", "order 1 (%)"]}),
        ("a;b;c\n280;0,1;0,25\n320;0,1;0,5", {"columns": ["wavelength (nm)", -1, 1]}),
    ],
)
def test_the_case_says_what_the_file_does_not_and_an_export_keeps_that(folder, text, keys):
    Path("m.txt").write_text(text)
    case = littrow(
        profile={"sin": SIN}, objective={"kind": "target", "order": 1, "measured": {"file": "m.txt", **keys}}
    )
    Path("elsewhere").mkdir()
    hg.export(case, "elsewhere/case.toml")
    problem = hg.Problem(hg.load_case("elsewhere/case.toml"))
    true = hg.sweep(case, wavelength=["280 nm", "320 nm"]).reflected[1]
    assert problem.value(problem.start) == pytest.approx(((true - [0.25, 0.5]) ** 2).sum(), abs=1e-7)
