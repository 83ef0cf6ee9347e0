import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hankel1

from hpcgrating import green_function
from hpcgrating.model.light.medium import Medium
from hpcgrating.solvers.integral.green.plane_table import plane_table, sum_layers

# Linton, J. Eng. Math. 33, 377 (1998), tables 2 to 5, with the sign and axes of docs/method.md.
LINTON = [
    (2, 2**0.5, 0.01, 0, 0.4595298795 + 0.3509130869j),
    (10, 50**0.5, 0.01, 0, 0.3538172307 + 0.1769332383j),
    (2, 3, 0.01, 0, 0.7617463954 + 0.0006387129177j),
    (2, 2**0.5, 0.5, 0.1, -0.3306805081 + 0.1778394385j),
    (2, 2**0.5, 0.5, 0.5, -0.3596087433 + 0.046263968j),
]


def spectral_sum(k, alpha, x, y):
    tangential = alpha + 2 * np.pi * np.arange(-9000, 9001)
    beta = np.sqrt((k - tangential) * (k + tangential) + 0j)
    terms = 0.5j * np.exp(1j * tangential * x + 1j * beta * abs(y)) / beta
    return np.array([terms.sum(), terms @ (1j * tangential), terms @ (1j * beta) * np.sign(y)])


@pytest.mark.parametrize(("k", "alpha", "x", "y", "value"), LINTON)
def test_lintons_values(k, alpha, x, y, value):
    assert abs(green_function(k, alpha, x, y)[0] - value) < 2e-10


@pytest.mark.parametrize("k", [0.5, 7.0, 49.0, 630.2, 6283.7, 10 + 126j])
@pytest.mark.parametrize(("x", "y"), [(0.002, 0.001), (0.1, -0.02), (-0.4, 0.3), (1.7, 1.5)])
def test_value_and_gradient_match_the_defining_series(k, x, y):
    error = np.abs(green_function(k, 0.3 * k.real, x, y) - spectral_sum(k, 0.3 * k.real, x, y))
    assert error[0] < 1e-12
    assert error[1:].max() < 1e-12 * (abs(k) + 1 / np.hypot(x, y))


@given(st.floats(0.1, 400), st.floats(3, 300), st.floats(-0.5, 0.5), st.floats(1e-6, 0.2))
def test_in_a_lossy_medium_it_is_a_sum_of_images(real, loss, x, y):
    k, images = complex(real, loss), np.arange(-15, 16)
    # Far images add nothing, and SciPy before 1.17 returns noise for a Hankel function that is about to underflow.
    images = images[loss * (np.abs(images) - 1) < 100]
    expected = (0.25j * np.exp(1.3j * images) * hankel1(0, k * np.hypot(x - images, y))).sum()
    assert abs(green_function(k, 1.3, x, y)[0] - expected) < 1e-12


def test_near_an_anomaly():
    k = 2 * np.pi + 1e-5
    assert np.abs(green_function(k, 0.0, 0.2, 0.3) - spectral_sum(k, 0.0, 0.2, 0.3)).max() < 1e-11


def test_at_an_anomaly_it_is_refused_as_infinite():
    with pytest.raises(ValueError, match="anomaly"):
        green_function(2 * np.pi, 0.0, 0.2, 0.3)


@pytest.mark.parametrize("k", [0.5, 35.0, 630.2, 10 + 126j])
def test_the_plane_table_reproduces_it(k):
    points = np.random.default_rng(0).uniform(-1, 1, (200, 2)) @ [1, 0.2j]
    table, normal = plane_table(Medium(complex(k), 0.2), 0.2).data, np.array([0.6 + 0.8j])
    value, along_x, along_y = green_function(k, 0.2, points.real, points.imag)
    for fields, expected, scale in (([[0], [-1]], value, 1), ([[-1], [0]], 0.6 * along_x + 0.8 * along_y, 50 + abs(k))):
        source = np.zeros(1, complex), normal, np.ones(1), np.array(fields, complex)
        found = sum_layers(table, points, *source, 0.0, np.inf)[0]
        assert np.abs(found - expected).max() < 1e-12 * scale
