"""Errors that two resolutions could share, so that comparing them would not show it."""

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.random_structures import largest_difference
from tests.support.stacks import film, stack
from tests.support.variables import varying

ROUGH = "+++------+++++++++++-++--++-+++--+-+---------+++-++--+++-++++++-+-++++----++-++-+"
FINEST = "---+-+---+++++---++++++--+-+++--++-+-+----++-++--++--++-++-++-++---+-+++---++-+--"


def coupler(ripple, first, **solver):
    """Coated silver on its plasmon's resonance, with more harmonics from the number `first` on."""
    sin = [0.015, *[0.0] * (first - 2), *ripple]
    light = {"wavelength": 1.266, "angle": "13.35 deg", "polarization": "TM"}
    tables = {"grating": {"material": {"index": [0.056, 4.28]}}, "profile": {"sin": sin}, "light": light}
    return hg.Case(tables | {"coatings": [film(1.77, 0.005)], "solver": solver})


def signed(signs, size):
    return [size if sign == "+" else -size for sign in signs]


# The values are those of the C method and of the integral equations, which agree.
@pytest.mark.parametrize(
    ("ripple", "first", "tolerance", "expected", "known_to"),
    [
        (signed(ROUGH, 5.5e-5), 20, 1e-4, 0.32306, 5e-6),
        ([5.5e-5], 60, 1e-4, 0.3832288, 5e-8),
        (signed(FINEST, 5.5e-7), 20, 1e-8, 0.38396499, 1e-8),
    ],
)
def test_a_fine_ripple_moves_a_resonance(ripple, first, tolerance, expected, known_to):
    solution = hg.solve(coupler(ripple, first, tolerance=tolerance))
    assert solution.error_estimate <= tolerance
    assert solution.reflected[0] == pytest.approx(expected, abs=solution.error_estimate + known_to)


def test_the_curvilinear_method_keeps_a_fine_ripple():
    solution = hg.solve(coupler([2e-5], 20, tolerance=1e-4, method="curvilinear"))
    reference = hg.solve(coupler([2e-5], 20, tolerance=1e-10, method="spectral"))
    assert largest_difference(solution, reference) <= solution.error_estimate + reference.error_estimate


@pytest.mark.parametrize("harmonic", range(28, 34))
def test_the_nodes_of_two_resolutions_differ_by_a_whole_ripple(harmonic):
    case = coupler([0.3 / (2 * np.pi * harmonic)], harmonic, tolerance=1e-5, method="spectral")
    case = case.updated({"light.angle": "12 deg"})
    solution = hg.solve(case)
    reference = hg.solve(case.updated({"solver.tolerance": 1e-10}))
    assert largest_difference(solution, reference) <= solution.error_estimate + reference.error_estimate


@pytest.mark.filterwarnings("ignore::hpcgrating.AccuracyWarning")
@pytest.mark.parametrize("unknowns", [64, 96, 160, 320])
def test_a_ripple_that_a_fixed_size_cannot_carry_is_in_the_estimate(unknowns):
    # Its period divides the steps of several grids, which all see the same of it.
    case = coupler([0.0] * 47, 2, method="spectral").updated({"profile.cos": [0.0] * 47 + [1e-4], "coatings": None})
    case = case.updated({"light.angle": "13.7 deg"})
    fixed = hg.solve(case.updated({"solver.unknowns": unknowns // 2}))
    assert largest_difference(fixed, hg.solve(case)) <= fixed.error_estimate


def test_a_harmonic_of_size_0_has_its_second_derivative():
    case = varying(stack({"sin": [0.02, *[0.0] * 39]}, 1.1, 9.0, 0.3, 0.0, "TM", 1e-7), "profile.sin.39")
    x = [0.0]
    expected = hg.Problem(case).hessian(x)
    assert abs(expected) > 1e-2
    assert hg.Problem(case.updated({"solver.method": "curvilinear"})).hessian(x) == pytest.approx(expected, rel=1e-2)


def test_slight_bends_on_a_resonance():
    x = 0.05 + 0.03604 * np.arange(15)
    teeth = np.column_stack([x, 0.06075 * x + np.arange(15) % 2 * 8.3e-4]).tolist()
    profile = {"kind": "polygon", "points": [[0, 0], *teeth, [0.6646, 0.04037]]}
    case = stack(profile, 0.056 + 4.28j, 5.2477, np.radians(9.44), 0.0, "TM", 1e-3, coatings=[film(1.77, 0.005)])
    solution, reference = hg.solve(case), hg.solve(case.updated({"solver.tolerance": 1e-6}))
    assert largest_difference(solution, reference) <= solution.error_estimate
