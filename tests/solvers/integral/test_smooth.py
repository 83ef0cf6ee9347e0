"""Smooth profiles against an independent method, published values and identities."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.linalg.lapack import LapackFactors
from hpcgrating.solvers.integral.meshes.spectral import SpectralMesh
from hpcgrating.solvers.integral.system import solve_system
from tests.support.cases import ALUMINIUM, COS, GLASS, GOLD, SIN, amplitudes, efficiencies, grating, returning_angle
from tests.support.chandezon import rayleigh_coefficients

MATERIALS = [None, GLASS, ALUMINIUM, GOLD]
POLARIZATIONS = ["TE", "TM"]
coefficients = st.lists(st.floats(-0.04, 0.04), min_size=3, max_size=3)
gratings = st.fixed_dictionaries(
    {
        "k": st.floats(0.5, 40),
        "angle": st.floats(-1.4, 1.4),
        "polarization": st.sampled_from(POLARIZATIONS),
        "index": st.sampled_from(MATERIALS),
        "profile": st.fixed_dictionaries({"sin": coefficients, "cos": coefficients}),
        "tolerance": st.just(1e-8),
    }
)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("index", [*MATERIALS, 0.05 + 0.8j, 0.97 + 0.02j, 0.7])
@pytest.mark.parametrize(("k", "angle"), [(0.5, 0.3), (15.0, 0.0), (25.0, -1.5)])
def test_amplitudes_match_the_c_method(k, angle, index, polarization):
    solution = hg.solve(grating(k, angle, polarization, index))
    for side, expected in enumerate(rayleigh_coefficients(SIN, COS, k, angle, polarization, index)):
        assert amplitudes(solution, bool(side)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_a_good_metal_in_the_infrared_matches_the_c_method(polarization):
    """At a longer period the C method itself no longer converges in this metal."""
    expected = rayleigh_coefficients(SIN, COS, 7.0, 0.4, polarization, 1.5 + 15j)[0]
    assert amplitudes(hg.solve(grating(7.0, 0.4, polarization, 1.5 + 15j))) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("polarization", "expected"), [("TE", -1), ("TM", 1)])
@pytest.mark.parametrize("angle", [0.0, 0.7])
def test_a_flat_mirror_has_the_right_phase(polarization, expected, angle):
    found = amplitudes(hg.solve(grating(angle=angle, polarization=polarization, profile={})))
    assert found == pytest.approx(dict.fromkeys(found, 0) | {0: expected}, abs=1e-12)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
@pytest.mark.parametrize("index", [1.0, 2.4, ALUMINIUM])
@pytest.mark.parametrize("angle", [0.3, 1.2])
@pytest.mark.parametrize("profile", [{}, {"points": [[0, 0]]}])
def test_fresnel_amplitudes_under_water(polarization, index, angle, profile):
    solution = hg.solve(grating(5.0, angle, polarization, index, profile, grating__cover=1.33))
    above, below = 1.33 * math.cos(angle), np.sqrt(complex(index) ** 2 - (1.33 * math.sin(angle)) ** 2)
    below *= (1.33 / index) ** 2 if polarization == "TM" else 1
    reflection = (above - below) / (above + below)
    assert amplitudes(solution)[0] == pytest.approx(reflection, abs=1e-10)
    assert amplitudes(solution, True).get(0, 1 + reflection) == pytest.approx(1 + reflection, abs=1e-10)
    assert solution.transmitted.get(0, 0) + solution.absorbed == pytest.approx(1 - abs(reflection) ** 2, abs=1e-10)


@given(gratings)
def test_energy_balances(case):
    solution = hg.solve(grating(**case))
    assert sum(wave.efficiency for wave in solution.orders) + solution.absorbed == pytest.approx(1, abs=1e-8)
    assert (solution.absorbed > 0) == (case["index"] in (ALUMINIUM, GOLD))


@given(gratings, st.integers(0, 100))
def test_reciprocity(case, choice):
    waves = [wave for wave in hg.solve(grating(**case)).orders if not wave.transmitted and abs(wave.angle) < 1.5]
    wave = waves[choice % len(waves)]
    assert -wave.angle == pytest.approx(returning_angle(case["k"], case["angle"], wave.order))
    back = hg.solve(grating(**case | {"angle": -wave.angle}))
    assert back.reflected[wave.order] == pytest.approx(wave.efficiency, abs=2e-8)


@given(gratings, st.floats(0, 1))
def test_a_shift_turns_only_the_phases(case, shift):
    original = grating(**case | {"tolerance": 1e-10})
    moved = amplitudes(hg.solve(original.with_profile(original.profile.shifted(shift))))
    expected = {n: u * np.exp(2j * np.pi * n * shift) for n, u in amplitudes(hg.solve(original)).items()}
    assert moved == pytest.approx(expected, abs=1e-7)


@given(gratings, st.integers(2, 9))
def test_the_error_estimate_is_not_exceeded(case, digits):
    rough = hg.solve(grating(**case | {"tolerance": 10.0**-digits}))
    error = np.abs([wave.efficiency for wave in rough.orders] - efficiencies(grating(**case | {"tolerance": 1e-11})))
    assert rough.tolerance_met
    assert error.max() <= rough.error_estimate + 1e-11


@pytest.mark.parametrize("unknowns", [16, 24, 33, 40])
def test_the_estimate_holds_at_a_fixed_resolution(unknowns):
    with pytest.warns(hg.AccuracyWarning, match="fixes the resolution"):
        rough = hg.solve(grating(35.0, solver__unknowns=unknowns, tolerance=1e-12))
    assert rough.unknowns == unknowns
    assert np.abs(list(rough.reflected.values()) - efficiencies(grating(35.0))).max() <= rough.error_estimate


@pytest.mark.parametrize(
    "changes",
    [
        {"tolerance": 1e-17},
        {
            "k": 30.0,
            "solver__max_unknowns": 64,
            "profile": {"sin": [0.1, 0.05, 0.05]},
            "tolerance": 1e-8,
            "polarization": "TM",
            "angle": 1.2,
        },
    ],
)
def test_a_tolerance_out_of_reach_is_reported(changes):
    with pytest.warns(hg.AccuracyWarning, match="above the tolerance"):
        assert not hg.solve(grating(**changes)).tolerance_met


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_a_better_metal_approaches_the_perfect_conductor(polarization):
    perfect = efficiencies(grating(polarization=polarization))
    gaps = [
        np.abs(efficiencies(grating(polarization=polarization, index=(1 + 3j) * n)) - perfect).max() for n in (10, 100)
    ]
    assert gaps[1] < 1e-2
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.2)


def test_the_interface_system_is_well_conditioned():
    def condition(nodes, index):
        case, seen = grating(polarization="TM", index=index), []
        backend = Backend(
            "lapack", SERIAL, lambda rows, communicator: seen.append(rows.copy()) or LapackFactors(rows, communicator)
        )
        structure, problem = setup_of(case).structure, setup_of(case).lighting.nominal.parts[0].problem
        solve_system(structure, [SpectralMesh(structure.surfaces[0], nodes)], problem, backend, np.ones((1, 1)))
        return np.linalg.cond(seen[0] / np.linalg.norm(seen[0], axis=0))

    for index in (GLASS, GOLD):
        assert condition(64, index) < 100
        assert condition(256, index) < 4.5 * condition(64, index)


def test_lis_deep_dielectric_sinusoid():
    """Li, JOSA A 10, 2581 (1993)."""
    reflected = {-1: 0.0007815037, 0: 0.00210316}
    transmitted = {-1: 0.4947933, 0: 0.2086662, 1: 0.1183058}
    solution = hg.solve(grating(3.4 * math.pi, math.pi / 6, index=1.5, profile={"cos": [0.5]}))
    assert {n: solution.reflected[n] for n in reflected} == pytest.approx(reflected, abs=2e-7)
    assert {n: solution.transmitted[n] for n in transmitted} == pytest.approx(transmitted, abs=2e-7)


def test_maystre_and_popovs_conducting_sinusoid():
    """Gratings: Theory and Numeric Applications, table 4.1. Its TE value is off in the fourth digit."""

    def returned(polarization, **changes):
        case = grating(2 * math.pi, math.pi / 6, polarization, None, {"cos": [0.15]}, 1e-8, **changes)
        return hg.solve(case).reflected[-1]

    assert returned("TM") == pytest.approx(0.9579, abs=1e-4)
    assert returned("TE") == pytest.approx(0.4659, abs=1e-3)
    assert returned("TE") == pytest.approx(returned("TE", solver__method="galerkin"), abs=1e-8)


def test_a_period_of_a_hundred_wavelengths_is_near_kirchhoffs_limit():
    from scipy.special import jv

    k, height = 200.3 * math.pi, 0.004
    solution = hg.solve(grating(k, 0.0, profile={"cos": [height]}))
    assert len(solution.orders) == 201
    assert abs(solution.energy_defect) < 1e-11
    assert [solution.reflected[n] for n in range(6)] == pytest.approx(jv(np.arange(6), 2 * k * height) ** 2, abs=1e-3)


def test_unpolarized_light_is_the_mean():
    both = [efficiencies(grating(polarization=name, index=GOLD)) for name in POLARIZATIONS]
    assert efficiencies(grating(polarization="unpolarized", index=GOLD)) == pytest.approx(
        np.mean(both, axis=0), abs=1e-13
    )


def test_weak_loss_keeps_the_transmitted_orders():
    assert hg.solve(grating(index=1.5 + 1e-9j)).transmitted == pytest.approx(
        hg.solve(grating(index=1.5)).transmitted, abs=1e-8
    )


def test_the_conical_mount_reduces_to_two_scalar_problems():
    k, theta, phi = 20.0, 0.9, 0.7
    across = math.sqrt(1 - (math.sin(theta) * math.sin(phi)) ** 2)
    projected = math.asin(math.sin(theta) * math.cos(phi) / across)
    scalar = {}
    for name in POLARIZATIONS:
        scalar[name] = efficiencies(grating(k * across, projected, name))
        conical = amplitudes(hg.solve(grating(k, theta, name, light__azimuth=f"{phi} rad")))
        assert conical == pytest.approx(rayleigh_coefficients(SIN, COS, k * across, projected, name)[0], abs=1e-9)
    # The s wave, split by vector algebra: the TM part has its E across both the ray and the grooves.
    ray = np.array([math.sin(theta) * math.cos(phi), -math.cos(theta), math.sin(theta) * math.sin(phi)])
    s, tm = (np.cross(ray, axis) / np.linalg.norm(np.cross(ray, axis)) for axis in ([0, 1, 0], [0, 0, 1]))
    for name, share in (("s", (s @ tm) ** 2), ("p", 1 - (s @ tm) ** 2)):
        expected = share * scalar["TM"] + (1 - share) * scalar["TE"]
        assert efficiencies(grating(k, theta, name, light__azimuth=f"{phi} rad")) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("coatings", [[], [{"thickness": 0.03, "material": {"index": 1.38}}] * 2])
def test_polarisations_that_share_their_layers_give_what_each_gives_alone(coatings):
    case = grating(index=0.28 + 3.61j, coatings=coatings)
    te, tm, both = (efficiencies(case.updated({"light.polarization": name})) for name in ("TE", "TM", "unpolarized"))
    assert both == pytest.approx((te + tm) / 2, abs=1e-15)
