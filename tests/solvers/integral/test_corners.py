import math
import warnings

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import ALUMINIUM, GLASS, GOLD, efficiencies, grating, returning_angle
from tests.support.random_structures import largest_difference, polygon

LAMELLAR = {"kind": "lamellar", "depth": 0.25, "duty_cycle": 0.4}
UNDERCUT = {"kind": "trapezoid", "depth": 0.2, "wall_angle": "115 deg"}


def test_the_marechal_stroke_theorem():
    """A right-angled echelette, lit along its facet's normal in Littrow, is perfect in TM."""
    profile = {"kind": "echelette", "blaze_angle": "-30 deg"}
    assert hg.solve(grating(2 * math.pi, math.pi / 6, "TM", None, profile, 1e-9)).reflected[-1] == pytest.approx(
        1, abs=1e-9
    )


def test_the_papers_echelette():
    """92.569 % is from an independent graded Nyström solver."""
    assert hg.solve(hg.load_example("echelette")).reflected[1] == pytest.approx(0.92569, abs=1e-5)


@pytest.mark.parametrize(("polarization", "order", "expected"), [("TE", -1, 0.7342789), ("TM", 0, 0.8484781)])
def test_granets_gold_lamellar_grating(polarization, order, expected):
    """Granet, JOSA A 16, 2510 (1999)."""
    case = grating(2 * math.pi, math.pi / 6, polarization, GOLD, {"kind": "lamellar", "depth": 1}, 1e-5)
    assert hg.solve(case).reflected[order] == pytest.approx(expected, abs=2e-5)


def lamellar_by_modes(k, angle, depth, groove, modes):
    """TE on a perfect conductor: waveguide modes in the groove, matched to plane waves above it."""
    orders = np.arange(-20 * modes, 20 * modes + 1)
    alpha = k * math.sin(angle) + 2 * np.pi * orders
    beta, rates = np.sqrt(k**2 - alpha**2 + 0j), np.pi * np.arange(1, modes + 1) / groove
    overlap = (
        rates * (1 - np.cos(rates * groove) * np.exp(-1j * alpha[:, None] * groove)) / (rates**2 - alpha[:, None] ** 2)
    )
    vertical = np.sqrt(k**2 - rates**2 + 0j)
    system = overlap.conj().T @ (1j * beta[:, None] * overlap) - np.diag(
        groove / 2 * vertical / np.tan(vertical * depth)
    )
    found = overlap @ np.linalg.solve(system, 2j * k * math.cos(angle) * overlap[orders == 0][0].conj()) - (orders == 0)
    return (beta.real / (k * math.cos(angle)) * np.abs(found) ** 2)[beta.real > 0]


def test_a_lamellar_grating_matches_mode_matching():
    coarse, fine = (lamellar_by_modes(11.0, 0.3, 0.25, 0.6, modes) for modes in (60, 120))
    extrapolated = fine + (fine - coarse) / (2 ** (4 / 3) - 1)
    assert efficiencies(grating(11.0, 0.3, profile=LAMELLAR, tolerance=1e-7)) == pytest.approx(extrapolated, abs=2e-5)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("index", [None, GLASS, ALUMINIUM])
@pytest.mark.parametrize("profile", [LAMELLAR, UNDERCUT, {"kind": "echelette", "blaze_angle": "20 deg"}])
def test_tolerance_reciprocity_and_balance(profile, index, polarization):
    rough = hg.solve(grating(9.0, 0.3, polarization, index, profile, 1e-4))
    back = hg.solve(grating(9.0, returning_angle(9.0, 0.3, -1), polarization, index, profile, 1e-6))
    assert abs(rough.reflected[-1] - back.reflected[-1]) <= rough.error_estimate + back.error_estimate
    assert rough.tolerance_met
    assert abs(back.energy_defect) < 1e-6


def test_a_fine_polygon_approaches_its_curve():
    x = np.arange(48) / 48
    # Chords flatten a harmonic by sinc², which is put back.
    points = np.column_stack([x, 0.05 / np.sinc(1 / 48) ** 2 * np.cos(2 * np.pi * x)])
    smooth = efficiencies(grating(profile={"cos": [0.05]}))
    assert efficiencies(grating(profile={"points": points}, tolerance=1e-6)) == pytest.approx(smooth, abs=1e-5)


