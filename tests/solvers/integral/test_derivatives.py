import math

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import ALUMINIUM, COS, GLASS, SIN, grating
from tests.support.chandezon import rayleigh_coefficients

DIRECTION = np.array([0.5, -0.3, 0.2, 0.6, -0.4, 0.35])
CONDITIONS = [(name, index, False) for name in ("TE", "TM") for index in (None, GLASS, ALUMINIUM)]
CONDITIONS += [("TE", GLASS, True), ("TM", GLASS, True)]


def aimed(transmitted, **case):
    return grating(objective__order=-1, objective__side="transmitted" if transmitted else "reflected", **case)


@pytest.mark.parametrize(("polarization", "index", "transmitted"), CONDITIONS)
def test_amplitude_derivatives_match_differences_of_the_c_method(polarization, index, transmitted):
    solution = hg.solve(aimed(transmitted, polarization=polarization, index=index), derivatives=2)
    step, values = 5e-4, []
    for t in step * np.arange(-2, 3):
        sin, cos = SIN + t * DIRECTION[0::2], COS + t * DIRECTION[1::2]
        values.append(rayleigh_coefficients(sin, cos, 12.0, 0.4, polarization, index, 30)[transmitted][-1])
    first, second = (
        np.dot([1, -8, 0, 8, -1], values) / (12 * step),
        np.dot([-1, 16, -30, 16, -1], values) / (12 * step**2),
    )
    assert solution.amplitude_gradient[polarization] @ DIRECTION == pytest.approx(first, rel=1e-6)
    assert DIRECTION @ solution.amplitude_hessian[polarization] @ DIRECTION == pytest.approx(second, rel=1e-5)


@pytest.mark.parametrize(("polarization", "index", "transmitted"), [*CONDITIONS, ("unpolarized", ALUMINIUM, False)])
@pytest.mark.parametrize(
    "k",
    [12.0, 4 * math.pi / (1 + math.sin(0.4)), 4 * math.pi / (1.5 + math.sin(0.4)) * (1 + 1e-9)],
    ids=["plain", "anomaly", "near the glass's"],
)
def test_taylor_orders(polarization, index, transmitted, k):
    problem = hg.Problem(aimed(transmitted, k=k, polarization=polarization, index=index))
    assert hg.taylor_test(problem, problem.start, DIRECTION).orders == pytest.approx([1, 2, 3], abs=0.1)


@pytest.mark.parametrize("k", [12.0, 4 * math.pi / (1 + math.sin(0.4))])
def test_taylor_orders_with_galerkin(k):
    problem = hg.Problem(aimed(False, k=k, solver__method="galerkin", solver__unknowns=256))
    assert hg.taylor_test(problem, problem.start, DIRECTION).orders == pytest.approx([1, 2, 3], abs=0.1)


def test_taylor_orders_of_an_order_that_almost_grazes():
    problem = hg.Problem(aimed(False, k=2 * math.pi * (1 + 1e-6), angle=0.0, polarization="TM", tolerance=1e-9))
    assert hg.taylor_test(problem, problem.start, DIRECTION).orders == pytest.approx([1, 2, 3], abs=0.1)


def test_the_taylor_test_sees_a_wrong_hessian():
    class Wrong(hg.Problem):
        def hessian(self, x):
            return 1.05 * super().hessian(x)

    problem = Wrong(aimed(False))
    assert hg.taylor_test(problem, problem.start, DIRECTION).orders[2] < 2.2


@pytest.mark.parametrize("index", [None, ALUMINIUM])
def test_derivatives_respect_the_shift(index):
    case = aimed(False, polarization="unpolarized", index=index, profile__harmonics=20)
    solution, rates = hg.solve(case, 2), np.arange(1, 21)[:, None] * [-1, 1]

    def turned(vector):
        return (vector.reshape(-1, 2)[:, ::-1] * rates).ravel()

    shift = turned(case.profile.coefficients)
    assert abs(solution.gradient @ shift) < 1e-9
    assert solution.hessian @ shift == pytest.approx(turned(solution.gradient), abs=1e-7)


@pytest.mark.parametrize("index", [None, ALUMINIUM])
def test_every_entry_of_the_hessian_is_a_difference_of_gradients(index):
    problem = hg.Problem(aimed(False, polarization="TM", index=index))
    x = problem.start
    columns = [(problem.gradient(x + step) - problem.gradient(x - step)) / 2e-6 for step in 1e-6 * np.eye(x.size)]
    assert problem.hessian(x) == pytest.approx(np.array(columns).T, abs=1e-6 * np.abs(columns).max())


@pytest.mark.filterwarnings("ignore::hpcgrating.AccuracyWarning")
@pytest.mark.parametrize("derivatives", [1, 2])
@pytest.mark.parametrize("size", [1, 0.05])
def test_the_derivative_error_is_relative_to_the_largest_entry(derivatives, size):
    case = aimed(False, profile={"sin": size * np.array(SIN), "cos": size * np.array(COS)})
    exact, rough = (hg.solve(case.updated({"solver.unknowns": n}), derivatives) for n in (None, 10))
    pairs = [(getattr(exact, name), getattr(rough, name)) for name in ("gradient", "hessian")[:derivatives]]
    true = max(np.abs(a - b).max() / np.abs(a).max() for a, b in pairs)
    assert 1e-9 < true <= rough.derivative_error <= 5 * true


def test_a_polygon_has_no_derivatives():
    with pytest.raises(hg.InputError, match="smooth profile"):
        hg.solve(hg.load_example("echelette"), 1)
