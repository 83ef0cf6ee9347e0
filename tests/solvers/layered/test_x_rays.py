"""The Fourier and the curvilinear method, against each other, the integral method and closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.solvers.layered.moments import NODE_OFFSET, step_moments
from tests.support.random_structures import largest_difference, weak_contrast
from tests.support.stacks import film, material, random_smooth, rectangle, stack

BLAZED = {"kind": "echelette", "blaze_angle": "-0.73 deg", "apex_angle": "173.67 deg"}
GOLD, SILICON = 0.995137551 + 0.004762952j, 0.998160316 + 0.000458527j
K = 2 * math.pi / 0.0014878103808


def beamline(profile=BLAZED, polarization="TE", tolerance=1e-4, method="auto", grazing=1.56, **more):
    return stack(profile, SILICON, K, math.radians(90 - grazing), 0, polarization, tolerance, method, **more)


@pytest.mark.parametrize(("polarization", "expected"), [("TE", 0.221631), ("TM", 0.219508)])
def test_a_blazed_grating_of_672_wavelengths(polarization, expected):
    """The values are those of an independent C method, which a coarser run met to 2e-6."""
    solution = hg.solve(beamline(polarization=polarization, tolerance=3e-5, coatings=[film(GOLD, 0.018)]))
    assert solution.method == "fourier"
    assert solution.reflected[-1] == pytest.approx(expected, abs=solution.error_estimate + 2e-6)
    assert len(solution.reflected) == 1345


def test_the_multilayer_example(command):
    """The value is that of an independent C method."""
    Path("case.toml").write_text(command("example", "euv-multilayer"))
    found = command("solve", "case.toml", "--json")
    assert found["reflected"]["-1"] == pytest.approx(0.563987, abs=1e-4)
    assert set(found["absorbed_by"]) == {"coatings.0.films.0", "coatings.0.films.1", "substrate"}


def test_the_beamline_example_is_swept_over_energy(command):
    Path("case.toml").write_text(command("example", "soft-x-ray"))
    found = command("sweep", "case.toml", "--wavelength", "300eV", "900eV", "--points", 4, "--json", "--plot", "s.png")
    assert all(found["tolerance_met"])
    assert 0.1 < min(found["reflected"]["-1"]) < max(found["reflected"]["-1"]) < 0.4
    text = command("solve", "case.toml", "--plot", "one.png")
    assert "each within the error estimate of 0" in text
    assert text.count("\n") < 150


@pytest.mark.parametrize("seed", range(24))
def test_the_estimates_hold_against_the_integral_method(seed):
    case = weak_contrast(seed, 1e-6, 60.0 if seed % 2 else None)
    exact = hg.solve(case.updated({"solver.method": "spectral"}))
    for method in ("fourier", "curvilinear")[: 1 + (case.to_dict()["profile"].get("kind") is None)]:
        rough = hg.solve(case.updated({"solver": {"method": method, "tolerance": (1e-3, 1e-4)[seed // 2 % 2]}}))
        assert largest_difference(rough, exact) <= rough.error_estimate + exact.error_estimate


@pytest.mark.parametrize("seed", range(100, 116))
def test_second_opinions_agree_at_grazing_incidence(seed):
    case = weak_contrast(seed, 1e-3, 4000.0).updated({"profile": {"sin": [0.004, 0.0005]}, "solver.method": "fourier"})
    opinion = hg.solve(case, second_opinion=True).second_opinion
    assert (opinion.method, opinion.agrees) == ("curvilinear", True)
    assert opinion.error_estimate < 1e-3


@pytest.mark.parametrize("side", ["cover", "substrate"])
@pytest.mark.parametrize("azimuth", [0.0, 1.0])
def test_fourier_amplitudes_with_every_kind_of_layer(side, azimuth):
    profile = {"kind": "trapezoid", "depth": 0.15, "wall_angle": "110 deg", "material": material(1.1 + 0.02j)}
    layers = {
        "coatings": [film(1.05 + 0.03j, 0.04, growth="normal"), film(1.12, 0.2, profile={"sin": [0.02]})],
        "underlayers": [film(1.15 + 0.01j, 0.3)],
        "inclusions": [rectangle(1.2 + 0.05j, 0.1, 0.4, -0.2, -0.1)],
    }
    case = stack(profile, 1.1, 9.0, 0.5, azimuth, tolerance=1e-5, light__incident_from=side, **layers)
    exact = hg.solve(case, jones=True)
    found = hg.solve(case.updated({"solver": {"method": "fourier", "tolerance": 1e-4}}), jones=True)
    assert max(np.abs(a.jones - b.jones).max() for a, b in zip(found.orders, exact.orders, strict=True)) < 5e-5
    assert found.absorbed_by == pytest.approx(exact.absorbed_by, abs=2e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_curvilinear_method_on_any_material(seed):
    tables = random_smooth(seed)[0].to_dict()
    coatings = [{key: coating[key] for key in ("material", "thickness")} for coating in tables["coatings"]]
    case = hg.Case(tables | {"coatings": coatings, "underlayers": []})
    found, exact = hg.solve(case.updated({"solver.method": "curvilinear"})), hg.solve(case)
    assert max(np.abs(a.jones - b.jones).max() for a, b in zip(found.orders, exact.orders, strict=True)) < 1e-8
    assert found.absorbed_by == pytest.approx(exact.absorbed_by, abs=1e-8)


def test_a_smooth_x_ray_grating_reaches_the_default_tolerance():
    """The value is that of an independent C method."""
    sinusoid = {"kind": "sinusoid", "depth": 0.012}
    case = stack(sinusoid, 0.99789378 + 0.001030617j, K, math.radians(88), method="auto", solver__tolerance=None)
    solution = hg.solve(case)
    assert (solution.method, solution.reflected[-1]) == ("curvilinear", pytest.approx(0.108434635, abs=1e-8))


def test_a_flat_mirror_has_fresnels_reflectance():
    sine = math.sin(math.radians(1.56))
    inside = np.sqrt(SILICON**2 - 1 + sine**2)
    solution = hg.solve(beamline({"kind": "flat"}, tolerance=1e-10))
    assert solution.reflected[0] == pytest.approx(abs((sine - inside) / (sine + inside)) ** 2, abs=1e-10)


def test_a_blaze_far_from_the_specular_order_is_not_missed():
    """Small windows agree that a steep multilayer reflects nothing. Each step is thirty pairs high."""
    slope, sine = 0.105, 0.98
    wavelength, pair = 0.0068, 0.0035 * math.hypot(1, slope)
    films = [film(0.93 + 0.006j, 0.4 * pair), film(0.999 + 0.002j, 0.6 * pair)]
    profile = {"kind": "polygon", "points": [[0, 0], [0.95, 0.95 * slope]]}
    case = stack(profile, 0.999 + 0.002j, 2 * math.pi / wavelength, math.acos(sine), 0, "TE", 3e-2, "fourier")
    solution = hg.solve(case.updated({"coatings": [{"repeat": 6, "films": films}]}))
    brightest = max(solution.reflected, key=solution.reflected.get)
    # Where the long facet would reflect as a mirror.
    turned = math.sin(math.acos(sine) - 2 * math.atan(slope)) - math.sin(math.acos(sine))
    assert brightest == pytest.approx(turned / wavelength, abs=1)
    assert solution.reflected[brightest] > 0.05


def test_steep_sides_in_curvilinear_coordinates_are_not_believed():
    steep = {"kind": "trapezoid", "depth": 0.006, "wall_angle": "30 deg"}
    exact = hg.solve(beamline(steep, grazing=3, tolerance=1e-3))
    with pytest.warns(hg.AccuracyWarning):
        found = hg.solve(beamline(steep, grazing=3, tolerance=1e-4, method="curvilinear", solver__max_unknowns=130))
    assert largest_difference(found, exact) <= found.error_estimate + exact.error_estimate


def test_the_moments_of_a_triangle_are_its_integrals():
    vertices, steps, most = np.array([0.1, 0.45 + 2.6j, 1.1]), 3, 7
    sides = np.column_stack([vertices[:2], np.diff(vertices)])
    found = step_moments(
        sides, np.ones((2, 1), complex), np.zeros((2, 1), complex), np.zeros(1, complex), steps, 1.0, most
    )
    y = (np.arange(30000) + 0.5) / 10000
    left, width = 0.1 + 0.35 * y / 2.6, np.maximum(1 - y / 2.6, 0)
    n = np.arange(-most, most + 1)[:, None]
    harmonics = (width * np.sinc(n * width) * np.exp(-2j * np.pi * n * (left + width / 2))).reshape(-1, steps, 10000)
    for node in range(2):
        lagrange = 0.5 + (node - 0.5) * (y[:10000] - 0.5) / NODE_OFFSET
        assert found[:, 0, node] == pytest.approx((harmonics @ lagrange).T / 10000, abs=1e-7)


def test_twenty_bars_in_a_period_are_one_bar_in_a_twentieth():
    """Windows that end before order 20 agree with each other on an effective medium."""

    def bars(count):
        edges = [(bar + side) / count for bar in range(count) for side in (0, 0.5)]
        profile = {"kind": "binary", "depth": 2.5 / count, "edges": edges, "material": material(0.98 + 5e-3j)}
        return hg.solve(stack(profile, 1.0, 100.0 * count, 0.0, tolerance=1e-2, method="fourier"))

    one, many = bars(1), bars(20)
    assert many.transmitted[20] == pytest.approx(one.transmitted[1], abs=many.error_estimate + one.error_estimate)
    assert one.transmitted[1] > 0.05


def test_a_slight_ripple_lights_its_own_order():
    """No facet of it reflects that far. Four chords a wave keep sinc²(1/4) of its height."""
    x = np.arange(240) / 240
    sampled = {"kind": "polygon", "points": np.column_stack([x, 2e-4 * np.sin(120 * np.pi * x)]).tolist()}
    found = hg.solve(beamline(sampled, tolerance=1e-5, method="fourier", grazing=6))
    # To first order in the height, and with the field of a transparent surface.
    rises = K * math.sin(math.radians(6)), math.sqrt(K**2 - (K * math.cos(math.radians(6)) - 120 * math.pi) ** 2)
    expected = abs(K**2 * (SILICON**2 - 1) * 2e-4 * np.sinc(0.25) ** 2 / 4) ** 2 / math.prod(rises)
    assert found.reflected[-60] == pytest.approx(expected, rel=0.3)


def test_a_high_harmonic_is_within_the_curvilinear_estimate():
    case = stack({"sin": [0.03, *[0] * 18, 5e-4]}, 0.2 + 3.5j, 7.0, polarization="TM", tolerance=1e-7)
    found = hg.solve(case.updated({"solver": {"method": "curvilinear", "tolerance": 1e-4}}))
    assert largest_difference(found, hg.solve(case)) <= found.error_estimate + 1e-7


def test_deep_bars_converge_late():
    bars = {"kind": "lamellar", "depth": 3, "material": material(0.998 + 5e-4j)}
    rough, fine = (hg.solve(stack(bars, 1.0, 3000.0, 0.02, tolerance=aim, method="fourier")) for aim in (1e-2, 1e-4))
    assert largest_difference(rough, fine) <= rough.error_estimate + fine.error_estimate


def test_the_sweep_and_the_report_of_thousands_of_orders_stay_readable(command):
    Path("case.toml").write_text(command("example", "soft-x-ray"))
    table = command("sweep", "case.toml", "--wavelength", "300eV", "900eV", "--points", 3)
    assert "R-1" in table.splitlines()[1]
    assert max(map(len, table.splitlines())) < 250
    command("report", "case.toml", "-o", "report.html", "--set", "solver.tolerance=1e-3")
    assert "Not computed: it needs an integral method" in Path("report.html").read_text(encoding="utf-8")
