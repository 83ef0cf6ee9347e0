"""Conical mounts, Jones matrices and Stokes parameters."""

import math
import warnings

import numpy as np
import pytest

import hpcgrating as hg
from tests.support import rayleigh
from tests.support.cases import ALUMINIUM
from tests.support.stacks import by_order, film, material, rectangle, stack

WAVY = {"sin": [0.06, 0.02], "cos": [0.03]}
STRUCTURES = {
    "bare metal": {"profile": WAVY, "substrate": ALUMINIUM},
    "bare conductor": {"profile": WAVY, "substrate": None},
    "coated conductor": {"profile": WAVY, "substrate": None, "coatings": [film(1.6, 0.12)]},
    "on films": {"profile": WAVY, "underlayers": [film(2.0, 0.1), film(1.3 + 0.1j, 0.2)]},
    "ridge": {"profile": {"kind": "echelette", "blaze_angle": "25 deg", "material": material(2.0)}, "tolerance": 1e-4},
    "conducting rod": {
        "profile": {"kind": "flat"},
        "inclusions": [rectangle(None, 0.1, 0.4, 0.1, 0.3)],
        "tolerance": 1e-3,
    },
}


def test_goray_and_schmidts_sinusoid():
    """Goray and Schmidt, JOSA A 27, 585 (2010), table 3."""
    angles = math.radians(61.120906), math.radians(17.192124)
    solution = hg.solve(stack({"kind": "sinusoid", "depth": 0.3}, 2.0, 4 * math.pi, *angles))
    assert (solution.reflected[0], solution.transmitted[1]) == pytest.approx((0.1033, 0.5183), abs=5e-5)


@pytest.mark.parametrize("name", STRUCTURES)
def test_jones_matrices_are_reciprocal_and_energy_is_kept(name):
    """Sent back along an order, light returns with the transposed matrix; p changes its sign with the direction."""
    forward = hg.solve(stack(angle=0.5, azimuth=0.6, **STRUCTURES[name]), jones=True)
    assert abs(forward.energy_defect) <= forward.error_estimate * len(forward.orders) + 1e-13
    wave = next(wave for wave in forward.orders if (wave.order, wave.transmitted) == (-1, False))
    x, y, z = wave.direction
    assert (x, z) == pytest.approx((math.sin(0.5) * math.cos(0.6) - 2 * math.pi / 9, math.sin(0.5) * math.sin(0.6)))
    # With this sign of the angle, the s of the wave that is sent back is the order's own.
    backward = hg.solve(stack(angle=math.acos(y), azimuth=math.atan2(-z, -x), **STRUCTURES[name]), jones=True)
    returned = next(wave for wave in backward.orders if (wave.order, wave.transmitted) == (-1, False))
    flip = np.diag([1, -1])
    sign = np.sign((returned.jones[0, 0] / wave.jones[0, 0]).real)
    allowed = 10 * (forward.error_estimate + backward.error_estimate) + 1e-10
    assert np.abs(sign * returned.jones - flip @ wave.jones.T @ flip).max() < allowed
    assert abs(wave.jones[0, 1]) > 1e-3


@pytest.mark.parametrize("name", STRUCTURES)
def test_as_the_azimuth_vanishes_the_classical_mount_is_left(name):
    classical, nearly = (hg.solve(stack(azimuth=azimuth, **STRUCTURES[name]), jones=True) for azimuth in (0.0, 1e-9))
    allowed = 1e-8 + 10 * (classical.error_estimate + nearly.error_estimate)
    for flat, turned in zip(classical.orders, nearly.orders, strict=True):
        assert flat.jones[0, 1] == flat.jones[1, 0] == 0
        assert np.abs(turned.jones - flat.jones).max() < allowed
        assert turned.amplitudes == pytest.approx(flat.amplitudes, abs=allowed)


