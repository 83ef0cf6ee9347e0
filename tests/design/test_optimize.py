import math

import numpy as np
import pytest
from scipy.optimize import minimize

import hpcgrating as hg
from tests.support.cases import ALUMINIUM, littrow
from tests.support.chandezon import rayleigh_coefficients

METHODS = ["gradient", "newton", "bfgs", "bfgs-hessian"]


@pytest.mark.parametrize(("name", "order", "target"), [("target-60", -1, 0.6), ("target-65", 1, 0.65)])
@pytest.mark.parametrize("seed", range(3))
def test_newton_reaches_the_papers_targets_quadratically(name, order, target, seed):
    case = hg.load_example(name, {"optimizer.seed": seed})
    design = hg.optimize(case)
    assert design.status == "converged"
    assert abs(hg.solve(case.with_profile(design.profile)).reflected[order] - target) < 1e-10
    misses = [miss for miss in np.sqrt(design.history["objective"]) if miss > 1e-10]
    # The paper's estimate of the rate, on the last three misses that stand clear of the solver's tolerance.
    assert math.log(misses[-1] / misses[-2]) / math.log(misses[-2] / misses[-3]) > 1.8


def test_most_seeds_pass_the_papers_littrow_efficiency():
    designs = [hg.optimize(littrow(optimizer__seed=seed)) for seed in range(20)]
    assert {design.status for design in designs} == {"converged"}
    assert sum(design.efficiency > 0.876 for design in designs) >= 16


def test_a_design_holds_up_in_an_independent_solver():
    design = hg.optimize(littrow())
    k = 2 * math.pi * 1667 / 300
    amplitude = rayleigh_coefficients(
        design.profile.sin, design.profile.cos, k, -math.asin(math.pi / k), "TE", None, 70
    )[0][1]
    assert abs(amplitude) ** 2 == pytest.approx(design.efficiency, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_start_leaves_and_converges(method):
    design = hg.optimize(littrow(profile__sin=[0], optimizer__method=method))
    assert (design.status, design.history["efficiency"][0]) == ("converged", pytest.approx(0, abs=1e-12))
    assert design.efficiency > 0.876


def test_a_flat_start_for_an_order_beyond_its_harmonics():
    assert hg.optimize(littrow(profile__sin=[0], profile__harmonics=2, objective__order=3)).efficiency > 0.2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("key", "limit", "measure", "expected"),
    [
        ("max_depth", 0.05, "depth", 0.05),
        ("max_slope", "15 deg", "max_slope", math.tan(math.radians(15))),
        ("min_radius", "500 nm", "max_curvature", 1667 / 500),
    ],
)
def test_an_optimum_on_a_limit_converges_there(method, key, limit, measure, expected):
    case = littrow(optimizer__method=method, **{f"constraints__{key}": limit})
    design = hg.optimize(case)
    assert design.status == "converged"
    assert expected * (1 - 1e-9) < getattr(design.profile, measure) <= expected * (1 + 1e-15)


@pytest.mark.parametrize(("key", "limit"), [("min_radius", "2 um"), ("max_slope", "5 deg"), ("max_depth", "1 nm")])
def test_newton_does_not_zigzag_between_limits_that_all_but_bind(key, limit):
    designs = [hg.optimize(littrow(optimizer__seed=seed, **{f"constraints__{key}": limit})) for seed in range(4)]
    assert max(design.iterations for design in designs) < 30
    assert np.ptp([design.efficiency for design in designs]) < 1e-8


