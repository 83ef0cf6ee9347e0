import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from hpcgrating import green_function
from hpcgrating.model.light.medium import Medium, plane_waves
from hpcgrating.solvers.integral.green import bessel
from hpcgrating.solvers.integral.green.offset_samples import OffsetRule, regular_part_at_source, sample_kernel
from hpcgrating.solvers.integral.green.strips import strips_of

DISTANCES = np.geomspace(1e-7, 0.4, 300)
# The first two take Ewald's sums. The others add up their sources: with images in reach, and without.
WAVENUMBERS = [35.0, 40 + 5j, 3 + 28j, 200 + 31j, 10 + 126j, 300j]


@given(st.floats(0.01, 2000), st.sampled_from([0.0, 1e-3]) | st.floats(0, 100))
def test_the_factor_of_the_logarithm_is_scipys_bessel_function(real, loss):
    k = complex(real, loss)
    value, slope = bessel.log_factor(k, DISTANCES) * (-2 * np.pi)
    allowed = 2e-15 * (10 + abs(k) * DISTANCES) * np.exp(loss * DISTANCES)
    assert (np.abs(value - special.jv(0, k * DISTANCES)) < allowed).all()
    assert (np.abs(slope * DISTANCES / k + special.jv(1, k * DISTANCES)) < allowed).all()


@given(st.floats(0, 300), st.floats(26, 300))
def test_the_outgoing_wave_is_scipys_hankel_function(real, loss):
    k = complex(real, loss)
    value, slope = bessel.outgoing_wave(k, DISTANCES, 39 / loss)
    assert value == pytest.approx(0.25j * special.hankel1(0, k * DISTANCES), abs=1e-14, rel=1e-14)
    assert slope * DISTANCES / k == pytest.approx(-0.25j * special.hankel1(1, k * DISTANCES), abs=1e-14, rel=1e-14)


@pytest.mark.parametrize("k", WAVENUMBERS)
@pytest.mark.parametrize(("points", "shift"), [(24, 0.0), (25, 0.0), (16, 0.013)])
def test_samples_are_the_green_function_in_the_periodic_gauge(k, points, shift):
    x = shift - np.arange(points) / points
    heights = np.outer(x != 0, [1e-3, 0.02, 0.3])
    rule = OffsetRule(points, shift, 1.0, np.empty(0, int), np.empty(0))
    found = sample_kernel(Medium(complex(k), 1.3), rule, heights, 3).transpose(1, 2, 0)
    x, heights, found = x[x != 0, None], heights[x != 0], found[:, x != 0]
    found[2] *= heights
    error = np.abs(found - green_function(k, 1.3, x, heights) * np.exp(-1.3j * x))
    assert error[0].max() < 1e-13
    assert error[1:].max() < 1e-13 * (100 + abs(k))


@pytest.mark.parametrize("k", [3 + 28j, 200 + 31j, 10 + 126j])
def test_the_regular_part_at_the_source_is_that_of_ewalds_sums(k):
    medium = Medium(k, 1.3)
    assert regular_part_at_source(medium) == pytest.approx(strips_of(medium).at_origin, abs=2e-13)


@given(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4), st.floats(-5, 5))
def test_plane_waves_are_the_exponential_to_the_rounding_of_their_phase(alpha, beta, loss):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    found = plane_waves(np.array([alpha]), np.array([complex(beta, loss)]), x, y)[0]
    expected = np.exp(-1j * (alpha * x + complex(beta, loss) * y))
    assert np.abs(found / expected - 1).max() < 5e-16 * (5 + abs(alpha) + abs(beta))
