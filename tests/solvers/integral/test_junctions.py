"""Structures with corners: ridges of their own material, coatings on polygons, and inclusions."""

import math

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.solvers.corners import junction_exponent
from tests.support import fourier_modal
from tests.support.cases import ALUMINIUM
from tests.support.stacks import INDICES, by_order, film, material, rectangle, stack

LAMELLAR = {"kind": "lamellar", "depth": 0.3, "duty_cycle": 0.4}
WAVY = {"sin": [0.06, 0.02], "cos": [0.03]}
# Each as a case's keys and as slabs from the top down, on a substrate of index 1.45.
RECTANGLES = {
    "ridges on films": (
        {"profile": LAMELLAR | {"material": material(2.3)}, "underlayers": [film(1.7, 0.1), film(2.0 + 0.1j, 0.2)]},
        [(0.3, 1, [(0, 0.4, 2.3)]), (0.1, 1.7, []), (0.2, 2.0 + 0.1j, [])],
    ),
    "very thin underlayers": (
        {"profile": LAMELLAR, "underlayers": [film(1.7, 5e-4), film(2.5, 3e-3)]},
        [(0.3, 1, [(0, 0.4, 1.7)]), (5e-4, 1.7, []), (3e-3, 2.5, [])],
    ),
    "a vertical coating": (
        {"profile": LAMELLAR, "coatings": [film(2.0, 0.1)]},
        [(0.1, 1, [(0, 0.4, 2.0)]), (0.2, 1, [(0, 0.4, 1.45)]), (0.1, 2.0, [(0, 0.4, 1.45)])],
    ),
    "a normal coating": (
        {"profile": LAMELLAR, "coatings": [film(2.0, 0.05, growth="normal")]},
        [
            (0.05, 1, [(-0.05, 0.45, 2.0)]),
            (0.25, 1, [(-0.05, 0, 2.0), (0, 0.4, 1.45), (0.4, 0.45, 2.0)]),
            (0.05, 2.0, [(0, 0.4, 1.45)]),
        ],
    ),
    "a normal coating that fills the grooves": (
        {"profile": LAMELLAR, "coatings": [film(2.0, 0.35, growth="normal")]},
        [(0.35, 2.0, []), (0.3, 2.0, [(0, 0.4, 1.45)])],
    ),
    "grooves filled to the brim": (
        {"profile": LAMELLAR, "coatings": [film(2.0, 0.18, profile={"kind": "flat"})]},
        [(0.3, 2.0, [(0, 0.4, 1.45)])],
    ),
    "binary ridges across the period's end": (
        {"profile": {"kind": "binary", "depth": 0.2, "edges": [0, 0.1, 0.3, 0.5, 0.8, 1]}},
        [(0.2, 1, [(-0.2, 0.1, 1.45), (0.3, 0.5, 1.45)])],
    ),
    "an inclusion through the surface and the period's end": (
        {"profile": {"kind": "flat"}, "inclusions": [rectangle(2.2, 0.8, 1.2, -0.1, 0.15)]},
        [(0.15, 1, [(-0.2, 0.2, 2.2)]), (0.1, 1.45, [(-0.2, 0.2, 2.2)])],
    ),
    "an inclusion in the second underlayer": (
        {
            "profile": {"kind": "flat"},
            "underlayers": [film(1.8, 0.1), film(1.3, 0.3)],
            "inclusions": [rectangle(2.2, 0.2, 0.5, -0.3, -0.2)],
        },
        [(0.1, 1.8, []), (0.1, 1.3, []), (0.1, 1.3, [(0.2, 0.5, 2.2)]), (0.1, 1.3, [])],
    ),
    "one inclusion over another": (
        {
            "profile": {"kind": "flat"},
            "inclusions": [rectangle(2.2, 0.1, 0.6, 0, 0.2), rectangle(1.3, 0.4, 0.8, 0, 0.2)],
        },
        [(0.2, 1, [(0.1, 0.4, 2.2), (0.4, 0.8, 1.3)])],
    ),
}


