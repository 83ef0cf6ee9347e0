"""Ridges and inclusions that lean over several periods."""

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.random_structures import largest_difference
from tests.support.stacks import material
from tests.support.variables import differences, varying


def slanted(lean, method, **changes):
    """Half of a period of 380 nm is filled, 400 nm deep."""
    points = [[f"{x} nm", f"{y} nm"] for x, y in [(0, 0), (lean, 400), (lean + 190, 400), (190, 0)]]
    tables = {
        "grating": {"period": "380 nm", "material": {"index": 1.9}},
        "profile": {"kind": "polygon", "points": points},
        "light": {"wavelength": "530 nm"},
        "solver": {"tolerance": 1e-6, "method": method},
    }
    return hg.Case(tables).updated(changes)


@pytest.mark.parametrize("lean", [571, -1300])
def test_both_families_agree_on_a_strong_slant(lean):
    integral, modes = hg.solve(slanted(lean, "spectral")), hg.solve(slanted(lean, "fourier"))
    assert largest_difference(integral, modes) < 2e-6
    if lean == 571:
        assert integral.transmitted[-1] == pytest.approx(0.6063793, abs=1e-6)


@pytest.mark.parametrize("method", ["spectral", "fourier"])
def test_a_slanted_inclusion_equals_the_same_ridge(method):
    ridge = slanted(1300, method, **{"solver.tolerance": 1e-5})
    bar = {"material": material(1.9), "points": ridge.to_dict()["profile"]["points"]}
    inclusion = ridge.updated({"profile": {"kind": "flat"}, "inclusions": [bar]})
    assert largest_difference(hg.solve(inclusion), hg.solve(ridge)) < 2e-5


def test_a_strong_slant_has_its_gradient():
    case = varying(slanted(571, "spectral"), "profile.points", order=-1, side="transmitted")
    direction = np.random.default_rng(0).normal(size=len(case.variables))
    problem = hg.Problem(case)
    slope = problem.jacobian(list(case.variables.values()))[0] @ direction
    assert slope == pytest.approx(differences(case, direction, 2e-3)[0], abs=1e-4)


def test_an_inclusion_in_the_wrong_unit_is_refused():
    bar = {"material": material(1.5), "points": [["1 um", 0], ["6 um", 0], ["6 um", 0.4], ["1 um", 0.4]]}
    with pytest.raises(hg.InputError, match="check the unit of x"):
        slanted(571, "auto", inclusions=[bar])


def test_a_profile_in_the_wrong_unit_is_refused():
    with pytest.raises(hg.InputError, match="check the unit of x"):
        hg.PolygonProfile([[0, 0], [571, 400], [761, 400]])
