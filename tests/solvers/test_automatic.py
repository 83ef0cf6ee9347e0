import math
from dataclasses import replace
from pathlib import Path

import pytest

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.solvers.choice import first_choice
from hpcgrating.solvers.opinion import with_second_opinion
from tests.support.cases import ALUMINIUM
from tests.support.random_structures import largest_difference
from tests.support.stacks import film, stack

LAMELLAR, WAVY = {"kind": "lamellar", "depth": 0.4}, {"sin": [0.05]}
ECHELETTE = {"kind": "echelette", "blaze_angle": "20 deg"}


def auto(profile, substrate=1.5, tolerance=1e-5, **more):
    return stack(profile, substrate, tolerance=tolerance, solver__method=None, **more)


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (auto(LAMELLAR), "modal"),
        (auto(LAMELLAR, polarization="unpolarized", azimuth=0.5), "modal"),
        (auto(LAMELLAR, None), "spectral"),
        (auto(WAVY), "spectral"),
        (auto(ECHELETTE, ALUMINIUM, polarization="TM"), "spectral"),
        (auto(LAMELLAR, tolerance=0.1, solver__unknowns=300), "spectral"),
        (hg.load_example("soft-x-ray"), "fourier"),
        (hg.load_example("soft-x-ray", {"profile": {"kind": "lamellar", "depth": "10 nm"}}), "fourier"),
    ],
)
def test_which_method_runs(case, method):
    assert hg.solve(case).to_dict()["method"] == method


def test_a_method_that_does_not_converge_gives_way():
    """Near ε = -4 the corners of a metal are too sharp for the polynomials."""
    case = auto(LAMELLAR, 0.1 + 2j, 1e-4, polarization="TM", k=5.0)
    setup = setup_of(case)
    first = first_choice(setup.resources(SERIAL), setup.structure, setup.lighting.nominal.parts[0].problem)
    solution = hg.solve(case)
    assert (first.name, solution.method, solution.tolerance_met) == ("modal", "spectral", True)


@pytest.mark.parametrize(
    ("case", "method", "words"),
    [
        (auto(ECHELETTE), "modal", "level or vertical"),
        (auto({"kind": "flat"}), "modal", "needs a wall"),
        (auto(LAMELLAR, None), "modal", "perfect conductor"),
        (auto(ECHELETTE, polarization="TM"), "fourier", "permittivities differ"),
        (auto(LAMELLAR), "curvilinear", "walls steeper"),
        (auto(WAVY, underlayers=[film(2, 0.1)]), "curvilinear", "cut into the substrate"),
        (auto(LAMELLAR, solver__backend="petsc"), "modal", "PETSc"),
    ],
)
def test_a_named_method_refuses_what_it_does_not_cover(case, method, words):
    with pytest.raises(hg.InputError, match=words):
        hg.solve(case.updated({"solver.method": method}))


def test_only_the_integral_method_designs_without_named_variables():
    case = hg.load_example("littrow", {"solver.method": "curvilinear"})
    for call in (hg.optimize, lambda case: hg.solve(case, 1)):
        with pytest.raises(hg.InputError, match=r"only in the variables that a \[variables\] table names"):
            call(case)


def test_a_run_with_the_method_named_resumes_under_the_default(folder):
    case = hg.load_example("littrow")
    hg.campaign(case.updated({"solver.method": "spectral"}), "run.h5", starts=1)
    assert hg.campaign(case, "run.h5", starts=2).starts_done == 2


def test_the_default_tolerance_is_looser_only_on_corners_in_x_rays():
    beamline = hg.load_example("soft-x-ray", {"solver.tolerance": None})
    tolerances = [
        setup_of(beamline.updated(changes)).solver_settings.tolerance
        for changes in (
            {},
            {"solver.method": "spectral"},
            {"profile": {"kind": "sinusoid", "depth": "10 nm"}},
            {"light.wavelength": "500 nm"},
            {"grating.material": {"index": 1.1}},
            {"light.wavelength": "100 eV"},
        )
    ]
    assert tolerances == [1e-4, 1e-8, 1e-8, 1e-8, 1e-8, 1e-4]


