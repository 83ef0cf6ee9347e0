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


@pytest.mark.parametrize(("side", "reflected"), [("cover", 4), ("substrate", -6)])
def test_the_orders_that_a_positive_blaze_serves(side, reflected):
    # By rays: a facet turns reflected light by twice its angle, and a prism bends light towards its thick end.
    light = {"wavelength": 0.13, "incident_from": side}
    profile = {"kind": "echelette", "blaze_angle": "15 deg"}
    tables = {
        "grating": {"material": {"index": 1.5}},
        "profile": profile,
        "light": light,
        "solver": {"tolerance": 1e-3},
    }
    solution = hg.solve(hg.Case(tables))
    assert [max(orders, key=orders.get) for orders in (solution.reflected, solution.transmitted)] == [reflected, -1]


def test_an_immersion_grating_in_a_negative_order_has_a_positive_blaze():
    tables = {
        "grating": {"period": "27.36 um", "material": {"database": "main/Si/Li-293K"}},
        "profile": {"kind": "echelette", "blaze_angle": "71.57 deg", "apex_angle": "70.53 deg"},
        "coatings": [{"material": {"database": "main/Al/Rakic"}, "thickness": "200 nm", "growth": "normal"}],
        "light": {"wavelength": "2208 nm", "angle": "71.57 deg", "incident_from": "substrate"},
        "solver": {"tolerance": 1e-3},
    }
    case = hg.Case(tables).updated({"light.polarization": "unpolarized"})
    assert hg.solve(case).reflected[-81] == pytest.approx(0.783, abs=1e-3)


@pytest.mark.parametrize("profile", [{"sin": [0.1]}, {"kind": "lamellar", "depth": 0.1}])
def test_a_tolerance_far_below_rounding_gets_a_result_and_a_warning(profile):
    case = hg.Case({"grating": {"material": {"index": 1.5}}, "profile": profile, "light": {"wavelength": 0.8}})
    with pytest.warns(hg.AccuracyWarning, match="above the tolerance of 1e-300"):
        finest = hg.solve(case.updated({"solver.tolerance": 1e-300}))
    assert finest.reflected == pytest.approx(hg.solve(case).reflected, abs=1e-7)


def test_the_compressor_for_a_band_is_designed_for_one_angle_of_incidence():
    case = hg.load_example("compressor-band")
    pulse = hg.sweep(case, wavelength=["1033 nm", "1073 nm"], points=2, fixed_angle=True).reflected[-1]
    problem = hg.Problem(case)
    assert problem.efficiencies(problem.start)[[0, -1]] == pytest.approx(pulse, abs=2e-4)
