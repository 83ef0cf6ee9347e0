import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import hpcgrating as hg
from hpcgrating.design import merits
from hpcgrating.design.autodiff import differentiated
from hpcgrating.design.complex_autodiff import differentiated_in_amplitudes
from hpcgrating.design.polarimetry import PolarimetricTargets, with_targets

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
    value, gradient, curvature = merit(e)
    with np.errstate(invalid="ignore"):
        assert value == pytest.approx(function(e), rel=1e-13)
        assert gradient == pytest.approx([(function(e + h) - function(e - h)) / 2e-6 for h in steps], 1e-6, 1e-7)
    differences = np.array([(merit(e + h)[1] - merit(e - h)[1]) / 2e-6 for h in steps])
    assert curvature(np.eye(3)) == pytest.approx(differences, rel=1e-6, abs=1e-6)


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


def every_kind_of_merit(terms):
    """Each with the number of its inputs."""
    weights, targets = np.linspace(0.5, 1, terms), np.linspace(0.1, 0.4, terms)
    aims = PolarimetricTargets(targets, targets[::2], targets[::2], np.arange(terms).reshape(-1, 2), weights)
    return {
        "own": (differentiated(lambda e: ((e - 0.5) ** 2).sum() + np.std(e)), terms),
        "own, of amplitudes": (differentiated_in_amplitudes(lambda a: (abs(a - 0.5j) ** 2).mean() ** 2), 3 * terms),
        "worst": (merits.Worst(-1.0, 0.1).merit(weights, np.ones(weights.size)), terms),
        "target": (merits.squared_distance(weights, targets), terms),
        "polarimetric": (with_targets(merits.Worst(-1.0, 0.1).merit(weights, np.ones(weights.size)), aims), 3 * terms),
    }


@pytest.mark.parametrize("name", every_kind_of_merit(2))
def test_the_most_terms_get_their_derivatives_without_a_matrix_of_all_pairs(name):
    merit, size = every_kind_of_merit(2000)[name]
    random = np.random.default_rng(0)
    inputs, rates = random.uniform(0.2, 0.8, size), random.normal(size=(size, 2))
    tracemalloc.start()
    _, gradient, curvature = merit(inputs)
    hessian = curvature(rates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000**2 / 2
    ahead, behind = ([merit(inputs + step * rate) for rate in rates.T] for step in (1e-6, -1e-6))
    pairs = list(zip(ahead, behind, strict=True))
    assert gradient @ rates == pytest.approx([(a[0] - b[0]) / 2e-6 for a, b in pairs], rel=1e-6)
    assert hessian == pytest.approx(np.array([(a[1] - b[1]) @ rates / 2e-6 for a, b in pairs]), rel=1e-6)
