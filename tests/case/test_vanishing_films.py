"""Ridges take their material from the first underlayer, and a film of thickness 0 is left out."""

import numpy as np
import pytest

import hpcgrating as hg

FILM = {"material": {"index": 2}, "thickness": "50 nm"}


def ridges(*underlayers):
    tables = {
        "grating": {"period": "1000 nm", "material": {"index": 1.5}},
        "profile": {"kind": "lamellar", "depth": "200 nm", "duty_cycle": 0.5},
        "light": {"wavelength": "700 nm", "angle": "10 deg"},
        "solver": {"tolerance": 1e-5},
    }
    return hg.Case(tables | {"underlayers": list(underlayers)})


@pytest.mark.parametrize(
    "underlayer",
    [FILM | {"thickness": 0}, {"repeat": 0, "films": [FILM]}, {"repeat": 2, "films": [FILM | {"thickness": 0}]}],
)
def test_a_case_says_that_its_ridges_have_changed_their_material(underlayer):
    case = ridges(underlayer)
    assert "the ridges are of the material of the substrate" in " ".join(case.notes)
    assert not case.updated({"profile.material": {"index": 2}}).notes


@pytest.mark.parametrize(
    ("underlayer", "vary"),
    [
        (FILM, {"underlayers.0.thickness": ["0 nm", "0.002 nm"]}),
        (FILM | {"thickness": 0}, {"underlayers.0.thickness": ["0 nm", "0.002 nm"]}),
        (FILM, {"underlayers.0.thickness": ["0 nm", "0.002 nm"], "profile.depth": ["200 nm", "200.001 nm"]}),
        ({"repeat": 1, "films": [FILM | {"thickness": "0.001 nm"}]}, {"underlayers.0.repeat": [0, 2]}),
    ],
)
def test_a_sweep_keeps_one_material(underlayer, vary):
    sweep = hg.sweep(ridges(underlayer), vary=vary, points=3)
    own = hg.solve(ridges().updated({"profile.material": {"index": 2}})).transmitted[0]
    assert own == pytest.approx(0.376, abs=1e-3)
    assert np.ravel(sweep.transmitted[0]) == pytest.approx(own, abs=5e-5)
    assert "the ridges keep the material of underlayers.0" in " ".join(sweep.notes)
