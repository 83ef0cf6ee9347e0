import math
from pathlib import Path

import pytest

import hpcgrating as hg
from analysis.recover_profile import recover
from hpcgrating.files.measurements import read_measurements
from hpcgrating.scattering.outgoing import Order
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