def test_scipy_finds_no_better_point_within_the_depth_limit():
    """Against SLSQP, with the depth as many plain linear constraints on a grid."""
    case = littrow(constraints__max_depth=0.05)
    design, problem = hg.optimize(case), hg.Problem(case)
    waves = 2 * np.pi * np.outer(np.arange(2000) / 2000, np.arange(1, 6))
    basis = np.stack([np.sin(waves), np.cos(waves)], axis=-1).reshape(2000, 10)
    rows = np.block([[basis, -np.ones((2000, 1))], [-basis, np.ones((2000, 1))]])
    band = {"type": "ineq", "fun": lambda z: rows @ z + np.repeat([0, 1.0], 2000), "jac": lambda z: rows}
    start = np.append(design.profile.coefficients, (basis @ design.profile.coefficients).min()) / 0.05
    found = minimize(
        lambda z: problem.value(0.05 * z[:10]),
        0.9 * start,
        jac=lambda z: np.append(0.05 * problem.gradient(0.05 * z[:10]), 0),
        constraints=band,
        tol=1e-12,
    )
    assert found.fun == pytest.approx(design.objective, abs=1e-5)


def test_a_start_outside_the_limits_is_brought_inside():
    assert hg.optimize(littrow(profile__sin=[0.4], optimizer__max_iterations=0)).initial.depth == pytest.approx(0.2)


@pytest.mark.parametrize("method", METHODS)
def test_the_history_is_complete(method):
    design = hg.optimize(littrow(optimizer__method=method))
    history = design.history
    assert len(history) == design.iterations + 1
    assert np.all(np.diff(history["solves"]) > 0)
    assert np.all(np.diff(history["seconds"]) > 0)
    assert np.all(history["step"][1:] > 0)
    assert np.all((history["negative_share"] >= 0) & (history["negative_share"] <= 1 + 1e-6))
    assert history["gradient_norm"][-1] < 1e-3 < history["gradient_norm"][0]
    assert history["objective"][-1] == pytest.approx(-design.efficiency, abs=1e-8)


def test_minimising_empties_an_order():
    assert hg.optimize(littrow(objective__kind="minimize", objective__order=0)).efficiency < 1e-10


def test_targets_in_several_orders():
    design = hg.optimize(littrow(objective={"kind": "target", "order": [-1, 0, 2], "efficiency": [0.1, 0.3, 0.2]}))
    assert design.efficiencies == pytest.approx([0.1, 0.3, 0.2], abs=1e-10)


def test_a_resolution_too_coarse_to_trust_is_named():
    with pytest.warns(hg.AccuracyWarning):
        assert hg.optimize(littrow(solver__unknowns=12)).status == "unresolved"


def test_galerkin_finds_the_same_design():
    design = hg.optimize(littrow(solver__method="galerkin", solver__tolerance=1e-6))
    assert (design.status, design.efficiency) == (
        "converged",
        pytest.approx(hg.optimize(littrow()).efficiency, abs=1e-6),
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_on_a_metal(method):
    case = littrow(
        grating__material__index=ALUMINIUM, light__polarization="TM", optimizer__method=method, solver__tolerance=1e-6
    )
    design = hg.optimize(case)
    assert design.status == "converged"
    assert np.linalg.norm(hg.solve(case.with_profile(design.profile), 1).gradient) < 1e-2


def test_the_beam_splitter_example():
    case = hg.load_example("splitter")
    transmitted = hg.solve(case.with_profile(hg.optimize(case).profile)).transmitted
    assert [transmitted[order] for order in (-1, 0, 1)] == pytest.approx([0.29] * 3, abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "changes",
    [
        {"profile__sin": [0], "profile__harmonics": 2, "objective__order": 3},
        {"profile__sin": [0]},
        {"constraints__max_slope": "10 deg"},
        {"constraints__min_radius": "500 nm", "optimizer__warmup_steps": 3, "optimizer__warmup_rate": 1.0},
        {"constraints__max_depth": 0.05, "optimizer__seed": 3},
    ],
)
def test_no_step_is_longer_than_max_step(method, changes):
    design = hg.optimize(littrow(optimizer__method=method, optimizer__max_step=0.01, **changes))
    assert 0 < design.history["step"].max() <= 0.01 * (1 + 1e-12)
    assert design.efficiency > 0.2


def test_a_flat_start_is_left_where_only_a_look_ahead_shows_a_gain():
    """Order 6 of a sinusoid grows as the twelfth power of its depth."""
    assert hg.optimize(littrow(profile={"sin": [0]}, objective__order=6, constraints={})).efficiency > 0.01
