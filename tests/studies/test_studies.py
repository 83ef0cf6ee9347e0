import itertools
import math

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import COS, GLASS, SIN, grating, littrow

DESIGN = littrow(profile__sin=SIN, profile__cos=COS)


def test_a_littrow_sweep_follows_the_wavelength_and_finds_its_anomalies():
    sweep = hg.sweep(DESIGN, wavelength=["200 nm", "400 nm"], points=41)
    assert np.sin(np.radians(sweep.angles_deg)) == pytest.approx(-sweep.wavelengths / (2 * 1667))
    assert sum(sweep.reflected.values()) == pytest.approx(1, abs=1e-8)
    assert sweep.reflected[1][20] == pytest.approx(hg.solve(DESIGN).reflected[1], abs=1e-8)
    # In Littrow, orders n and 1 - n graze together at λ = Λ/(n - 1/2).
    expected = [(1667 / (n - 0.5), order) for n in range(8, 4, -1) for order in (1 - n, n)]
    found = sorted((round(anomaly.position, 6), anomaly.order) for anomaly in sweep.anomalies)
    assert np.array(found) == pytest.approx(np.array(expected))


def test_a_sweep_through_exact_anomalies_has_no_bad_point():
    sweep = hg.sweep(grating(angle=0.0, polarization="unpolarized", tolerance=1e-8), wavelength=[0.25, 1.0], points=4)
    assert sweep.tolerance_met.all()
    assert sum(sweep.reflected.values()) == pytest.approx(1, abs=1e-8)


def test_a_fixed_angle_stays():
    assert np.ptp(hg.sweep(DESIGN, wavelength=["250 nm", "5 eV"], fixed_angle=True).angles_deg) == 0


def test_an_angle_sweep_marks_anomalies_in_both_media():
    sweep = hg.sweep(grating(5.0, index=GLASS), angle=["0 deg", "30 deg"], points=4)
    expected = {(-1, False): 2 * math.pi / 5 - 1, (1, True): 1.5 - 2 * math.pi / 5}
    assert {(a.order, a.transmitted): math.sin(math.radians(a.position)) for a in sweep.anomalies} == pytest.approx(
        expected
    )


def test_a_sweep_takes_the_material_at_each_wavelength():
    sweep = hg.sweep(
        littrow(grating__material={"database": "main/Al/Rakic"}, light__angle=0), wavelength=["247.97 nm", "413.28 nm"]
    )
    indices = np.array([0.18137 + 2.9029j, 0.52135 + 5.0008j])
    assert sweep.reflected[0] == pytest.approx(np.abs((indices - 1) / (indices + 1)) ** 2, abs=1e-8)


@pytest.mark.parametrize("errors", [{"relative": 0.05}, {"absolute": "8 nm"}])
def test_the_worst_case_is_as_bad_as_every_corner(errors):
    case = littrow(profile__harmonics=3)
    case = case.with_profile(hg.optimize(case).profile)
    study, x = hg.tolerance(case, samples=300, **errors), case.profile.coefficients
    problem = hg.Problem(case)
    corners = [-problem.value(x + study.bounds * signs) for signs in itertools.product([-1, 1], repeat=6)]
    assert study.worst_efficiency == pytest.approx(min(corners), abs=1e-7)
    assert hg.solve(case.with_profile(study.worst_profile)).reflected[1] == pytest.approx(
        study.worst_efficiency, abs=1e-8
    )
    assert study.worst_efficiency < study.samples.min() <= study.samples.max() <= study.nominal_efficiency
    assert study.worst_efficiency < study.one_at_a_time < study.nominal_efficiency
    # A uniform error has the variance bound²/3.
    loss = np.diag(problem.hessian(x)) @ study.bounds**2 / 6
    assert study.nominal_efficiency - study.samples.mean() == pytest.approx(loss, rel=0.15)
    step = 1e-4 * study.directions[0]
    assert (problem.value(x + step) + problem.value(x - step) - 2 * problem.value(x)) / 1e-8 == pytest.approx(
        study.curvatures[0], rel=1e-3
    )
