import tempfile
from pathlib import Path

import gdstk
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg


def bars(period="1000 nm", **profile):
    profile = {"kind": "binary", "depth": "300 nm", "edges": [0.1, 0.3, 0.55, 0.8]} | profile
    return hg.Case({"grating": {"period": period}, "profile": profile, "light": {"wavelength": "600 nm"}})


def read_back(path):
    """Rows of each rectangle's left, bottom, right and top in nm, from left to right; and their layers."""
    (top,) = gdstk.read_gds(path, unit=1e-9).top_level()
    polygons = top.get_polygons()
    boxes = np.array(sorted(np.ravel(polygon.bounding_box()).tolist() for polygon in polygons))
    assert [polygon.size for polygon in polygons] == [4] * len(boxes)
    return boxes, {polygon.layer for polygon in polygons}


@given(
    st.lists(st.integers(0, 98), min_size=2, max_size=8, unique=True),
    st.floats(-1, 1),
    st.sampled_from([1000.0, 1154.7005383792516, 1e6 / 1740]),
    st.floats(1, 30),
)
def test_a_mask_reads_back_to_the_same_edges(hundredths, shift, period, periods):
    edges = np.sort(hundredths[: len(hundredths) // 2 * 2]) / 100 + shift
    width = round(period * periods, 3) + 0.001
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mask.gds"
        hg.export(bars(f"{period!r} nm", edges=edges), path, aperture=[f"{width} nm", "50 um"], layer=7)
        boxes, layers = read_back(path)
    wanted = np.clip((np.arange(-3, 33)[:, None] + edges).reshape(-1, 2) * period, 0, width)
    assert boxes[:, ::2] == pytest.approx(wanted[np.ptp(wanted, axis=1) > 5e-4], abs=5.1e-4)
    assert (boxes[:, 1::2] == pytest.approx(np.tile([0, 50_000], (len(boxes), 1)))) and layers == {7}


def test_a_wide_mask_neither_drifts_nor_overflows(folder):
    hg.export(bars("1154.7005383792516 nm", edges=[0.25, 0.5]), "wide.gds", aperture=["25 mm", "1 mm"])
    boxes, _ = read_back("wide.gds")
    assert boxes[:, 0] == pytest.approx((np.arange(21651) + 0.25) * 1154.7005383792516, abs=0.051)


@pytest.mark.parametrize("width", [100, 2.147])
def test_a_period_on_the_grid_is_a_small_file_of_arrays(folder, width):
    hg.export(bars(edges=[0.25, 0.5]), "wide.gds", aperture=[f"{width} mm", "1 mm"])
    assert Path("wide.gds").stat().st_size < 2000
    boxes, _ = read_back("wide.gds")
    assert np.abs(boxes[:, 0] - (np.arange(round(1000 * width)) + 0.25) * 1000).max() < 1e-3


def test_the_command_writes_a_design_and_a_lamellar_grating(command):
    Path("case.toml").write_text(bars(kind="lamellar", edges=None, duty_cycle=0.4).to_toml())
    command(*["export", "case.toml", "-o", "mask.gds", "--aperture", "2", "um", "1", "mm", "--grid", "1nm"])
    assert read_back("mask.gds")[0] == pytest.approx(np.array([[0, 0, 400, 1e6], [1000, 0, 1400, 1e6]]))
    assert gdstk.gds_units("mask.gds") == pytest.approx((1e-6, 1e-9))
    command(*["export", "case.toml", "-o", "mask.gds", "--aperture", "2um", "1mm", "--grid", "30nm"])
    assert "moves edges by up to" in command.stderr


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (bars(), {"aperture": None}, "needs its width"),
        (bars(), {"aperture": "1 mm"}, "needs its width"),
        (bars(), {"aperture": [1, 1]}, "needs a unit"),
        (bars(), {"aperture": ["-1 mm", "1 mm"]}, "above 0"),
        (bars(), {"aperture": ["0.5 um", "1 mm"]}, "at least one period"),
        (bars(), {"aperture": ["3 m", "1 mm"]}, "GDSII spans"),
        (bars(), {"grid": "150 nm"}, "too coarse"),
        (bars(), {"layer": 70_000}, "layer"),
        (bars("100.00001 nm"), {"aperture": ["1 m", "1 mm"]}, "a file may have"),
        (bars(kind="sinusoid", edges=None), {}, "vertical walls"),
        (bars(kind="trapezoid", edges=None, wall_angle="89 deg"), {}, "vertical walls"),
        (
            bars(
                kind="polygon",
                edges=None,
                depth=None,
                points=[[0, 0], [0, 0.2], [0.3, 0.2], [0.3, 0.1], [0.6, 0.1], [0.6, 0]],
            ),
            {},
            "one height",
        ),
        (hg.Case({"profile": {"kind": "lamellar", "depth": 0.1}, "light": {"wavenumber": 9}}), {}, "drawn to size"),
    ],
)
def test_what_is_no_mask_is_refused(folder, case, options, message):
    with pytest.raises(hg.InputError, match=message):
        hg.export(case, "mask.gds", **({"aperture": ["1 mm", "1 mm"]} | options))
    assert not list(folder.iterdir())


def test_an_array_whose_last_period_ends_beyond_the_grids_span(folder):
    hg.export(bars("100 um", edges=[0.1, 0.3]), "edge.gds", aperture=["2.14 mm", "1 mm"])
    boxes, _ = read_back("edge.gds")
    assert boxes[:, 0] == pytest.approx((np.arange(22) + 0.1) * 1e5, abs=1e-3)
