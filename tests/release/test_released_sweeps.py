"""Sweep files of format 1, as commit 1a3cc6e wrote them. They are never written anew."""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcgrating as hg

SWEEPS = Path(__file__).with_name("sweeps")
OPTIONS = {
    "line-1a3cc6e.h5": "--wavelength 780nm 880nm --points 11 --fixed-angle --figures",
    "map-1a3cc6e.h5": "--vary light.wavelength 1.4eV 1.6eV 3 --vary coatings.0.thickness 140nm 160nm 2",
}
# The case's tolerance is 1e-9. Weak orders magnify that in their phases, and differences do so again.
ERRORS = {"degree_of_polarization": 1e-5, "phase": 1e-5, "group_delay": 1e-3, "group_delay_dispersion": 0.1}
ERRORS["dispersion_error"] = ERRORS["group_delay_dispersion"]


def read(path):
    """With h5py alone: the attributes, and for each array its values, its unit and its dimensions' scales."""
    with h5py.File(path) as file:
        arrays = {
            name: (
                array.asstr()[()].astype(str) if array.dtype.kind == "O" else array[()],
                array.attrs["units"],
                (name,) if array.is_scale else tuple(dimension[dimension.label].name[1:] for dimension in array.dims),
            )
            for name, array in file.items()
        }
        return dict(file.attrs), arrays


def assert_holds(now, released):
    (attributes, arrays), (released_attributes, released_arrays) = now, released
    for name, (values, *labels) in released_arrays.items():
        found, *found_labels = arrays[name]
        assert (found.shape, found.dtype.kind, found_labels) == (values.shape, values.dtype.kind, labels), name
        if values.dtype.kind == "f":
            np.testing.assert_allclose(found, values, rtol=0, atol=ERRORS.get(name, 2e-9), err_msg=name)
        else:
            assert np.array_equal(found, values), name
    assert all(type(attributes[name]) is type(value) for name, value in released_attributes.items())
    assert tomllib.loads(attributes["case"]) == tomllib.loads(released_attributes["case"])
    anomalies = json.loads(released_attributes["anomalies"])
    for found, anomaly in zip(json.loads(attributes["anomalies"]), anomalies, strict=True):
        assert {key: found[key] for key in anomaly} == pytest.approx(anomaly)


@pytest.mark.parametrize("name", OPTIONS)
def test_it_opens_whole(name):
    attributes, arrays = read(SWEEPS / name)
    assert attributes["hpcgrating_sweep_format"] == 1
    assert hg.solve(hg.Case(tomllib.loads(attributes["case"]))).tolerance_met
    for values, _, scales in arrays.values():
        assert values.shape == tuple(arrays[scale][0].size for scale in scales)
    shares = arrays["reflected"][0].sum(-1) + arrays["transmitted"][0].sum(-1) + arrays["absorbed"][0]
    assert shares == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_sweep_replaces_it_with_all_that_it_held(name, command):
    released = read(shutil.copy(SWEEPS / name, "sweep.h5"))
    Path("case.toml").write_text(released[0]["case"], encoding="utf-8")
    command("sweep", "case.toml", *OPTIONS[name].split(), "-o", "sweep.h5")
    now = read("sweep.h5")
    assert (now[0]["hpcgrating_version"], now[0]["hpcgrating_sweep_format"]) == (hg.__version__, 1)
    assert_holds(now, released)


def test_xarray_gets_all_that_it_held():
    attributes, arrays = read(SWEEPS / "line-1a3cc6e.h5")
    del attributes["hpcgrating_sweep_format"]
    case = hg.Case(tomllib.loads(attributes["case"]))
    dataset = hg.sweep(case, wavelength=["780 nm", "880 nm"], points=11, fixed_angle=True).to_xarray()
    now = {name: (array.values, array.attrs["units"], array.dims) for name, array in dataset.variables.items()}
    assert_holds((dataset.attrs, now), (attributes, arrays))