@pytest.mark.parametrize("name", RECTANGLES)
@pytest.mark.parametrize(("polarization", "allowed"), [("TE", 2e-5), ("TM", 2e-4)])
def test_rectangles_agree_with_the_fourier_modal_method(name, polarization, allowed):
    keys, slabs = RECTANGLES[name]
    solution = hg.solve(stack(polarization=polarization, tolerance=1e-4, **keys))
    expected = fourier_modal.efficiencies(9.0, 0.3, polarization, 1.0, slabs, 1.45)
    assert by_order(solution) == pytest.approx(expected, abs=allowed)
    assert abs(solution.energy_defect) < 1e-5


def test_from_below_through_flat_films():
    keys, slabs = RECTANGLES["ridges on films"]
    solution = hg.solve(stack(tolerance=1e-4, light__incident_from="substrate", **keys))
    assert by_order(solution) == pytest.approx(
        fourier_modal.efficiencies(9.0, 0.3, "TE", 1.45, slabs[::-1], 1.0), abs=2e-5
    )
    assert solution.absorbed_by == pytest.approx({"underlayers.1": 1 - sum(by_order(solution).values())}, abs=1e-5)


def test_lalanne_and_hugonins_ridge_on_its_anomaly():
    """Lalanne and Hugonin, JOSA A 17, 1033 (2000)."""
    ridge = {"kind": "lamellar", "depth": 0.5, "duty_cycle": 0.234, "material": material(2.3)}
    solution = hg.solve(stack(ridge, 1.5, 4 * math.pi, math.pi / 6, polarization="TM", tolerance=1e-5))
    assert solution.transmitted[1] == pytest.approx(0.51062, abs=4e-5)


@pytest.mark.parametrize("index", [2.0, None])
def test_an_inclusion_at_a_dirichlet_resonance_of_its_shape(index):
    """At this k a square of side 1/2 resonates when filled with the medium around it, which is nothing physical."""

    def at(k):
        case = stack({"kind": "flat"}, k=k, tolerance=1e-6, inclusions=[rectangle(index, 0.2, 0.7, 0.2, 0.7)])
        return np.array(list(by_order(hg.solve(case)).values()))

    k = 2 * math.pi * math.sqrt(2)
    assert at(k) == pytest.approx((at(k + 1e-4) + at(k - 1e-4)) / 2, abs=1e-6)


@pytest.mark.parametrize(("polarization", "azimuth"), [("TE", 0.0), ("TM", 0.0), ("p", 0.9)])
def test_curved_panels_agree_with_the_smooth_method(polarization, azimuth):
    """An inclusion of the cover's own material changes nothing but the discretisation."""
    smooth = stack(
        WAVY, 2.0, azimuth=azimuth, polarization=polarization, tolerance=1e-5, coatings=[film(1.4 + 0.1j, 0.004)]
    )
    panels = hg.solve(smooth.updated({"inclusions": [rectangle(1.0, 0.0, 0.1, 0.5, 0.6)]}))
    assert by_order(panels) == pytest.approx(by_order(hg.solve(smooth)), abs=1e-7)


def test_an_inclusion_that_cuts_a_curve_is_the_limit_of_cutting_polygons():
    cut = {"inclusions": [rectangle(2.0, 0.55, 0.9, -0.2, 0.1)], "tolerance": 1e-4}
    shape, exact = hg.FourierProfile([0.05, 0.0]), by_order(hg.solve(stack({"sin": [0.05]}, **cut)))
    errors = []
    for count in (8, 16):
        points = shape.outline(count + 1)[:-1]
        found = by_order(hg.solve(stack({"points": points}, **cut)))
        errors.append(max(abs(found[order] - exact[order]) for order in exact))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.3)


def test_conducting_ridges_on_a_conductor_are_a_bare_profile():
    bare = hg.solve(stack(LAMELLAR, None, polarization="TM", tolerance=1e-5))
    bars = stack(
        {"kind": "flat"}, None, polarization="TM", tolerance=1e-5, inclusions=[rectangle(None, 0, 0.4, 0, 0.3)]
    )
    assert by_order(hg.solve(bars)) == pytest.approx(by_order(bare), abs=1e-5)


