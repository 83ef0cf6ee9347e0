import math

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import COS, GLASS, GOLD, SIN, amplitudes, grating
from tests.support.chandezon import rayleigh_coefficients

# The period is the wavelength, or twice it, in the cover; and the wavelength in the glass.
ANOMALIES = [
    (2 * math.pi, 0.0, None),
    (4 * math.pi, 0.0, None),
    (4 * math.pi, math.pi / 6, None),
    (2 * math.pi, 0.0, GOLD),
    (2 * math.pi / 1.5, 0.0, GLASS),
]
pytestmark = pytest.mark.parametrize("polarization", ["TE", "TM"])


@pytest.mark.parametrize(("k", "angle", "index"), ANOMALIES)
def test_the_answer_at_an_anomaly_is_the_limit_from_both_sides(k, angle, index, polarization):
    def specular(offset):
        return hg.solve(grating(k * (1 + offset), angle, polarization, index, tolerance=1e-8)).reflected[0]

    exact = hg.solve(grating(k, angle, polarization, index))
    assert exact.tolerance_met
    assert abs(exact.energy_defect) < 1e-10
    for sign in (1, -1):
        # The approach goes as the square root of the offset, and this combination removes that term.
        assert 2 * specular(sign * 1e-12) - specular(sign * 4e-12) == pytest.approx(exact.reflected[0], abs=2e-7)


@pytest.mark.parametrize(("k", "angle", "index"), ANOMALIES)
@pytest.mark.parametrize("offset", [1e-6, -1e-6, 3e-5])
def test_near_an_anomaly_it_matches_the_c_method(k, angle, index, polarization, offset):
    found = amplitudes(hg.solve(grating(k * (1 + offset), angle, polarization, index)))
    assert found == pytest.approx(
        rayleigh_coefficients(SIN, COS, k * (1 + offset), angle, polarization, index)[0], abs=1e-7
    )


@pytest.mark.parametrize("profile", [{}, {"points": [[0, 0]]}])
def test_a_flat_mirror_at_an_anomaly(profile, polarization):
    assert hg.solve(grating(2 * math.pi, 0.0, polarization, profile=profile)).reflected == pytest.approx(
        {0: 1}, abs=1e-10
    )


@pytest.mark.parametrize("index", [None, GLASS])
def test_corners_at_an_anomaly(index, polarization):
    case = grating(4 * math.pi, 0.0, polarization, index, {"kind": "lamellar", "depth": 0.2}, 1e-6)
    exact, near = hg.solve(case), hg.solve(case.updated({"light.wavenumber": 4 * math.pi * (1 - 1e-13)}))
    assert abs(exact.energy_defect) < 1e-6
    assert np.array(list(exact.reflected.values())) == pytest.approx(list(near.reflected.values()), abs=1e-4)
