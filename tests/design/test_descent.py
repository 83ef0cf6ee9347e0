import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from hpcgrating.design.minimisers.descent import Iteration
from hpcgrating.design.minimisers.line_search import LineSearch, Trial
from hpcgrating.design.minimisers.model import RUNNING, Settings, State

METHODS = ["gradient", "newton", "bfgs", "bfgs-hessian"]


def function_of(value, gradient, hessian):
    return lambda x: SimpleNamespace(
        value=value(x), gradient=np.array(gradient(x)), hessian=np.array(hessian(x)), sensitivity=1.0, symmetry=0 * x
    )


class Ball:
    def __init__(self, radius=1e9):
        self.radius = radius

    def linearise(self, x):
        scale = self.radius**-2
        return (
            np.array([x @ x * scale - 1]),
            2 * scale * x[None],
            lambda weights: 2 * scale * weights[0] * np.eye(x.size),
        )

    def restore(self, x):
        return x / max(1, np.linalg.norm(x) / self.radius)


def minimise(function, start, settings, constraints=None):
    states = [start if isinstance(start, State) else State(np.array(start, float))]
    while states[-1].status == RUNNING:
        states.append(
            Iteration(function, constraints or Ball(), settings, states[-1], function(states[-1].x)).advance()[0]
        )
    return states


ROSENBROCK = function_of(rosen, rosen_der, rosen_hess)
# A saddle at the origin, between minima at (0, ±1).
DOUBLE_WELL = function_of(
    lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
    lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
    lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
)
# A monkey saddle: no gradient and no curvature at the origin. The minima have the value -27/256.
MONKEY = function_of(
    lambda x: x[0] ** 3 - 3 * x[0] * x[1] ** 2 + (x @ x) ** 2,
    lambda x: np.array([3 * x[0] ** 2 - 3 * x[1] ** 2, -6 * x[0] * x[1]]) + 4 * (x @ x) * x,
    lambda x: 6 * np.array([[x[0], -x[1]], [-x[1], -x[0]]]) + 4 * (x @ x) * np.eye(2) + 8 * np.outer(x, x),
)


@pytest.mark.parametrize(("method", "every"), [("newton", 1), ("newton", 3), ("bfgs", 1), ("bfgs-hessian", 1)])
def test_rosenbrock(method, every):
    last = minimise(ROSENBROCK, [-1.2, 1], Settings(method, every, gradient_tolerance=1e-9))[-1]
    assert last.status == "converged"
    assert last.x == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [[0, 0], [1, 0], [0.5, 1e-9]])
def test_saddles_are_left(method, start):
    last = minimise(DOUBLE_WELL, start, Settings(method, radius=0.6))[-1]
    assert last.status == "converged"
    assert np.abs(last.x) == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_saddle_without_curvature_is_left(method):
    assert MONKEY(minimise(MONKEY, [0, 0], Settings(method, radius=0.1))[-1].x).value == pytest.approx(-27 / 256)


def test_newton_converges_quadratically():
    errors = [
        np.linalg.norm(state.x - [0, 1])
        for state in minimise(DOUBLE_WELL, [0.3, 1.4], Settings(gradient_tolerance=1e-12))
    ]
    assert errors[-1] < 1e-12
    assert all(after < 2 * before**2 + 1e-15 for before, after in itertools.pairwise(errors[1:-1]))


def test_the_hessian_is_refreshed_every_m_steps():
    states = minimise(ROSENBROCK, [-1.2, 1], Settings("newton", 3, max_iterations=7))
    assert [state.matrix_age for state in states[1:8]] == [1, 2, 3, 1, 2, 3, 1]
    assert np.array_equal(states[6].matrix, rosen_hess(states[3].x))
    assert states[-1].status == "max_iterations"


def test_warmup_takes_plain_gradient_steps():
    states = minimise(DOUBLE_WELL, [0.5, 0.5], Settings(warmup_steps=2, warmup_rate=0.01))
    assert states[2].x == pytest.approx(states[1].x - 0.01 * DOUBLE_WELL(states[1].x).gradient)
    assert states[3].matrix is not None


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_on_a_curved_limit(method):
    plane = function_of(lambda x: x @ [3, 4, 0], lambda x: [3.0, 4.0, 0.0], lambda x: np.zeros((3, 3)))
    states = minimise(plane, [0.1, 0.2, 0.9], Settings(method, radius=0.5), Ball(1.0))
    assert states[-1].status == "converged"
    assert states[-1].x == pytest.approx([-0.6, -0.8, 0], abs=1e-6)
    assert max(np.linalg.norm(state.x) for state in states) <= 1 + 1e-15


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_state_resumes_exactly(method):
    settings = Settings(method, 2, max_iterations=20)
    states = minimise(ROSENBROCK, [-1.2, 1], settings)
    assert np.array_equal(minimise(ROSENBROCK, pickle.loads(pickle.dumps(states[5])), settings)[-1].x, states[-1].x)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1.0])
def test_the_wolfe_search_meets_both_conditions(scale):
    x = np.array([-1.2, 1.0])
    direction = -scale * rosen_der(x)
    slope = rosen_der(x) @ direction
    trial = LineSearch(ROSENBROCK, lambda t: x + t * direction, Trial(0, x, ROSENBROCK(x)), slope, 0).wolfe(
        direction, 1e9
    )
    assert rosen(trial.x) <= rosen(x) + 0.2 * trial.size * slope
    assert rosen_der(trial.x) @ direction >= 0.8 * slope


def test_a_wrong_gradient_is_named_as_a_stall():
    liar = function_of(rosen, lambda x: -rosen_der(x), rosen_hess)
    assert minimise(liar, [-1.2, 1], Settings())[-1].status == "stalled"


def test_a_wrong_gradient_cannot_creep_uphill_within_the_noise():
    biased = function_of(lambda x: x @ x, lambda x: 2 * x - [0.1, 0], lambda x: 2 * np.eye(2))
    x = np.array([0.001, 0.0])
    assert Iteration(biased, Ball(), Settings(), State(x), biased(x), noise=1e-8).advance()[0].status == "stalled"


def test_the_negative_share():
    x = np.array([0.3, 0.2])
    point = DOUBLE_WELL(x)
    step = Iteration(DOUBLE_WELL, Ball(), Settings(), State(x), point)
    assert step.model.negative_share(step.curvature) == pytest.approx(
        abs(point.gradient[1]) / np.linalg.norm(point.gradient)
    )