def test_a_plasmonic_corner_converges():
    """ε near -0.64 needs panels down to 1e-15, which once misled the pivoting."""
    case = grating(5.0, 0.35, "TM", 0.05 + 0.8j, {"kind": "echelette", "blaze_angle": "30 deg"}, 1e-6)
    back = hg.solve(case.updated({"light.angle": "-0.35 rad"}))
    assert hg.solve(case).reflected[0] == pytest.approx(back.reflected[0], abs=1e-6)


def test_a_lossless_plasmonic_corner_has_no_answer_and_says_so():
    with pytest.warns(hg.AccuracyWarning):
        assert (
            hg.solve(
                grating(5.0, 0.35, "TM", 1.2j, {"kind": "echelette", "blaze_angle": "30 deg"}, 1e-3)
            ).error_estimate
            > 1e-2
        )


@pytest.mark.parametrize("seed", range(40))
def test_the_estimate_is_not_below_the_error_on_random_polygons(seed):
    exact = hg.solve(polygon(seed, 1e-7))
    for tolerance in (1e-2, 1e-4):
        rough = hg.solve(polygon(seed, tolerance))
        assert largest_difference(rough, exact) <= rough.error_estimate + exact.error_estimate


def test_a_long_drawn_panel_sees_the_next_period():
    """Its far end is nearer to the next copy of a target than its centre is. Geometric grading gives the value."""
    profile = {"kind": "echelette", "blaze_angle": "17 deg"}
    for tolerance in (1e-4, 1e-7, 1e-8):
        case = grating(2 * math.pi / 0.6, math.asin(0.3), "TM", 0.97 + 6.4j, profile, tolerance)
        assert hg.solve(case).reflected[-1] == pytest.approx(0.012707506342, abs=tolerance / 100)


def test_a_sampled_curve_takes_few_nodes_and_nears_its_curve():
    """The chords of n points take (π/n)²/3 off a sinusoid's height, and leave a ripple of second order."""
    x = np.arange(100) / 100
    points = np.column_stack([x, 0.05 * np.sin(2 * np.pi * x)]).tolist()
    sampled = hg.solve(grating(9, 0.3, "TM", ALUMINIUM, {"kind": "polygon", "points": points}, 1e-6))
    smooth = hg.solve(grating(9, 0.3, "TM", ALUMINIUM, {"sin": [0.05 * np.sinc(0.01) ** 2]}))
    assert sampled.unknowns <= 800
    assert sampled.reflected == pytest.approx(smooth.reflected, abs=2e-6)


@pytest.mark.parametrize(
    ("blaze", "apex", "index", "wavelength", "angle", "tolerance"),
    [(5.08, 148, 0.1 + 1.5j, 0.225, 53.3, 1e-8), (4.36, 153, 0.05 + 1.9j, 0.121, 71.4, 1e-6)],
)
def test_blunt_corners_that_launch_plasmons(blaze, apex, index, wavelength, angle, tolerance):
    profile = {"kind": "echelette", "blaze_angle": f"{blaze} deg", "apex_angle": f"{apex} deg"}
    light = 2 * math.pi / wavelength, math.radians(angle), "TM"
    found, exact = (hg.solve(grating(*light, index, profile, aim)) for aim in (tolerance, 1e-11))
    assert largest_difference(found, exact) <= found.error_estimate


@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_holds_on_densely_sampled_curves(seed):
    random = np.random.default_rng(seed)
    x = (np.arange(120) + random.uniform(-0.2, 0.2, 120)) / 120
    heights = random.uniform(0.02, 0.08) * np.sin(2 * np.pi * x) + random.normal(0, 10 ** random.uniform(-7, -4.5), 120)
    profile = {"kind": "polygon", "points": np.column_stack([x, heights]).tolist()}
    light = random.uniform(3, 12), random.uniform(-1, 1), ("TM", "TE", "TM")[seed % 3]
    case = grating(*light, (ALUMINIUM, None, GLASS)[seed // 2], profile, 1e-10, solver__max_unknowns=1500)
    with warnings.catch_warnings(action="ignore"):
        exact = hg.solve(case)
    for tolerance in (1e-4, 1e-6, 1e-7):
        rough = hg.solve(case.updated({"solver.tolerance": tolerance}))
        assert largest_difference(rough, exact) <= rough.error_estimate + exact.error_estimate
