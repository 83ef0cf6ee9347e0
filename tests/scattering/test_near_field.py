import math

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.runtime.team import ALONE
from hpcgrating.scattering.near_field import near_field
from tests.support.cases import GLASS, grating

X = (np.arange(64) + 0.5) / 64


def field(case, heights):
    setup = setup_of(case)
    return near_field(
        setup.solver(ALONE), case.profile, setup.lighting.nominal.parts[0].boundary, X, np.array(heights)
    ).values


@pytest.mark.parametrize("profile", [None, {"kind": "lamellar", "depth": 0.1}])
@pytest.mark.parametrize(("index", "polarization"), [(None, "TE"), (None, "TM"), (GLASS, "TM")])
@pytest.mark.parametrize("k", [12.0, 4 * math.pi / (1 + math.sin(0.4)) * (1 + 1e-5)])
def test_away_from_the_profile_it_is_the_rayleigh_expansion(profile, index, polarization, k):
    case = grating(k, 0.4, polarization, index, profile, 1e-5)
    above, below = field(case, [0.3, -0.3])
    above = above - np.exp(1j * k * (math.sin(0.4) * X - math.cos(0.4) * 0.3))
    for wave in hg.solve(case).orders:
        direction = k * (1.5 if wave.transmitted else 1) * np.exp(1j * wave.angle)
        found = np.mean(
            (below if wave.transmitted else above) * np.exp(-1j * (direction.imag * X + direction.real * 0.3))
        )
        assert found == pytest.approx(wave.amplitudes[polarization], abs=1e-2)


def test_up_to_a_flat_mirror_it_is_a_standing_wave():
    heights = np.array([-0.01, 1e-4, 0.002, 0.005, 0.1])
    expected = np.where(heights > 0, 2 * np.abs(np.sin(12 * math.cos(0.4) * heights)), 0)
    assert np.abs(np.abs(field(grating(profile={}), heights)) - expected[:, None]).max() < 1e-3
