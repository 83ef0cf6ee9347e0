import math

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import GOLD
from tests.support.random_structures import DIELECTRICS, largest_difference, rectangles
from tests.support.stacks import by_order, film, material, rectangle, stack

RIDGE = {"kind": "lamellar", "depth": 0.5, "duty_cycle": 0.234, "material": material(2.3)}
TWO_BARS = {"kind": "binary", "depth": 0.3, "edges": [0.05, 0.3, 0.4, 0.8], "material": material(2.3 + 0.05j)}


def both(case):
    return [hg.solve(case.updated({"solver.method": method}), jones=True) for method in ("modal", "spectral")]


def assert_alike(case, within):
    modal, integral = both(case)
    assert (modal.method, integral.method) == ("modal", "spectral")
    assert max(np.abs(a.jones - b.jones).max() for a, b in zip(modal.orders, integral.orders, strict=True)) < within
    assert modal.absorbed_by == pytest.approx(integral.absorbed_by, abs=within)


@pytest.mark.parametrize(("polarization", "order", "expected"), [("TE", -1, 0.7342789), ("TM", 0, 0.8484781)])
def test_granets_gold_grating(polarization, order, expected):
    """Granet, JOSA A 16, 2510 (1999)."""
    case = stack({"kind": "lamellar", "depth": 1}, GOLD, 2 * math.pi, math.pi / 6, 0, polarization, 1e-6, "modal")
    assert hg.solve(case).reflected[order] == pytest.approx(expected, abs=2e-5)


def test_lalanne_and_hugonins_ridge_on_an_anomaly():
    """JOSA A 17, 1033 (2000)."""
    case = stack(RIDGE, 1.5, 4 * math.pi, math.pi / 6, 0, "TM", 1e-6, "modal")
    assert hg.solve(case).transmitted[1] == pytest.approx(0.51062, abs=4e-5)


@pytest.mark.parametrize(("polarization", "expected"), [("TE", 0.90878), ("TM", 0.70484)])
def test_a_groove_a_hundred_periods_deep(polarization, expected):
    """The values are those of a Fourier modal method."""
    case = stack({"kind": "lamellar", "depth": 100}, 3.4, 2 * math.pi * 6 / 550, 0, 0, polarization, 1e-8, "auto")
    solution = hg.solve(case)
    assert (solution.method, solution.transmitted[0]) == ("modal", pytest.approx(expected, abs=1e-5))


@pytest.mark.parametrize("profile", [RIDGE, TWO_BARS, TWO_BARS | {"material": material(2.3)}])
@pytest.mark.parametrize("angle", [0.0, math.asin(math.pi / 8), -math.asin(2 * math.pi / 8), 0.3])
def test_amplitudes_with_and_without_each_symmetry(profile, angle):
    assert_alike(stack(profile, 1.5, 8.0, angle, tolerance=1e-7), 1e-6)


@pytest.mark.parametrize("side", ["cover", "substrate"])
@pytest.mark.parametrize("azimuth", [0.0, 0.8, math.pi / 2])
def test_lossy_films_above_between_and_beneath_the_bars(side, azimuth):
    """Three lossy layers share one band, and a film of each kind lies on either side."""
    layers = {
        "coatings": [film(1.6 + 0.1j, 0.3, profile={"kind": "flat"}), film(1.3 + 0.02j, 0.1)],
        "underlayers": [film(1.9 + 0.03j, 0.4), film(1.2 + 0.1j, 0.05)],
        "inclusions": [rectangle(1.1 + 0.4j, 0.5, 0.7, -0.3, -0.1), rectangle(2 + 0.2j, 0.5, 0.7, 0.1, 0.2)],
    }
    profile = TWO_BARS | {"edges": [0.05, 0.3]}
    assert_alike(stack(profile, 1.5, 6.0, 0.4, azimuth, tolerance=1e-5, light__incident_from=side, **layers), 2e-5)


def test_a_dielectric_grating_on_a_perfect_mirror():
    assert_alike(stack(RIDGE, None, 7.0, 0.2, 0.5, tolerance=1e-6, underlayers=[film(1.5, 0.2)]), 2e-6)


def test_a_substrate_with_a_slight_loss_both_absorbs_and_transmits():
    case = stack(RIDGE | {"material": material(1.5 + 1e-4j)}, 1.5 + 1e-4j, tolerance=1e-7)
    assert_alike(case, 1e-6)
    assert hg.solve(case.updated({"solver.method": "modal"})).transmitted


@pytest.mark.parametrize("seed", range(24))
def test_the_estimate_holds_against_the_integral_method(seed):
    exact = hg.solve(rectangles(seed, 1e-6, DIELECTRICS).updated({"solver.method": "spectral"}))
    for tolerance in (1e-2, 1e-4):
        rough = hg.solve(rectangles(seed, tolerance, DIELECTRICS).updated({"solver.method": "modal"}))
        assert largest_difference(rough, exact) <= rough.error_estimate + exact.error_estimate


@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_holds_on_metals(seed):
    metals = [1.45, 0.28 + 3.61j, 0.16 + 5.08j]
    exact = hg.solve(rectangles(seed, 1e-5, metals).updated({"solver.method": "spectral"}))
    rough = hg.solve(rectangles(seed, 1e-3, metals).updated({"solver.method": "modal"}))
    assert largest_difference(rough, exact) <= rough.error_estimate + exact.error_estimate


def test_a_fixed_number_of_unknowns_is_kept_and_still_gets_an_estimate():
    case = stack(RIDGE, 1.5, 8.0, polarization="TM", tolerance=0.5, method="modal")
    exact = hg.solve(case.updated({"solver.tolerance": 1e-8}))
    for unknowns in (30, 60, 120):
        fixed = hg.solve(case.updated({"solver.unknowns": unknowns}))
        assert unknowns / 1.6 < fixed.unknowns <= unknowns
        assert largest_difference(fixed, exact) <= fixed.error_estimate + exact.error_estimate


def test_a_sweep_gives_what_single_solves_give():
    """Its points share their basis."""
    case = stack(TWO_BARS, 1.5, 8.0, 0.0, polarization="TM", tolerance=1e-6, method="auto")
    spectrum = hg.sweep(case, wavelength=[0.7, 0.75, 0.8])
    assert spectrum.methods == ["modal"] * 3
    for at, wavelength in enumerate([0.7, 0.75, 0.8]):
        single = hg.solve(case.updated({"light.wavenumber": 2 * math.pi / wavelength, "solver.method": "spectral"}))
        assert spectrum.transmitted[1][at] == pytest.approx(by_order(single)[1, True], abs=2e-6)


@pytest.mark.parametrize("method", ["modal", "fourier"])
def test_an_order_that_only_a_flat_film_guides_is_resolved(method):
    """Order 9 is evanescent in the ridges and on both sides, and resonates here."""
    ridges = {"kind": "lamellar", "depth": 0.05, "material": material(1.45)}
    case = stack(ridges, 1.0, 20.0, 0.10506633883779777, tolerance=1e-7, underlayers=[film(3.5 + 1e-5j, 0.05)])
    exact, found = hg.solve(case), hg.solve(case.updated({"solver": {"method": method, "tolerance": 1e-3}}))
    assert exact.absorbed > 0.05
    assert largest_difference(found, exact) <= found.error_estimate + exact.error_estimate