def test_two_nanometres_of_oxide_on_an_echelette_act_in_proportion():
    bare = stack({"kind": "echelette", "blaze_angle": "20 deg"}, ALUMINIUM, polarization="TM", tolerance=1e-5)
    none, thin, oxide = (hg.solve(bare.updated({"coatings": [film(1.8, t)]})).absorbed for t in (0, 1.2e-5, 1.2e-3))
    assert oxide - none == pytest.approx(100 * (thin - none), rel=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_is_not_below_the_error_on_random_structures_with_corners(seed):
    random = np.random.default_rng(seed)
    ridge, coating, rod, under = random.choice(INDICES[:-1], 4)
    profile = {"kind": "echelette", "blaze_angle": f"{random.uniform(8, 35)} deg", "apex_angle": "100 deg"}
    layers = [
        {"profile": profile | {"material": material(ridge)}},
        {"profile": profile, "coatings": [film(coating, 10 ** random.uniform(-3, -1), growth="normal")]},
        {
            "profile": {"kind": "flat"},
            "inclusions": [{"material": material(rod), "points": random.uniform(-0.3, 0.3, (3, 2))}],
        },
    ][seed % 3]
    light = {"k": random.uniform(3, 10), "angle": random.uniform(-1, 1), "polarization": ("TE", "TM")[seed % 2]}
    case = stack(underlayers=[film(under.real + 1, 0.1)], tolerance=1e-6, **layers, **light)
    exact, rough = hg.solve(case), hg.solve(case.updated({"solver.tolerance": 1e-2}))
    error = max(abs(value - by_order(exact)[order]) for order, value in by_order(rough).items())
    assert error <= rough.error_estimate


def test_junction_exponents_have_their_closed_forms():
    """A checkerboard has ν = (4/π) atan √(ε1/ε2), and a right-angled corner cos(νπ/2) = |ε1 - ε2|/2(ε1 + ε2)."""
    quarter = math.pi / 2
    assert junction_exponent([quarter] * 4, [1, 9, 1, 9]) == pytest.approx(4 / math.pi * math.atan(1 / 3), abs=1e-5)
    assert junction_exponent([quarter, quarter, 2 * quarter], [9, 1, 1]) == pytest.approx(
        math.acos(0.4) / quarter, abs=1e-5
    )


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_the_plasmon_of_a_narrow_gap_is_resolved(tolerance):
    metal = 0.02 + 4j
    case = stack(
        {"kind": "flat"}, metal, 6.0, 0.3, 0, "TM", tolerance, inclusions=[rectangle(metal, 0.2, 0.7, 1e-3, 0.2)]
    )
    slabs = [(0.199, 1, [(0.2, 0.7, metal)]), (1e-3, 1, [])]
    expected, solution = fourier_modal.efficiencies(6.0, 0.3, "TM", 1.0, slabs, metal, 200), hg.solve(case)
    assert solution.reflected[0] == pytest.approx(expected[0, False], abs=1e-3)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_conductors_that_meet_in_a_point_hide_what_is_beneath(polarization):
    sawtooth = {"points": [[0, 0], [0.5, 0.5]]}
    own = hg.solve(stack(sawtooth | {"material": "pec"}, 1.45, 6.0, polarization=polarization, tolerance=1e-5))
    solid = hg.solve(stack(sawtooth, None, 6.0, polarization=polarization, tolerance=1e-5))
    assert own.reflected == pytest.approx(solid.reflected, abs=1e-5)


def test_a_thin_shell_has_no_dirichlet_resonance_either():
    core, shell = rectangle(2, 0.2002, 0.6998, 0.1002, 0.5998), rectangle(2, 0.2, 0.7, 0.1, 0.6)
    whole = stack({"kind": "flat"}, k=2 * math.pi * math.sqrt(2), tolerance=1e-2, inclusions=[shell])
    assert by_order(hg.solve(whole.updated({"inclusions.1": core}))) == pytest.approx(
        by_order(hg.solve(whole)), abs=1e-3
    )
