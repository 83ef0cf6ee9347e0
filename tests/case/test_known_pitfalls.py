"""What has gone wrong for users of other grating codes, one test for each."""

import math

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import COS, SIN, amplitudes, grating, littrow
from tests.support.chandezon import rayleigh_coefficients


@pytest.mark.parametrize("periods", [1, 2])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_wavelength_of_the_period_or_half_of_it(periods, polarization):
    k = 2 * math.pi * periods
    near, nearer = (
        abs(rayleigh_coefficients(SIN, COS, k * (1 - gap), 0, polarization)[0][0]) ** 2 for gap in (4e-10, 1e-10)
    )
    assert hg.solve(grating(k, 0.0, polarization)).reflected[0] == pytest.approx(2 * nearer - near, abs=1e-5)


def test_exactly_normal_incidence():
    assert amplitudes(hg.solve(grating(light__angle=0))) == pytest.approx(
        rayleigh_coefficients(SIN, COS, 12, 0, "TE")[0], abs=1e-9
    )


def test_a_metal_typed_as_n_minus_ik():
    with pytest.raises(hg.InputError, match=r"sign convention.*n \+ ik.*write \[0.28, 3.61\]"):
        grating(index=0.28 - 3.61j)


def test_a_period_of_a_hundred_wavelengths():
    k, profile = 200.6 * math.pi, {"sin": [0.006], "cos": [-0.008]}
    expected = rayleigh_coefficients(profile["sin"], profile["cos"], k, 0.2, "TE", harmonics=170)[0]
    assert amplitudes(hg.solve(grating(k, 0.2, profile=profile))) == pytest.approx(expected, abs=1e-8)


def test_each_order_is_printed_with_its_angle(command, folder):
    (folder / "case.toml").write_text(command("example", "echelette"))
    rows = {line.split()[0]: line.split() for line in command("solve", "case.toml").splitlines() if line}
    assert (rows["R+1"][1], rows["R+1"][2][:5], rows["R0"][1]) == ("5.163", "92.56", "-5.163")


def test_a_target_order_that_does_not_propagate():
    with pytest.raises(hg.InputError, match="those that do are -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6"):
        hg.optimize(littrow(objective__order=7))


def test_amplitudes_are_not_conjugated():
    """Raising a mirror by d shortens the path, which with exp(-iωt) turns the phase by -2βd."""
    raised = hg.solve(grating(profile={"points": [[0, 0.03]]}))
    assert amplitudes(raised)[0] == pytest.approx(-np.exp(-2j * 12 * math.cos(0.4) * 0.03), abs=1e-9)


def test_a_cover_other_than_vacuum_has_brewsters_angle_and_total_reflection():
    glass_to_air = {"index": 1.0, "grating__cover": 1.5, "profile": {}, "polarization": "TM"}
    assert hg.solve(grating(angle=math.atan(1 / 1.5), **glass_to_air)).reflected[0] < 1e-20
    assert hg.solve(grating(angle=0.8, **glass_to_air)).reflected[0] == pytest.approx(1, abs=1e-10)


def test_an_angle_without_a_unit():
    with pytest.raises(hg.InputError, match='"30 deg", "30 rad" or "30 mrad"'):
        grating(light__angle=30)
