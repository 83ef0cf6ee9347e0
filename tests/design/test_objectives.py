import numpy as np
import pytest
from scipy.optimize import minimize

import hpcgrating as hg
from tests.support.cases import COS, SIN, littrow

BAND = {"wavelengths": ["280 nm", "330 nm"], "polarizations": ["TE", "unpolarized"], "order": [1, -1]}


def shaped(**objective):
    return littrow(
        profile__sin=SIN, profile__cos=COS, profile__harmonics=3, objective=objective, solver__tolerance=1e-11
    )


@pytest.mark.parametrize(
    "objective",
    [
        BAND | {"weights": [1, 2, 3, 4, 5, 6, 7, 8]},
        BAND | {"combine": "worst", "softness": 0.05},
        BAND | {"combine": "worst", "kind": "minimize"},
        {
            "order": 1,
            "angles": {"from": "-10 deg", "to": "10 deg", "points": 3},
            "kind": "target",
            "efficiency": [0.1, 0.5, 0.3],
        },
        {"order": 1, "fabrication_error": "5 nm"},
    ],
)
def test_taylor_orders(objective):
    problem = hg.Problem(shaped(**objective))
    assert hg.taylor_test(problem, problem.start).orders == pytest.approx([1, 2, 3], abs=0.15)


@pytest.mark.parametrize("fixed", [False, True])
def test_terms_are_the_efficiencies_that_solve_gives(fixed):
    case = shaped(**BAND, fixed_angle=fixed)
    held = {"light.angle": f"{-np.arcsin(150 / 1667)} rad"} if fixed else {}
    expected = [
        hg.solve(case.updated({"light.wavelength": wavelength, "light.polarization": polarization} | held)).reflected[
            order
        ]
        for wavelength in BAND["wavelengths"]
        for polarization in BAND["polarizations"]
        for order in BAND["order"]
    ]
    problem = hg.Problem(case)
    assert problem.efficiencies(problem.start) == pytest.approx(expected, abs=1e-10)
    assert problem.value(problem.start) == pytest.approx(-np.mean(expected), abs=1e-10)


def test_the_smooth_worst_case_is_near_the_worst_term():
    problem = hg.Problem(shaped(**BAND, combine="worst", softness=1e-4))
    assert 0 <= -problem.value(problem.start) - problem.efficiencies(problem.start).min() <= 1e-4 * np.log(8) + 1e-15


def test_the_expected_efficiency_matches_sampling():
    design = hg.optimize(littrow())
    case = littrow(solver__tolerance=1e-6).with_profile(design.profile)
    expected = -hg.Problem(case.updated({"objective.fabrication_error": "4 nm"})).value(design.profile.coefficients)
    # Ten coefficients of variance s² give a mean square height of 5s².
    errors = np.random.default_rng(0).normal(0, 4 / 1667 / 5**0.5, (600, 10))
    plain = hg.Problem(case)
    samples = np.array([-plain.value(design.profile.coefficients + error) for error in errors])
    assert abs(expected - samples.mean()) < 3 * samples.std() / 600**0.5 < 0.1 * (design.efficiency - expected)


def test_designing_for_fabrication_error_raises_the_expected_efficiency():
    robust = littrow(objective__fabrication_error="15 nm", solver__tolerance=1e-6)
    design = hg.optimize(robust)
    assert design.status == "converged"
    assert design.objective < hg.Problem(robust).value(hg.optimize(littrow()).profile.coefficients) - 1e-5


def user_merit(e):
    return (
        np.std(e)
        - np.log(e.sum())
        + abs(e[0] - 2) ** 1.5 / (1 + e[1])
        + np.exp(-e) @ np.arange(8)
        + 2 ** max(e)
        + np.tanh(e[2])
    )


def test_a_users_merit_is_differentiated_exactly():
    problem = hg.Problem(shaped(**BAND), user_merit)
    assert problem.value(problem.start) == pytest.approx(user_merit(problem.efficiencies(problem.start)))
    assert hg.taylor_test(problem, problem.start).orders == pytest.approx([1, 2, 3], abs=0.1)


def test_optimising_a_users_merit():
    design = hg.optimize(shaped(order=[1, -1]), merit=lambda e: (e[0] - 2 * e[1]) ** 2 + (e.sum() - 0.6) ** 2)
    assert design.efficiencies == pytest.approx([0.4, 0.2], abs=1e-9)


def test_a_problem_plugs_into_scipy():
    problem = hg.Problem(littrow())
    found = minimize(
        problem.value,
        problem.start,
        jac=problem.gradient,
        hess=problem.hessian,
        method="trust-exact",
        options={"initial_trust_radius": 0.02},
    )
    assert found.fun == pytest.approx(hg.optimize(littrow()).objective, abs=1e-7)


def test_a_merit_without_derivatives_is_named():
    with pytest.raises(hg.InputError, match="no finite derivatives"):
        hg.optimize(littrow(), merit=np.std)


def test_scipy_takes_the_limits():
    case = littrow(constraints__max_depth=0.05, profile__harmonics=1)
    problem = hg.Problem(case)
    found = minimize(
        problem.value,
        problem.start,
        jac=problem.gradient,
        constraints=problem.constraints,
        bounds=problem.bounds,
        tol=1e-10,
    )
    assert found.fun == pytest.approx(hg.optimize(case).objective, abs=1e-7)


@pytest.mark.parametrize("polarizations", [["unpolarized"], ["TE", "unpolarized", "TM"], ["s", "p", "unpolarized"]])
def test_no_interface_at_all_passes_everything(polarizations):
    """With the cover's index in the substrate, TE and TM are one and the same scalar problem."""
    case = shaped(order=0, side="transmitted", polarizations=polarizations).updated({"grating.material.index": 1})
    problem = hg.Problem(case)
    assert problem.efficiencies(problem.start) == pytest.approx(np.ones(len(polarizations)), abs=1e-10)
    assert problem.jacobian(problem.start) == pytest.approx(0, abs=1e-8)
