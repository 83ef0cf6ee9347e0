"""Shape derivatives of smooth stacks, and designing with them."""

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.solvers.integral import system
from tests.support.cases import ALUMINIUM, grating
from tests.support.stacks import film, material, random_smooth, stack

WAVY = {"sin": [0.06, 0.02], "cos": [0.03, -0.01]}
OWN = {"cos": [0.0, 0.03]}
STACKS = {
    "a thin coating": {"substrate": ALUMINIUM, "coatings": [film(1.8, 0.001)], "polarization": "TM"},
    "a coated conductor, TE": {"substrate": None, "coatings": [film(1.6, 0.1)]},
    "a coated conductor, conical": {
        "substrate": None,
        "coatings": [film(1.6, 0.1)],
        "azimuth": 0.8,
        "polarization": "s",
    },
    "bare, conical": {"substrate": ALUMINIUM, "azimuth": 1.0, "polarization": "right-circular"},
    "grown twice, and buried": {
        "coatings": [film(2.0, 0.03, growth="normal"), film(1.3, 0.02, growth="normal"), film(1.7, 0.2, profile=OWN)],
        "polarization": "TM",
    },
    "on flat films": {
        "underlayers": [film(1.8, 0.05), film(ALUMINIUM, 0.02)],
        "azimuth": 0.5,
        "polarization": "unpolarized",
    },
    "on flat films, from below": {
        "underlayers": [film(1.8, 0.05), film(2.2, 0.1)],
        "light__incident_from": "substrate",
    },
    "ridges of their own": {"profile__material": material(1.8)},
    "at an anomaly in the first underlayer": {"underlayers": [film(4 * np.pi / 9, 0.1)], "angle": 0.0},
}


