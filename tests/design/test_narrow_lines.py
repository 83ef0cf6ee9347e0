"""Resonances far narrower than the steps of a band's check."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.design.curve_scan import Amplitudes, scan_curve

pytestmark = pytest.mark.usefixtures("folder")


def waveguide(depth):
    """By finite elements, with a depth of 2 nm it lets 0.02 % through at 799.56488 nm."""
    wavelengths = {"from": "780 nm", "to": "1000 nm"}
    tables = {
        "grating": {"period": "500 nm", "material": {"index": 1.45}},
        "profile": {"kind": "lamellar", "depth": f"{depth} nm", "duty_cycle": 0.5},
        "underlayers": [{"material": {"index": 2.0}, "thickness": "175 nm"}],
        "light": {"wavelength": "850 nm", "angle": "4 deg"},
        "objective": {"order": 0, "side": "transmitted", "wavelengths": wavelengths, "combine": "worst"},
        "variables": {"profile.depth": [f"{depth / 2} nm", f"{depth} nm"]},
    }
    return hg.Case(tables)


def scan_of_line(centre, width, noise):
    random = np.random.default_rng(0)

    def efficiency_and_amplitude(x):
        background = 0.9 * np.exp(3j * x) / (1 + 0.3 * x**2)
        amplitude = background * (1 - width / (width - 2j * (x - centre))) + noise * random.uniform(-0.5, 0.5, x.size)
        return np.column_stack([np.abs(amplitude) ** 2, amplitude])

    amplitudes = Amplitudes(slice(1, None), noise)
    tolerances = np.array([1e-3, 3e-3])
    return scan_curve(efficiency_and_amplitude, [0, 1], tolerances, [(slice(0, 1), -1)], 12, 4000, amplitudes)


@settings(max_examples=12)
@given(st.floats(0.02, 0.98), st.floats(-11, -7), st.floats(0, 2))
def test_a_scan_finds_any_line_that_it_says_it_would(centre, noise_exponent, width_exponent):
    noise = 10**noise_exponent
    narrowest = scan_of_line(-10.0, 1e-20, noise).narrowest_line
    assert narrowest < 100 * noise
    assert scan_of_line(centre, narrowest * 10**width_exponent, noise).values[:, 0].real.min() < 1e-3


def test_a_design_is_told_of_a_line_of_a_millionth_of_its_band(command):
    hg.export(waveguide(2), "case.toml")
    found = command("optimize", "case.toml", "-o", "run.h5", "--json")
    assert found["band"]["min"] < 1e-3
    assert 0 < found["band"]["narrowest_line"] < 1e-4
    assert "a resonance there that the samples do not follow" in command.stderr
    with pytest.warns(hg.AccuracyWarning, match="the samples do not follow"):
        best = hg.status("run.h5").best
    assert best.band.narrowest_line == found["band"]["narrowest_line"]
    assert "may have missed resonances narrower than" in command("status", "run.h5")

    holding = best.case.updated({"light.wavelength": f"{found['band']['at']!r} nm"})
    assert hg.solve(holding).transmitted[0] < 1e-3


@pytest.mark.filterwarnings("ignore::hpcgrating.AccuracyWarning")
def test_the_line_is_where_finite_elements_have_it():
    band = hg.optimize(waveguide(2).updated({"variables": {"profile.depth": ["2 nm", "2.000001 nm"]}})).band
    assert (band.min, band.at) == pytest.approx((2e-4, 799.56488), abs=2e-4)