@pytest.mark.parametrize("name", ["bare conductor", "on films"])
@pytest.mark.parametrize("azimuth", [0.0, 0.8])
@pytest.mark.parametrize(
    ("polarization", "vector"),
    [
        ("s", [1, 0]),
        ("p", [0, 1]),
        ("right-circular", [1, 1j]),
        ("left-circular", [1, -1j]),
        ({"s": 2, "p": 1 - 3j}, [2, 1 - 3j]),
    ],
)
def test_any_jones_vector_gives_what_the_matrix_makes_of_it(name, azimuth, polarization, vector):
    matrices = hg.solve(stack(azimuth=azimuth, polarization="unpolarized", **STRUCTURES[name]))
    solution = hg.solve(stack(azimuth=azimuth, polarization=polarization, **STRUCTURES[name]))
    for wave, general in zip(solution.orders, matrices.orders, strict=True):
        s, p = general.jones @ vector / np.linalg.norm(vector)
        diagonal, circular = abs(s + p) ** 2 - abs(s - p) ** 2, abs(s - 1j * p) ** 2 - abs(s + 1j * p) ** 2
        assert wave.stokes == pytest.approx(
            [wave.efficiency, abs(s) ** 2 - abs(p) ** 2, diagonal / 2, circular / 2], abs=1e-12
        )
        assert wave.efficiency == pytest.approx(abs(s) ** 2 + abs(p) ** 2, abs=1e-12)


def test_a_mirror_turns_the_hand_of_circular_light_and_a_window_keeps_it():
    window = hg.solve(stack({"kind": "flat"}, 1.5, 3.0, 0.0, polarization="right-circular"))
    assert [wave.stokes[3] for wave in window.orders] == pytest.approx([-0.04, 0.96])


def test_unpolarized_light_is_polarized_at_brewsters_angle():
    reflected = hg.solve(stack({"kind": "flat"}, 1.5, 2.0, math.atan(1.5), 1.0, "unpolarized")).orders[0]
    assert reflected.stokes / reflected.efficiency == pytest.approx([1, 1, 0, 0], abs=1e-9)


def test_one_polarization_alone_has_no_jones_matrix_unless_it_is_asked_for():
    case = stack(WAVY)
    assert hg.solve(case).to_dict()["orders"][0]["jones"] is None
    assert np.shape(hg.solve(case, jones=True).to_dict()["orders"][0]["jones"]) == (2, 2, 2)
    assert by_order(hg.solve(case, jones=True)) == by_order(hg.solve(case))


@pytest.mark.parametrize("where", ["coatings", "underlayers", "substrate"])
@pytest.mark.parametrize("excess", [-1e-2, 1e-4, 1e-6, 1e-13])
@pytest.mark.parametrize("azimuth", [1.2, math.pi / 2])
def test_near_kappa_zero_the_answer_is_within_its_estimate(where, excess, azimuth):
    shape, index = hg.FourierProfile([0.02, 0.01, 0.003, 0.0]), 1.5 * math.sin(0.9) * math.sin(azimuth) * (1 + excess)
    heights, layers = shape.height(rayleigh.X), {} if where == "substrate" else {where: [film(index, 0.1)]}
    surfaces = {"coatings": [heights + 0.1, heights], "underlayers": [heights, rayleigh.flat(shape.lowest - 0.1)]}
    indices = [1.5, index, 1.6][: 2 + len(layers)]
    case = stack({}, indices[-1], 9.0, 0.9, azimuth, "s", grating__cover=1.5, **layers).with_profile(shape)
    with warnings.catch_warnings(action="ignore", category=hg.AccuracyWarning):
        solution = hg.solve(case)
    jones = rayleigh.solve(9.0, 0.9, azimuth, indices, surfaces.get(where, [heights]))[0]
    error = max(abs(value - (abs(jones[order][:, 0]) ** 2).sum()) for order, value in by_order(solution).items())
    assert error <= solution.error_estimate + 1e-12
    assert solution.error_estimate < (1e-9 if abs(excess) >= 1e-4 else 1e-2)


def test_an_objective_at_kappa_zero_is_announced_too():
    case = stack(WAVY, 1.6, 9.0, 0.9, 1.2, "s", 1e-8, grating__cover=1.5, objective__order=0)
    problem = hg.Problem(case.updated({"underlayers": [film(1.5 * math.sin(0.9) * math.sin(1.2), 0.1)]}))
    with pytest.warns(hg.AccuracyWarning, match="above the tolerance"):
        problem.value(problem.start)
