import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.model.geometry import shapes
from hpcgrating.model.geometry.constraints import ShapeConstraints
from hpcgrating.model.geometry.fitting import fit_harmonics

profiles = st.integers(0, 10**6).map(lambda seed: np.random.default_rng(seed).normal(0, 0.03, 2 * (1 + seed % 7)))
X = np.arange(200_000) / 200_000


@given(profiles)
def test_depth_slope_and_curvature_are_the_true_maxima(coefficients):
    profile = hg.FourierProfile(coefficients)
    waves = 2 * np.pi * np.outer(X, np.arange(1, profile.harmonics + 1))
    y = np.sin(waves) @ profile.sin + np.cos(waves) @ profile.cos
    slope, bend = (np.roll(y, -1) - np.roll(y, 1)) / (2 * X[1]), (np.roll(y, -1) - 2 * y + np.roll(y, 1)) / X[1] ** 2
    assert np.ptp(y) - 1e-15 <= profile.depth <= min(np.ptp(y) + 1e-8, profile.depth_bound)
    assert profile.max_slope == pytest.approx(np.abs(slope).max(), rel=1e-6)
    assert profile.max_slope <= profile.slope_bound
    assert profile.max_curvature == pytest.approx(np.abs(bend / (1 + slope**2) ** 1.5).max(), rel=1e-4)


@given(
    profiles,
    st.sampled_from(
        [
            ShapeConstraints(0.01),
            ShapeConstraints(None, 0.05),
            ShapeConstraints(None, None, 3.0),
            ShapeConstraints(0.05, 0.4, 0.2),
        ]
    ),
)
def test_restoring_meets_every_limit(coefficients, constraints):
    profile = hg.FourierProfile(constraints.restore(coefficients))
    assert profile.depth <= (constraints.max_depth or math.inf)
    assert profile.max_slope <= (constraints.max_slope or math.inf)
    assert profile.max_curvature * (constraints.min_radius or 0) <= 1


@pytest.mark.parametrize(
    "constraints", [ShapeConstraints(0.1), ShapeConstraints(None, 0.8), ShapeConstraints(None, None, 0.1)]
)
def test_limits_have_exact_gradients_and_hessians(constraints):
    class Tightest:
        def value(self, x):
            return constraints.linearise(x)[0][0]

        def gradient(self, x):
            return constraints.linearise(x)[1][0]

        def hessian(self, x):
            values, _, weighted = constraints.linearise(x)
            return weighted(np.eye(values.size)[0])

    assert hg.taylor_test(Tightest(), [0.05, 0.02, -0.03, 0.01, 0.012, -0.02]).orders == pytest.approx(
        [1, 2, 3], abs=0.1
    )


@pytest.mark.parametrize(
    "points",
    [
        [[0, 0], [0.6, 0.3], [0.6, 0.1], [0.2, 0.3]],
        [[0, 0], [0.5, 0.2], [0.5, 0.4], [0.5, 0.1]],
        [[0, 0], [0.1, 0.3], [1.3, 0.2], [0.5, 0.1]],
        [[0, 0], [0.5, 0], [0.5, 0.2], [0.2, 0.2], [0.3, 0], [0.1, 0.4], [0.9, 0.4]],
        [[0.9, 0], [0.5, 0.2], [0.1, 0]],
    ],
)
def test_a_polygon_that_crosses_itself_is_refused(points):
    with pytest.raises(hg.InputError, match="crosses or touches itself"):
        hg.PolygonProfile(points)


def test_redundant_points_are_dropped():
    polygon = hg.PolygonProfile([[0, 0], [0.1, 0.1], [0.2, 0.2], [0.2, 0.2], [1, 0]])
    assert polygon.points.tolist() == [[0, 0], [0.2, 0.2]]


@pytest.mark.parametrize("blaze", [0.09, -0.5])
@pytest.mark.parametrize("apex", [math.pi / 2, 2.0, 1.0])
def test_an_echelette_has_its_angles(blaze, apex):
    polygon = shapes.echelette(blaze, apex)
    assert np.angle(polygon.sides[1 if blaze > 0 else 0]) == pytest.approx(-blaze)
    assert math.pi + polygon.turns[1] == pytest.approx(apex)


def test_a_sawtooth_has_its_textbook_series():
    fit = fit_harmonics(np.array([[0.0, 0.0], [0.0, 0.1]]), 6, samples=False)
    assert fit.profile.sin == pytest.approx(0.1 / (np.pi * np.arange(1, 7)))
    assert fit.profile.cos == pytest.approx(0, abs=1e-15)
    assert fit.rms_error == pytest.approx(math.sqrt(0.1**2 / 12 - (fit.profile.sin**2).sum() / 2), rel=1e-2)
