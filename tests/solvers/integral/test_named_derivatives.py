"""Derivatives in named variables, from every method: against independent values, Taylor's orders and plain solves."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from tests.support.random_structures import DIELECTRICS, polygon, rectangles, weak_contrast
from tests.support.stacks import film, material, random_smooth, rectangle, stack
from tests.support.variables import differences, varying, with_everything_varying

GOLD, ALUMINIUM = 0.16 + 5.08j, 0.28 + 3.61j
TRAPEZOID = {"kind": "trapezoid", "depth": 0.3, "duty_cycle": 0.4, "wall_angle": "78 deg"}
LAMELLAR = {"kind": "lamellar", "depth": 0.3, "duty_cycle": 0.4, "material": material(2.3)}
BARS = {"kind": "binary", "depth": 0.237, "material": material(3.45), "edges": [0.0, 0.09, 0.2, 0.22, 0.3, 0.55]}
WAVY = {"sin": [0.06, 0.02], "cos": [0.03]}
MIRROR = [film(1.45, 0.15), {"repeat": 10, "films": [film(1.9, 0.275), film(1.45, 0.405)]}]


def lit(profile, substrate, wavelength, degrees, polarization="TE", azimuth=0.0, tolerance=1e-7, **more):
    angles = math.radians(degrees), math.radians(azimuth)
    return stack(profile, substrate, 2 * math.pi / wavelength, *angles, polarization, tolerance, "auto", **more)


# Seven-point differences of hp finite elements, and of the C method for the last two: the case, the direction, and the
# first and second derivative along it.
INDEPENDENT = {
    "a conducting echelette": (
        varying(
            lit({"kind": "echelette", "blaze_angle": "17 deg", "apex_angle": "105 deg"}, None, 0.55, -16),
            *("profile.blaze_angle", "profile.apex_angle"),
            order=1,
        ),
        [1.0, 0.6],
        (1.052296873, -36.41737946),
    ),
    "a ridge on an anomaly": (
        varying(
            lit(LAMELLAR | {"depth": 0.5, "duty_cycle": 0.234}, 1.5, 0.5, 30, "TM"),
            *("profile.depth", "profile.duty_cycle"),
            order=1,
            side="transmitted",
        ),
        [1.0, -0.5],
        (5.206308988, -51.01160165),
    ),
    "a gilded trapezoid": (
        varying(
            lit(TRAPEZOID | {"duty_cycle": 0.3}, 1.6, 1.184, 53, "TM", coatings=[film(GOLD, 0.1, growth="normal")]),
            *("profile.depth", "profile.wall_angle", "coatings.0.thickness"),
            order=-1,
        ),
        [1.0, 1.0, -0.4],
        (-0.7817568418, -41.76376695),
    ),
    "a compressor": (
        varying(
            lit(
                TRAPEZOID | {"depth": 1.1, "duty_cycle": 0.33, "wall_angle": "86 deg"},
                1.45,
                1.832,
                66.4,
                underlayers=MIRROR,
            ),
            *("profile.duty_cycle", "underlayers.0.thickness"),
            order=-1,
        ),
        [0.5, 1.0],
        (-0.02336713523, 0.7164585165),
    ),
    "a deflector": (
        varying(
            lit(BARS, 1.45, 0.766, 0, light__incident_from="substrate"),
            *("profile.edges.1", "profile.edges.4"),
            order=1,
            side="transmitted",
        ),
        [1.0, -0.6],
        (2.589539503, -18.58000749),
    ),
    "protected aluminium": (
        varying(
            lit(WAVY, ALUMINIUM, 0.18, 12, "TM", coatings=[film(1.39, 0.015)]),
            *("profile.sin.0", "coatings.0.thickness"),
            order=1,
        ),
        [1.0, -0.7],
        (7.326295296, 75.45202380),
    ),
    "a conical mount": (
        varying(
            lit(WAVY, ALUMINIUM, 0.45, 35, "p", 50, coatings=[film(1.39, 0.05), film(2.1 + 0.01j, 0.03)]),
            *("profile.sin.1", "coatings.1.thickness"),
        ),
        [1.0, 0.8],
        (-2.291100840, -926.6126704),
    ),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "auto") for name in INDEPENDENT),
        ("a ridge on an anomaly", "spectral"),
        ("a conical mount", "curvilinear"),
    ],
)
def test_against_independent_methods(name, method):
    case, direction, expected = INDEPENDENT[name]
    solution = hg.solve(case.updated({"solver.method": method}), 2)
    assert solution.variable_names == list(case.variables)
    assert (solution.gradient @ direction, direction @ solution.hessian @ direction) == pytest.approx(
        expected, rel=3e-5
    )
    assert solution.derivative_error < 1e-4


def test_two_methods_agree_on_a_blaze_angle_in_x_rays():
    profile = {"kind": "echelette", "blaze_angle": "-0.73 deg", "apex_angle": "173.67 deg"}
    gold = [film(0.995137551 + 0.004762952j, 0.018)]
    case = lit(profile, 0.998160316 + 0.000458527j, 0.0014878103808, 88.44, tolerance=1e-4, coatings=gold)
    case = varying(case, "profile.blaze_angle", order=-1)
    fourier, curvilinear = (hg.solve(case.updated({"solver.method": name}), 2) for name in ("fourier", "curvilinear"))
    # The gradient is from differences of an independent C method.
    assert [fourier.gradient[0], curvilinear.gradient[0]] == pytest.approx([-11.77633] * 2, rel=2e-3)
    assert fourier.hessian == pytest.approx(curvilinear.hessian, rel=1e-3)


FILMS = {"coatings": [film(1.7, 0.04)], "underlayers": [film(2.0, 0.1), film(1.3 + 0.05j, 0.2)]}
GROWN = {"coatings": [film(1.7, 0.02, growth="normal")]}
TOPPED = {"coatings": [film(1.7, 0.25, profile={"kind": "sinusoid", "depth": 0.05})]}
ECHELETTE = {"kind": "echelette", "blaze_angle": "-14 deg", "apex_angle": "110 deg"}
POLYGON = {"kind": "polygon", "points": [[0, 0], [0.3, 0.2], [0.55, 0.12], [0.8, 0.15]]}
TWO_BARS = BARS | {"material": material(2.0), "edges": [0.0, 0.2, 0.45, 0.8]}
BURIED = {"inclusions": [{"material": material(2.2), "points": [[0.1, -0.4], [0.6, -0.35], [0.3, -0.15]]}]}
# The method, the profile, further layers, and the variable. The slab methods for X-rays get a weak contrast.
KINDS = [
    ("spectral", ECHELETTE, {}, "profile.blaze_angle"),
    ("spectral", ECHELETTE, {}, "profile.apex_angle"),
    ("spectral", TRAPEZOID, {}, "profile.depth"),
    ("spectral", TRAPEZOID, {}, "profile.duty_cycle"),
    ("spectral", TRAPEZOID, GROWN, "profile.wall_angle"),
    ("spectral", TRAPEZOID, GROWN, "coatings.0.thickness"),
    ("spectral", TRAPEZOID, FILMS, "underlayers.1.thickness"),
    ("spectral", LAMELLAR, {}, "profile.duty_cycle"),
    ("spectral", POLYGON, {}, "profile.points.2"),
    ("spectral", POLYGON, TOPPED, "coatings.0.profile.depth"),
    ("spectral", {"kind": "flat"}, BURIED, "inclusions.0.points.1"),
    ("spectral", WAVY, FILMS, "profile.sin.1"),
    ("spectral", WAVY, FILMS, "underlayers.0.thickness"),
    ("spectral", WAVY, FILMS, "underlayers.1.thickness"),
    ("spectral", WAVY, GROWN, "coatings.0.thickness"),
    ("spectral", WAVY, TOPPED, "coatings.0.profile.depth"),
    ("spectral", {"kind": "sinusoid", "depth": 0.2}, {}, "profile.depth"),
    ("modal", LAMELLAR, {}, "profile.depth"),
    ("modal", LAMELLAR, FILMS, "profile.duty_cycle"),
    ("modal", TWO_BARS, {}, "profile.edges.0"),
    ("modal", LAMELLAR, GROWN, "coatings.0.thickness"),
    ("modal", LAMELLAR, FILMS, "underlayers.1.thickness"),
    ("curvilinear", WAVY, {}, "profile.cos.0"),
    ("curvilinear", WAVY, {"coatings": FILMS["coatings"]}, "coatings.0.thickness"),
]


LIGHTS = [("TE", 0), ("TM", 0), ("right-circular", 40)]


@pytest.mark.parametrize("at", range(len(KINDS)), ids=[f"{method}, {key}" for method, _, _, key in KINDS])
def test_taylor_orders(at):
    """The lights take turns."""
    (method, profile, layers, key), (polarization, azimuth) = KINDS[at], LIGHTS[at % 3]
    case = lit(profile, 1.45, 0.9, 20, polarization, azimuth, **layers)
    tolerance = 1e-9 if "sin" in profile or profile["kind"] == "sinusoid" else 1e-6
    problem = hg.Problem(varying(case, key, order=-1).updated({"solver.method": method, "solver.tolerance": tolerance}))
    steps = np.linalg.norm(problem.scales) * np.array([0.004, 0.002])
    assert hg.taylor_test(problem, problem.start, steps=steps).orders == pytest.approx([1, 2, 3], abs=0.2)


WEAK = {"coatings": [film(0.99 + 0.01j, 0.03)]}


@pytest.mark.parametrize(
    ("method", "profile", "layers", "key"),
    [
        ("fourier", ECHELETTE, WEAK, "profile.blaze_angle"),
        ("fourier", TRAPEZOID, {}, "profile.wall_angle"),
        ("fourier", TRAPEZOID | {"wall_angle": "90 deg"}, {}, "profile.wall_angle"),
        ("fourier", TRAPEZOID, {}, "profile.duty_cycle"),
        ("fourier", TRAPEZOID, WEAK, "profile.depth"),
        ("fourier", POLYGON, {}, "profile.points.1"),
        ("fourier", TWO_BARS | {"material": material(0.96 + 0.02j)}, {}, "profile.edges.2"),
        ("fourier", WAVY, WEAK, "coatings.0.thickness"),
        ("fourier", TRAPEZOID, {"underlayers": WEAK["coatings"]}, "underlayers.0.thickness"),
        ("curvilinear", ECHELETTE, WEAK, "profile.blaze_angle"),
    ],
)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_taylor_orders_at_a_weak_contrast(method, profile, layers, key, polarization):
    """In TM, and on corners in curved coordinates, a gradient converges more slowly than the values that it is held
    against. So the steps are long there, and too long to show the Hessian's order.
    """
    tolerance = 2e-5 if method == "fourier" else 2e-4
    case = varying(lit(profile, 0.97 + 0.01j, 0.15, 75, polarization, tolerance=tolerance, **layers), key)
    problem = hg.Problem(case.updated({"solver.method": method}))
    # A facet slides through the steps of the march, which stay behind as its gradient is taken.
    moves_a_facet = profile in (ECHELETTE, POLYGON)
    is_exact = (method, polarization) == ("fourier", "TE")
    steps = np.linalg.norm(problem.scales) * np.array([2, 1]) * (0.02 if is_exact and not moves_a_facet else 0.05)
    orders = hg.taylor_test(problem, problem.start, steps=steps).orders
    assert orders[: 2 + is_exact] == pytest.approx([1, 2, 3][: 2 + is_exact], abs=0.35)


def assert_matches_plain_solves(case, seed, allowed, step=1e-3):
    scales = setup_of(case).variables.scales
    direction = np.random.default_rng(seed).normal(size=scales.size) * scales / math.sqrt(scales.size)
    solution = hg.solve(case, 1)
    largest = np.abs(solution.gradient * scales).max()
    assert solution.gradient @ direction == pytest.approx(differences(case, direction, step)[0], abs=allowed * largest)


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 6, 9, 11, 16, 20])
def test_random_rectangles(seed):
    case = with_everything_varying(rectangles(seed, 1e-7, DIELECTRICS).updated({"solver.method": "modal"}), seed)
    assert_matches_plain_solves(case.updated({"variables.inclusions.0.points": None}), seed, 1e-5)


@pytest.mark.parametrize(
    ("make", "seed"), [(rectangles, 0), (rectangles, 2), (rectangles, 6), *((polygon, s) for s in (0, 1, 2, 4, 5))]
)
def test_random_corners(make, seed):
    assert_matches_plain_solves(with_everything_varying(make(seed, 1e-6), seed), seed, 1e-4)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 11, 13, 17, 21])
def test_random_smooth_stacks(seed):
    assert_matches_plain_solves(with_everything_varying(random_smooth(seed, 1e-10)[0], seed), seed, 1e-6, step=1e-5)


@pytest.mark.parametrize("seed", [1, 4, 5, 6, 7])
def test_random_weak_contrasts(seed):
    case = with_everything_varying(weak_contrast(seed, 2e-5, 0).updated({"solver.method": "fourier"}), seed)
    assert_matches_plain_solves(case, seed, 2e-3, step=0.05)


@pytest.mark.parametrize("method", ["spectral", "modal"])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("index", [1.0, 2.0, 1.45], ids=["cover", "film", "substrate"])
@pytest.mark.parametrize("offset", [0, 1e-4])
def test_at_and_near_anomalies(method, polarization, index, offset):
    wavelength = (index + math.sin(math.radians(20))) / 2 * (1 + offset)
    case = lit(
        LAMELLAR | {"material": material(2.0)}, 1.45, wavelength, 20, polarization, underlayers=FILMS["underlayers"]
    )
    keys = "profile.depth", "profile.duty_cycle", "underlayers.0.thickness", "underlayers.1.thickness"
    case = varying(case, *keys, side="transmitted").updated({"solver.method": method, "solver.tolerance": 1e-6})
    assert_matches_plain_solves(case, 0, 1e-4)


@pytest.mark.parametrize("method", ["spectral", "modal", "fourier"])
def test_on_a_conducting_substrate(method):
    layers = {"underlayers": [film(1.1, 0.2), film(1.15, 0.1)]}
    case = lit(LAMELLAR | {"material": material(1.1)}, None, 0.8, 20, "TM", tolerance=1e-5, **layers)
    keys = "profile.depth", "underlayers.0.thickness", "underlayers.1.thickness"
    assert_matches_plain_solves(varying(case, *keys, order=-1).updated({"solver.method": method}), 0, 3e-3, step=0.05)


def test_a_slightly_lossy_substrate_weakens_its_orders_down_to_the_exit():
    case = lit(WAVY, 1.45 + 1e-6j, 0.6, 20, tolerance=1e-11, underlayers=[film(2.0, 0.2)])
    assert_matches_plain_solves(varying(case, "underlayers.0.thickness", side="transmitted"), 0, 1e-7)


def test_a_straight_vertex_is_kept_so_that_it_can_bend():
    points = [[0, 0], [0.25, 0.1], [0.5, 0.2], [0.8, 0.1]]
    case = varying(lit({"points": points}, 1.5, 0.7, 10, "TM", tolerance=1e-8), "profile.points.*.1")
    assert_matches_plain_solves(case, 0, 1e-4, step=0.01)


def test_a_smooth_profile_that_an_inclusion_cuts():
    case = lit(WAVY, 1.5, 0.9, 10, tolerance=1e-6, inclusions=[rectangle(2.0, 0.45, 0.8, -0.2, 0.1)])
    assert_matches_plain_solves(varying(case, "profile.sin", "inclusions.0.points.2"), 0, 1e-4)


def test_at_a_kink_the_derivatives_are_those_of_one_side_and_it_is_said():
    """The walls of the coating lie on those of the ridge, until these lean."""
    case = lit(TRAPEZOID | {"wall_angle": "90 deg"}, 1.45, 0.9, 20, tolerance=1e-6, coatings=FILMS["coatings"])
    case = varying(case, "profile.wall_angle")
    with pytest.warns(hg.AccuracyWarning, match="profile.wall_angle parts lines"):
        at_kink = hg.solve(case, 1).gradient
    beside = hg.solve(case.updated({"profile.wall_angle": "89.99 deg"}), 1).gradient
    assert at_kink == pytest.approx(beside, rel=1e-2)


def test_a_method_says_what_it_cannot_differentiate():
    upright = varying(
        lit(TRAPEZOID | {"wall_angle": "90 deg"}, 1.45, 0.9, 20, "TM", tolerance=1e-4), "profile.wall_angle"
    )
    assert hg.solve(upright, 1).method == "spectral"
    for method, words in (("modal", "keep all sides level or vertical"), ("fourier", "has derivatives in TE")):
        with pytest.raises(hg.InputError, match=words):
            hg.solve(upright.updated({"solver.method": method}), 1)


def test_a_flat_sinusoid_over_films_has_the_gradient_of_the_side_that_can_be_built():
    case = lit({"kind": "sinusoid", "depth": 0}, 1.45, 0.9, 20, underlayers=[film(2.2, 0.13)])
    case = varying(case, "profile.depth").updated({"variables.profile.depth": [0, 0.03]})
    with pytest.warns(hg.AccuracyWarning, match="kink"):
        gradient = hg.solve(case, 1).gradient[0]
    rise = hg.solve(case.with_variables([1e-6])).reflected[0] - hg.solve(case).reflected[0]
    assert gradient == pytest.approx(rise / 1e-6, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "fourier"])
def test_a_flat_polygon_has_a_hessian(method):
    case = lit({"points": [[0, 0], [0.3, 0], [0.6, 0]]}, 1.45, 0.9, 20, tolerance=1e-4)
    case = varying(case, "profile.points.1.1", order=-1).updated({"solver.method": method})
    raised = hg.solve(case.with_variables([1e-3]).updated({"solver": {"tolerance": 1e-11}})).reflected[-1]
    assert hg.solve(case, 2).hessian[0, 0] == pytest.approx(2 * raised / 1e-6, rel=1e-2)


@pytest.mark.parametrize(
    ("profile", "key"),
    [
        ({"kind": "binary", "depth": 0.3, "edges": [0, 0.2, 0.2, 0.5]}, "profile.depth"),
        ({"points": [[0, 0], [0.3, 0.2], [0.3, 0.2], [0.6, 0.1]]}, "profile.points.3"),
    ],
)
def test_a_side_without_length_does_no_harm_if_it_stays_so(profile, key):
    case = varying(lit(profile, 1.45, 0.9, 20, tolerance=1e-7), key, order=-1)
    assert_matches_plain_solves(case, 0, 1e-4)
    assert hg.optimize(case.updated({"optimizer.max_iterations": 1, "solver.tolerance": 1e-4})).iterations == 1


def test_differences_follow_a_sharp_resonance():
    """A film deep down has the Hessian taken by differences. Without it among the variables, that is exact."""
    guide = [film(2.0, 0.25), film(1.45, 0.1)]
    case = lit({"sin": [0.004]}, 1.45, 1.75, 0, tolerance=1e-11, underlayers=guide)

    def with_guide(thickness):
        return case.updated({"underlayers.0.thickness": thickness})

    # The guide's own equation puts its mode at the first order, and a search finds the peak.
    across, above, below = (2 * math.pi * math.sqrt(abs(n**2 / 1.75**2 - 1)) for n in (2.0, 1.0, 1.45))
    matched = (math.atan(above / across) + math.atan(below / across)) / across - 0.004
    peak = minimize_scalar(
        lambda t: -hg.solve(with_guide(t)).reflected[0],
        bounds=(matched - 1e-3, matched + 1e-3),
        options={"xatol": 1e-8},
    )
    assert peak.fun < -0.99
    flank = with_guide(peak.x + 5e-6)
    exact = hg.solve(varying(flank, "underlayers.0.thickness"), 2).hessian[0, 0]
    by_differences = hg.solve(varying(flank, "underlayers.0.thickness", "underlayers.1.thickness"), 2).hessian[0, 0]
    assert abs(exact) > 1e7
    assert by_differences == pytest.approx(exact, rel=1e-5)