@pytest.mark.parametrize("name", STACKS)
def test_taylor_remainders_have_their_orders(name):
    problem = hg.Problem(stack(WAVY, tolerance=1e-11, objective__order=-1, **STACKS[name]))
    assert hg.taylor_test(problem, problem.start).orders == pytest.approx([1, 2, 3], abs=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_derivatives_of_amplitudes_and_efficiencies_agree_with_differences(seed):
    case = random_smooth(seed, 1e-11)[0].updated({"light.polarization": {"s": 1, "p": 0.3 + 0.5j}})
    orders = hg.solve(case).orders
    at = seed % len(orders)
    case = case.updated(
        {"objective": {"order": orders[at].order, "side": ("reflected", "transmitted")[orders[at].transmitted]}}
    )
    direction, step = np.random.default_rng(seed).normal(size=4), 1e-5

    def moved(distance):
        found = hg.solve(case.with_profile(hg.FourierProfile(case.profile.coefficients + distance * direction)), 1)
        slopes = found.gradient @ direction, found.amplitude_gradient["TM"] @ direction
        return np.array([found.orders[at].efficiency, found.orders[at].amplitudes["TM"], *slopes])

    differences = (8 * (moved(step) - moved(-step)) - moved(2 * step) + moved(-2 * step)) / (12 * step)
    exact = hg.solve(case, 2)
    first, second = (exact.gradient, exact.amplitude_gradient["TM"]), (exact.hessian, exact.amplitude_hessian["TM"])
    expected = [*(gradient @ direction for gradient in first), *(direction @ hessian @ direction for hessian in second)]
    assert differences == pytest.approx(expected, rel=2e-5, abs=1e-6)


def test_a_coated_grating_is_designed_and_the_design_keeps_its_layers():
    case = hg.load_example("protected-aluminium")
    design = hg.optimize(case)
    solution = hg.solve(case.with_profile(design.profile), 2)
    assert design.status == "converged"
    assert design.efficiency == pytest.approx(solution.reflected[-1], abs=1e-8)
    assert design.efficiency > hg.solve(case).reflected[-1] + 0.2
    assert np.abs(solution.gradient).max() < 1e-5
    assert np.linalg.eigvalsh(solution.hessian).max() < 1e-4


def test_under_a_surface_of_its_own_the_profile_may_slide_and_shifted_designs_differ(folder):
    case = stack({"harmonics": 1}, 2.0, objective__order=-1, constraints__max_depth=0.15, tolerance=1e-7)
    case = case.updated({"coatings": [film(1.5, 0.25, profile={"cos": [0.05]})]})
    best = hg.campaign(case, "run.h5", starts=4).best
    shifts = np.linspace(-0.5, 0.5, 21)
    slid = [hg.solve(case.with_profile(best.profile.shifted(shift))).reflected[-1] for shift in shifts]
    assert best.status == "converged"
    assert max(slid) <= best.efficiency + 1e-7
    assert np.ptp(slid) > 0.01


@pytest.mark.parametrize("coating", [film(1.5, 0.03, profile={"kind": "flat"}), film(1.1, 0.3, growth="normal")])
def test_an_optimiser_keeps_the_coatings_whole(coating):
    case = stack({"sin": [0.01]}, None, 5.0, 0.6, objective__order=-1, coatings=[coating], tolerance=1e-5)
    design = hg.optimize(case)
    assert design.status == "converged"
    pressing = (
        design.profile.depth / 2 / 0.03 / 0.98 if "profile" in coating else design.profile.max_curvature * 0.3 / 0.7
    )
    assert pressing == pytest.approx(1, abs=1e-6)
    assert hg.solve(case.with_profile(design.profile)).reflected[-1] == pytest.approx(design.efficiency, abs=2e-5)


@pytest.mark.parametrize(
    "corners",
    [
        {"inclusions": [{"material": "pec", "points": [[0, 1], [0.2, 1], [0, 1.2]]}]},
        {"coatings": [film(1.5, 0.4, profile={"kind": "lamellar", "depth": 0.1})]},
    ],
)
def test_corners_anywhere_rule_derivatives_out(corners):
    case = stack(WAVY, objective__order=0, **corners)
    for call in (lambda: hg.solve(case, 1), lambda: hg.optimize(case), lambda: hg.tolerance(case)):
        with pytest.raises(hg.InputError, match="smooth stack"):
            call()


@pytest.mark.parametrize("profile", [{"kind": "flat"}, {"cos": [0, 0.03]}, {"cos": [-0.04, 0.01]}])
def test_a_kink_of_equal_valleys_is_announced_and_is_no_optimum(profile):
    case = stack(profile, 1.5, angle=0.17, objective__order=0, constraints__max_depth=0.1, underlayers=[film(1.3, 0.2)])
    with pytest.warns(hg.AccuracyWarning, match="kink"):
        hg.solve(case, 1)
    design = hg.optimize(case)
    problem, random = hg.Problem(case), np.random.default_rng(0)
    for step in 1e-5 * random.normal(size=(20, design.profile.coefficients.size)):
        nearby = hg.FourierProfile(design.profile.coefficients + step)
        within = nearby.coefficients * min(1, 0.1 / nearby.depth)
        assert design.status == "stalled" or -problem.value(within) < design.efficiency + 1e-7


@pytest.mark.parametrize("coating", [film(2.0, 0.06, profile={"kind": "flat"}), film(2.0, 0.1, growth="normal")])
def test_a_robust_design_leaves_room_for_its_errors(coating):
    objective = {"order": -1, "side": "transmitted", "fabrication_error": 0.003}
    case = stack({"sin": [0.03, 0.005]}, 1.5, angle=0.17, tolerance=1e-5, objective=objective, coatings=[coating])
    design = hg.optimize(case)
    assert design.status == "converged"
    with pytest.raises(hg.InputError, match="errors of this size break the stack"):
        hg.tolerance(case.with_profile(design.profile), absolute=0.03, samples=2)


def test_a_profile_is_designed_under_a_top_that_dips_through_the_flat_one(folder):
    case = stack(
        {"sin": [0.1]}, objective__order=-1, tolerance=1e-5, coatings=[film(2.0, 0.05, profile={"sin": [0.1]})]
    )
    assert hg.optimize(case).efficiency > hg.solve(case).reflected[-1]
    assert hg.campaign(case, "run.h5", starts=2).statuses == {"converged": 2}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"polarization": "TM", "k": 4 * np.pi / (1 + np.sin(0.4))},
        {"coatings": [film(1.4, 0.05)], "light__azimuth": "30 deg"},
        {"solver__method": "galerkin"},
    ],
    ids=["TE", "TM at an anomaly", "coated and conical", "Galerkin"],
)
def test_a_conductors_layers_in_pieces_give_the_same_hessian(changes, monkeypatch):
    case = grating(objective__order=-1, **changes)
    whole = hg.solve(case, 2)
    monkeypatch.setattr(system, "STREAMED_FROM", 0)
    monkeypatch.setattr(system, "_STREAMED_ROWS", 7)
    assert hg.solve(case, 2).hessian == pytest.approx(whole.hessian, rel=1e-10, abs=1e-10)


def test_a_hessian_at_a_kink_still_has_the_factors_beside_it():
    """Two valleys are equally deep, so the floor under them has no derivative."""
    changes = {"underlayers": [film(1.7, 0.1)], "variables": {"profile.sin": [-0.1, 0.1]}, "objective__order": 0}
    at_kink, beside = (grating(index=1.5, profile={"sin": [first, 0.03]}, **changes) for first in (0, 1e-6))
    with pytest.warns(hg.AccuracyWarning):
        hessian = hg.solve(at_kink, 2).hessian
    assert hessian[1, 1] == pytest.approx(hg.solve(beside, 2).hessian[1, 1], rel=1e-3)