def test_the_usual_tolerance_is_still_met_in_the_euv_where_that_is_quick():
    case = auto(ECHELETTE, 0.92 + 0.006j, None, k=60.0)
    assert hg.solve(case).error_estimate < 1e-8 < setup_of(case).solver_settings.tolerance


def test_walls_in_x_rays_bound_the_tolerance_and_the_warning_has_a_remedy():
    walls = {"profile": {"kind": "lamellar", "depth": "10 nm"}, "light.angle": "86 deg", "light.wavelength": "750 eV"}
    with pytest.warns(hg.AccuracyWarning, match='"fourier" gets no further'):
        hg.solve(hg.load_example("soft-x-ray", walls | {"solver": {"tolerance": 1e-9, "method": "fourier"}}))


def test_an_opinion_that_would_agree_with_anything_is_none():
    """Curvilinear coordinates fail on sides so much steeper than the light."""
    steep = {"kind": "trapezoid", "depth": "10 nm", "wall_angle": "30 deg"}
    case = hg.load_example("soft-x-ray", {"profile": steep, "solver.tolerance": 1e-3})
    setup = setup_of(case.updated({"solver.max_unknowns": 60}))
    checked = with_second_opinion(hg.solve(case), setup.resources(SERIAL), setup.structure, setup.lighting.nominal)
    assert checked.second_opinion is None


def test_a_tolerance_out_of_reach_gets_the_best_result_and_a_remedy():
    case = hg.load_example("soft-x-ray", {"solver.tolerance": 1e-7, "solver.max_unknowns": 150})
    with pytest.warns(hg.AccuracyWarning, match="solver.max_unknowns"):
        solution = hg.solve(case)
    usual = hg.solve(hg.load_example("soft-x-ray"))
    assert largest_difference(solution, usual) <= solution.error_estimate + usual.error_estimate < 1e-2


@pytest.mark.parametrize(
    ("case", "other"),
    [
        (auto(LAMELLAR, polarization="TM"), "spectral"),
        (auto(LAMELLAR).updated({"solver.method": "spectral"}), "modal"),
        (auto(WAVY, None, 1e-9, polarization="unpolarized"), "curvilinear"),
        (hg.load_example("soft-x-ray", {"solver.tolerance": 1e-3}), "curvilinear"),
    ],
)
def test_a_second_opinion_comes_from_another_method(case, other):
    plain, checked = hg.solve(case), hg.solve(case, second_opinion=True)
    assert (checked.second_opinion.method, checked.second_opinion.agrees) == (other, True)
    assert 0 < checked.second_opinion.difference < 2 * setup_of(case).solver_settings.tolerance
    assert (checked.reflected, checked.error_estimate) == (plain.reflected, plain.error_estimate)


def test_a_wrong_answer_is_exposed_by_a_second_opinion():
    case = auto(LAMELLAR)
    setup, wrong = setup_of(case), hg.solve(case.updated({"profile.depth": 0.401}))
    checked = with_second_opinion(wrong, setup.resources(SERIAL), setup.structure, setup.lighting.nominal)
    assert not checked.second_opinion.agrees
    assert not checked.tolerance_met
    assert checked.error_estimate == pytest.approx(largest_difference(wrong, hg.solve(case)), abs=1e-5)


def test_the_flag_and_the_lack_of_a_second_method(command):
    Path("case.toml").write_text(auto(LAMELLAR).to_toml())
    assert command("solve", "case.toml", "--second-opinion", "--json")["second_opinion"]["agrees"] is True
    assert "spectral agrees" in command("solve", "case.toml", "--second-opinion")
    Path("case.toml").write_text(auto(LAMELLAR, None).to_toml())
    assert "second_opinion" not in command("solve", "case.toml", "--second-opinion", "--json")
    assert "there is no second opinion" in command.stderr


def test_orders_are_whole_dataclasses():
    wave = hg.solve(auto(LAMELLAR, angle=math.radians(10))).orders[0]
    assert wave == replace(wave)
    assert type(wave.transmitted) is bool
