"""Objectives whose terms differ in kind: rough orders, and materials that change their nature with the wavelength."""

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.random_problems import solved_terms
from tests.support.stacks import film, stack
from tests.support.variables import varying


# The best grooves for these two orders are shallower than their roughness.
@pytest.mark.filterwarnings("ignore:the model of roughness")
def test_several_orders_of_a_rough_grating_are_optimised():
    objective = {"order": [0, -1], "side": ["reflected"] * 2}
    case = hg.Case(
        {"profile": {"sin": [0.1], "roughness": 0.005}, "light": {"wavelength": 0.45}, "objective": objective}
    )
    design = hg.optimize(case)
    assert design.status == "converged"
    assert design.efficiencies == pytest.approx(solved_terms(design.applied_to(case))[0], abs=1e-7)


def test_rough_orders_have_the_phases_that_each_has_alone():
    tables = {"profile": {"sin": [0.1], "roughness": 0.01}, "light": {"wavelength": 0.45, "angle": "10 deg"}}

    def value(orders):
        problem = hg.Problem(hg.Case(tables | {"objective": {"kind": "target", "order": orders, "phase": "20 deg"}}))
        return problem.value(problem.start)

    assert value([0, -1]) == pytest.approx(value(0) + value(-1), rel=1e-7)


@pytest.mark.parametrize("energies", [["40 eV", "200 eV"], ["200 eV", "40 eV"]])
def test_gold_as_a_metal_and_as_a_weak_contrast_in_one_objective(energies):
    tables = {
        "grating": {"period": "1000 nm", "material": {"formula": "Au", "density": 19.3}},
        "profile": {"kind": "echelette", "blaze_angle": "3 deg"},
        "light": {"wavelength": "40 eV", "polarization": "TM", "angle": "80 deg"},
        "objective": {"order": [0], "side": ["reflected"], "wavelengths": energies},
        "variables": {"profile.blaze_angle": ["1 deg", "5 deg"]},
        "solver": {"tolerance": 1e-3},
    }
    case = hg.Case(tables)
    design = hg.optimize(case)
    expected, error = solved_terms(design.applied_to(case))
    assert design.status == "converged"
    assert design.efficiencies == pytest.approx(expected, abs=error + design.error_estimate)


def test_a_design_knows_the_error_of_a_film_whose_kappa_is_raised():
    # Along the grooves the light has exactly the film's wavenumber.
    light = 9.0, np.arcsin(1.2 / 1.5), np.pi / 2, "TM", 1e-10
    case = stack({"sin": [0.05]}, 1.6, *light, coatings=[film(1.2, 0.4)], grating__cover=1.5)
    case = varying(case, "profile.sin")
    with pytest.warns(hg.AccuracyWarning, match="error estimate"):
        design = hg.optimize(case.updated({"optimizer.max_iterations": 1}))
    with pytest.warns(hg.AccuracyWarning, match="error estimate"):
        solution = hg.solve(design.applied_to(case))
    # A solve's estimate is that of all complex amplitudes, and a design's that of one efficiency.
    assert design.error_estimate > solution.error_estimate / 30
