import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import hpcgrating as hg
from hpcgrating.design.autodiff import differentiated

OF_ONE = (
    "sqrt cbrt square reciprocal exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh "
    "arcsinh arctanh abs fabs degrees radians rad2deg deg2rad negative positive"
)


def on_arrays_and_numbers(function):
    return lambda e: function(e).sum() * function(e[0] * e[1])


MERITS = {name: on_arrays_and_numbers(getattr(np, name)) for name in OF_ONE.split()} | {
    "arccosh": lambda e: np.arccosh(1 + e).prod(),
    "hypot": lambda e: np.hypot(e[0], e[1]) + np.hypot(0.3, e).sum(),
    "arctan2": lambda e: np.arctan2(e[0], -e[1]) * np.arctan2(-0.2, e)[2],
    "logaddexp": lambda e: np.logaddexp.reduce(-40 * e) + np.logaddexp(0, e)[0],
    "powers": lambda e: np.power(e, e[::-1]).sum() + 2 ** e[0] + (np.arange(3) / e).sum(),
    "clipped": lambda e: np.log(np.clip(e, 0.35, 0.65)).sum() + np.sqrt(np.maximum(e - 0.35, 0)).sum(),
    "chosen": lambda e: np.sqrt(np.where(e > 0.35, np.log(e - 0.35) ** 2, 0.0)).sum(),
    "masked": lambda e: e[e > 0.35].sum() ** 2 + np.sort(e)[1] * max(e) - np.min(e),
    "statistics": lambda e: np.std(e) + np.average(e, weights=[1, 2, 3]) + np.linalg.norm(e) + np.diff(e) @ e[1:],
    "quantiles": lambda e: np.percentile(e, 10) * np.quantile(e, 0.9) + np.median(e) ** 2 + np.var(e) + np.ptp(e),
    "joined": lambda e: np.sin(np.append(e, 1.0)).sum() + np.cos(np.array([e[0], e[1]])).prod(),
}


@pytest.mark.parametrize("name", MERITS)
@settings(max_examples=5)
@given(st.floats(0.1, 0.3), st.floats(0.4, 0.6), st.floats(0.7, 0.9))
def test_derivatives_match_differences(name, a, b, c):
    function, e, steps = MERITS[name], np.array([a, b, c]), 1e-6 * np.eye(3)
    merit = differentiated(function)
    value, gradient, hessian = merit(e)
    with np.errstate(invalid="ignore"):
        assert value == pytest.approx(function(e), rel=1e-13)
        assert gradient == pytest.approx([(function(e + h) - function(e - h)) / 2e-6 for h in steps], 1e-6, 1e-7)
    differences = np.array([(merit(e + h)[1] - merit(e - h)[1]) / 2e-6 for h in steps])
    assert hessian == pytest.approx(differences, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "true",
    [
        lambda e: e[0] == 0.3,
        lambda e: not (e != [0.3, 0.4]).any(),
        lambda e: e[0] <= 0.3 <= e[0],
        lambda e: not e[0] > 0.3,
        lambda e: not e[0] - 0.3,
        lambda e: (e == [0.3, 0.4]).all(),
        lambda e: (e[0] < np.array([0.5, 0.6])).all(),
    ],
)
def test_comparisons_go_by_the_value(true):
    value, gradient, _ = differentiated(lambda e: e[1] if true(e) else -e[1])(np.array([0.3, 0.4]))
    assert (value, gradient.tolist()) == (0.4, [0, 1])


@pytest.mark.parametrize(
    ("merit", "message"),
    [
        (lambda e: np.log(e[0] - 1), "one finite number, but gives nan"),
        (lambda e: (e[0] - 1) ** 0.5, "one finite number"),
        (lambda e: np.max(np.log(e - 0.35)), "one finite number"),
        (lambda e: 1 / (e[0] - 0.3), "one finite number, but gives inf"),
        (lambda e: e, "one finite number"),
        (lambda e: None, "one finite number"),
        (lambda e: math.log(e[0] - 1), "fails at the efficiencies"),
        (lambda e: e[2], "fails at the efficiencies"),
        (lambda e: np.sqrt(e[0] - 0.3), "no finite derivatives"),
        (lambda e: math.sin(e[0]), "cannot be differentiated"),
        (lambda e: float(e[0]), "cannot be differentiated"),
        (lambda e: special.erf(e[0]), "cannot be differentiated"),
        (lambda e: abs(1j * e[0] + e[1]), "cannot be differentiated"),
        (lambda e: e[0] if isinstance(e[0], float) else e[1], "their values alone"),
    ],
)
def test_what_has_no_value_or_no_derivative_is_named(merit, message):
    with pytest.raises(hg.InputError, match=message):
        differentiated(merit)(np.array([0.3, 0.4]))
